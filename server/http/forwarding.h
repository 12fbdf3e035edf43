/* Forwarding fields: those by which a proxy tells an origin who the client is, and which host,
 * scheme, port or path the client has asked for. */
#pragma once

#include "server/http/head.h"

/* Ignores case and punctuation in the name. CGI and its heirs give X_Real_IP and X-Real-IP to an
 * application as the same variable. */
bool field_is_forwarding(const struct field *field);

/* Might a line of Forwarded (RFC 7239) have this parameter? In doubt, the answer is yes. */
bool forwarded_has_parameter(struct span value, struct span name);
