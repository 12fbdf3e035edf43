/* Finds the entry from which a reader can continue, when the body that it is reading has broken
 * off. */
#pragma once

#include "server/cache/tier.h"

/* Returns a pinned entry that has the byte at `offset` or will get it, or else NULL. That entry is
 * `broken` itself, shares its body, or is a later copy whose head gives no sign of another version.
 * Unless `broken` has a strong validator, only the bytes can prove that a later copy is the same.
 */
struct entry *successor_find(struct entry *broken, uint64_t offset);

static inline bool entries_share_body(const struct entry *a, const struct entry *b)
{
    return tier_of(a) == tier_of(b) && a->body == b->body;
}
