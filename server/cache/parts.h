/* Joining stored parts of one representation (RFC 9111 section 3.4). A part is an entry in memory
 * that holds one range. */
#pragma once

#include "server/cache/stored.h"
#include "shm/store/fill.h"

/* Joins parts in `found` into one new entry. They must touch each other, be of one version by their
 * strong validators, and together cover `wanted`. Returns false if there are no such parts, or the
 * result would be too large. If storing the result fails, the parts are removed too. */
bool parts_join(const struct request *request, const struct found_entries *found,
                struct range wanted);

/* Joins `part` to its neighbours if its key has many entries, before the oldest are pushed out. */
void parts_tidy(const struct request *request, const struct entry *part);

/* Stores what has been filled of `entry` as a part, before its fill is abandoned. The entry must
 * have a strong validator. Does nothing if it has been removed, or its length is unknown. */
void parts_keep_prefix(const struct entry *entry);
