#include "server/disk/download.h"

#include <stdalign.h>

#include "server/cache/waiting.h"
#include "server/disk/index.h"
#include "server/disk/slice_io.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/sizes.h"

enum {
    CLAIMED_AHEAD = 64, /* a request for a slice further on than this fetches it by itself */
    LOG_EVERY = 1024,   /* slices */
};

/* One slice is gathered while the one before it is written. */
struct download {
    struct tier_writer writer;
    struct slice_map map;
    struct fill *growth; /* of the map, while the length is not known */
    uint64_t at;         /* the offset of the next byte that it is given */
    /* Slices: the one being gathered, and the first beyond those that are claimed, wanted and
     * marked. */
    uint64_t next, claimed, end, marked;
    struct slice_job *gathering, *writing;
    uint64_t reserved;           /* of the disk, for a new body */
    bool is_finished;            /* it takes no more bytes */
    void (*notify)(void *owner); /* NULL once it has been closed */
    void *owner;
};

static struct download *download_of(struct tier_writer *writer)
{
    return CONTAINER_OF(writer, struct download, writer);
}

static uint32_t own_mark(void)
{
    return slice_mark_of(proxy.store.slot_index);
}

static bool is_taken(uint32_t word)
{
    return word & SLICE_PRESENT || (slice_is_coming(word) && !(word & SLICE_PLANNED));
}

struct range download_find_gap(const struct entry *entry, struct range wanted)
{
    struct slice_map map = slice_map_open(disk_tier.index.segment, entry);
    uint64_t end = slices_in(wanted.end);
    uint64_t first = wanted.start / SLICE;
    /* A slice that is only planned is worth waiting for if the one before it is. */
    for (; first < end; first++) {
        uint32_t word = *slice_map_word(&map, first);
        if (!is_taken(word) && !(slice_is_coming(word) && first > wanted.start / SLICE))
            break;
    }
    uint64_t last = first;
    while (last < end && !is_taken(*slice_map_word(&map, last)))
        last++;
    if (last == first)
        return (struct range){0};
    return (struct range){first * SLICE, (last - 1) * SLICE + slice_length(map.place, last - 1)};
}

static bool mark_slice(struct download *download, uint64_t slice, uint32_t mark)
{
    _Atomic uint32_t *word = slice_map_word(&download->map, slice);
    uint32_t seen = *word;
    return !is_taken(seen) && atomic_compare_exchange_strong(word, &seen, mark);
}

static void unmark_slice(struct download *download, uint64_t slice)
{
    uint32_t mark = own_mark() | (slice < download->claimed ? 0 : SLICE_PLANNED);
    atomic_compare_exchange_strong(slice_map_word(&download->map, slice), &mark, 0);
}

/* A reply that never ends must not push out all else. */
static bool grow(struct download *download)
{
    uint32_t mark = own_mark();
    const void *bytes = &mark;
    if (download->claimed * SLICE > disk_state(disk_tier.disk)->capacity / 2 ||
        fill_append(download->growth, (struct bytes){bytes, sizeof mark}) < sizeof mark)
        return false;
    slice_map_set_length(&download->map, download->next * SLICE);
    download->marked = ++download->claimed;
    inbox_wake_writer(disk_tier.disk->inbox);
    return true;
}

static void claim_ahead(struct download *download)
{
    if (download->growth) {
        if (!grow(download))
            download->writer.failure = UNCACHEABLE_TOO_LARGE;
        return;
    }
    while (download->claimed < download->end &&
           download->claimed < download->next + CLAIMED_AHEAD) {
        if (mark_slice(download, download->claimed, own_mark()))
            download->claimed++;
        else
            download->end = download->claimed;
    }
}

static void wake_readers(struct download *download)
{
    waiting_wake(body_take_waiters(download->map.reader.body));
}

static size_t gathered(const struct download *download)
{
    return download->gathering ? size_in_memory(download->at - download->next * SLICE) : 0;
}

static void end_growth(struct download *download, bool whole)
{
    if (whole) {
        slice_map_set_length(&download->map, download->map.place.length);
        fill_finish(download->growth);
    } else {
        fill_abandon(download->growth);
    }
    free(download->growth);
    download->growth = NULL;
}

static void end(struct download *download)
{
    struct tier_writer *writer = &download->writer;
    if (download->gathering)
        buffer_add(&writer->unwritten,
                   (struct span){download->gathering->data, gathered(download)});
    slice_job_drop(download->gathering);
    download->gathering = NULL;
    if (download->growth)
        end_growth(download, !writer->failure && download->next == download->end);
    for (uint64_t slice = download->next; slice < download->marked; slice++)
        unmark_slice(download, slice);
    disk_index_record_change(writer->entry);
    wake_readers(download);
    disk_tier.index.slot->downloading -= download->reserved;
    writer->state = TIER_ENDED;
}

/* One that has been evicted takes room that the disk writer can no longer make. */
static bool must_give_up(const struct download *download)
{
    const struct disk_state *state = disk_state(disk_tier.disk);
    return state->failure ||
           (*download->map.flags & SLICE_MAP_REMOVED && state->used > state->capacity);
}

static void write_gathered(struct download *download)
{
    download->gathering->place = download->map.place;
    if (must_give_up(download) || !slice_write(download->gathering)) {
        download->writer.failure = UNCACHEABLE_TOO_LARGE;
        return;
    }
    download->writing = download->gathering;
    download->gathering = NULL;
    if (++download->next < download->end)
        claim_ahead(download);
}

