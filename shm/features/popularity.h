/* Roughly how often keys have been asked for lately: a count-min sketch that fades. Any process may
 * add to it, with no lock; a count that is lost in a race does no harm. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
    POPULARITY_CELLS = 64 * 1024
};

struct popularity {
    _Atomic int64_t since_ms; /* the counts are as if they had all been made since then */
    _Atomic uint32_t added;   /* since they last faded */
    _Atomic uint16_t cells[POPULARITY_CELLS];
};

uint32_t popularity_of(const struct popularity *popularity, uint64_t hash);

/* Returns the new count. */
uint32_t popularity_add(struct popularity *popularity, uint64_t hash);

/* Halves every count. */
void popularity_fade(struct popularity *popularity, int64_t now_ms);
