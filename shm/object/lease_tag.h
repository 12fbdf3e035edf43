/*
 * The lease of an entry that has `meta.has_lease_tag` set.
 *
 * The lease tag holds the terms that the grantor sent with the reply, and never changes. The lease
 * word, an atomic that follows the tag, records what has happened to the lease since.
 */
#pragma once

#include "shm/object/entry.h"

#define LEASE_ENDED (UINT32_C(1) << 31)
/* The object has been read since its lease was granted or last renewed. */
#define LEASE_READ (UINT32_C(1) << 30)
/* The entry was already stored when a renewal was requested, so the renewal applies to it. */
#define LEASE_RENEWAL_REQUESTED (UINT32_C(1) << 29)
/* The word's other bits count the milliseconds that renewals have added. */
#define LEASE_ADDED_MAX (LEASE_RENEWAL_REQUESTED - 1)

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

/* Returns the tag with the lease word applied: `until_ms` is extended by renewals, or 0 if the
 * lease has ended. `entry` may be a copy of the fixed part alone, so `text` points to the rest. */
static inline struct lease_tag lease_tag_now(const struct entry *entry, const char *text)
{
    ASSERT(entry->meta.has_lease_tag);
    struct lease_tag lease_tag;
    const void *place = text + entry_lease_word_offset(entry);
    uint32_t word = *(const _Atomic uint32_t *)place;
    memcpy(&lease_tag, text + entry_lease_tag_offset(entry), sizeof lease_tag);
    /* The sum is unsigned, so that no value in a damaged segment can overflow it. */
    lease_tag.until_ms =
        word & LEASE_ENDED ? 0 : (int64_t)((uint64_t)lease_tag.until_ms + (word & LEASE_ADDED_MAX));
    return lease_tag;
}

/* Returns when the lease expires, or 0 if there is none. An entry that has left the index has no
 * lease, since an invalidation could no longer find the entry. */
static inline int64_t entry_leased_until_ms(const struct entry *entry)
{
    int64_t until_ms = lease_tag_now(entry, entry->text).until_ms;
    return __atomic_load_n(&entry->listed, __ATOMIC_SEQ_CST) ? until_ms : 0;
}

static inline void entry_end_lease(struct entry *entry)
{
    *entry_lease_word(entry) |= LEASE_ENDED;
}

/* Only the first read of each term writes the word, so that the readers of a popular object can
 * share its cache line. */
static inline void entry_mark_leased_read(struct entry *entry)
{
    if (!(*entry_lease_word(entry) & LEASE_READ))
        *entry_lease_word(entry) |= LEASE_READ;
}

/* Extends a lease that has not ended, and clears LEASE_READ and LEASE_RENEWAL_REQUESTED; does
 * nothing if the lease would not grow. Only the process that ends leases may call this, because the
 * write would undo a concurrent end. */
static inline void entry_renew_lease(struct entry *entry, int64_t until_ms)
{
    int64_t added_ms = until_ms - entry_lease_tag(entry).until_ms;
    if (added_ms > (*entry_lease_word(entry) & LEASE_ADDED_MAX))
        *entry_lease_word(entry) =
            added_ms < LEASE_ADDED_MAX ? (uint32_t)added_ms : LEASE_ADDED_MAX;
}
