#include "server/cache/writer.h"

#include <stdalign.h>

#include "server/cache/parts.h"
#include "server/cache/update.h"
#include "server/cache/waiting.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/sizes.h"

static bool is_too_large(uint64_t length)
{
    return length != LENGTH_UNKNOWN && length > live_settings()->max_object;
}

enum writer_place writer_choose_place(const struct new_object *object, bool is_strong,
                                      enum writer_demand demand)
{
    uint64_t total = object->part.total ? object->part.total : object->length;
    bool suits_tier = tier && (is_strong || !object->part.total);
    if (is_too_large(total) && suits_tier && tier->takes(total))
        return PLACE_TIER;
    /* Were it stored nowhere, all who wait would fetch it, and several would store a copy each. */
    if (demand == DEMAND_AWAITED && !(suits_tier && tier->takes(total)))
        return PLACE_MEMORY;
    if (demand == DEMAND_STORED || is_too_large(object->length) ||
        fill_is_admitted(&proxy.store, object))
        return PLACE_MEMORY;
    return suits_tier && tier->takes(total) ? PLACE_TIER : PLACE_NONE_YET;
}

static void end_fill(struct writer *writer, enum uncacheable_reason refusal)
{
    struct body *body = writer->fill->body;
    if (refusal)
        fill_abandon(writer->fill);
    writer->listed = !refusal && fill_finish(writer->fill);
    writer->refusal = refusal || writer->listed ? refusal
                      : writer->is_oversize     ? UNCACHEABLE_TOO_LARGE
                                                : UNCACHEABLE_OVERTAKEN;
    writer->is_active = false;
    free(writer->fill);
    writer->fill = NULL;
    waiting_wake(body_take_waiters(body));
}

enum uncacheable_reason writer_open(struct writer *writer, const struct new_object *object,
                                    const struct entry *first_part)
{
    if (is_too_large(object->length))
        return UNCACHEABLE_TOO_LARGE;
    struct fill *fill = must_have(aligned_alloc(alignof(struct fill), sizeof *fill));
    bool begun = fill_begin(fill, &proxy.store, object);
    if (begun && (!first_part || parts_copy(fill, first_part, 0))) {
        writer->fill = fill;
        writer->entry = entry_hold(fill->entry);
        writer->at = fill->body->filled;
        writer->end = LENGTH_UNKNOWN;
        writer->is_active = true;
        return CACHEABLE;
    }
    if (begun)
        fill_abandon(fill);
    free(fill);
    return UNCACHEABLE_NO_ROOM;
}

static void use_download(struct writer *writer, struct tier_writer *download, struct range range)
{
    writer->download = download;
    writer->entry = entry_hold(download->entry);
    writer->listed = writer->is_active = true;
    writer->refusal = CACHEABLE;
    writer->at = range.start;
    writer->end = range.end;
}

enum uncacheable_reason writer_open_in_tier(struct writer *writer, const struct new_object *object)
{
    struct range range = {object->part.offset, object->part.offset + object->length};
    struct tier_writer *download = tier->create(object, range, writer->notify, writer->owner);
    if (!download)
        return UNCACHEABLE_OVERTAKEN;
    use_download(writer, download, range);
    return CACHEABLE;
}

void writer_open_gap(struct writer *writer, struct entry *entry, struct range range)
{
    use_download(writer, tier->extend(entry, range, writer->notify, writer->owner), range);
}

/* The new entry comes before the old one is abandoned, so that those who follow it find where it
 * goes on. */
static bool move_to_tier(struct writer *writer)
{
    struct new_object object = new_object_like(writer->entry);
    object.length = LENGTH_UNKNOWN;
    struct tier_writer *download =
        tier && !entry_is_part(writer->entry) && tier->takes(LENGTH_UNKNOWN)
            ? tier->create(&object, (struct range){0, LENGTH_UNKNOWN}, writer->notify,
                           writer->owner)
            : NULL;
    if (!download)
        return false;
    end_fill(writer, UNCACHEABLE_TOO_LARGE);
    writer->outgrown = writer->entry;
    use_download(writer, download, (struct range){writer->at, LENGTH_UNKNOWN});
    return true;
}

/* They might not get the same bytes by themselves. No more can join, and it is not kept. */
static bool go_on_for_followers(struct writer *writer)
{
    stored_remove(writer->entry);
    writer->listed = false;
    writer->is_oversize = writer->entry->rank.hits > 0 || writer_has_followers(writer, 1);
    return writer->is_oversize;
}

static enum uncacheable_reason append(struct writer *writer, struct upstream_request *upstream,
                                      struct span data)
{
    const struct body *body = writer->fill->body;
    uint64_t length = body->filled + data.length;
    if (body->length == LENGTH_UNKNOWN &&
        (writer->is_oversize ? length > proxy.config->cache.size / 2 : is_too_large(length)))
        return UNCACHEABLE_TOO_LARGE;
    if (data.length > body->length - body->filled)
        return UNCACHEABLE_PART;
    size_t taken = fill_append(writer->fill, bytes_of(data));
    upstream_consume(upstream, taken);
    writer->at += taken;
    return taken < data.length ? UNCACHEABLE_NO_ROOM : CACHEABLE;
}

