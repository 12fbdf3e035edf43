/*
 * The one interface to the tiers of the cache. Memory is the top tier (memory_tier.c), and a
 * feature may add a larger one below. Each tier lists its objects as entries in a store of its own,
 * where the same code looks them up, renews them and removes them. What differs between tiers is
 * how bodies are read and written, and that is what a tier implements. A key has the same hash in
 * all.
 *
 * A tier runs a reader's task, or notifies a writer's owner, only from the loop and never from
 * inside a function here.
 */
#pragma once

#include "server/http/range.h"
#include "server/http/storable.h"
#include "server/io/loop.h"
#include "server/io/outbox.h"
#include "shm/base/assertion.h"
#include "shm/store/fill.h"

struct stream;

enum tier_result {
    TIER_READY,
    TIER_WAIT,    /* ask again when the task runs */
    TIER_ABSENT,  /* the byte that was asked for is not there, nor on its way */
    TIER_DAMAGED, /* bytes that were there can no longer be read */
    TIER_CORRUPT, /* the body has turned out to be wrong, so what has been read must not be
                     completed */
    TIER_END,     /* the body ends before that byte */
};

/* The part of a tier's reader that its user sees. */
struct tier_reader {
    /* After TIER_READY from read(), these are the bytes. They last while `loan` is held or, if that
     * is NULL, while the entry is pinned. */
    struct span data;
    struct loan *loan;
    /* The user sets this if the body's writer runs the task anyway, which saves a wake-up. */
    bool is_woken_by_writer;
    /* An errno, if TIER_DAMAGED has come only for lack of a descriptor, so the bytes are sound. */
    int shortage;
};

enum tier_writer_state {
    TIER_WRITING,
    TIER_OUTGROWN, /* a body of unknown length has reached the tier's limit; see `allow_oversize` */
    TIER_ENDED,
};

/* The part of a tier's writer that its user sees. */
struct tier_writer {
    enum tier_writer_state state;
    struct entry *entry;             /* the user must pin this to keep it after TIER_ENDED */
    bool is_listed;                  /* the entry is in its store's index, where lookups find it */
    enum uncacheable_reason failure; /* why the tier has given up, if it has */
    struct buffer unwritten; /* after TIER_ENDED, the last bytes that were taken and not kept */
};

struct tier {
    const char *name;
    struct store *store;
    /* Bodies lie in the store's own pool. Those of a pinned entry can be read at once, and cannot
     * be lost or damaged. */
    bool bodies_are_in_memory;
    /* An entry stands for a whole body, of which some ranges may be missing. A tier that is not
     * sparse keeps a range as an entry of its own, a part; see parts.h. */
    bool is_sparse;
    uint64_t whole_length_max; /* the longest body of which a sparse tier keeps ranges */
    enum uncacheable_reason create_failure; /* what it means when create() returns NULL */

    /* Would the tier now take this many bytes of a body? `length` may be LENGTH_UNKNOWN. */
    bool (*accepts_length)(uint64_t length);
    /* Should a new object that this tier accepts skip the tier above? Needed only in a lower
     * tier. */
    bool (*bypasses_upper_tier)(const struct new_object *object);
    /* Returns the first run of `wanted` that is neither there nor about to be, widened to the units
     * that the tier keeps. The run is empty if there is no gap. */
    struct range (*find_gap)(const struct entry *entry, struct range wanted);

    /* Reading. The caller keeps the entry pinned, and `task` runs when a wait is over. */
    struct tier_reader *(*reader_open)(struct entry *entry, struct task *task);
    /* Checks, as far as it quickly can, that `wanted` can be read. That may be empty. Its offsets
     * are within the representation; those of the next two functions are within the body. */
    enum tier_result (*verify)(struct tier_reader *reader, struct range wanted);
    /* Reads bytes from the start of `wanted`. They may reach beyond its end. */
    enum tier_result (*read)(struct tier_reader *reader, struct range wanted);
    /* Gives `socket` the start of `wanted` without reading it. Returns TIER_WAIT if that must wait
     * for the socket's backlog, and TIER_ABSENT if those bytes must be read. May be NULL. */
    enum tier_result (*splice)(struct tier_reader *reader, struct range wanted,
                               struct stream *socket, size_t *taken);
    /* Checks that the spliced bytes were sound, once they have left the machine. Call it before the
     * last bytes are sent, so that a damaged reply can still be cut. Needed only with `splice`. */
    enum tier_result (*confirm)(struct tier_reader *reader);
    void (*reader_close)(struct tier_reader *reader);

