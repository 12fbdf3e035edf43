/*
 * What other processes tell the disk writer, in memory that they share with it. A notice is the
 * hash of a key. Posting one never waits, and loses nothing: if the notices overflow, the writer
 * looks at every object instead.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    INBOX_BUCKETS = 16 * 1024
};

enum notice_kind {
    NOTICE_STORED_IN_MEMORY, /* an object in memory may be worth a copy on the disk */
    NOTICE_CHANGED_ON_DISK,  /* an entry of the disk's index must be logged again */
    NOTICE_KINDS,
};

struct inbox {
    int wakeup;            /* an eventfd */
    _Atomic bool is_woken; /* `wakeup` has been written to, and the writer has yet to clear it */
    struct notices {
        _Atomic bool any, overflowed;
        _Atomic uint64_t hashes[INBOX_BUCKETS]; /* a set with open addressing; 0 is a free bucket */
    } notices[NOTICE_KINDS];
    /* When the latest reply from an origin was requested, by its key's hash. A key may push out
     * another that has the same bucket. */
    struct {
        _Atomic uint64_t hash;
        _Atomic int64_t requested_ns;
    } replies[INBOX_BUCKETS];
    /* `syncs` counts the successful syncs of the log. The removal of a key is durable once that
     * count has reached `syncs_needed` for the key's hash. */
    _Atomic uint64_t syncs, syncs_needed[INBOX_BUCKETS];
};

/* Makes an inbox for this process's children to inherit. Returns NULL, with errno set, on
 * failure. */
struct inbox *inbox_open(void);

void inbox_wake_writer(struct inbox *inbox);

/* Posts a notice, and wakes the disk writer. */
void inbox_post(struct inbox *inbox, enum notice_kind kind, uint64_t hash);

/* The disk writer calls this before it takes notices, so that any later one wakes it again. */
void inbox_clear_wakeup(struct inbox *inbox);

/* Removes each notice of `kind`, and calls `take` on it. Returns false if some did not fit. */
bool inbox_take(struct inbox *inbox, enum notice_kind kind, void (*take)(uint64_t hash));

/* A reply from an origin outdates older copies, but cannot remove those that are in neither index:
 * copies on their way to the disk, and those in a log that is still being loaded. Workers record
 * their replies here, and the disk writer checks before it enters such a copy. */
void inbox_record_reply(struct inbox *inbox, uint64_t hash, int64_t requested_ns);
bool inbox_has_later_reply(const struct inbox *inbox, uint64_t hash, int64_t requested_ns);
