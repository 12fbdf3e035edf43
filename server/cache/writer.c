#include "server/cache/writer.h"

#include "server/cache/update.h"
#include "server/request/context.h"
#include "shm/base/sizes.h"
#include "shm/object/body.h"

const struct tier *writer_choose_tier(const struct new_object *object, bool may_fill_gaps,
                                      enum memory_admission_hint hint)
{
    const struct tier *top = tier_top();
    const struct tier *lower = tier_below(top);
    bool is_part = object->part.total > 0;
    uint64_t total = is_part ? object->part.total : object->length;
    if (lower && ((is_part && (!may_fill_gaps || total > lower->whole_length_max)) ||
                  !lower->accepts_length(object->length)))
        lower = NULL;
    if (lower && (!top->accepts_length(total) ||
                  (hint != HINT_REPLACES_COPY && lower->bypasses_upper_tier(object))))
        return lower;
    /* If the reply were stored nowhere, each waiting request would fetch it for itself. */
    if (hint == HINT_HAS_WAITERS && !lower)
        return top;
    /* An object that is too large goes to the top tier only for writer_open() to say so. */
    if (hint == HINT_REPLACES_COPY || !top->accepts_length(object->length) ||
        fill_is_admitted(top->store, object))
        return top;
    return lower;
}

static void start_storing(struct writer *writer, const struct tier *tier,
                          struct tier_writer *target, struct range range)
{
    ASSERT(!writer->target && !writer->entry);
    writer->state = WRITER_STORING;
    writer->tier = tier;
    writer->target = target;
    writer->entry = entry_hold(target->entry);
    writer->uncacheable_reason = CACHEABLE;
    writer->at = range.start;
    writer->end = range.end;
}

enum uncacheable_reason writer_open(struct writer *writer, const struct tier *tier,
                                    const struct new_object *object)
{
    ASSERT(writer->state == WRITER_IDLE);
    /* A lower tier was asked when it was chosen, and its answer varies with its load. */
    if (tier == tier_top() && !tier->accepts_length(object->length))
        return UNCACHEABLE_TOO_LARGE;
    struct range range = {0, LENGTH_UNKNOWN};
    if (tier->is_sparse)
        range = (struct range){object->part.offset, object->part.offset + object->length};
    struct tier_writer *target = tier->create(object, range, writer->notify, writer->owner);
    if (!target)
        return tier->create_failure;
    start_storing(writer, tier, target, range);
    writer->start = range.start;
    return CACHEABLE;
}

/* Returns the run of bytes at `offset` of a body in memory; empty at the body's end. */
static struct span stored_bytes_at(const struct entry *entry, uint64_t offset)
{
    ASSERT(tier_of(entry)->bodies_are_in_memory);
    struct body_reader reader = body_open(&store_of(entry)->segment->pool, entry);
    body_seek(&reader, offset);
    return span_of(body_read(&reader, UINT64_MAX));
}

enum uncacheable_reason writer_open_after_part(struct writer *writer,
                                               const struct new_object *object,
                                               const struct entry *part)
{
    ASSERT(entry_is_part(part) && entry_part(part).offset == 0);
    enum uncacheable_reason uncacheable_reason = writer_open(writer, tier_of(part), object);
    if (uncacheable_reason)
        return uncacheable_reason;
    struct body_reader reader = body_open(&store_of(part)->segment->pool, part);
    for (struct bytes piece; (piece = body_read(&reader, UINT64_MAX)).length > 0;) {
        if (writer->tier->write(writer->target, span_of(piece)) < piece.length) {
            writer_close(writer);
            return UNCACHEABLE_NO_ROOM;
        }
        writer->at += piece.length;
    }
    writer->start = writer->at;
    return CACHEABLE;
}

void writer_open_gap(struct writer *writer, struct entry *entry, struct range range)
{
    const struct tier *tier = tier_of(entry);
    ASSERT(writer->state == WRITER_IDLE && tier->is_sparse);
    start_storing(writer, tier, tier->extend(entry, range, writer->notify, writer->owner), range);
    writer->start = range.start;
}

/* Goes on with an outgrown body in the tier below, if that takes it. The new entry is created
 * before the old one is abandoned, so that readers of the old one find where the body goes on. */
static bool move_down(struct writer *writer)
{
    const struct tier *lower = tier_below(writer->tier);
    if (!lower || entry_is_part(writer->entry) || !lower->accepts_length(LENGTH_UNKNOWN))
        return false;
    struct new_object object = new_object_like(writer->entry);
    object.length = LENGTH_UNKNOWN;
    struct tier_writer *target =
        lower->create(&object, (struct range){0, LENGTH_UNKNOWN}, writer->notify, writer->owner);
    if (!target)
        return false;
    ASSERT(!writer->outgrown);
    writer->tier->writer_close(writer->target);
    writer->outgrown = writer->entry;
    writer->entry = NULL;
    writer->target = NULL;
    start_storing(writer, lower, target, (struct range){writer->at, LENGTH_UNKNOWN});
    return true;
}

/* Is anyone but the client that began the fetch reading a body in memory? That client counts as a
 * follower too, so followers.h cannot tell. */
