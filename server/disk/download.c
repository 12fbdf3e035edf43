/*
 * A download gathers one slice while a thread writes the one before it.
 *
 * At its start, a download publishes its whole run as a plan (plans.h), which tells readers that
 * the slices will come. It claims only the next few, by marking their words. A request for a slice
 * far ahead therefore need not wait: its own download claims the slice, and the first download ends
 * where it meets that one.
 *
 * If the body's length is unknown, the slice map grows instead, by one claimed slice at a time.
 */
#include "server/disk/download.h"

#include <stdalign.h>

#include "server/cache/waiting.h"
#include "server/disk/file_limit.h"
#include "server/disk/index.h"
#include "server/disk/plans.h"
#include "server/disk/quota.h"
#include "server/disk/slice_io.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/sizes.h"

enum {
    CLAIMED_AHEAD = 64, /* how many slices a download claims before it writes them */
    /* A crash loses the slices that have not been logged. A record grows with the body, so a
     * download is logged again only this many times, and not more often than every so many slices.
     */
    RECORDS_PER_BODY = 64,
    SLICES_PER_RECORD_MIN = 16,
    ROOM_RETRY_MS = 2,
};

/* How far the owner has come. The tier_writer's state says whether the download has ended. */
enum download_input {
    DOWNLOAD_OPEN,     /* more bytes may come */
    DOWNLOAD_FINISHED, /* no more will come; a slice that is complete is still written */
    DOWNLOAD_CLOSED,   /* the owner has gone; the download is freed once no write is under way */
};

struct download {
    struct tier_writer writer;
    enum download_input input;
    struct slice_map map;
    struct fill *growth; /* the slice map's fill while the length is unknown; otherwise NULL */
    uint64_t at;         /* the offset in the body of the next byte from the owner */
    uint64_t next;       /* the slice that is being gathered */
    uint64_t claimed;    /* the first slice beyond those that are claimed */
    uint64_t end;        /* the first slice that the download will not write */
    uint64_t unlogged;   /* how many slices have been written since the disk writer was last told */
    struct slice_job *gathering, *writing; /* either may be NULL */
    struct plan *plan;                     /* may be NULL */
    struct timer room_wait; /* runs while the gathered slice waits for room on the disk */
    uint64_t reserved;      /* the bytes that this download has added to its slot's `downloading` */
    void (*notify)(void *owner);
    void *owner;
};

static struct download *download_of(struct tier_writer *writer)
{
    return CONTAINER_OF(writer, struct download, writer);
}

/* Is the slice with this word present, or claimed by a live worker? */
static bool is_taken(uint32_t word)
{
    return word & SLICE_PRESENT || slice_is_coming(word);
}

/* Returns the first slice from `first` on that is taken, or `end` if none comes before it. */
static uint64_t next_taken(struct slice_map *map, uint64_t first, uint64_t end)
{
    FOR_EACH_SLICE (slice, map, first, end)
        if (is_taken(slice_map_get(map, slice)))
            return slice;
    return end;
}

struct range download_find_gap(const struct entry *entry, struct range wanted)
{
    struct slice_map map = slice_map_open(disk_tier.index.segment, entry);
    uint64_t end = slices_in(wanted.end);
    uint64_t first = wanted.start / SLICE;
    /* A planned slice is worth waiting for only if the reader waits for or reads the one before it,
     * since the download is then on its way there. */
    while (first < end) {
        uint64_t planned_end;
        if (is_taken(slice_map_get(&map, first)))
            first++;
        else if (first > wanted.start / SLICE &&
                 (planned_end = plan_find(map.place.file, first).end))
            first = planned_end;
        else
            break;
    }
    uint64_t last = next_taken(&map, first, end);
    if (last <= first)
        return (struct range){0};
    return (struct range){first * SLICE, (last - 1) * SLICE + slice_length(map.place, last - 1)};
}

/* Returns false if the slice is taken, if its word changes meanwhile, or if the index is full. */
static bool claim_slice(struct download *download, uint64_t slice)
{
    _Atomic uint32_t *word = slice_map_make_word(&download->map, &disk_tier.index, slice);
    uint32_t seen = word ? *word : 0;
    return word && !is_taken(seen) && atomic_compare_exchange_strong(word, &seen, slice_own_mark());
}

/* Adds a claimed slice to the map. Returns false if the index has no room, or if the body has
 * reached half of the disk: a reply that never ends must not push out everything else. */
static bool grow(struct download *download)
{
    ASSERT(download->claimed == download->next);
    uint32_t mark = slice_own_mark();
    const void *bytes = &mark;
    if (download->claimed * SLICE > disk_state(disk_tier.disk)->capacity / 2 ||
        fill_append(download->growth, (struct bytes){bytes, sizeof mark}) < sizeof mark)
        return false;
    slice_map_set_length(&download->map, download->next * SLICE);
    download->claimed++;
    return true;
}

