/*
 * What is remembered of objects that were evicted lately: eight bytes each, in a table that
 * forgets the oldest. It holds no offsets, so nothing that is left in it can do harm.
 */
#pragma once

#include <stdint.h>

struct ranking;

enum {
    /* An object is forgotten once this many times the stack's count have been evicted after it. */
    HISTORY_SPAN = 4,
    HISTORY_WAYS = 8,
};

struct history_record {
    uint16_t fingerprint;
    uint8_t uses;      /* 0 in a free place */
    uint32_t eviction; /* the serial number of its own */
};

/* One cache line. */
struct history_bucket {
    struct history_record ways[HISTORY_WAYS];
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

void history_remember(const struct ranking *ranking, uint64_t hash, uint8_t uses);

/* Takes an object out of the history, and returns its uses; 0 if it is not there. */
uint8_t history_recall(const struct ranking *ranking, uint64_t hash);
