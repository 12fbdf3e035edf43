/* Telling other machines of a purge: the nodes of a cluster, and the holders of leases. */
#pragma once

#include "shm/store.h"

/* Call it after the purge. `bells` has an eventfd for each slot. Returns the posting's position in
 * the bulletin, or 0 if there is nobody to tell. */
uint64_t tidings_post(struct store *store, const int *bells, const struct posting *posting);
