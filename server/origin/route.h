/* Which servers a request may be sent to, and in what order. */
#pragma once

#include "server/io/address.h"
#include "server/request/source.h"

/* One server to try, and how to reach it. */
struct hop {
    struct url url;               /* the server; this URL's path is put before `path` */
    const struct authority *host; /* for the Host field */
    struct span path;             /* of the request, with its query */
    /* What to dial in place of `url`, or NULL. With `is_tunnelled` this is the parent, which is
     * asked for a tunnel. Otherwise it is the address that an intercepted client was going to. */
    const struct url *via;
    bool is_tunnelled;
    bool is_proxy;           /* the server is the parent or a peer, and is sent the whole URL */
    const struct peer *peer; /* NULL unless the server is a peer */
    unsigned zones;          /* the address zones that may be dialled, a bit for each */
    bool is_configured;      /* the operator chose the server, and not a client or a redirect */
    bool obeys_blocklist;    /* its addresses are checked against [access] blocklist */
    int64_t *down_until_ms;  /* for a site's origin, until when it is avoided; otherwise NULL */
    enum origin_http2 http2;
    uint64_t login; /* if not 0, the connection is for one client alone; see struct client_info */
};

struct route {
    const struct request *request;
    const struct peer *peer;     /* if set, the only hop */
    const struct url *first_url; /* the request's, unless a detour names another */
    struct url url;              /* `first_url`, or where a redirect has led */
    unsigned redirects;          /* how many have been followed */
    /* Some redirect has left the server that the client's credentials are for. Never cleared. */
    bool is_cross_origin;
    bool on_site;     /* there have been redirects, and all have stayed on the site's origin */
    bool needs_http1; /* the owner may set this before the first route_next() */
    struct hop hop;   /* the present one */

    /* Private to route.c. */
    size_t tried;                         /* how many hops have been chosen for `url` */
    size_t first;                         /* the index of the site's origin that was tried first */
    struct buffer redirect_text;          /* holds `url` after a redirect */
    struct url destination;               /* where an intercepted client was going */
    char address_text[ADDRESS_HOST_SIZE]; /* holds the host of `destination` */
};

/* The route has no hop until route_next(). What `params` points to must outlast the route. */
void route_open(struct route *route, const struct upstream_params *params);
void route_close(struct route *route);

/* Moves `hop` on to the next server to try. Returns false if none is left. */
bool route_next(struct route *route);

/* Records that the present hop has failed. If it is a site's origin, this worker's requests try the
 * site's other origins first for a few seconds. */
void route_mark_hop_down(const struct route *route);

/* Points the route at `location`, and chooses the first hop there. Returns false and sets `failure`
 * if the URL is malformed or forbidden, or there have been too many redirects. */
bool route_redirect(struct route *route, struct span location, struct failure *failure);
