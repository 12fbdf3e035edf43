/* The source's download, from the choice of a reply until the client has its head. */
#pragma once

#include "server/registry/source_state.h"

/* Makes the reply of `*probe` the client's answer, and closes that probe. The reply is stored as
 * public if `proved_public_ns` is not 0. */
enum source_state source_start_download(struct registry_source *source, struct probe **probe,
                                        int64_t proved_public_ns);

/* The owner has seen nothing of the download yet, so a stored copy can still take its place. A
 * download that was opened with START_AT_ONCE does not wait in this state. */
enum source_state source_step_buffering(struct registry_source *source);

/* Once the upstream has given or confirmed a public index, its superseded copy is no longer needed,
 * unless the other members of its set still are. */
void source_settle_superseded(const struct registry_source *source);
