/* Memory that is freed all at once, with the configuration that it belongs to. */
#pragma once

#include <stddef.h>

struct arena {
    struct arena_item *first;
};

/* Has `release` called on `object` when the arena is freed. Returns `object`. */
void *arena_own(struct arena *arena, void *object, void (*release)(void *object));

/* Zeroed. */
void *arena_allocate(struct arena *arena, size_t size);

__attribute__((format(printf, 2, 3))) char *arena_printf(struct arena *arena, const char *format,
                                                         ...);
char *arena_copy(struct arena *arena, const char *text);

void arena_free(struct arena *arena);
