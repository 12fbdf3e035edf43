/* The Bloom filter, and the memory that holds the peers' filters. Nodes read each other's filters,
 * so the hash and the probes are part of the protocol. */
#include "server/cluster/summary.h"

#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include "shm/base/assertion.h"

enum {
    BITS_PER_OBJECT = 12,
    PROBES = 7,
    WORDS_MIN = 16,
};

uint64_t cluster_hash(struct span key)
{
    return XXH3_64bits(key.data, key.length);
}

uint32_t summary_words_for(uint64_t objects)
{
    uint32_t count = WORDS_MIN;
    while (count < SUMMARY_WORDS_MAX && count * UINT64_C(64) < objects * BITS_PER_OBJECT)
        count *= 2;
    return count;
}

/* Derives each probe's bit from the one hash, by double hashing. */
static uint64_t bit_of(uint64_t hash, uint32_t probe, uint32_t count)
{
    return (hash + probe * (hash >> 32 | 1)) & (count * UINT64_C(64) - 1);
}

void summary_add(uint64_t *words, uint32_t count, uint64_t hash)
{
    ASSERT(count >= WORDS_MIN && (count & (count - 1)) == 0);
    for (uint32_t probe = 0; probe < PROBES; probe++) {
        uint64_t bit = bit_of(hash, probe, count);
        words[bit / 64] |= UINT64_C(1) << bit % 64;
    }
}

bool summary_has(const uint64_t *words, uint32_t count, uint64_t hash)
{
    for (uint32_t probe = 0; probe < PROBES && count > 0; probe++) {
        uint64_t bit = bit_of(hash, probe, count);
        if (!(words[bit / 64] >> bit % 64 & 1))
            return false;
    }
    return count > 0;
}

static uint64_t derived_hash(uint64_t hash, uint64_t number)
{
    return XXH3_64bits_withSeed(&hash, sizeof hash, number);
}

void summary_add_mark(uint64_t *words, uint32_t count, uint64_t hash)
{
    for (uint64_t number = 1; number <= OBJECTS_PER_MARK; number++)
        summary_add(words, count, derived_hash(hash, number));
}

bool summary_has_mark(const uint64_t *words, uint32_t count, uint64_t hash)
{
    for (uint64_t number = 1; number <= OBJECTS_PER_MARK; number++)
        if (!summary_has(words, count, derived_hash(hash, number)))
            return false;
    return true;
}

struct summary *summaries_map(void)
{
    size_t size = NODES_MAX * sizeof(struct summary);
    int fd = memfd_create("summaries", MFD_CLOEXEC);
    if (fd < 0)
        return NULL;
    void *memory = ftruncate(fd, (off_t)size) == 0
                       ? mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
                       : MAP_FAILED;
    close(fd);
    return memory == MAP_FAILED ? NULL : memory;
}

void summary_clear(struct summary *summary)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t skipped = page - (uintptr_t)summary->words % page;
    summary->count = 0;
    summary->base = summary->version = 0;
    /* Only whole pages inside `words` can go, since the others are shared with other data. */
    madvise((char *)summary->words + skipped, (sizeof summary->words - skipped) / page * page,
            MADV_REMOVE);
}