static void pump_to_memory(struct writer *writer, struct upstream_request *upstream)
{
    struct body *body = writer->fill->body;
    enum uncacheable_reason refusal = CACHEABLE;
    for (struct span data; !refusal && (data = upstream_peek(upstream)).length > 0;)
        refusal = append(writer, upstream, data);
    bool outgrows = refusal == UNCACHEABLE_TOO_LARGE && !writer->is_oversize;
    if (outgrows && !upstream->provenance.ends_with_tls && move_to_tier(writer))
        return;
    if (outgrows && go_on_for_followers(writer)) {
        pump_to_memory(writer, upstream);
    } else if (refusal) {
        end_fill(writer, refusal);
    } else if (upstream->state != UPSTREAM_READING) {
        bool whole = body->length == LENGTH_UNKNOWN || body->length == body->filled;
        end_fill(writer, upstream->state == UPSTREAM_DONE && whole ? CACHEABLE : UNCACHEABLE_CUT);
    } else if (!writer->fill->published) {
        /* Followers would be told a framing that such a body may never live up to. */
        writer->listed = !upstream->provenance.ends_with_tls && fill_publish(writer->fill);
    } else {
        waiting_wake(body_take_waiters(body));
    }
}

static uint64_t outgrown_length(const struct writer *writer)
{
    return writer->outgrown ? body_of(writer->outgrown)->filled : 0;
}

static struct span outgrown_at(const struct writer *writer, uint64_t offset)
{
    struct body_reader reader = body_open(&proxy.segment->pool, writer->outgrown);
    body_seek(&reader, offset);
    return span_of(body_read(&reader, UINT64_MAX));
}

/* Returns false if the tier has no room for more just now. */
static bool fill_download(struct writer *writer, struct upstream_request *upstream)
{
    while (writer->moved < outgrown_length(writer)) {
        size_t taken = tier->write(writer->download, outgrown_at(writer, writer->moved));
        writer->moved += taken;
        if (taken == 0)
            return false;
    }
    for (struct span data; (data = upstream_peek(upstream)).length > 0;) {
        size_t taken = tier->write(writer->download, data);
        if (taken == 0)
            return false;
        upstream_consume(upstream, taken);
        writer->at += taken;
    }
    return true;
}

static void pump_to_tier(struct writer *writer, struct upstream_request *upstream)
{
    struct tier_writer *download = writer->download;
    if (fill_download(writer, upstream) && upstream->state != UPSTREAM_READING) {
        bool whole = upstream->state == UPSTREAM_DONE &&
                     (writer->end == LENGTH_UNKNOWN || writer->at == writer->end);
        writer->refusal = whole ? CACHEABLE : UNCACHEABLE_CUT;
        tier->finish(download, whole);
    }
    if (!download->has_ended)
        return;
    writer->is_active = false;
    if (download->has_failed)
        writer->refusal = UNCACHEABLE_TOO_LARGE;
    if (!writer->refusal)
        entry_drop(&writer->outgrown);
}

void writer_pump(struct writer *writer, struct upstream_request *upstream)
{
    if (writer->fill)
        pump_to_memory(writer, upstream);
    if (writer->download && writer->is_active)
        pump_to_tier(writer, upstream);
}

bool writer_has_followers(const struct writer *writer, uint32_t owner_holds)
{
    enum {
        OWN_HOLDS = 2
    }; /* the writer's, and its fill's or download's */
    const struct store *store = store_of(writer->entry);
    uint32_t holds = owner_holds + OWN_HOLDS +
                     (writer->download && body_of(writer->entry)->state == BODY_FILLING);
    return pins_held_by_others(&store->pins, store->segment,
                               entry_id_of(&store->segment->pool, writer->entry), holds);
}

/* What the tier took last and did not keep, unless the body's start is still moving there from
 * memory. */
static struct span unwritten_of(const struct writer *writer)
{
    bool is_from_upstream = writer->download && writer->moved >= outgrown_length(writer);
    return is_from_upstream ? buffer_span(&writer->download->unwritten) : SPAN("");
}

bool writer_can_relay(const struct writer *writer, uint64_t offset)
{
    return !writer->is_active && offset < writer->end &&
           (offset >= writer->at - unwritten_of(writer).length || offset < outgrown_length(writer));
}

struct span writer_relay(struct writer *writer, struct upstream_request *upstream, uint64_t offset)
{
    if (offset < outgrown_length(writer))
        return outgrown_at(writer, offset);
    struct span unwritten = unwritten_of(writer);
    if (offset < writer->at)
        return span_after(unwritten, unwritten.length - size_in_memory(writer->at - offset));
    struct span data;
    while ((data = upstream_peek(upstream)).length > 0 && writer->at < offset) {
        size_t length = size_at_most(data.length, offset - writer->at);
        upstream_consume(upstream, length);
        writer->at += length;
        if (writer->download)
            writer->download->unwritten.length = 0;
    }
    return data;
}

void writer_close(struct writer *writer)
{
    if (writer->fill)
        end_fill(writer, UNCACHEABLE_CUT);
    if (writer->download)
        tier->writer_close(writer->download);
    entry_drop(&writer->entry);
    entry_drop(&writer->outgrown);
    *writer = (struct writer){.notify = writer->notify, .owner = writer->owner};
}
