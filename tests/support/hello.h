/* Real TLS hellos. */
#pragma once

#include "server/http/span.h"

/* `name` and `protocols`, which is in the form of ALPN, may be NULL. The hello is cut into records
 * of `fragment` bytes. It lasts as the result of text() does. */
struct span make_hello(const char *name, const char *protocols, size_t fragment);
