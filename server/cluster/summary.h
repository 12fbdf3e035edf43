/* Summaries: Bloom filters of the keys that nodes hold. */
#pragma once

#include "server/http/span.h"
#include "shm/features/node_table.h"

enum {
    SUMMARY_WORDS_MAX = 512 * 1024
};

/* Equal on every node. */
uint64_t cluster_hash(struct span key);

/* A power of two, with 12 to 24 bits for each object: at most 0.4% of other keys then pass. */
uint32_t summary_words_for(uint64_t objects);

void summary_add(uint64_t *words, uint32_t count, uint64_t hash);
bool summary_has(const uint64_t *words, uint32_t count, uint64_t hash);

/* The copy of one peer's. Workers read it while it changes, since a wrong answer does no harm. */
struct summary {
    _Atomic uint32_t count; /* 0 if there is none */
    uint64_t base, version; /* as the peer numbers them */
    uint64_t words[SUMMARY_WORDS_MAX];
};

/* Shared memory with one for each place in the node table, of which only the pages in use are real.
 * NULL on failure. */
struct summary *summaries_map(void);

/* Empties it, and gives its pages back. */
void summary_clear(struct summary *summary);