    /* Writing. This begins a new object, of whose body `range` will be written. */
    struct tier_writer *(*create)(const struct new_object *object, struct range range,
                                  void (*notify)(void *owner), void *owner);
    /* Begins to write `range` into a gap of `entry`. Needed only with `is_sparse`. */
    struct tier_writer *(*extend)(struct entry *entry, struct range range,
                                  void (*notify)(void *owner), void *owner);
    /* Returns how many of the bytes were taken. If none were, either the writer has left
     * TIER_WRITING, or the owner is notified when there is room. */
    size_t (*write)(struct tier_writer *writer, struct span data);
    /* Lets others find and read what has been written so far. */
    void (*publish)(struct tier_writer *writer);
    /* Lets a writer in TIER_OUTGROWN go on up to a last, higher limit, for the sake of its present
     * readers. The object is not kept. Needed only in a tier that has that state. */
    void (*allow_oversize)(struct tier_writer *writer);
    /* Says that no more bytes will come. `is_complete` says whether all that were promised have
     * come. The writer may reach TIER_ENDED only later. A second call does nothing. */
    void (*finish)(struct tier_writer *writer, bool is_complete);
    /* Makes readers of `entry` get TIER_CORRUPT where its bytes end. Needed only with `is_sparse`,
     * since other readers compare the bytes before they switch to another copy. */
    void (*mark_corrupt)(struct entry *entry);
    void (*writer_close)(struct tier_writer *writer);

    /* Counts a hit. Returns true if the object should be copied to the tier above. */
    bool (*record_hit)(struct entry *entry);
    /* Hears that the tier above has stored or renewed `entry`, of which this tier may want a
     * copy. */
    void (*offer)(struct entry *entry);
    /* Hears that one of the tier's own entries has been renewed, changed or removed. */
    void (*record_change)(struct entry *entry);
    /* Hears that the origin has answered for a key, so that older copies must no longer enter. */
    void (*reject_older_copies)(uint64_t hash, int64_t requested_ns);

    /* Might a key that is no longer in the store come back after a crash? */
    bool (*may_reappear_after_crash)(uint64_t hash);
    /* Begins to make all changes so far outlast a crash. Returns a number for committed(), or 0 if
     * there is nothing to wait for. */
    uint64_t (*commit)(void);
    /* Returns TIER_READY, TIER_WAIT, or TIER_DAMAGED if the commit has failed. With `give_up`, a
     * commit that is not over counts as failed. */
    enum tier_result (*committed)(uint64_t number, bool give_up);
};

enum {
    TIERS_MAX = 2
};

/* The tiers from the top down, and then NULL. A feature sets the second before cache_attach(). */
extern const struct tier *tiers[TIERS_MAX + 1];

#define FOR_EACH_TIER(each)                                                                        \
    for (const struct tier *const *each##_at = tiers, *each; (each = *each##_at); each##_at++)

/* Purges go in this order, or an object might be copied up again from a lower tier. */
#define FOR_EACH_TIER_UPWARDS(each)                                                                \
    for (const struct tier *each = tier_bottom(); each; each = tier_above(each))

static inline const struct tier *tier_top(void)
{
    return tiers[0];
}

/* The bottom tier is the top one if there is no other. It alone may outlast a crash. */
static inline const struct tier *tier_bottom(void)
{
    return tiers[1] ? tiers[1] : tiers[0];
}

/* These two return NULL if there is no such tier. */
static inline const struct tier *tier_below(const struct tier *tier)
{
    return tier == tiers[0] ? tiers[1] : NULL;
}

static inline const struct tier *tier_above(const struct tier *tier)
{
    return tier == tiers[0] ? NULL : tiers[0];
}

/* Returns the store of the tier below memory, or NULL if there is no such tier. */
static inline struct store *lower_store(void)
{
    return tiers[1] ? tiers[1]->store : NULL;
}

static inline const struct tier *tier_of(const struct entry *entry)
{
    const struct tier *tier = tiers[entry->meta.on_disk];
    ASSERT(tier);
    return tier;
}

/* Marks a new object as one of `tier`, which is what tier_of() reads. */
static inline void tier_assign(struct new_object *object, const struct tier *tier)
{
    object->meta.on_disk = tier != tiers[0];
}

static inline struct store *store_of(const struct entry *entry)
{
    return tier_of(entry)->store;
}

/* In a tier without `bodies_are_in_memory`, only the state of this body means anything. */
static inline struct body *body_of(const struct entry *entry)
{
    return entry_body(&store_of(entry)->segment->pool, entry);
}

/* Pins an entry once more, and returns it. Returns NULL for NULL. */
static inline struct entry *entry_hold(struct entry *entry)
{
    return entry ? store_retain(store_of(entry), entry) : NULL;
}

/* Unpins `*entry`, if there is one, and sets it to NULL. */
static inline void entry_drop(struct entry **entry)
{
    if (*entry)
        store_release(store_of(*entry), *entry);
    *entry = NULL;
}
