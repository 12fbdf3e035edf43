/* The top tier of the cache, whose bodies lie in the shared segment. tier.h describes each
 * function. */
#include <stdalign.h>

#include "server/cache/tier.h"
#include "server/cache/waiting.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/object/body.h"

struct memory_reader {
    struct tier_reader base;
    const struct entry *entry;
    struct task *task;
    struct body_reader position;
    struct waiter waiter;
};

struct memory_writer {
    struct fill fill;
    struct tier_writer base;
    bool is_oversize; /* see `allow_oversize` */
};

static struct free_list free_readers;

static bool accepts_length(uint64_t length)
{
    return length == LENGTH_UNKNOWN || length <= live_settings()->max_object;
}

static struct range find_gap(const struct entry *entry, struct range wanted)
{
    return (struct range){0};
}

static struct memory_reader *reader_of(struct tier_reader *base)
{
    return CONTAINER_OF(base, struct memory_reader, base);
}

static struct tier_reader *reader_open(struct entry *entry, struct task *task)
{
    struct memory_reader *reader = free_list_take(&free_readers, sizeof *reader);
    *reader = (struct memory_reader){
        .entry = entry, .task = task, .position = body_open(&proxy.segment->pool, entry)};
    return &reader->base;
}

/* A body that is being filled must have its first wanted byte before a head is sent. If the fill is
 * then abandoned, a refetch has some sent bytes by which to check that it got the same body. */
static enum tier_result verify(struct tier_reader *base, struct range wanted)
{
    struct memory_reader *reader = reader_of(base);
    struct body *body = reader->position.body;
    uint64_t start = wanted.start - entry_part(reader->entry).offset;
    if (body->state == BODY_ABANDONED)
        return TIER_ABSENT;
    if (wanted.end == 0 || body->filled > start)
        return TIER_READY;
    wait_for_body(&reader->waiter, reader->task, body, start);
    return TIER_WAIT;
}

static enum tier_result read_body(struct tier_reader *base, struct range wanted)
{
    struct memory_reader *reader = reader_of(base);
    struct body *body = reader->position.body;
    ASSERT(wanted.start < wanted.end);
    /* The state is read before the bytes, since the writer changes it after the last of them. */
    enum body_state state = body->state;
    body_seek(&reader->position, wanted.start);
    base->data = span_of(body_read(&reader->position, wanted.end - wanted.start));
    if (base->data.length > 0)
        return TIER_READY;
    if (state != BODY_FILLING)
        return state == BODY_COMPLETE ? TIER_END : TIER_ABSENT;
    if (!base->is_woken_by_writer)
        wait_for_body(&reader->waiter, reader->task, body, wanted.start);
    return TIER_WAIT;
}

static void reader_close(struct tier_reader *base)
{
    struct memory_reader *reader = reader_of(base);
    waiter_stop(&reader->waiter);
    if (!free_list_keep(&free_readers, reader))
        free(reader);
}

static struct memory_writer *writer_of(struct tier_writer *base)
{
    return CONTAINER_OF(base, struct memory_writer, base);
}

/* Memory never has to wait for room, so it never notifies. */
static struct tier_writer *create(const struct new_object *object, struct range range,
                                  void (*notify)(void *owner), void *owner)
{
    ASSERT(range.start == 0);
    struct memory_writer *writer =
        must_have(aligned_alloc(alignof(struct memory_writer), sizeof *writer));
    if (!fill_begin(&writer->fill, &proxy.store, object)) {
        free(writer);
        return NULL;
    }
    writer->base = (struct tier_writer){.state = TIER_WRITING, .entry = writer->fill.entry};
    writer->is_oversize = false;
    return &writer->base;
}

