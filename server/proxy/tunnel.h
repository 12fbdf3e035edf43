/* Carrying bytes both ways between a client and a server. Each direction may end by itself. */
#pragma once

#include "server/request/reply.h"
#include "server/request/source.h"

enum tunnel_kind {
    TUNNEL_TO_SERVER,
    TUNNEL_TO_HELPER, /* a feature's process, which has nothing more to say once the client ends */
};

/* Sends the 200 or 101 that opens the tunnel, and returns the server's stream. */
struct stream *tunnel_open(struct reply *reply, struct upstream_request *upstream);

/* Answers a CONNECT to an inspected host without connecting to that host. The cache can then serve
 * the requests inside the tunnel even while the host is down. */
void tunnel_open_inspected(struct reply *reply);

/* Moves what it can between the client and `reply->tunnel`. */
enum flow tunnel_pump(struct reply *reply, enum tunnel_kind kind);