/* Claims the slices that come next. The run is cut short at one that cannot be claimed. */
static void claim_ahead(struct download *download)
{
    if (download->growth) {
        if (!grow(download))
            download->writer.failure = UNCACHEABLE_TOO_LARGE;
        return;
    }
    while (download->claimed < download->end &&
           download->claimed < download->next + CLAIMED_AHEAD) {
        if (claim_slice(download, download->claimed))
            download->claimed++;
        else
            download->end = download->claimed;
    }
}

static void wake_readers(struct download *download)
{
    waiting_wake(body_take_waiters(download->map.reader.body));
}

/* Returns how many bytes of slice `next` have come. */
static size_t gathered(const struct download *download)
{
    return download->gathering ? size_in_memory(download->at - download->next * SLICE) : 0;
}

/* Ends the slice map's fill. If the body is `whole`, that fixes its length and ranks its entry. */
static void end_growth(struct download *download, bool whole)
{
    ASSERT(download->growth);
    if (whole) {
        slice_map_set_length(&download->map, download->map.place.length);
        fill_finish(download->growth);
    } else {
        fill_abandon(download->growth);
    }
    free(download->growth);
    download->growth = NULL;
}

/* Hands back the bytes that were not written, and gives up the slices that were not reached. */
static void end(struct download *download)
{
    struct tier_writer *writer = &download->writer;
    ASSERT(writer->state == TIER_WRITING && !download->writing);
    if (download->gathering)
        buffer_add(&writer->unwritten,
                   (struct span){download->gathering->data, gathered(download)});
    slice_job_drop(download->gathering);
    download->gathering = NULL;
    if (download->growth)
        end_growth(download, !writer->failure && download->next == download->end);
    for (uint64_t slice = download->next; slice < download->claimed; slice++)
        *slice_map_word(&download->map, slice) = 0;
    plan_end(download->plan);
    timer_stop(&download->room_wait);
    disk_index_record_change(writer->entry);
    wake_readers(download);
    disk_tier.index.slot->downloading -= download->reserved;
    writer->state = TIER_ENDED;
}

static void write_gathered(struct download *download)
{
    ASSERT(!download->writing && download->gathering->slice == download->next);
    ASSERT(download->next < download->claimed);
    struct disk_state *state = disk_state(disk_tier.disk);
    /* An evicted download takes room that the disk writer cannot free, so it may go on only while
     * the disk is within its capacity. */
    bool is_in_the_way = *download->map.flags & SLICE_MAP_REMOVED && state->used > state->capacity;
    enum quota quota = is_in_the_way ? QUOTA_DENIED : quota_for_slice();
    if (quota == QUOTA_WAIT) {
        timer_start(&download->room_wait, ROOM_RETRY_MS);
        return;
    }
    download->gathering->place = download->map.place; /* the length may have become known */
    if (quota == QUOTA_DENIED || !slice_write(download->gathering)) {
        download->writer.failure = UNCACHEABLE_TOO_LARGE;
        return;
    }
    /* The disk writer takes the slice off `uncounted` after its next look at the notices, so the
     * notice must come first. */
    *slice_map_word(&download->map, download->next) |= SLICE_WRITING;
    disk_index_record_growth(download->writer.entry);
    state->uncounted += slice_length(download->map.place, download->next);
    download->writing = download->gathering;
    download->gathering = NULL;
    if (++download->next < download->end)
        claim_ahead(download);
}

/* Unless a write is under way, starts the next one, or ends the download if none can follow. */
static void advance(struct download *download)
{
    struct tier_writer *writer = &download->writer;
    if (download->writing || writer->state == TIER_ENDED)
        return;
    timer_stop(&download->room_wait);
    if (download->gathering && download->input != DOWNLOAD_CLOSED && !writer->failure &&
        gathered(download) == slice_length(download->map.place, download->next))
        write_gathered(download);
    if (!download->writing && !timer_is_running(&download->room_wait) &&
        (download->input != DOWNLOAD_OPEN || writer->failure || download->next >= download->end))
        end(download);
}

static void free_download(struct download *download)
{
    ASSERT(download->input == DOWNLOAD_CLOSED && download->writer.state == TIER_ENDED);
    ASSERT(!download->gathering && !download->writing && !download->growth);
    entry_drop(&download->writer.entry);
    buffer_free(&download->writer.unwritten);
    free(download);
}

/* Makes the job's slice present, or absent if the write has failed. */
static void record_written_slice(struct download *download, const struct slice_job *job)
{
    struct span data = {job->data, slice_length(job->place, job->slice)};
    if (job->error) {
        /* Neither our own shortage nor one file's size says that the disk has failed. */
        if (!is_out_of_descriptors(job->error) && job->error != EFBIG)
            disk_record_failure(disk_tier.disk, job->error);
        buffer_add(&download->writer.unwritten, data);
        download->writer.failure = UNCACHEABLE_TOO_LARGE;
    }
    /* A short slice is the last. Readers must know the length before they see that it is
     * present. */
    if (download->growth && data.length < SLICE)
        end_growth(download, !job->error);
    *slice_map_word(&download->map, job->slice) = job->error ? 0 : job->checksum;
    proxy_count(COUNT_disk_written_bytes, job->error ? 0 : data.length);
    *download->map.flags |= SLICE_MAP_CHANGED; /* so that the disk writer logs it before it stops */
    uint64_t slices_per_record =
        SLICES_PER_RECORD_MIN + slice_map_count(&download->map) / RECORDS_PER_BODY;
    if (++download->unlogged >= slices_per_record) {
        download->unlogged = 0;
        disk_index_record_change(download->writer.entry);
    }
}

