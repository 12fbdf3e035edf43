/* Joining stored parts of one representation (RFC 9111 section 3.4). */
#pragma once

#include "server/cache/stored.h"
#include "shm/store/fill.h"

/* Stores, as one entry, the parts in `found` that touch each other, that strong validators prove to
 * be of the newest part's version, and that between them cover `wanted`. False if there are none.
 */
bool parts_join(const struct request *request, const struct found *found, struct range wanted);

/* Joins `part` to its neighbours if its key has many entries, before the oldest are pushed out. */
void parts_tidy(const struct request *request, const struct entry *part);

/* Appends the body of `entry` from `offset` on. False if there was no room for it all. */
bool parts_copy(struct fill *fill, const struct entry *entry, uint64_t offset);
