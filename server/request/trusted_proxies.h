/* Decides whose forwarding fields a site trusts. An origin takes those fields as set by the proxy,
 * and may build links from them into a page that is then stored for everyone. */
#pragma once

#include "server/request/request.h"

/* Is the client a load balancer of [server] trusted_proxies? */
bool client_is_trusted_proxy(const struct request *request);

/* Marks as hop-by-hop the forwarding fields that the client of a site may not set, so that they
 * neither go to the origin or a peer, nor choose among variants. */
void drop_untrusted_forwarding_fields(struct request *request);
