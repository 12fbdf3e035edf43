#include "server/disk/reader.h"

#include <errno.h>

#include "server/cache/waiting.h"
#include "server/disk/index.h"
#include "server/disk/slice_io.h"
#include "server/disk/verified.h"
#include "server/io/memory.h"
#include "server/io/splice.h"
#include "server/request/context.h"
#include "shm/store/purge.h"

enum {
    /* Before the first reply from a file, this many slices are read ahead, and the last. */
    READ_AHEAD_MAX = 64
};

struct reader {
    struct tier_reader base;
    struct entry *entry;
    struct slice_map map;
    struct slice_job *job;
    uint64_t slices_checked; /* slices so far */
    struct range spliced;    /* and not yet confirmed */
    uint64_t spliced_stamp;  /* of the file, when the first of that went */
    struct waiter waiter;
    struct task task;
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
    task_defer(&reader->task);
}

struct tier_reader *reader_open(struct entry *entry, struct task *task)
{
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

static void forget_slices(struct reader *reader, uint64_t first, uint64_t end)
{
    for (uint64_t slice = first; slice < end; slice++) {
        _Atomic uint32_t *word = slice_map_word(&reader->map, slice);
        uint32_t seen = *word;
        if (seen & SLICE_PRESENT && atomic_compare_exchange_strong(word, &seen, 0))
            proxy_count(COUNT_disk_dropped, 1);
    }
}

/* A file that is gone or short has lost more than the one slice. */
static enum tier_result handle_read_error(struct reader *reader)
{
    int error = reader->job->error;
    uint64_t slice = reader->job->slice;
    drop_job(reader);
    /* Running short of descriptors or memory says nothing about the slice. */
    if (error == EMFILE || error == ENFILE || error == ENOMEM || error == EAGAIN)
        return TIER_DAMAGED;
    forget_slices(reader, error == ENOENT ? 0 : slice,
                  error == ENOENT || error == ENODATA ? slice_map_count(&reader->map) : slice + 1);
    if (file_is_pack(reader->map.place.file))
        purge_entry(&disk_tier.index, reader->entry);
    disk_index_record_change(reader->entry);
    return TIER_DAMAGED;
}

/* Returns TIER_READY if it has begun to read. The word is read before the length, since the last is
 * set after it. */
static enum tier_result begin_slice(struct reader *reader, uint64_t slice)
{
    struct body *body = reader->map.reader.body;
    bool grows = body->state == BODY_FILLING;
    _Atomic uint32_t *word =
        slice < slice_map_count(&reader->map) ? slice_map_word(&reader->map, slice) : NULL;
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
        wait_for_word(&reader->waiter, &reader->task, body, word, seen);
    else if (grows)
        wait_for_word(&reader->waiter, &reader->task, body, &body->state, BODY_FILLING);
    return slice_is_coming(seen) || grows ? TIER_WAIT : TIER_ABSENT;
}

static enum tier_result read_at(struct tier_reader *base, uint64_t offset)
{
    struct reader *reader = reader_of(base);
    uint64_t slice = offset / SLICE;
    if (offset >= reader->map.place.length)
        return TIER_END;
    if (reader->job && reader->job->slice != slice)
        drop_job(reader);
    enum tier_result result = reader->job ? TIER_READY : begin_slice(reader, slice);
    if (result != TIER_READY || reader->job->busy)
        return result == TIER_READY ? TIER_WAIT : result;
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

static bool is_present(struct reader *reader, uint64_t slice)
{
    return slice < slice_map_count(&reader->map) &&
           *slice_map_word(&reader->map, slice) & SLICE_PRESENT;
}

/* The start of `wanted`, as far as it need not be read. */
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

/* By the time that a socket has taken a buffer's worth of copies, it has let go of the file. */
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

/* A head alone is still not sent for an object whose removal a damaged log has lost. */
static enum tier_result read_any_slice(struct reader *reader)
{
    uint64_t count = slice_map_count(&reader->map);
    for (uint64_t slice = 0; slice < count; slice++)
        if (is_present(reader, slice))
            return read_at(&reader->base, slice * SLICE);
    return count == 0 || slice_is_coming(*slice_map_word(&reader->map, 0)) ? TIER_READY
                                                                           : TIER_ABSENT;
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
