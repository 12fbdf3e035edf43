/* Rolls the undo log back after the semaphore's holder has died. */
#include "shm/base/journal.h"

#include "shm/base/sizes.h"

const struct journal *locked_journal;

/* Copies one atomic word at a time, because lock-free lookups go on reading the index while it is
 * restored. */
static void restore(void *place, const unsigned char *saved, size_t size)
{
    _Atomic uint32_t *words = place;
    for (size_t i = 0; i < size / sizeof(uint32_t); i++) {
        uint32_t word;
        memcpy(&word, saved + i * sizeof word, sizeof word);
        atomic_store(&words[i], word);
    }
}

bool journal_roll_back(struct journal *journal, void *base, size_t size)
{
    uint64_t origin = (uint64_t)((char *)journal - (char *)base);
    while (journal->used > 0) {
        struct journal_record record;
        if (journal->used > JOURNAL_BYTES || journal->used < sizeof record)
            return false;
        uint64_t end = journal->used - sizeof record;
        memcpy(&record, journal->log + end, sizeof record);
        uint64_t at = origin + (uint64_t)record.offset;
        if (record.size > end || at > size || record.size > size - at || at % sizeof(uint32_t))
            return false;
        restore((char *)base + at, journal->log + end - record.size, size_in_memory(record.size));
        crash_point();
        journal->used = end - record.size;
    }
    return true;
}
