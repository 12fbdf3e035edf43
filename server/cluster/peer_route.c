/* Steps through the stages of a route, and through the candidates of each stage. */
#include "server/cluster/peer_route.h"

#include "server/request/context.h"

enum {
    OWNERS_TRIED_MAX = 3
};

static void enter(struct peer_route *route, enum route_stage stage)
{
    ASSERT(stage > route->stage && stage <= STAGE_OVER);
    route->stage = stage;
    route->begun = false;
    route->tried = 0;
}

static bool stage_applies(const struct peer_route *route)
{
    const struct request *request = route->request;
    const struct cluster_request_state *state = cluster_request_state(request);
    enum cluster_role role = state->role;
    bool accepts_copies = !request->directives.no_cache && request->directives.max_age != 0;
    /* A node may ask only for actions later than its own; see enum peer_action. */
    bool may_delegate = role != ROLE_RELAY && role != ROLE_OVERFLOW;
    switch (route->stage) {
    case STAGE_REFRESH_SOURCE:
        return state->refresh_source.name[0] && !route->begun;
    case STAGE_OWNER:
        return role == ROLE_NON_OWNER;
    case STAGE_HOLDERS:
        return role != ROLE_OVERFLOW && accepts_copies;
    case STAGE_RELAYS:
        return may_delegate && accepts_copies && proxy.config->cluster.reach > 1;
    case STAGE_ORIGIN:
        return role != ROLE_RELAY;
    case STAGE_OVERFLOW:
        return may_delegate;
    case STAGE_OVER:
        break;
    }
    UNREACHABLE();
}

/* Returns the stage's next candidate that is still usable, or OWN_PLACE if there is none. */
static uint32_t next_candidate(struct peer_route *route, const struct cluster_view *view)
{
    ASSERT(route->choices.count <= CHOICES_MAX);
    while (route->tried < route->choices.count) {
        uint32_t place = route->choices.places[route->tried++];
        if (view->usable[place])
            return place;
    }
    return OWN_PLACE;
}

/* Sets the route's hop to the next one of its stage. Returns false if the stage has no more. */
static bool find_hop(struct peer_route *route, const struct cluster_view *view)
{
    const struct cluster_request_state *state = cluster_request_state(route->request);
    route->place = OWN_PLACE;
    if (!stage_applies(route))
        return false;
    switch (route->stage) {
    case STAGE_REFRESH_SOURCE:
        route->action = PEER_ACTION_PEEK;
        route->node = state->refresh_source;
        return true;
    case STAGE_OWNER:
        route->action = PEER_ACTION_OWN;
        /* An owner that has failed is avoided by now, so choosing again finds its successor. */
        if (route->tried++ == OWNERS_TRIED_MAX)
            return false;
        route->place = choose_owner(view);
        break;
    case STAGE_HOLDERS:
        route->action = PEER_ACTION_PEEK;
        if (!route->begun)
            route->choices = choose_holders(view, state->role == ROLE_RELAY);
        route->place = next_candidate(route, view);
        break;
    case STAGE_RELAYS:
        route->action = PEER_ACTION_RELAY;
        if (!route->begun)
            route->choices = choose_relays(view);
        route->place = next_candidate(route, view);
        break;
    case STAGE_ORIGIN:
        return queue_enter();
    case STAGE_OVERFLOW:
        route->action = PEER_ACTION_TAKE;
        if (!route->begun)
            route->choices = choose_overflow_nodes(view);
        route->place = next_candidate(route, view);
        break;
    case STAGE_OVER:
        UNREACHABLE();
    }
    ASSERT(route->place < NODES_MAX);
    route->node = view->table->nodes[route->place];
    return route->place != OWN_PLACE || (route->stage == STAGE_OWNER && route->may_ask_self);
}

struct peer_route peer_route_direct(const struct request *request, enum peer_action action,
                                    const struct cluster_view *view, uint32_t place)
{
    ASSERT(place != OWN_PLACE && place < view->table->places);
    return (struct peer_route){.request = request,
                               .stage = STAGE_HOLDERS,
                               .begun = true,
                               .accepts_stale = true,
                               .action = action,
                               .place = place,
                               .node = view->table->nodes[place]};
}

void peer_route_advance(struct peer_route *route)
{
    ASSERT(route->stage != STAGE_ORIGIN);
    struct cluster_view view = peers_view(route->request);
    while (route->stage < STAGE_OVER && !find_hop(route, &view))
        enter(route, route->stage + 1);
    route->begun = true;
}

void peer_route_handle_refusal(struct peer_route *route, enum result_code result)
{
    ASSERT(result == RESULT_REFUSED || result == RESULT_FULL);
    ASSERT(route->begun && route->stage != STAGE_ORIGIN && route->stage != STAGE_OVER);
    /* An owner that refuses is alive, and would only be chosen again. One that is full has already
     * tried the overflow nodes. */
    if (route->stage == STAGE_OWNER)
        enter(route, result == RESULT_FULL ? STAGE_OVER : STAGE_HOLDERS);
}
