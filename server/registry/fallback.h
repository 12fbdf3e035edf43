/*
 * What a client gets in an outage, once auth/permission.h has said which copy of ours it may have.
 *
 * First that copy is fitted to what else is stored: a tag stands for an image that is whole
 * (image_choice.h), a member of a set matches the other members (index_set.h), and any other index
 * offers only stored versions (trimmed_index.h). Then the other nodes are asked, if we have
 * nothing, or if they may have a newer index. They fit their copies in the same way.
 */
#pragma once

#include "server/registry/authorized_request.h"
#include "server/registry/index_set.h"
#include "server/registry/trimmed_index.h"

enum fallback_state {
    FALLBACK_FITTING,
    FALLBACK_ASKING_PEERS,
    /* The rest are results. */
    FALLBACK_COPY,       /* the client gets `params.copy` */
    FALLBACK_PEER_REPLY, /* the client gets the reply of `peer_request`, which is not stored */
    FALLBACK_NONE,
};

struct fallback_params {
    struct request *request;
    struct cached_copy copy; /* is taken over; none if the client may have no copy of ours */
    bool trusts_login;       /* the outage is one in which the login's grants count */
    bool may_ask_peers;
    void (*notify)(
        void *owner); /* is called once, from the loop, if the result is not there at once */
    void *owner;
};

struct fallback {
    enum fallback_state state;
    struct fallback_params params; /* the owner may take `params.copy` or `peer_request` over */
    struct upstream_request *peer_request;
    struct body_loader loader;
    struct set_review review;
    struct trimming *trimming; /* or NULL */
    /* How much of what the copy refers to is stored. Of the nodes' copies, the one of most merit is
     * sent, and the youngest of equals. */
    uint64_t merit;
};

struct fallback *fallback_start(const struct fallback_params *params);
/* Closes `*fallback`, if there is one, and sets it to NULL. */
void fallback_close(struct fallback **fallback);
