/* Copying a body from the second tier into memory, as a client reads it. */
#pragma once

#include "server/http/span.h"
#include "shm/store/fill.h"

struct promotion;

/* NULL if it cannot be had there, or if another request is copying it. */
struct promotion *promotion_begin(const struct entry *entry);

/* Ends it, and clears `*promotion`, once the body is whole or if `data` does not come next. */
void promotion_add(struct promotion **promotion, const struct entry *entry, uint64_t offset,
                   struct span data);

/* Passes over NULL. */
void promotion_abandon(struct promotion **promotion);
