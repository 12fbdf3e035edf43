#include "server/disk/reader.h"

#include <errno.h>

#include "server/disk/download.h"
#include "server/proxy/proxy.h"

#define NOT_KNOWN UINT64_MAX

void reader_open(struct reader *reader, struct request *request, struct entry *entry,
                 struct range range, struct task *task)
{
    *reader = (struct reader){.request = request,
                              .entry = store_retain(&tier.index, entry),
                              .map = slice_map_open(tier.index.segment, entry),
                              .offset = range.start,
                              .end = range.end,
                              .task = task};
}

void reader_close(struct reader *reader)
{
    waiter_stop(&reader->waiter);
    slice_job_drop(reader->job);
    if (reader->direct)
        call_close(reader->direct);
    tier_drop(&reader->entry);
    *reader = (struct reader){0};
}

static void wake(void *owner)
{
    task_defer(((struct reader *)owner)->task);
}

static void on_read(struct slice_job *job)
{
    wake(job->owner);
}

static struct span at_most(struct span data, uint64_t length)
{
    return span_first(data, data.length < length ? data.length : length);
}

static struct span peek_direct(struct reader *reader)
{
    struct call *call = reader->direct;
    uint64_t to;
    if (call->has_reply && reader->direct_at == NOT_KNOWN &&
        (!download_reply_fits(reader->entry, call, &reader->direct_at, &to) ||
         reader->direct_at > reader->offset)) {
        reader->broken = true;
        return SPAN("");
    }
    struct span data;
    while ((data = call_peek(call)).length > 0 && reader->direct_at < reader->offset) {
        data = at_most(data, reader->offset - reader->direct_at);
        reader->direct_at += data.length;
        call_consume(call, data.length);
    }
    reader->broken = data.length == 0 && call->state > CALL_READING;
    return at_most(data, reader->end - reader->offset);
}

static void seek_absent(struct reader *reader, uint64_t slice)
{
    bool may_store = !disk_state(tier.disk)->failure && !file_is_pack(reader->map.place.file);
    if (reader->fetched_slice == slice + 1 && may_store) {
        reader->broken = true; /* the download has failed */
    } else if (may_store) {
        reader->fetched_slice = slice + 1;
        reader->broken =
            !download_start(reader->entry, reader->request, slice, slices_in(reader->end));
        wake(reader);
    } else {
        reader->direct =
            download_ask(reader->entry, reader->request, reader->offset, reader->end, wake, reader);
        reader->direct_at = NOT_KNOWN;
        reader->broken = !reader->direct;
    }
}

static void drop_job(struct reader *reader)
{
    slice_job_drop(reader->job);
    reader->job = NULL;
}

static void give_up_slice(struct reader *reader)
{
    struct slice_job *job = reader->job;
    /* Running short of descriptors or memory says nothing about the slice. */
    reader->broken = job->error == EMFILE || job->error == ENFILE || job->error == ENOMEM ||
                     job->error == EAGAIN;
    if (!reader->broken && atomic_compare_exchange_strong(slice_map_word(&reader->map, job->slice),
                                                          &job->checksum, 0)) {
        proxy_count(COUNT_disk_dropped, 1);
        tier_note_change(reader->entry, &reader->map);
        if (file_is_pack(job->place.file))
            tier_condemn(reader->entry);
    }
    drop_job(reader);
}

static void begin_slice(struct reader *reader, uint64_t slice)
{
    _Atomic uint32_t *word = slice_map_word(&reader->map, slice);
    uint32_t seen = *word;
    if (seen & SLICE_PRESENT) {
        reader->job = slice_job_new(reader->map.place, slice, on_read, reader);
        slice_read(reader->job, seen);
    } else if (slice_is_coming(seen)) {
        wait_for_word(&reader->waiter, reader->task, reader->map.reader.body, word, seen);
    } else {
        seek_absent(reader, slice);
    }
}

struct span reader_peek(struct reader *reader)
{
    uint64_t slice = reader->offset / SLICE;
    if (reader->job && !reader->job->busy && reader->job->error)
        give_up_slice(reader);
    if (!reader->job && !reader->direct && !reader->broken)
        begin_slice(reader, slice);
    if (reader->direct && !reader->broken)
        return peek_direct(reader);
    if (reader->job && !reader->job->busy && reader->job->error)
        wake(reader);
    if (!reader->job || reader->job->busy || reader->job->error)
        return SPAN("");
    struct span whole = {reader->job->data, slice_length(reader->map.place, slice)};
    return at_most(span_after(whole, reader->offset % SLICE), reader->end - reader->offset);
}

void reader_consume(struct reader *reader, size_t length)
{
    reader->offset += length;
    if (reader->direct) {
        reader->direct_at += length;
        call_consume(reader->direct, length);
    } else if (length > 0 && reader->offset % SLICE == 0) {
        drop_job(reader);
    }
}
