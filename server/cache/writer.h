/*
 * Moving a reply's body from an upstream request into a tier of the cache, as fast as it comes. A
 * body that outgrows its tier moves to the one below. If storing has to stop, the writer relays the
 * rest of the body to one client. All offsets are within the body of the writer's entry.
 */
#pragma once

#include "server/cache/tier.h"
#include "server/request/source.h"

enum writer_state {
    WRITER_IDLE,    /* nothing is stored; the writer can only relay */
    WRITER_STORING, /* writer_pump() must be called at each notification */
    WRITER_ENDED,   /* storing is over, and `uncacheable_reason` says whether it failed */
};

/* Start with a zeroed writer, and set `notify` and `owner`, which hear when the tier can take
 * more. */
struct writer {
    enum writer_state state;
    struct entry *entry; /* pinned until writer_close() */
    enum uncacheable_reason uncacheable_reason;
    uint64_t start; /* the offset of the upstream's first byte */
    uint64_t at;    /* the offset of the upstream's next byte */
    uint64_t end;   /* where the upstream's bytes end, or LENGTH_UNKNOWN */

    const struct tier *tier;
    struct tier_writer *target;
    struct entry *outgrown; /* holds the start of a body that has outgrown its first tier, pinned */
    uint64_t moved;         /* how much of that start has been written to `target` */
    /* The owner sets this to have the entry replace its older versions only once it is complete. A
     * tier that lists its entries from the start cannot honour that. */
    bool hides_until_whole;
    void (*notify)(void *owner);
    void *owner;
};

/* What decides whether the admission policy may reject an object. */
enum memory_admission_hint {
    HINT_NEW,           /* the top tier holds no version of the object */
    HINT_HAS_WAITERS,   /* it holds none, but other requests are waiting for this reply */
    HINT_REPLACES_COPY, /* it holds an older version */
};

/* Chooses the tier for `object`. Returns NULL if the admission policy rejects it and no lower tier
 * accepts it. A part goes to a sparse tier only if `may_fill_gaps`, which needs a strong validator.
 * Call this once for each reply, since a rejection counts as a request for the object. */
const struct tier *writer_choose_tier(const struct new_object *object, bool may_fill_gaps,
                                      enum memory_admission_hint hint);

/* Begins to store `object` in `tier`. Returns why it cannot be stored, or CACHEABLE. */
enum uncacheable_reason writer_open(struct writer *writer, const struct tier *tier,
                                    const struct new_object *object);

/* Does the same for an object whose first bytes are those of the stored `part`, in that part's
 * tier. */
enum uncacheable_reason writer_open_after_part(struct writer *writer,
                                               const struct new_object *object,
                                               const struct entry *part);

/* Begins to fill `range` of an entry in a sparse tier. */
void writer_open_gap(struct writer *writer, struct entry *entry, struct range range);

/* Stores what has come from `upstream`, and ends the writer if that was all. */
void writer_pump(struct writer *writer, struct upstream_request *upstream);

/* Can lookups find what the writer stores, or has stored? */
static inline bool writer_is_listed(const struct writer *writer)
{
    return writer->target && writer->target->is_listed;
}

/* Can writer_relay() give the byte at `offset`? It never can while the writer is storing. */
bool writer_can_relay(const struct writer *writer, uint64_t offset);

/* Returns the bytes from `offset` on, as far as they have come. Earlier bytes are consumed. */
struct span writer_relay(struct writer *writer, struct upstream_request *upstream, uint64_t offset);

/* Abandons what is unfinished, and leaves the writer idle. */
void writer_close(struct writer *writer);
