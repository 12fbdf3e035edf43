/* Promotion: copying an object from a lower tier into memory, while a client reads it. */
#pragma once

#include "server/http/span.h"
#include "shm/store/fill.h"

struct promotion;

/* Returns NULL if memory does not take the object, or if another request is already copying it. */
struct promotion *promotion_begin(const struct entry *entry);

/* Adds the bytes at `offset` of the body. The promotion ends, and `*promotion` becomes NULL, once
 * the body is whole or if `data` is not what comes next. */
void promotion_add(struct promotion **promotion, const struct entry *entry, uint64_t offset,
                   struct span data);

/* Does nothing if `*promotion` is NULL. */
void promotion_abandon(struct promotion **promotion);
