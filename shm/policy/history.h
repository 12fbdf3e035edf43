/*
 * What is remembered of objects that were evicted lately: twelve bytes each, in a table that
 * forgets the oldest. It holds no offsets, so nothing that is left in it can do harm.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rank;
struct ranking;

enum {
    /* An object is forgotten once this many times the stack's count have been evicted after it. */
    HISTORY_SPAN = 4,
    HISTORY_WAYS = 5,
};

struct memory {
    uint16_t fingerprint;
    uint8_t uses; /* 0 in a free place */
    uint32_t mark;
    uint32_t eviction; /* the serial number of its own */
};

struct history_bucket {
    struct memory ways[HISTORY_WAYS];
    uint32_t padding; /* to a cache line */
};

/* One process's view of a history. */
struct history {
    struct history_bucket *buckets;
    uint32_t bucket_count;
};

/* Enough for a stack of `objects`. */
static inline uint32_t history_buckets_for(uint64_t objects)
{
    return (uint32_t)(objects * HISTORY_SPAN / HISTORY_WAYS + 1);
}

static inline struct history_bucket *history_bucket(const struct history *history, uint64_t hash)
{
    return &history->buckets[(hash >> 32) * history->bucket_count >> 32];
}

void history_remember(const struct ranking *ranking, const struct rank *rank);

/* Takes an object's memory out of the history. False if there is none. */
bool history_recall(const struct ranking *ranking, uint64_t hash, struct memory *memory);
