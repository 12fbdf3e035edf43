/* What a client could get in an outage, from this node or from another. */
#pragma once

#include "server/registry/copies.h"

/* Can other nodes be asked for their copies? */
bool has_peers(void);

/* Returns this node's whole copy of a classified target, pinned, if the request's client may
 * have that in an outage. Otherwise the result is no copy. */
struct cached_copy available_copy(const struct request *request, const struct target *target);
/* Does another node have a public copy of the target? */
bool is_available_elsewhere(const struct target *target);
/* Is there a copy in either place? */
bool is_available(const struct request *request, const struct target *target);
