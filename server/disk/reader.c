/*
 * A reader holds one slice at a time. It waits for a slice that a download has marked, and makes a
 * damaged one absent, so that it is fetched again. Slices that this worker has lately checked may
 * be spliced instead of read; reader_confirm() then makes sure that the file did not change.
 */
#include "server/disk/reader.h"

#include <errno.h>

#include "server/cache/waiting.h"
#include "server/disk/index.h"
#include "server/disk/plans.h"
#include "server/disk/slice_io.h"
#include "server/disk/verified.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/io/splice.h"
#include "server/request/context.h"
#include "shm/store/purge.h"

enum {
    /* The most slices that are checked before the head of the first reply from a file is sent. */
    READ_AHEAD_MAX = 64
};

struct reader {
    struct tier_reader base;
    struct entry *entry;
    struct slice_map map;
    struct slice_job *job;   /* the slice that is being read, or was read last; may be NULL */
    uint64_t slices_checked; /* how far read_ahead() has come */
    struct range spliced;    /* bytes that have been spliced and not yet confirmed */
    uint64_t spliced_stamp;  /* the file's stamp when the first of those bytes was spliced */
    struct waiter waiter;
    struct task task; /* runs `user_task`, and can be cancelled without cancelling that */
    struct task *user_task;
};

static struct reader *reader_of(struct tier_reader *base)
{
    return CONTAINER_OF(base, struct reader, base);
}

static void on_task(struct task *task)
{
    struct reader *reader = CONTAINER_OF(task, struct reader, task);
    task_run(reader->user_task);
}

static void on_read(struct slice_job *job)
{
    struct reader *reader = job->owner;
    ASSERT(reader->job == job);
    task_defer(&reader->task);
}

struct tier_reader *reader_open(struct entry *entry, struct task *task)
{
    ASSERT(entry->meta.on_disk);
    struct reader *reader = must_allocate(sizeof *reader);
    *reader = (struct reader){.entry = entry_hold(entry),
                              .map = slice_map_open(disk_tier.index.segment, entry),
                              .task.run = on_task,
                              .user_task = task};
    return &reader->base;
}

static void drop_job(struct reader *reader)
{
    slice_job_drop(reader->job);
    reader->job = NULL;
}

void reader_close(struct tier_reader *base)
{
    struct reader *reader = reader_of(base);
    waiter_stop(&reader->waiter);
    task_cancel(&reader->task);
    drop_job(reader);
    entry_drop(&reader->entry);
    free(reader);
}

/* Makes the present slices from `first` up to `end` absent. */
static void forget_slices(struct reader *reader, uint64_t first, uint64_t end)
{
    FOR_EACH_SLICE (slice, &reader->map, first, end) {
        _Atomic uint32_t *word = slice_map_word(&reader->map, slice);
        uint32_t seen = *word;
        if (seen & SLICE_PRESENT && atomic_compare_exchange_strong(word, &seen, 0))
            proxy_count(COUNT_disk_dropped, 1);
    }
}

/* Forgets what a failed read shows to be lost: every slice if the file is gone, this one and all
 * later ones if the file is too short, and otherwise this one alone. A body in a pack cannot be
 * written again, so its object is removed. */
static enum tier_result handle_read_error(struct reader *reader)
{
    ASSERT(!reader->job->busy && reader->job->error);
    int error = reader->job->error;
    uint64_t slice = reader->job->slice;
    drop_job(reader);
    /* Running short of descriptors or memory says nothing about the slice. */
    reader->base.shortage = is_out_of_descriptors(error) ? error : 0;
    if (reader->base.shortage || error == ENOMEM || error == EAGAIN)
        return TIER_DAMAGED;
    forget_slices(reader, error == ENOENT ? 0 : slice,
                  error == ENOENT || error == ENODATA ? slice_map_count(&reader->map) : slice + 1);
    if (file_is_pack(reader->map.place.file))
        purge_entry(&disk_tier.index, reader->entry);
    disk_index_record_change(reader->entry);
    return TIER_DAMAGED;
}

