/* Where a miss goes in a cluster, one stop after another. */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/cluster/peers.h"

enum route_stage {
    STAGE_REFRESH_SOURCE, /* of a refresh */
    STAGE_OWNER,
    STAGE_HOLDERS,
    STAGE_RELAYS,
    STAGE_ORIGIN,
    STAGE_OVERFLOW,
    STAGE_OVER,
};

/* Set `request`, and zero the rest. */
struct peer_route {
    const struct request *request;
    enum route_stage stage;
    bool begun; /* that stage */
    struct choices choices;
    uint32_t tried;

    /* The present stop, unless that is the origin. */
    enum peer_action action;
    uint32_t place; /* OWN_PLACE if the node is not in the node table */
    struct node node;
};

/* Moves to the next stop. If that is the origin, it has taken a place in the queue. */
void peer_route_advance(struct peer_route *route);

/* The present stop has answered that it will not help. */
void peer_route_handle_refusal(struct peer_route *route, enum result_code result);
