/* Carrying bytes both ways between a client and a server. Each way may end by itself. */
#pragma once

#include "server/request/reply.h"
#include "server/request/source.h"

/* Tells the client that the way is open, and returns the server's stream. */
struct stream *tunnel_open(struct reply *reply, struct upstream_request *upstream);

/* Tells it so with no server in sight, which is how inspected hosts work while theirs are down. */
void tunnel_open_inspected(struct reply *reply);
/* With `is_local`, the server is a process of ours, and is of no use once the client has ended. */
enum flow tunnel_pump(struct reply *reply, struct stream *server, bool is_local);
