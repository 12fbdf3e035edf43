/*
 * A pin keeps an entry and its body from being freed. Each process lists what it has pinned in a
 * table of its own, so a hit writes to no shared cache line, and a dead process's pins are taken
 * back by clearing its table. Whoever frees an entry first looks in every table.
 */
#pragma once

#include "shm/segment/segment.h"

/* One process's handle on its table. */
struct pins {
    struct pin_bucket *buckets;
    uint32_t bucket_count;
    uint32_t *holds; /* private: how many times each listed entry is pinned */
};

/* Returns false if memory ran out. */
bool pins_open(struct pins *pins, const struct segment *segment, uint32_t slot);
void pins_close(struct pins *pins);

/* Returns false if the table has no room. Always succeeds for an entry that is already pinned. */
bool pins_add(struct pins *pins, entry_id entry);

/* Adds a hold on an entry that this process has already pinned. */
void pins_retain(struct pins *pins, entry_id entry);

/* Tells whether this process has `entry` pinned. */
bool pins_contain(const struct pins *pins, entry_id entry);

/* Returns true if that was this process's last hold on it. */
bool pins_drop(struct pins *pins, entry_id entry);

/* Is it held more than `own_holds` times here, or at all by another process? */
bool pins_held_by_others(const struct pins *pins, const struct segment *segment, entry_id entry,
                         uint32_t own_holds);
bool pins_held_anywhere(const struct segment *segment, entry_id entry);
uint32_t pins_count(const struct segment *segment, uint32_t slot);
void pins_clear(const struct segment *segment, uint32_t slot);
