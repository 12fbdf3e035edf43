/*
 * The use counts of recently evicted objects, so that an object that returns goes on counting.
 *
 * The history is a set-associative table of eight-byte records, in which a new record replaces the
 * oldest of its bucket. It holds no offsets, so it needs no journal: nothing that a crash leaves in
 * it can do harm.
 */
#pragma once

#include <stdint.h>

struct ranking;

enum {
    /* A history has records for this many times the stack's count of objects. */
    HISTORY_SPAN = 4,
    HISTORY_WAYS = 8,
};

struct history_record {
    uint16_t fingerprint;
    uint8_t uses;      /* 0 in a free record */
    uint32_t eviction; /* the ranking's count of evictions when the record was made */
};

/* A bucket fills one cache line. */
struct history_bucket {
    struct history_record ways[HISTORY_WAYS];
};

/* One process's view of a history. */
struct history {
    struct history_bucket *buckets;
    uint32_t bucket_count;
};

/* Returns how many buckets suit a stack of `objects`. */
static inline uint32_t history_buckets_for(uint64_t objects)
{
    return (uint32_t)(objects * HISTORY_SPAN / HISTORY_WAYS + 1);
}

static inline struct history_bucket *history_bucket(const struct history *history, uint64_t hash)
{
    return &history->buckets[(hash >> 32) * history->bucket_count >> 32];
}

void history_remember(const struct ranking *ranking, uint64_t hash, uint8_t uses);

/* Removes an object from the history, and returns its uses. Returns 0 if the object is not there,
 * or was evicted too long ago. */
uint8_t history_recall(const struct ranking *ranking, uint64_t hash);
