/* Asking an upstream as somebody. For all but the client, it gets an OCI token if one is needed. */
#pragma once

#include "server/registry/slot.h"
#include "server/request/source.h"

enum asker {
    AS_ANYBODY,
    AS_CLIENT,
    AS_GATEWAY,
};

struct login_order {
    struct order order;
    struct request *client; /* whose slot says what is asked for, and with which credentials */
    enum asker asker;
    bool may_ask_peers;
};

struct call *login_call_open(const struct login_order *order);

/* The fields of a client's that go with a request of ours on its behalf. */
void write_preferences(struct buffer *out, const struct request *client);

/* A request of ours for `url`, on behalf of a client's. It follows redirects if `follows`. NULL if
 * the URL is malformed, or that client may not be led there. */
struct request *side_request(const struct request *client, const char *method, struct span url,
                             bool follows);