static bool is_present(struct reader *reader, uint64_t slice)
{
    return slice_map_get(&reader->map, slice) & SLICE_PRESENT;
}

/* Begins to read `slice`, and returns TIER_READY with `reader->job` set. If the slice is not
 * present, waits for it or says why it will not come. */
static enum tier_result begin_slice(struct reader *reader, uint64_t slice)
{
    ASSERT(!reader->job);
    struct body *body = reader->map.reader.body;
    bool grows = body->state == BODY_FILLING;
    /* Look for a plan before the word. A download gives up its plan only after its last slice is
     * present. */
    struct planned planned =
        is_present(reader, slice) ? (struct planned){0} : plan_find(reader->map.place.file, slice);
    _Atomic uint32_t *word = slice_map_word(&reader->map, slice);
    /* Load the word before the length. A download sets the length before the word of a short last
     * slice, so a slice that is seen to be present is never read with the wrong length. */
    uint32_t seen = word ? *word : 0;
    reader->map.place.length = entry_length(&disk_tier.index.segment->pool, reader->entry);
    if (slice >= slices_in(reader->map.place.length))
        return TIER_END;
    if (seen & SLICE_PRESENT) {
        reader->job = slice_job_new(reader->map.place, slice, on_read, reader);
        slice_read(reader->job, seen);
        return TIER_READY;
    }
    if (slice_is_coming(seen))
        wait_for_atomic_change(&reader->waiter, &reader->task, body, word, seen);
    else if (planned.end)
        wait_for_atomic_change(&reader->waiter, &reader->task, body, planned.version, planned.seen);
    else if (grows)
        wait_for_atomic_change(&reader->waiter, &reader->task, body, &body->state, BODY_FILLING);
    else
        return *reader->map.flags & SLICE_MAP_CORRUPT ? TIER_CORRUPT : TIER_ABSENT;
    return TIER_WAIT;
}

/* On TIER_READY, `base->data` holds the bytes from `offset` to the end of their slice. */
static enum tier_result read_at(struct tier_reader *base, uint64_t offset)
{
    struct reader *reader = reader_of(base);
    uint64_t slice = offset / SLICE;
    if (offset >= reader->map.place.length)
        return TIER_END;
    if (reader->job && reader->job->slice != slice)
        drop_job(reader);
    enum tier_result result = reader->job ? TIER_READY : begin_slice(reader, slice);
    if (result != TIER_READY)
        return result;
    ASSERT(reader->job && reader->job->slice == slice);
    if (reader->job->busy)
        return TIER_WAIT;
    if (reader->job->error)
        return handle_read_error(reader);
    struct span whole = {reader->job->data, slice_length(reader->job->place, slice)};
    base->data = span_after(whole, offset % SLICE);
    base->loan = &reader->job->loan;
    return base->data.length > 0 ? TIER_READY : TIER_END;
}

enum tier_result reader_read(struct tier_reader *base, struct range wanted)
{
    return read_at(base, wanted.start);
}

/* Returns as much of the start of `wanted` as lies in verified slices, up to VERIFIED_RUN_MAX. The
 * result's end is not beyond its start if there is none. */
static struct range verified_run(struct reader *reader, struct range wanted)
{
    struct place place = reader->map.place;
    uint64_t first = wanted.start / SLICE, slice = first;
    uint64_t end = wanted.end < place.length ? wanted.end : place.length;
    while (slice * SLICE < end && slice - first < VERIFIED_RUN_MAX / SLICE &&
           verified_has(place, slice) && is_present(reader, slice))
        slice++;
    return (struct range){wanted.start, slice * SLICE < end ? slice * SLICE : end};
}

/* Leaves out the end of `wanted`, which must be copied and not spliced. Once a socket has taken a
 * whole buffer of copied bytes, it no longer refers to the file's pages, so the spliced bytes can
 * be confirmed before the reply ends. */
static struct range without_last_buffer(struct range wanted, const struct stream *socket)
{
    uint64_t last = stream_buffer_size(socket) + SLICE;
    return (struct range){wanted.start,
                          wanted.end - wanted.start > last ? wanted.end - last : wanted.start};
}

