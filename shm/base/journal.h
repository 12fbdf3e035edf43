/*
 * The undo log that lets the segment survive a process that dies while it holds the semaphore.
 *
 * The holder saves memory in the journal before changing it, and commits whenever the segment is
 * consistent again. If the holder dies, the master rolls back to the last commit.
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

/* A record follows the saved bytes that it describes, so that the log can be read backwards. */
struct journal_record {
    /* The offset counts from the journal, since each process maps the segment at its own
     * address. */
    int64_t offset;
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

/* Saves the `size` bytes at `place`, which the caller is about to change. The address and the size
 * are multiples of four. */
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
    /* Every write that a killed process has made still reaches memory, so only the compiler needs a
     * fence to keep the order. */
    atomic_signal_fence(memory_order_seq_cst);
    journal->used = used + size + sizeof record;
    atomic_signal_fence(memory_order_seq_cst);
    crash_point();
}

/* Saves the lvalue `place`, and then assigns `value` to it. */
#define JOURNAL_SET(journal, place, value)                                                         \
    (journal_save(journal, &(place), sizeof(place)), (void)((place) = (value)))

/* Makes the changes so far permanent. The segment must be consistent. */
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
