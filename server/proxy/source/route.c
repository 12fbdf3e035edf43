#include "server/proxy/source/route.h"

static bool next_origin_of_site(struct route *route, const struct site *site, struct hop *hop)
{
    static size_t turn;
    const struct urls *origins = &site->config->origin;
    if (route->tried == origins->count)
        return false;
    if (route->tried == 0)
        route->first = turn++;
    *hop = (struct hop){origins->items[(route->first + route->tried++) % origins->count]};
    return true;
}

bool route_next(struct route *route, const struct request *request, struct hop *hop)
{
    if (request->site)
        return next_origin_of_site(route, request->site, hop);
    if (route->tried++ > 0)
        return false;
    *hop = (struct hop){request->url};
    hop->url.path = SPAN("");
    return true;
}
