/* Purging memory and the disk together. The disk goes first, or an object might come back from it.
 * An object that is in both counts once. */
#pragma once

#include "shm/purge.h"

struct tiers {
    struct store *memory;
    struct store *disk; /* or NULL */
};

uint32_t tiers_purge_key(struct tiers tiers, struct bytes key);

/* Calls `visit` on each entry with `key`, pinned for the call: first those in memory. */
void tiers_visit_key(struct tiers tiers, struct bytes key,
                     void (*visit)(void *context, const struct entry *entry), void *context);

struct tiers_sweep {
    struct tiers tiers;
    struct sweep sweep;
    uint64_t removed;
};

/* As purge_sweep_begin() and purge_sweep_step(). */
bool tiers_sweep_begin(struct tiers_sweep *sweep, struct tiers tiers, uint32_t kind,
                       struct bytes text);
bool tiers_sweep_step(struct tiers_sweep *sweep);
