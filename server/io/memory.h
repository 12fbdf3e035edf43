/* Allocation from a process's private heap, and free lists. A worker that runs out of memory
 * aborts, and the master replaces it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "shm/base/array.h"

#ifndef __has_feature
#define __has_feature(name) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#define POISONS_MEMORY 1
#else
#define POISONS_MEMORY 0
#endif

/* The `type` whose `member` is at `pointer`. */
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Returns `memory`, the result of an allocation, or aborts if that is NULL. */
static inline void *must_have(void *memory)
{
    if (!memory) {
        fputs("cachectld: out of memory\n", stderr);
        abort();
    }
    return memory;
}

/* Returns zeroed memory. */
static inline void *must_allocate(size_t size)
{
    return must_have(calloc(1, size));
}

static inline void *must_resize(void *memory, size_t size)
{
    return must_have(realloc(memory, size));
}

/*
 * AddressSanitizer knows only of malloc() and free(). So memory that waits in a pool is poisoned,
 * which makes any access to it an error, and is unpoisoned when it is handed out again. Poisoning
 * leaves the bytes as they are, and poisoned memory may be freed. Other builds compile both calls
 * to nothing.
 */
static inline void memory_poison(const void *memory, size_t size)
{
#if POISONS_MEMORY
    __asan_poison_memory_region(memory, size);
#endif
}

static inline void memory_unpoison(const void *memory, size_t size)
{
#if POISONS_MEMORY
    __asan_unpoison_memory_region(memory, size);
#endif
}

enum {
    FREE_LIST_MAX = 512,
    /* A stale pointer is caught only until its object is reused. So under AddressSanitizer a list
     * hands out its oldest object first, and holds back this many. */
    FREE_LIST_QUARANTINE = POISONS_MEMORY ? 8 : 0,
};

/* Objects of one size that are kept for reuse, so that a steady load allocates nothing. A zeroed
 * list is empty. */
struct free_list {
    size_t count;
    void *objects[FREE_LIST_MAX];
#if POISONS_MEMORY
    size_t object_size;
    /* LeakSanitizer follows no pointer in poisoned memory, and would report the buffers that a kept
     * object owns. It finds them through these unpoisoned copies of the objects. */
    void *copies[FREE_LIST_MAX];
#endif
};

/* Returns a kept object with the contents that it was kept with, or else a new zeroed one. */
static inline void *free_list_take(struct free_list *free_list, size_t size)
{
#if POISONS_MEMORY
    ASSERT(free_list->object_size == 0 || free_list->object_size == size);
    free_list->object_size = size;
    if (free_list->count <= FREE_LIST_QUARANTINE)
        return must_allocate(size);
    void *oldest = free_list->objects[0];
    free(free_list->copies[0]);
    size_t left = --free_list->count;
    memmove(free_list->objects, free_list->objects + 1, left * sizeof(void *));
    memmove(free_list->copies, free_list->copies + 1, left * sizeof(void *));
    free_list->objects[left] = NULL; /* a stale entry would hide a leak of its object */
    memory_unpoison(oldest, size);
    return oldest;
#else
    return free_list->count ? free_list->objects[--free_list->count] : must_allocate(size);
#endif
}

/* Keeps an object that came from free_list_take(); the caller must not touch it again. Returns
 * false if the list is full, and then the caller frees the object. */
static inline bool free_list_keep(struct free_list *free_list, void *object)
{
    if (free_list->count == FREE_LIST_MAX)
        return false;
#if POISONS_MEMORY
    size_t size = free_list->object_size;
    /* Reading the object also reports one that is kept twice. */
    free_list->copies[free_list->count] = memcpy(must_allocate(size), object, size);
    memory_poison(object, size);
#endif
    ARRAY_APPEND(free_list->objects, free_list->count) = object;
    return true;
}
