/* An arena owns memory and other objects, and frees them all at once. Each configuration has
 * one. */
#pragma once

#include <stddef.h>

struct arena {
    struct arena_item *first;
};

/* Arranges for `release` to be called on `object` when the arena is freed. Returns `object`. */
void *arena_own(struct arena *arena, void *object, void (*release)(void *object));

/* Returns zeroed memory, never NULL. */
void *arena_allocate(struct arena *arena, size_t size);

__attribute__((format(printf, 2, 3))) char *arena_printf(struct arena *arena, const char *format,
                                                         ...);
char *arena_copy(struct arena *arena, const char *text);

void arena_free(struct arena *arena);
