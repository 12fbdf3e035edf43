/* The route of a miss through the cluster: which node, or the origin, is to be asked next. */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/cluster/peers.h"

/* A route goes through these in order, and skips those that do not apply to the request's role. */
enum route_stage {
    STAGE_REFRESH_SOURCE, /* the node that began a refresh */
    STAGE_OWNER,          /* the object's owner, and its successors if it is down */
    STAGE_HOLDERS,        /* nodes whose summaries list the object */
    STAGE_RELAYS,         /* nodes that can see the summaries of further regions */
    STAGE_ORIGIN,         /* the origin, if our queue has room */
    STAGE_OVERFLOW,       /* nodes that may have room in their queues */
    STAGE_OVER,           /* nobody is left to ask */
};

/* Set `request`, and zero the rest. */
struct peer_route {
    const struct request *request;
    enum route_stage stage;
    bool begun;             /* the stage has already given a hop */
    struct choices choices; /* the stage's candidates */
    bool accepts_stale;     /* the age of a copy is for the request's owner to judge */
    /* If this node has become the object's owner, it asks itself as it would another node. Its
     * clients then share a fetch through the cache, though their heads have been sent. */
    bool may_ask_self;
    uint32_t tried; /* how many of the stage's candidates have been taken */

    /* The present hop, except in STAGE_ORIGIN and STAGE_OVER. */
    enum peer_action action;
    uint32_t place; /* OWN_PLACE for a refresh source, which need not be in the node table */
    struct node node;
};

/* Returns a route whose only hop is the node at `place`, and which accepts a stale copy. It is not
 * to be advanced. */
struct peer_route peer_route_direct(const struct request *request, enum peer_action action,
                                    const struct cluster_view *view, uint32_t place);

/* Moves to the next hop. If that is the origin, queue_enter() has succeeded: the caller must call
 * queue_leave() later, and may not advance again. */
void peer_route_advance(struct peer_route *route);

/* Takes account of the present hop's answer that it will not help. */
void peer_route_handle_refusal(struct peer_route *route, enum result_code result);
