/*
 * The lease of an entry that has a note. The note is what the grantor said with the reply, and
 * never changes. One word after it says what has become of the lease since.
 */
#pragma once

#include "shm/object/entry.h"

#define LEASE_ENDED (UINT32_C(1) << 31)
#define LEASE_READ (UINT32_C(1) << 30)  /* since it was granted or last renewed */
#define LEASE_ASKED (UINT32_C(1) << 29) /* it was there when a renewal was asked for */
/* The other bits are the milliseconds that renewals have added. */
#define LEASE_ADDED_MAX (LEASE_ASKED - 1)

static inline struct lease_tag entry_lease_tag(const struct entry *entry)
{
    ASSERT(entry->meta.has_lease_tag);
    struct lease_tag lease_tag;
    memcpy(&lease_tag, entry->text + entry_lease_tag_offset(entry), sizeof lease_tag);
    return lease_tag;
}

static inline _Atomic uint32_t *entry_lease_word(struct entry *entry)
{
    ASSERT(entry->meta.has_lease_tag);
    void *word = entry->text + entry_lease_word_offset(entry);
    return word;
}

/* The note as things stand: renewed, or polled if its lease has ended. `entry` may be a copy of the
 * fixed part alone, and `text` is where the rest lies. */
static inline struct lease_tag lease_tag_now(const struct entry *entry, const char *text)
{
    ASSERT(entry->meta.has_lease_tag);
    struct lease_tag lease_tag;
    const void *place = text + entry_lease_word_offset(entry);
    uint32_t word = *(const _Atomic uint32_t *)place;
    memcpy(&lease_tag, text + entry_lease_tag_offset(entry), sizeof lease_tag);
    /* Unsigned, so that no value in the segment can overflow it. */
    lease_tag.until_ms =
        word & LEASE_ENDED ? 0 : (int64_t)((uint64_t)lease_tag.until_ms + (word & LEASE_ADDED_MAX));
    return lease_tag;
}

/* 0 if it has no lease. One that can no longer be found would not hear of an invalidation. */
static inline int64_t entry_leased_until_ms(const struct entry *entry)
{
    int64_t until_ms = lease_tag_now(entry, entry->text).until_ms;
    return __atomic_load_n(&entry->listed, __ATOMIC_SEQ_CST) ? until_ms : 0;
}

static inline void entry_end_lease(struct entry *entry)
{
    *entry_lease_word(entry) |= LEASE_ENDED;
}

/* It writes once a term, so that the readers of a popular object share its cache line. */
static inline void entry_mark_leased_read(struct entry *entry)
{
    if (!(*entry_lease_word(entry) & LEASE_READ))
        *entry_lease_word(entry) |= LEASE_READ;
}

/* For the process that also ends leases, on one that has not ended. It never shortens it. */
static inline void entry_renew_lease(struct entry *entry, int64_t until_ms)
{
    int64_t added_ms = until_ms - entry_lease_tag(entry).until_ms;
    if (added_ms > (*entry_lease_word(entry) & LEASE_ADDED_MAX))
        *entry_lease_word(entry) =
            added_ms < LEASE_ADDED_MAX ? (uint32_t)added_ms : LEASE_ADDED_MAX;
}
