/* One request to the upstream for a stored path, with a choice of credentials. For all but the
 * client's, it gets a bearer token first if the upstream asks for one. */
#pragma once

#include "server/registry/registry_request.h"

enum credential_source {
    CREDENTIALS_NONE,
    CREDENTIALS_OF_CLIENT,
    CREDENTIALS_OF_GATEWAY, /* from `login_file` */
};

enum authorized_method {
    AUTHORIZED_GET,  /* The client's range and conditions are left out. */
    AUTHORIZED_HEAD, /* They are left out here too. */
    AUTHORIZED_AS_CLIENT_SENT,
};

struct authorized_params {
    struct request *request; /* the client's */
    enum credential_source credentials;
    enum authorized_method method;
    struct span fields; /* whole lines to add; needed only while opening */
    bool revalidates;   /* a cache on the way must ask the upstream too */
    bool may_ask_peers;
    struct entry *cached_entry; /* becomes `cached_entry` in struct request_params */
    void (*notify)(void *owner);
    void *owner;
};

struct upstream_request *authorized_request_open(const struct authorized_params *params);
/* Gives a call from authorized_request_open() a new owner. */
void authorized_request_hand_over(struct upstream_request *upstream, void (*notify)(void *owner),
                                  void *owner);
