#include "server/cluster/peer_route.h"

#include "server/request/context.h"

enum {
    OWNERS_TRIED_MAX = 3
};

static void enter(struct peer_route *route, enum stage stage)
{
    route->stage = stage;
    route->begun = false;
}

static bool is_due(const struct peer_route *route)
{
    const struct request *request = route->request;
    enum cluster_role role = cluster_slot(request)->role;
    bool takes_copies = !request->directives.no_cache && request->directives.max_age != 0;
    switch (route->stage) {
    case STAGE_OWNER:
        return role == ROLE_ASKER;
    case STAGE_HOLDERS:
        return role != ROLE_TAKER && takes_copies;
    case STAGE_RELAYS:
        return role <= ROLE_ASKER && takes_copies && proxy.config->cluster.reach > 1;
    case STAGE_ORIGIN:
        return role != ROLE_RELAY;
    default:
        return role <= ROLE_ASKER;
    }
}

static struct choices choose(const struct peer_route *route, const struct cluster_view *view)
{
    if (route->stage == STAGE_HOLDERS)
        return choose_holders(view, cluster_slot(route->request)->role == ROLE_RELAY);
    return route->stage == STAGE_RELAYS ? choose_relays(view) : choose_takers(view);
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

static bool find_stop(struct peer_route *route, const struct cluster_view *view)
{
    static const enum ask asks[STAGE_OVER] = {[STAGE_SOURCE] = ASK_PEEK,
                                              [STAGE_OWNER] = ASK_OWN,
                                              [STAGE_HOLDERS] = ASK_PEEK,
                                              [STAGE_RELAYS] = ASK_RELAY,
                                              [STAGE_TAKERS] = ASK_TAKE};
    const struct node *source = &cluster_slot(route->request)->source;
    route->ask = asks[route->stage];
    route->place = OWN_PLACE;
    if (route->stage == STAGE_SOURCE) {
        route->node = *source;
        return source->name[0] && !route->begun;
    }
    if (!is_due(route))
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
    while (route->stage < STAGE_OVER && !find_stop(route, view))
        enter(route, route->stage + 1);
    route->begun = true;
}

void peer_route_note_refusal(struct peer_route *route, enum result result)
{
    if (route->stage == STAGE_OWNER)
        enter(route, result == RESULT_FULL ? STAGE_OVER : STAGE_HOLDERS);
}
