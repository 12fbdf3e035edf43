/*
 * A pin keeps an entry and its body from being freed.
 *
 * Each process lists the entries that it has pinned in a table of its own in the segment. A hit
 * therefore writes to no cache line that others write to, and the pins of a dead process are taken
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

/* Pins an entry, or adds a hold if it is already pinned. Returns false if a new pin finds its
 * bucket full. */
bool pins_add(struct pins *pins, entry_id entry);

/* Adds a hold on an entry that this process has already pinned. */
void pins_retain(struct pins *pins, entry_id entry);

/* Tells whether this process has `entry` pinned. */
bool pins_contain(const struct pins *pins, entry_id entry);

/* Drops one hold. Returns true if that was this process's last hold on the entry. */
bool pins_drop(struct pins *pins, entry_id entry);

/* Tells whether another process has pinned `entry`, or this process holds it more than `own_holds`
 * times. */
bool pins_held_by_others(const struct pins *pins, const struct segment *segment, entry_id entry,
                         uint32_t own_holds);
bool pins_held_anywhere(const struct segment *segment, entry_id entry);
uint32_t pins_count(const struct segment *segment, uint32_t slot);

/* Drops all pins of the process of `slot`, which is dead. */
void pins_clear(const struct segment *segment, uint32_t slot);
