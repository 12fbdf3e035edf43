/* One request to the upstream for a stored path, with a choice of credentials. Unless those are the
 * client's, a challenge for a bearer token is met here: the token is fetched, and the request is
 * sent again. So is a challenge from another registry that a redirect leads to, but only ever with
 * an anonymous token. */
#pragma once

#include "server/registry/registry_request.h"

enum credential_source {
    CREDENTIALS_NONE,
    CREDENTIALS_OF_CLIENT,
    CREDENTIALS_OF_GATEWAY, /* from `login_file` */
};

enum authorized_method {
    AUTHORIZED_GET,  /* a GET without the client's range and conditions */
    AUTHORIZED_HEAD, /* a HEAD, likewise without them */
    AUTHORIZED_AS_CLIENT_SENT,
};

enum peer_use {
    PEERS_NEVER,
    PEERS_FIRST,
    PEERS_ONLY, /* for what they would serve in an outage */
};

struct authorized_params {
    struct request *request; /* the client's request, which must outlast the upstream request */
    size_t server; /* that of the request's target, or without credentials, a mirror of it */
    enum credential_source credentials;
    enum authorized_method method;
    struct span fields; /* whole lines to add; needed only while opening */
    bool revalidates;   /* a cache on the way must ask the upstream too */
    enum peer_use peer_use;
    struct entry *cached_entry; /* becomes `cached_entry` in struct upstream_params */
    void (*notify)(void *owner);
    void *owner;
};

struct upstream_request *authorized_request_open(const struct authorized_params *params);
/* Gives the result of authorized_request_open() a new owner. */
void authorized_request_hand_over(struct upstream_request *upstream, void (*notify)(void *owner),
                                  void *owner);
