/* The count-min sketch. A key's count is the least of its three cells. */
#include "shm/features/popularity.h"

#include <stddef.h>

enum {
    CELLS_PER_KEY = 3
};

static size_t cell_of(uint64_t hash, int which)
{
    return (hash >> (16 * which)) % POPULARITY_CELLS;
}

uint32_t popularity_of(const struct popularity *popularity, uint64_t hash)
{
    uint32_t least = UINT16_MAX;
    for (int i = 0; i < CELLS_PER_KEY; i++) {
        uint32_t count = popularity->cells[cell_of(hash, i)];
        least = count < least ? count : least;
    }
    return least;
}

uint32_t popularity_add(struct popularity *popularity, uint64_t hash)
{
    uint32_t count = popularity_of(popularity, hash);
    if (count == UINT16_MAX)
        return count;
    /* Only the lowest cells are raised (a conservative update), which keeps the error small. */
    for (int i = 0; i < CELLS_PER_KEY; i++) {
        _Atomic uint16_t *cell = &popularity->cells[cell_of(hash, i)];
        if (*cell == count)
            atomic_store_explicit(cell, (uint16_t)(count + 1), memory_order_relaxed);
    }
    atomic_store_explicit(&popularity->added, popularity->added + 1, memory_order_relaxed);
    return count + 1;
}

void popularity_fade(struct popularity *popularity, int64_t now_ms)
{
    for (_Atomic uint16_t *cell = popularity->cells; cell < popularity->cells + POPULARITY_CELLS;
         cell++)
        atomic_store_explicit(cell, *cell / 2, memory_order_relaxed);
    popularity->since_ms = (popularity->since_ms + now_ms) / 2;
    popularity->added = 0;
}
