/* Estimates how often keys have been requested lately, in a count-min sketch whose counts decay.
 * Any process may add to it with no lock; a count that is lost in a race does no harm. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
    POPULARITY_CELLS = 64 * 1024
};

struct popularity {
    _Atomic int64_t since_ms; /* the start of the period that the counts stand for */
    _Atomic uint32_t added;   /* additions since the counts were last halved */
    _Atomic uint16_t cells[POPULARITY_CELLS];
};

uint32_t popularity_of(const struct popularity *popularity, uint64_t hash);

/* Counts one request, and returns the key's new count. */
uint32_t popularity_add(struct popularity *popularity, uint64_t hash);

/* Halves every count. */
void popularity_fade(struct popularity *popularity, int64_t now_ms);
