/*
 * What other processes have to tell the disk writer, in memory that they share with it. Nobody
 * waits, and nothing is lost: when it overflows, the writer looks at every object instead.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    INBOX_BUCKETS = 16 * 1024
};

enum notice_kind {
    NOTICE_STORED_IN_MEMORY, /* the hash is the memory segment's */
    NOTICE_CHANGED_ON_DISK,  /* and this one the index's */
    NOTICE_KINDS,
};

struct inbox {
    int wakeup; /* an eventfd */
    _Atomic bool is_woken;
    struct notices {
        _Atomic bool any, overflowed;
        _Atomic uint64_t hashes[INBOX_BUCKETS];
    } notices[NOTICE_KINDS];
    /* The latest replies from origins, by memory's hash. A newer one may push an older one out. */
    struct {
        _Atomic uint64_t hash;
        _Atomic int64_t requested_ns;
    } replies[INBOX_BUCKETS];
    /* Syncs of the log that have succeeded; and by the index's hash, how many a removal needs. */
    _Atomic uint64_t syncs, syncs_needed[INBOX_BUCKETS];
};

/* NULL on failure. */
struct inbox *inbox_open(void);

void inbox_wake_writer(struct inbox *inbox);
void inbox_post(struct inbox *inbox, enum notice_kind kind, uint64_t hash);

/* For the writer. Call the first before the second, which returns false if notices have overflowed.
 */
void inbox_clear_wakeup(struct inbox *inbox);
bool inbox_take(struct inbox *inbox, enum notice_kind kind, void (*take)(uint64_t hash));

/* A reply outdates copies that are in neither index, being on their way to the disk or from its
 * log. */
void inbox_record_reply(struct inbox *inbox, uint64_t hash, int64_t requested_ns);
bool inbox_has_later_reply(const struct inbox *inbox, uint64_t hash, int64_t requested_ns);
