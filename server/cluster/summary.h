/* Summaries: Bloom filters of the keys of which each node has a fresh copy. The public objects of
 * registries are in the same filter, however stale, as marks. */
#pragma once

#include "server/http/span.h"
#include "shm/features/node_table.h"

enum {
    SUMMARY_WORDS_MAX = 512 * 1024,
    OBJECTS_PER_MARK = 3, /* a mark takes as much room in a filter as this many objects */
};

/* Hashes a cache key. Unlike the index's seeded hash, the result is the same on every node. */
uint64_t cluster_hash(struct span key);

/* Returns the size of a filter for `objects`, as a power of two. Up to SUMMARY_WORDS_MAX, that
 * gives each object at least 12 bits, and so at most 0.4% false positives. */
uint32_t summary_words_for(uint64_t objects);

/* Both work on a filter of `count` words. summary_add() needs a count from summary_words_for(). */
void summary_add(uint64_t *words, uint32_t count, uint64_t hash);
bool summary_has(const uint64_t *words, uint32_t count, uint64_t hash);

/* A mark is a hash that is added under several others derived from it. In a filter of the right
 * size, fewer than one in ten million hashes are wrongly taken for marked. */
void summary_add_mark(uint64_t *words, uint32_t count, uint64_t hash);
bool summary_has_mark(const uint64_t *words, uint32_t count, uint64_t hash);

/* Our copy of one peer's summary. Workers read it without a lock while the agent changes it, since
 * a wrong answer costs only a needless request. */
struct summary {
    _Atomic uint32_t count; /* the words in use; 0 if we have no summary of the peer */
    uint64_t base, version; /* as in struct summary_version */
    uint64_t words[SUMMARY_WORDS_MAX];
};

/* Maps shared memory for one summary for each place in the node table. Only the pages that are
 * touched take up memory. Returns NULL on failure. */
struct summary *summaries_map(void);

/* Empties a summary, and gives its pages back to the kernel. */
void summary_clear(struct summary *summary);
