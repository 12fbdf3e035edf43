/* Where a miss goes in a cluster, one stop after another. */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/cluster/peers.h"

enum stage {
    STAGE_SOURCE, /* of a refresh */
    STAGE_OWNER,
    STAGE_HOLDERS,
    STAGE_RELAYS,
    STAGE_ORIGIN,
    STAGE_TAKERS,
    STAGE_OVER,
};

/* Set `request`, and zero the rest. */
struct peer_route {
    const struct request *request;
    enum stage stage;
    bool begun; /* that stage */
    struct choices choices;
    uint32_t tried;

    /* The present stop, unless that is the origin. */
    enum ask ask;
    uint32_t place; /* OWN_PLACE if the node is not in the node table */
    struct node node;
};

/* Moves to the next stop. If that is the origin, it has taken a place in the queue. */
void peer_route_advance(struct peer_route *route);

/* The present stop has answered that it will not help. */
void peer_route_note_refusal(struct peer_route *route, enum result result);
