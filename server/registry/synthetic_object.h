/* Objects whose body the feature has in memory, and that no fetch stores. */
#pragma once

#include "server/registry/copies.h"

/* Stores an object of known length in memory, and offers it to the disk. Does nothing if there is
 * no room. */
void synthetic_object_store(const struct new_object *object, struct span body);

/* Returns a pinned copy for one reply, which no lookup finds. It is like `original`, but has
 * another head and body. The result is no copy if there is no room. */
struct cached_copy synthetic_copy(const struct cached_copy *original, struct span head, int status,
                                  struct span body);

/* These do the same in steps, for a large body, which the caller adds with fill_append(). The first
 * returns NULL if there is no room, and the others set `*fill` to NULL. */
struct fill *synthetic_copy_begin(const struct cached_copy *original, struct span head, int status,
                                  uint64_t length);
struct cached_copy synthetic_copy_finish(struct fill **fill, const struct cached_copy *original);
void synthetic_copy_abandon(struct fill **fill);
