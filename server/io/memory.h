/* Private memory. A worker that has none left ends, and the master replaces it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

#include "shm/base/array.h"

/* The `type` whose `member` is at `pointer`. */
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

static inline void *must_have(void *memory)
{
    if (!memory) {
        fputs("cachectld: out of memory\n", stderr);
        abort();
    }
    return memory;
}

/* Zeroed. */
static inline void *must_allocate(size_t size)
{
    return must_have(calloc(1, size));
}

static inline void *must_resize(void *memory, size_t size)
{
    return must_have(realloc(memory, size));
}

/* Objects kept for reuse, so that a steady load allocates nothing. */
enum {
    FREE_LIST_MAX = 512
};

/* AddressSanitizer cannot see a use after free in an object that is kept. */
#ifndef __has_feature
#define __has_feature(name) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#define KEEPS_FREE_OBJECTS false
#else
#define KEEPS_FREE_OBJECTS true
#endif

struct free_list {
    size_t count;
    void *objects[FREE_LIST_MAX];
};

/* Returns an object as it was given back, or a new zeroed one. */
static inline void *free_list_take(struct free_list *free_list, size_t size)
{
    return free_list->count ? free_list->objects[--free_list->count] : must_allocate(size);
}

/* Returns false if there are enough already: the caller frees it. */
static inline bool free_list_keep(struct free_list *free_list, void *object)
{
    if (free_list->count == FREE_LIST_MAX || !KEEPS_FREE_OBJECTS)
        return false;
    ARRAY_APPEND(free_list->objects, free_list->count) = object;
    return true;
}
