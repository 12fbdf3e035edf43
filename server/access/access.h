/* Who may ask for what. */
#pragma once

#include "server/request/request.h"

/* What can be decided before a client has proved who it is. */
bool access_admits_client(const struct request *request, struct failure *failure);

bool access_needs_login(const struct request *request);
bool access_admits_request(const struct request *request, struct failure *failure);

/* May the request be led on to `url`? */
bool access_admits_redirect(const struct request *request, const struct url *url,
                            struct failure *failure);
/* The same for a URL on a server that the operator has named, whose port needs no permission. */
bool access_admits_configured_url(const struct url *url, struct failure *failure);

/* Could any client ask for it: of the forward proxy, or without `for_gateway`, of a site? */
bool access_opens_url(const struct url *url, const struct rule_config *rule, bool for_gateway,
                      struct failure *failure);

/* Is it a CONNECT whose tunnel we are to read? */
bool access_inspects(const struct request *request);

/* The zones of addresses that this client may have us connect to, a bit for each. */
unsigned access_zones(const struct request *request);

/* Is it in a network on the block list? That binds a name which leads there. */
bool access_blocks_address(const struct in6_addr *address);