static void advance(struct download *download)
{
    struct tier_writer *writer = &download->writer;
    if (download->writing || writer->state == TIER_ENDED)
        return;
    if (download->gathering && download->notify && !writer->failure &&
        gathered(download) == slice_length(download->map.place, download->next))
        write_gathered(download);
    if (!download->writing &&
        (download->is_finished || writer->failure || download->next >= download->end))
        end(download);
}

static void free_download(struct download *download)
{
    entry_drop(&download->writer.entry);
    buffer_free(&download->writer.unwritten);
    free(download);
}

static void record_written_slice(struct download *download, const struct slice_job *job)
{
    struct span data = {job->data, slice_length(job->place, job->slice)};
    if (job->error) {
        disk_record_failure(disk_tier.disk, job->error);
        buffer_add(&download->writer.unwritten, data);
        download->writer.failure = UNCACHEABLE_TOO_LARGE;
    }
    /* A reader must know the length before it can read a short slice. */
    if (download->growth && data.length < SLICE)
        end_growth(download, !job->error);
    *slice_map_word(&download->map, job->slice) = job->error ? 0 : job->checksum;
    proxy_count(COUNT_disk_written_bytes, job->error ? 0 : data.length);
    if (job->slice % LOG_EVERY == LOG_EVERY - 1)
        disk_index_record_change(download->writer.entry);
}

static void on_written(struct slice_job *job)
{
    struct download *download = job->owner;
    record_written_slice(download, job);
    download->writing = NULL;
    slice_job_drop(job);
    wake_readers(download);
    advance(download);
    if (download->notify)
        download->notify(download->owner);
    else
        free_download(download);
}

size_t download_write(struct tier_writer *writer, struct span data)
{
    struct download *download = download_of(writer);
    uint64_t start = download->next * SLICE;
    if (download->next >= download->end || writer->failure || download->is_finished)
        return 0;
    /* Only whole slices can be kept. */
    uint64_t wanted = download->at < start
                          ? start - download->at
                          : slice_length(download->map.place, download->next) - gathered(download);
    size_t length = size_at_most(data.length, wanted);
    if (download->at >= start && !download->gathering)
        download->gathering =
            slice_job_new(download->map.place, download->next, on_written, download);
    if (download->at >= start)
        memcpy(download->gathering->data + (download->at - start), data.data, length);
    download->at += length;
    advance(download);
    return length;
}

void download_finish(struct tier_writer *writer, bool whole)
{
    struct download *download = download_of(writer);
    if (whole && download->growth) {
        download->map.place.length = download->at;
        download->end = slices_in(download->at);
    }
    download->is_finished = true;
    advance(download);
}

void download_close(struct tier_writer *writer)
{
    struct download *download = download_of(writer);
    download->notify = NULL;
    download_finish(writer, false);
    if (writer->state == TIER_ENDED)
        free_download(download);
}

static struct download *download_new(struct entry *entry, uint64_t length, struct range range,
                                     struct fill *growth)
{
    struct download *download = must_allocate(sizeof *download);
    uint64_t first = slices_in(range.start);
    *download =
        (struct download){.writer = {.entry = entry_hold(entry), .is_listed = true},
                          .map = slice_map_open(disk_tier.index.segment, entry),
                          .growth = growth,
                          .at = range.start,
                          .next = first,
                          .claimed = first,
                          .end = range.end == length ? slices_in(length) : range.end / SLICE,
                          .marked = first};
    download->map.place.length = length;
    while (!growth && download->marked < download->end &&
           mark_slice(download, download->marked, own_mark() | SLICE_PLANNED))
        download->marked++;
    if (!growth)
        download->end = download->marked;
    claim_ahead(download);
    return download;
}

static struct tier_writer *start(struct download *download, void (*notify)(void *owner),
                                 void *owner)
{
    download->notify = notify;
    download->owner = owner;
    advance(download);
    return &download->writer;
}

struct tier_writer *download_extend(struct entry *entry, struct range range,
                                    void (*notify)(void *owner), void *owner)
{
    struct place place = slice_map_open(disk_tier.index.segment, entry).place;
    bool writable = !file_is_pack(place.file) && !disk_state(disk_tier.disk)->failure;
    return start(
        download_new(entry, place.length, writable ? range : (struct range){range.start, 0}, NULL),
        notify, owner);
}

/* Its slices are marked before it can be found, or it would be taken for one that was cut. */
struct tier_writer *download_create(const struct new_object *object, struct range range,
                                    void (*notify)(void *owner), void *owner)
{
    struct place place = {object->part.total ? object->part.total : object->length,
                          file_new_id(false), 0};
    bool grows = place.length == LENGTH_UNKNOWN;
    struct fill *fill = must_have(aligned_alloc(alignof(struct fill), sizeof *fill));
    if (!slice_map_begin(fill, &disk_tier.index, *object, place, NULL, SLICE_MAP_CHANGED)) {
        free(fill);
        return NULL;
    }
    struct download *download = download_new(fill->entry, place.length, range, grows ? fill : NULL);
    bool listed = grows ? fill_publish(fill) : fill_finish(fill);
    if (!grows)
        free(fill);
    if (!listed) {
        download_close(&download->writer);
        return NULL;
    }
    download->reserved = grows ? 0 : place.length;
    disk_tier.index.slot->downloading += download->reserved;
    disk_index_record_change(download->writer.entry);
    disk_state(disk_tier.disk)->uncounted += download->reserved;
    return start(download, notify, owner);
}
