#include "server/cluster/peer_route.h"

#include "server/request/context.h"

enum {
    OWNERS_TRIED_MAX = 3
};

static void enter(struct peer_route *route, enum route_stage stage)
{
    route->stage = stage;
    route->begun = false;
}

static bool stage_applies(const struct peer_route *route)
{
    const struct request *request = route->request;
    enum cluster_role role = cluster_request_state(request)->role;
    bool takes_copies = !request->directives.no_cache && request->directives.max_age != 0;
    switch (route->stage) {
    case STAGE_OWNER:
        return role == ROLE_NON_OWNER;
    case STAGE_HOLDERS:
        return role != ROLE_OVERFLOW && takes_copies;
    case STAGE_RELAYS:
        return role <= ROLE_NON_OWNER && takes_copies && proxy.config->cluster.reach > 1;
    case STAGE_ORIGIN:
        return role != ROLE_RELAY;
    default:
        return role <= ROLE_NON_OWNER;
    }
}

static struct choices choose(const struct peer_route *route, const struct cluster_view *view)
{
    if (route->stage == STAGE_HOLDERS)
        return choose_holders(view, cluster_request_state(route->request)->role == ROLE_RELAY);
    return route->stage == STAGE_RELAYS ? choose_relays(view) : choose_overflow_nodes(view);
}

/* Returns OWN_PLACE when the stage has no more. */
static uint32_t next_place(struct peer_route *route, const struct cluster_view *view)
{
    if (!route->begun)
        route->tried = 0;
    /* An owner that has failed is avoided by now, so this finds its successor. */
    if (route->stage == STAGE_OWNER)
        return route->tried++ < OWNERS_TRIED_MAX ? choose_owner(view) : OWN_PLACE;
    if (!route->begun)
        route->choices = choose(route, view);
    while (route->tried < route->choices.count) {
        uint32_t place = route->choices.places[route->tried++];
        if (view->usable[place])
            return place;
    }
    return OWN_PLACE;
}

static bool find_hop(struct peer_route *route, const struct cluster_view *view)
{
    static const enum peer_action actions[STAGE_OVER] = {[STAGE_REFRESH_SOURCE] = PEER_ACTION_PEEK,
                                                         [STAGE_OWNER] = PEER_ACTION_OWN,
                                                         [STAGE_HOLDERS] = PEER_ACTION_PEEK,
                                                         [STAGE_RELAYS] = PEER_ACTION_RELAY,
                                                         [STAGE_OVERFLOW] = PEER_ACTION_TAKE};
    const struct node *source = &cluster_request_state(route->request)->source;
    route->action = actions[route->stage];
    route->place = OWN_PLACE;
    if (route->stage == STAGE_REFRESH_SOURCE) {
        route->node = *source;
        return source->name[0] && !route->begun;
    }
    if (!stage_applies(route))
        return false;
    if (route->stage == STAGE_ORIGIN)
        return queue_enter();
    route->place = next_place(route, view);
    route->node = view->table->nodes[route->place];
    return route->place != OWN_PLACE;
}

void peer_route_advance(struct peer_route *route)
{
    const struct cluster_view *view = peers_view(route->request);
    while (route->stage < STAGE_OVER && !find_hop(route, view))
        enter(route, route->stage + 1);
    route->begun = true;
}

void peer_route_handle_refusal(struct peer_route *route, enum result_code result)
{
    if (route->stage == STAGE_OWNER)
        enter(route, result == RESULT_FULL ? STAGE_OVER : STAGE_HOLDERS);
}