enum tier_result reader_splice(struct tier_reader *base, struct range wanted, struct stream *socket,
                               size_t *taken)
{
    struct reader *reader = reader_of(base);
    ASSERT(wanted.start <= wanted.end);
    int fd = slice_file_if_open(reader->map.place.file);
    if (fd < 0 || !stream_can_splice(socket, wanted.end - wanted.start) ||
        !verified_has(reader->map.place, wanted.start / SLICE))
        return TIER_ABSENT;
    struct range run = verified_run(reader, without_last_buffer(wanted, socket));
    if (run.end <= run.start || !stream_can_splice(socket, run.end - run.start))
        return TIER_ABSENT;
    if (stream_backlog(socket) > 0)
        return TIER_WAIT;
    uint64_t stamp = file_stamp(fd);
    if (!verified_still_holds(fd, stamp, reader->map.place, run))
        return TIER_ABSENT;
    drop_job(reader);
    *taken = stream_splice_file(socket, fd, (off_t)run.start, (size_t)(run.end - run.start));
    ASSERT(*taken <= run.end - run.start);
    if (*taken == 0)
        return socket->output_error ? TIER_WAIT : TIER_ABSENT;
    proxy_count(COUNT_disk_spliced_bytes, *taken);
    if (reader->spliced.end == 0) {
        reader->spliced.start = run.start;
        reader->spliced_stamp = stamp;
    }
    reader->spliced.end = run.start + *taken;
    return TIER_READY;
}

/* If the file's stamp has changed, or the file is no longer open, the spliced bytes are read and
 * checked after all. */
enum tier_result reader_confirm(struct tier_reader *base)
{
    struct reader *reader = reader_of(base);
    struct range *left = &reader->spliced;
    while (left->start < left->end &&
           file_stamp(slice_file_if_open(reader->map.place.file)) != reader->spliced_stamp) {
        enum tier_result result = read_at(base, left->start);
        if (result != TIER_READY)
            return result == TIER_WAIT ? TIER_WAIT : TIER_DAMAGED;
        left->start += base->data.length;
    }
    *left = (struct range){0};
    return TIER_READY;
}

/* Checks the last slice of `wanted`, which shows a truncated file, and then those after the first.
 * The caller reads the first slice last, so that it is at hand to be sent. After TIER_WAIT, the
 * next call goes on where this one stopped. */
static enum tier_result read_ahead(struct reader *reader, struct range wanted)
{
    uint64_t first = wanted.start / SLICE;
    uint64_t count = slices_in(wanted.end) - first;
    for (; reader->slices_checked + 1 < count && reader->slices_checked < READ_AHEAD_MAX;
         reader->slices_checked++) {
        uint64_t slice = first + (reader->slices_checked ? reader->slices_checked : count - 1);
        enum tier_result result =
            is_present(reader, slice) ? read_at(&reader->base, slice * SLICE) : TIER_READY;
        if (result != TIER_READY)
            return result;
    }
    *reader->map.flags |= SLICE_MAP_VERIFIED;
    return TIER_READY;
}

/* Checks one slice for a reply that has no body. A damaged log may have lost the object's removal,
 * and then only the missing bytes show that the head must not be sent. */
static enum tier_result read_any_slice(struct reader *reader)
{
    uint64_t count = slice_map_count(&reader->map);
    FOR_EACH_SLICE (slice, &reader->map, 0, count)
        if (is_present(reader, slice))
            return read_at(&reader->base, slice * SLICE);
    return count == 0 || slice_is_coming(slice_map_get(&reader->map, 0)) ? TIER_READY : TIER_ABSENT;
}

enum tier_result reader_verify(struct tier_reader *base, struct range wanted)
{
    struct reader *reader = reader_of(base);
    bool verified =
        *reader->map.flags & SLICE_MAP_VERIFIED || reader->map.place.length == LENGTH_UNKNOWN;
    if (wanted.start == wanted.end)
        return verified ? TIER_READY : read_any_slice(reader);
    enum tier_result result = verified ? TIER_READY : read_ahead(reader, wanted);
    return result == TIER_READY ? read_at(base, wanted.start) : result;
}
