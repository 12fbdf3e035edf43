#include "shm/store/memo.h"

enum {
    REFRESH_MS = 1000
};

static struct memo *memo_of(const struct segment *segment, uint64_t hash)
{
    return &segment->header->memos[hash % MEMOS];
}

uint8_t memo_read(const struct segment *segment, uint64_t hash, int64_t *noted_ms)
{
    const struct memo *memo = memo_of(segment, hash);
    uint64_t word = memo->key_and_reason;
    *noted_ms = memo->noted_ms;
    return word >> 8 == hash >> 8 ? word & UINT8_MAX : 0;
}

void memo_write(const struct segment *segment, uint64_t hash, uint8_t reason, int64_t now_ms)
{
    /* A busy URL would otherwise bounce this cache line between the workers. */
    int64_t noted_ms;
    if (memo_read(segment, hash, &noted_ms) == reason && now_ms - noted_ms < REFRESH_MS)
        return;
    struct memo *memo = memo_of(segment, hash);
    memo->noted_ms = now_ms;
    memo->key_and_reason = hash >> 8 << 8 | reason;
}

void memo_erase(const struct segment *segment, uint64_t hash)
{
    int64_t noted_ms;
    if (memo_read(segment, hash, &noted_ms))
        memo_of(segment, hash)->key_and_reason = 0;
}
