/*
 * Decides who may ask for what, from [access], the block and allow lists, and the rules.
 *
 * An exchange first calls access_admits_client(). If access_needs_login() says so, it then checks
 * the password with login.h, which uses apr1.h for one kind of hash. Last comes
 * access_admits_request(). The other functions here are for the checks that come later, on
 * redirects and on the addresses that names resolve to. Only login.c calls another file of the
 * folder.
 *
 * A function that takes a `failure` fills it in when it returns false.
 */
#pragma once

#include "server/request/request.h"

/* Checks the client's address, which can be done before the client has logged in. */
bool access_admits_client(const struct request *request, struct failure *failure);

/* Must the client give a password that it has not given yet? */
bool access_needs_login(const struct request *request);

/* Checks the port, host and rule of a routed request, and that the request is not looping. */
bool access_admits_request(const struct request *request, struct failure *failure);

/* May the request follow a redirect to `url`? */
bool access_admits_redirect(const struct request *request, const struct url *url,
                            struct failure *failure);

/* May `url`, on a server that the operator has named, be fetched? Its port is not checked. */
bool access_admits_configured_url(const struct url *url, struct failure *failure);

/* Could any client ask for `url`? With `for_gateway` the client is one of the forward proxy, and
 * otherwise one of a site. */
bool access_url_is_allowed(const struct url *url, const struct rule_config *rule, bool for_gateway,
                           struct failure *failure);

/* Is the request a CONNECT whose tunnel is to be inspected? */
bool access_inspects(const struct request *request);

/* Returns the zones of addresses that we may connect to for this client, a bit for each. */
unsigned access_zones(const struct request *request);

/* Is `address` in a network on the block list? That also blocks any name that resolves to it. */
bool access_blocks_address(const struct in6_addr *address);
