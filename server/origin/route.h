/* Which servers a request may be sent to, and in what order. */
#pragma once

#include "server/io/address.h"
#include "server/request/source.h"

/* One server to try. */
struct hop {
    struct url url;               /* whom to connect to; its path goes before the request's */
    const struct authority *host; /* for the Host field */
    struct span path;
    /* Whom to connect to instead, or NULL: a parent, to ask for a tunnel, or else one address. */
    const struct url *via;
    bool is_tunnelled;
    bool is_proxy;           /* it is sent the whole URL */
    const struct peer *peer; /* that it is, or NULL */
    unsigned zones;          /* that its addresses may lie in */
    bool is_configured;      /* the operator chose it, and not a client or a redirect */
    bool obeys_blocklist;    /* its addresses are checked against [access] blocklist */
    int64_t *down_until_ms;
    enum origin_http2 http2;
    uint64_t login; /* that has the connection to itself, or 0 */
};

struct route {
    const struct request *request;
    const struct peer *peer; /* if set, the only hop */
    struct url url;          /* the request's, or where a redirect has led */
    unsigned redirects;
    bool is_cross_origin; /* that is not the server which the client's credentials were for */
    bool on_site;         /* it is the origin of the site that gave the redirect */
    bool needs_http1;
    struct hop hop;

    size_t tried, first;
    struct buffer redirect_text;
    struct url destination; /* where an intercepted client was going */
    char address_text[ADDRESS_HOST_SIZE];
};

void route_open(struct route *route, const struct request *request, const struct peer *peer);
void route_close(struct route *route);

/* Sets `hop`. Returns false when there is none left. */
bool route_next(struct route *route);

/* The hop could not be reached, so later requests try others first. */
void route_mark_hop_down(const struct route *route);

/* Starts afresh toward `location`, unless that is refused. */
bool route_redirect(struct route *route, struct span location, struct failure *failure);