static void on_written(struct slice_job *job)
{
    struct download *download = job->owner;
    ASSERT(download->writing == job && download->writer.state == TIER_WRITING);
    record_written_slice(download, job);
    download->writing = NULL;
    slice_job_drop(job);
    wake_readers(download);
    advance(download);
    if (download->input == DOWNLOAD_CLOSED)
        free_download(download);
    else
        download->notify(download->owner);
}

static void on_room_wait(struct timer *timer)
{
    struct download *download = CONTAINER_OF(timer, struct download, room_wait);
    advance(download);
    download->notify(download->owner);
}

size_t download_write(struct tier_writer *writer, struct span data)
{
    struct download *download = download_of(writer);
    ASSERT(download->input != DOWNLOAD_CLOSED);
    if (download->next >= download->end || writer->failure || download->input != DOWNLOAD_OPEN)
        return 0;
    ASSERT(writer->state == TIER_WRITING);
    uint64_t start = download->next * SLICE;
    size_t length;
    if (download->at < start) {
        /* Only whole slices can be kept, so the bytes before the first boundary are skipped. */
        length = size_at_most(data.length, start - download->at);
    } else {
        if (!download->gathering)
            download->gathering =
                slice_job_new(download->map.place, download->next, on_written, download);
        size_t used = size_in_memory(download->at - start);
        length =
            size_at_most(data.length, slice_length(download->map.place, download->next) - used);
        ASSERT(used <= SLICE && length <= SLICE - used);
        memcpy(download->gathering->data + used, data.data, length);
    }
    download->at += length;
    advance(download);
    return length;
}

void download_finish(struct tier_writer *writer, bool whole)
{
    struct download *download = download_of(writer);
    ASSERT(download->input != DOWNLOAD_CLOSED);
    if (whole && download->growth) {
        download->map.place.length = download->at;
        download->end = slices_in(download->at);
    }
    download->input = DOWNLOAD_FINISHED;
    advance(download);
}

void download_close(struct tier_writer *writer)
{
    struct download *download = download_of(writer);
    ASSERT(download->input != DOWNLOAD_CLOSED);
    download->input = DOWNLOAD_CLOSED;
    advance(download);
    if (writer->state == TIER_ENDED)
        free_download(download);
}

/* Pins `entry`, and plans the whole slices within `range` of a body of `length` bytes. The download
 * takes over `growth`, which is NULL if the length is known. */
static struct download *download_new(struct entry *entry, uint64_t length, struct range range,
                                     struct fill *growth)
{
    struct download *download = must_allocate(sizeof *download);
    uint64_t first = slices_in(range.start);
    ASSERT(!growth || growth->entry == entry);
    *download =
        (struct download){.writer = {.entry = entry_hold(entry), .is_listed = true},
                          .map = slice_map_open(disk_tier.index.segment, entry),
                          .growth = growth,
                          .at = range.start,
                          .next = first,
                          .claimed = first,
                          .end = range.end == length ? slices_in(length) : range.end / SLICE,
                          .room_wait.fire = on_room_wait};
    download->map.place.length = length;
    if (!growth && first < download->end) {
        download->end = next_taken(&download->map, first, download->end);
        if (download->end - first > CLAIMED_AHEAD)
            download->plan = plan_begin(download->map.place.file, first, download->end);
        download->reserved = range.end - range.start;
        disk_tier.index.slot->downloading += download->reserved;
    }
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
    struct slice_map map = slice_map_open(disk_tier.index.segment, entry);
    struct place place = map.place;
    uint64_t length = range.end - range.start;
    /* What is stored and what comes may overlap, but together are never more than the whole. */
    uint64_t stored = (uint64_t)slice_map_charge(&map).blocks * BLOCK;
    stored = stored < place.length - length ? stored : place.length - length;
    /* A pack is the disk writer's alone. A download with an empty run ends at once. */
    if (file_is_pack(place.file) || range.start + SLICE > file_size_max() ||
        !quota_accepts(stored, length))
        range.end = 0;
    return start(download_new(entry, place.length, range, NULL), notify, owner);
}

/* The slices are marked before the entry is listed. Otherwise a lookup would take the object for
 * one whose download was cut. */
struct tier_writer *download_create(const struct new_object *object, struct range range,
                                    void (*notify)(void *owner), void *owner)
{
    struct place place = {.length = object->part.total ? object->part.total : object->length,
                          .file = file_new_id(false)};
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
    disk_index_record_change(download->writer.entry);
    return start(download, notify, owner);
}
