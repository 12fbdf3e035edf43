/*
 * A second, larger tier of the cache. Its objects are entries in an index of its own, which the
 * same code looks up, renews and removes as those in memory. The tier itself only keeps their
 * bodies, perhaps with gaps. It knows no HTTP. A key has the same hash in both.
 *
 * `notify` is called from the loop, never from inside a function here.
 */
#pragma once

#include "server/http/range.h"
#include "server/io/outbox.h"
#include "shm/store/fill.h"

struct stream;

enum tier_result {
    TIER_READY,
    TIER_WAIT,
    TIER_ABSENT,  /* the byte that was asked for is not there, nor on its way */
    TIER_DAMAGED, /* some bytes were there, and no longer are */
    TIER_END,     /* of the body */
};

struct tier_reader {
    struct span data; /* after TIER_READY; good until the next call, or while `loan` is held */
    struct loan *loan;
};

struct tier_writer {
    struct entry *entry; /* pinned until the writer is closed */
    bool has_ended;
    /* Once it has: whether it gave up, and the last bytes that it took and did not keep. */
    bool has_failed;
    struct buffer unwritten;
};

struct tier {
    struct store *index;
    /* Would it now take a body of this length, or of LENGTH_UNKNOWN? */
    bool (*takes)(uint64_t length);
    /* The first run of `wanted` that is neither there nor about to be, widened to what the tier
     * keeps at a time. Empty if there is none. */
    struct range (*find_gap)(const struct entry *entry, struct range wanted);

    struct tier_reader *(*reader_open)(struct entry *entry, void (*notify)(void *owner),
                                       void *owner);
    /* Makes as sure as it quickly can that `wanted`, which may be empty, can be read. */
    enum tier_result (*verify)(struct tier_reader *reader, struct range wanted);
    enum tier_result (*read)(struct tier_reader *reader, uint64_t offset);
    /* Gives `socket` the start of `wanted` without reading it. TIER_WAIT if it will once the
     * backlog has gone, and TIER_ABSENT if those bytes must be read. */
    enum tier_result (*splice)(struct tier_reader *reader, struct range wanted,
                               struct stream *socket, size_t *taken);
    /* Spliced bytes can still be damaged until they have left the machine. So this comes before
     * the last bytes of `wanted`, once all others have been sent. It also returns TIER_DAMAGED. */
    enum tier_result (*confirm)(struct tier_reader *reader);
    void (*reader_close)(struct tier_reader *reader);

    /* Each begins to write `range`: of a new object, or into a gap. The first returns NULL if the
     * index has no room, or a purge or a newer version has come since the draft's fetch began. */
    struct tier_writer *(*create)(const struct new_object *object, struct range range,
                                  void (*notify)(void *owner), void *owner);
    struct tier_writer *(*extend)(struct entry *entry, struct range range,
                                  void (*notify)(void *owner), void *owner);
    /* Returns how many of the bytes it has taken. */
    size_t (*write)(struct tier_writer *writer, struct span data);
    /* No more will come. `whole` says whether that is the end of the body. */
    void (*finish)(struct tier_writer *writer, bool whole);
    void (*writer_close)(struct tier_writer *writer);

    /* Counts a hit. Returns true if the object should come up into memory. */
    bool (*record_hit)(struct entry *entry);
    /* An object has been stored or renewed in memory. */
    void (*offer)(struct entry *in_memory);
    /* One of its own entries has been renewed, changed or removed. */
    void (*note_change)(struct entry *entry);
    /* The origin has answered for a key, by memory's hash, so earlier copies must not enter. */
    void (*note_reply)(uint64_t hash, int64_t requested_ns);

    /* Might a key that is no longer in the index, by the index's hash, be back after a crash? */
    bool (*may_recall)(uint64_t hash);
    /* Begins to make all changes so far outlast one, and returns a number for the next. */
    uint64_t (*commit)(void);
    /* TIER_READY, TIER_WAIT, or TIER_DAMAGED if it has failed. With `give_up`, it does not wait. */
    enum tier_result (*committed)(uint64_t number, bool give_up);
};

/* NULL if there is none. */
extern const struct tier *tier;
