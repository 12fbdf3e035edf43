/*
 * The undo log. Whoever holds the semaphore saves memory here before changing it, and commits once
 * the segment is consistent again. If the holder dies, rolling back restores the last commit.
 *
 * A null journal records nothing, which lets the same structures run in private memory.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "shm/base/assertion.h"
#include "shm/base/crash_point.h"

enum {
    JOURNAL_BYTES = 64 * 1024
};

/* Follows the bytes that it describes, so that the log can be read backwards. */
struct journal_record {
    int64_t offset; /* from the journal itself: every process maps the segment elsewhere */
    uint64_t size;
};

struct journal {
    uint64_t used;
    unsigned char log[JOURNAL_BYTES];
};

/* The journal of the segment whose semaphore this process holds, or NULL. A process holds at most
 * one semaphore at a time. The variable is private to the process, so it says who the holder is,
 * which a POSIX semaphore cannot, and no damage to the segment can falsify it. */
extern const struct journal *locked_journal;

/* Tells whether this process may change what `journal` covers. Structures in private memory have no
 * journal and need no semaphore. */
static inline bool semaphore_is_held_for(const struct journal *journal)
{
    return !journal || journal == locked_journal;
}

/* Call before changing `size` bytes at `place`. Both are multiples of four. */
static inline void journal_save(struct journal *journal, const void *place, size_t size)
{
    if (!journal)
        return;
    struct journal_record record = {.offset = (const char *)place - (const char *)journal,
                                    .size = size};
    uint64_t used = journal->used;
    ASSERT(used + size + sizeof record <= JOURNAL_BYTES);
    crash_point();
    memcpy(journal->log + used, place, size);
    memcpy(journal->log + used + size, &record, sizeof record);
    /* A killed process loses no store that it made, so only the compiler must keep the order. */
    atomic_signal_fence(memory_order_seq_cst);
    journal->used = used + size + sizeof record;
    atomic_signal_fence(memory_order_seq_cst);
    crash_point();
}

#define JOURNAL_SET(journal, place, value)                                                         \
    (journal_save(journal, &(place), sizeof(place)), (void)((place) = (value)))

static inline void journal_commit(struct journal *journal)
{
    if (!journal)
        return;
    crash_point();
    atomic_signal_fence(memory_order_seq_cst);
    journal->used = 0;
    atomic_signal_fence(memory_order_seq_cst);
    crash_point();
}

/* Undoes everything since the last commit, and may itself be interrupted and repeated. Returns
 * false if the log is damaged: it names memory outside the `size` bytes at `base`. */
bool journal_roll_back(struct journal *journal, void *base, size_t size);
