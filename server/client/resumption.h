/* The scopes within which a client may resume a TLS session; see struct tls_service. */
#pragma once

#include "server/request/request.h"

uint64_t resumption_scope_of_listener(const struct listener *listener);

/* The scope of an inspected tunnel covers its target, and the authority that signs for it. */
uint64_t resumption_scope_of_tunnel(const struct listener *listener,
                                    const struct authority *target);
