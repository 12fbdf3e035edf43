/* Which requests for a stored path go to the upstream as the client sent them, and store nothing.
 */
#pragma once

#include "server/registry/source_state.h"

/* An object is fetched whole, since only a whole can be verified. But a HEAD is passed on, and so
 * is a range if the object is too large to store, or if that part of it is far off. */
bool is_only_passed_on(const struct upstream_params *params);

/* Has the upstream ignored a range that was passed on, and sent a whole file that can be stored? */
bool is_storable_after_all(const struct registry_source *source);

/* A range that has been passed on stores nothing. A small file costs little, so the next client is
 * spared the trip. A large one is left until somebody wants the whole. */
void fetch_small_file_whole(const struct registry_source *source,
                            const struct upstream_request *upstream);