static bool has_other_readers(const struct writer *writer)
{
    enum {
        OWN_PINS = 3 /* those of the writer, the tier's fill, and that client */
    };
    ASSERT(writer->tier->bodies_are_in_memory);
    const struct store *store = writer->tier->store;
    return pins_held_by_others(&store->pins, store->segment,
                               entry_id_of(&store->segment->pool, writer->entry), OWN_PINS);
}

/* Finds a way on for a body of unknown length that has become too large for its tier. */
static void handle_outgrown(struct writer *writer, const struct upstream_request *upstream)
{
    /* A lower tier lists an object at once, but a body that is delimited by a TLS close must stay
     * hidden until it is known to be complete. */
    if (!upstream->provenance.is_tls_close_delimited && move_down(writer))
        return;
    /* The object cannot be kept, and no more readers may join. The present ones might get other
     * bytes if they fetched it themselves, so the writer goes on for their sake. */
    update_remove_entry(writer->entry);
    if (writer->entry->rank.hits > 0 || has_other_readers(writer))
        writer->tier->allow_oversize(writer->target);
    else
        writer->tier->finish(writer->target, false);
}

static uint64_t outgrown_length(const struct writer *writer)
{
    return writer->outgrown ? body_of(writer->outgrown)->filled : 0;
}

/* Writes the outgrown start of the body, and then all that has come from the upstream. Returns
 * false if the tier has not taken it all. */
static bool write_available(struct writer *writer, struct upstream_request *upstream)
{
    while (writer->moved < outgrown_length(writer)) {
        size_t taken =
            writer->tier->write(writer->target, stored_bytes_at(writer->outgrown, writer->moved));
        writer->moved += taken;
        if (taken == 0)
            return false;
    }
    for (struct span data; (data = upstream_peek(upstream)).length > 0;) {
        size_t taken = writer->tier->write(writer->target, data);
        if (taken == 0)
            return false;
        upstream_consume(upstream, taken);
        writer->at += taken;
    }
    return true;
}

/* Runs before the tier's writer ends, since readers then look for a way to go on. */
static void reject_corrupt_body(struct writer *writer)
{
    if (writer->tier->mark_corrupt)
        writer->tier->mark_corrupt(writer->entry);
    update_remove_body(writer->entry);
}

void writer_pump(struct writer *writer, struct upstream_request *upstream)
{
    ASSERT(writer->state == WRITER_STORING);
    bool has_taken_all;
    while (!(has_taken_all = write_available(writer, upstream)) &&
           writer->target->state == TIER_OUTGROWN)
        handle_outgrown(writer, upstream);
    struct tier_writer *target = writer->target;
    if (upstream->storage == STORAGE_CORRUPT)
        reject_corrupt_body(writer);
    if (has_taken_all && upstream->state != UPSTREAM_READING) {
        bool is_complete = upstream->state == UPSTREAM_DONE &&
                           (writer->end == LENGTH_UNKNOWN || writer->at == writer->end);
        writer->uncacheable_reason = is_complete ? CACHEABLE : UNCACHEABLE_CUT;
        writer->tier->finish(target, is_complete);
    } else if (target->state == TIER_WRITING && !writer->hides_until_whole &&
               !upstream->provenance.is_tls_close_delimited) {
        /* A body that is delimited by a TLS close stays hidden until it is complete. Other readers
         * would be sent a framing that could hide a cut. */
        writer->tier->publish(target);
    }
    if (target->state != TIER_ENDED)
        return;
    writer->state = WRITER_ENDED;
    if (target->failure)
        writer->uncacheable_reason = target->failure;
    if (!writer->uncacheable_reason)
        entry_drop(&writer->outgrown);
}

/* Returns the upstream's last bytes that the tier took and did not keep. If the tier gave up within
 * the outgrown start of the body, its unwritten bytes came from there instead. */
static struct span unwritten_of(const struct writer *writer)
{
    bool is_from_upstream = writer->target && writer->moved >= outgrown_length(writer);
    return is_from_upstream ? buffer_span(&writer->target->unwritten) : SPAN("");
}

bool writer_can_relay(const struct writer *writer, uint64_t offset)
{
    return writer->state != WRITER_STORING && offset < writer->end &&
           (offset >= writer->at - unwritten_of(writer).length || offset < outgrown_length(writer));
}

struct span writer_relay(struct writer *writer, struct upstream_request *upstream, uint64_t offset)
{
    ASSERT(writer->state != WRITER_STORING);
    if (offset < outgrown_length(writer))
        return stored_bytes_at(writer->outgrown, offset);
    struct span unwritten = unwritten_of(writer);
    if (offset < writer->at)
        return span_after(unwritten, unwritten.length - size_in_memory(writer->at - offset));
    struct span data;
    while ((data = upstream_peek(upstream)).length > 0 && writer->at < offset) {
        size_t length = size_at_most(data.length, offset - writer->at);
        upstream_consume(upstream, length);
        writer->at += length;
        if (writer->target)
            writer->target->unwritten.length = 0;
    }
    return data;
}

void writer_close(struct writer *writer)
{
    if (writer->target)
        writer->tier->writer_close(writer->target);
    entry_drop(&writer->entry);
    entry_drop(&writer->outgrown);
    *writer = (struct writer){.notify = writer->notify, .owner = writer->owner};
}