/* Stores the object or, with a `failure`, abandons it. */
static void end_fill(struct memory_writer *writer, enum uncacheable_reason failure)
{
    struct tier_writer *base = &writer->base;
    struct body *body = writer->fill.body;
    ASSERT(base->state != TIER_ENDED);
    if (failure)
        fill_abandon(&writer->fill);
    base->is_listed = !failure && fill_finish(&writer->fill);
    if (!failure && !base->is_listed)
        failure = writer->is_oversize ? UNCACHEABLE_TOO_LARGE : UNCACHEABLE_OVERTAKEN;
    base->failure = failure;
    base->state = TIER_ENDED;
    waiting_wake(body_take_waiters(body));
}

static size_t write_body(struct tier_writer *base, struct span data)
{
    struct memory_writer *writer = writer_of(base);
    if (base->state != TIER_WRITING)
        return 0;
    const struct body *body = writer->fill.body;
    uint64_t limit =
        writer->is_oversize ? proxy.config->cache.size / 2 : live_settings()->max_object;
    if (body->length == LENGTH_UNKNOWN && body->filled + data.length > limit) {
        if (writer->is_oversize)
            end_fill(writer, UNCACHEABLE_TOO_LARGE);
        else
            base->state = TIER_OUTGROWN;
        return 0;
    }
    if (data.length > body->length - body->filled) {
        end_fill(writer, UNCACHEABLE_PART); /* the body is longer than its Content-Range said */
        return 0;
    }
    size_t taken = fill_append(&writer->fill, bytes_of(data));
    if (taken < data.length)
        end_fill(writer, UNCACHEABLE_NO_ROOM);
    return taken;
}

static void publish(struct tier_writer *base)
{
    struct fill *fill = &writer_of(base)->fill;
    ASSERT(base->state == TIER_WRITING);
    if (fill->published)
        waiting_wake(body_take_waiters(fill->body));
    else
        base->is_listed = fill_publish(fill);
}

static void allow_oversize(struct tier_writer *base)
{
    ASSERT(base->state == TIER_OUTGROWN);
    writer_of(base)->is_oversize = true;
    base->is_listed = false;
    base->state = TIER_WRITING;
}

static void finish(struct tier_writer *base, bool is_complete)
{
    struct memory_writer *writer = writer_of(base);
    if (base->state == TIER_ENDED)
        return;
    const struct body *body = writer->fill.body;
    is_complete &= body->length == LENGTH_UNKNOWN || body->length == body->filled;
    if (base->state == TIER_OUTGROWN)
        end_fill(writer, UNCACHEABLE_TOO_LARGE);
    else
        end_fill(writer, is_complete ? CACHEABLE : UNCACHEABLE_CUT);
}

static void writer_close(struct tier_writer *base)
{
    finish(base, false);
    free(writer_of(base));
}

static bool record_hit(struct entry *entry)
{
    store_record_hit(&proxy.store, entry);
    return false;
}

/* Memory keeps no log and does not outlast a crash, so the next three have nothing to do. */

static void record_change(struct entry *entry)
{
}

static bool may_reappear_after_crash(uint64_t hash)
{
    return false;
}

static uint64_t commit(void)
{
    return 0;
}

/* A copy on its way up to memory checks on arrival that its original is still listed, which keeps
 * older copies out. */
static void reject_older_copies(uint64_t hash, int64_t requested_ns)
{
}

static const struct tier memory_tier = {
    .name = "memory",
    .store = &proxy.store,
    .bodies_are_in_memory = true,
    .create_failure = UNCACHEABLE_NO_ROOM,
    .accepts_length = accepts_length,
    .find_gap = find_gap,
    .reader_open = reader_open,
    .verify = verify,
    .read = read_body,
    .reader_close = reader_close,
    .create = create,
    .write = write_body,
    .publish = publish,
    .allow_oversize = allow_oversize,
    .finish = finish,
    .writer_close = writer_close,
    .record_hit = record_hit,
    .record_change = record_change,
    .reject_older_copies = reject_older_copies,
    .may_reappear_after_crash = may_reappear_after_crash,
    .commit = commit,
};

const struct tier *tiers[TIERS_MAX + 1] = {&memory_tier};
