/*
 * The hash table from keys to entries. Changes need the semaphore; lookups take no lock.
 *
 * A lookup reads a bucket's version, walks its chain, pins what it wants, and reads the version
 * again. To free an entry, a process first raises the version and then checks that nobody has
 * pinned the entry. So an unchanged version proves that the walk saw no freed memory, and that the
 * pins hold.
 */
#pragma once

#include "shm/segment/segment.h"

static inline struct index_bucket *index_bucket(const struct segment *segment, uint64_t hash)
{
    return &segment->index[(hash >> 32) * segment->index_buckets >> 32];
}

/* Puts `entry` first in its bucket, so that newer entries are found before older ones. */
void index_add_locked(const struct segment *segment, struct entry *entry);
void index_remove_locked(const struct segment *segment, struct entry *entry);

/* Copies the ids of up to `most` entries of `bucket`: those with `*hash`, or all if it is NULL.
 * Takes no lock, so the result holds only if the bucket's version has not changed meanwhile. */
size_t index_walk(const struct segment *segment, const struct index_bucket *bucket,
                  const uint64_t *hash, entry_id *found, size_t most);
