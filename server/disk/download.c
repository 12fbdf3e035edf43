#include "server/disk/download.h"

#include <inttypes.h>

#include "server/disk/slice_io.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/cache/stored.h"
#include "server/proxy/proxy.h"
#include "server/proxy/waiting.h"

enum {
    MARKED_AHEAD = 64, /* a request for a slice further on than this fetches it by itself */
    WRITES_MAX = 8,
    LOG_EVERY = 1024, /* slices */
    PID_MASK = (1 << 22) - 1,
};

struct download {
    struct entry *entry;
    struct slice_map map;
    struct call *call; /* NULL once nothing more is wanted of it */
    bool has_head;
    uint64_t at; /* the offset of the call's next byte */
    uint64_t next, marked,
        end; /* slices: being gathered; first that is not marked; first not wanted */
    struct slice_job *gathering;
    unsigned writes;
};

static size_t under_way;
static struct head scratch_head;

size_t download_count(void)
{
    return under_way;
}

static uint32_t mark_of(uint32_t slot)
{
    return ((uint32_t)proxy.segment->slots[slot].pid & PID_MASK) << 8 | slot;
}

bool slice_is_coming(uint32_t word)
{
    uint32_t slot = word % SLOTS_MAX;
    return word && !(word & SLICE_PRESENT) && slot < proxy.segment->slot_count &&
           word == mark_of(slot);
}

static void mark_ahead(struct download *download)
{
    while (download->marked < download->end && download->marked < download->next + MARKED_AHEAD) {
        _Atomic uint32_t *word = slice_map_word(&download->map, download->marked);
        uint32_t seen = *word;
        if (seen & SLICE_PRESENT || slice_is_coming(seen) ||
            !atomic_compare_exchange_strong(word, &seen, mark_of(proxy.store.slot_index)))
            download->end = download->marked;
        else
            download->marked++;
    }
}

static void wake_readers(struct download *download)
{
    waiting_wake(body_take_waiters(download->map.reader.body));
}

static void stop_fetching(struct download *download)
{
    if (download->call)
        call_close(download->call);
    download->call = NULL;
    slice_job_drop(download->gathering);
    download->gathering = NULL;
    for (; download->marked > download->next; download->marked--)
        *slice_map_word(&download->map, download->marked - 1) = 0;
    wake_readers(download);
}

static void pump(void *owner);

static void on_written(struct slice_job *job)
{
    struct download *download = job->owner;
    *slice_map_word(&download->map, job->slice) = job->error ? 0 : job->checksum;
    if (job->error)
        disk_note_failure(tier.disk, job->error);
    else
        proxy_count(COUNT_disk_written_bytes, slice_length(job->place, job->slice));
    if (job->slice % LOG_EVERY == LOG_EVERY - 1)
        tier_note_change(download->entry, &download->map);
    download->writes--;
    slice_job_drop(job);
    wake_readers(download);
    pump(download);
}

/* Returns how many of the bytes it has used. */
static size_t gather(struct download *download, struct span data)
{
    uint64_t start = download->next * SLICE;
    if (download->at < start)
        return data.length < start - download->at ? data.length : start - download->at;
    if (!download->gathering)
        download->gathering =
            slice_job_new(download->map.place, download->next, on_written, download);
    size_t missing = slice_length(download->map.place, download->next) - (download->at - start);
    size_t length = data.length < missing ? data.length : missing;
    memcpy(download->gathering->data + (download->at - start), data.data, length);
    if (length < missing)
        return length;
    if (!slice_write(download->gathering)) {
        download->end = download->next;
        return length;
    }
    download->gathering = NULL;
    download->writes++;
    download->next++;
    mark_ahead(download);
    return length;
}

static bool is_wanted(const struct download *download)
{
    return download->next < download->end && !disk_state(tier.disk)->failure;
}

static void read_head(struct download *download)
{
    const struct call *call = download->call;
    uint64_t to;
    download->has_head = true;
    if (download_reply_fits(download->entry, call, &download->at, &to) &&
        download->at <= download->next * SLICE)
        return;
    if (call->reply.status < 400 || call->reply.status == 404 || call->reply.status == 410 ||
        call->reply.status == 416)
        tier_condemn(download->entry);
    download->end = download->next;
}

static void pump(void *owner)
{
    struct download *download = owner;
    struct call *call = download->call;
    if (call && call->has_reply && !download->has_head)
        read_head(download);
    for (struct span data; call && is_wanted(download) && download->writes < WRITES_MAX &&
                           (data = call_peek(call)).length > 0;) {
        size_t used = gather(download, data);
        download->at += used;
        call_consume(call, used);
    }
    if (call && (!is_wanted(download) || call->state > CALL_READING))
        stop_fetching(download);
    if (download->call || download->writes > 0)
        return;
    tier_note_change(download->entry, &download->map);
    tier_drop(&download->entry);
    free(download);
    under_way--;
}

static struct download *download_new(struct entry *entry, uint64_t first, uint64_t end)
{
    struct download *download = must_allocate(sizeof *download);
    *download = (struct download){.entry = store_retain(&tier.index, entry),
                                  .map = slice_map_open(tier.index.segment, entry),
                                  .next = first,
                                  .marked = first,
                                  .end = end};
    mark_ahead(download);
    under_way++;
    return download;
}

void download_adopt(struct entry *entry, struct call *call, uint64_t from, uint64_t to)
{
    uint64_t length = slice_map_open(tier.index.segment, entry).place.length;
    struct download *download =
        download_new(entry, slices_in(from), to == length ? slices_in(to) : to / SLICE);
    download->call = call;
    download->has_head = true;
    download->at = from;
    call_hand_over(call, pump, download);
    pump(download);
}

struct call *download_ask(const struct entry *entry, struct request *request, uint64_t from,
                          uint64_t to, void (*notify)(void *owner), void *owner)
{
    struct buffer fields = {0};
    struct span validator = validators_strong(stored_head(entry, &scratch_head), time(NULL));
    if (validator.length == 0 || entry->facts.status != 200 || live_settings()->offline)
        return NULL;
    buffer_printf(&fields, "Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", from, to - 1);
    write_field(&fields, SPAN("If-Range"), validator);
    struct call *call =
        call_open_remote(&(struct order){request, CACHE_CONDITIONS | HAS(RANGE) | HAS(IF_RANGE),
                                         buffer_span(&fields), true, notify, owner});
    buffer_free(&fields);
    return call;
}

bool download_start(struct entry *entry, struct request *request, uint64_t first, uint64_t end)
{
    struct slice_map map = slice_map_open(tier.index.segment, entry);
    uint64_t last = first + 1;
    while (last < end && *slice_map_word(&map, last) < SLICE_PRESENT &&
           !slice_is_coming(*slice_map_word(&map, last)))
        last++;
    struct download *download = download_new(entry, first, last);
    bool ours = download->marked > first;
    if (ours)
        download->call =
            download_ask(entry, request, first * SLICE,
                         (last - 1) * SLICE + slice_length(map.place, last - 1), pump, download);
    if (download->call)
        return true;
    stop_fetching(download);
    pump(download);
    return !ours;
}

bool download_reply_fits(const struct entry *entry, const struct call *call, uint64_t *from,
                         uint64_t *to)
{
    uint64_t length = slice_map_open(tier.index.segment, entry).place.length;
    struct range range = {0, length};
    uint64_t total = length;
    if (call->reply.status == 206 ? !range_of_reply(&call->reply, &range, &total)
                                  : call->reply.status != 200)
        return false;
    *from = range.start;
    *to = range.end;
    return total == length &&
           (!framing_has_length(call->framing) ||
            call->framing.length == range.end - range.start) &&
           validators_continue(&call->reply, stored_head(entry, &scratch_head), time(NULL));
}
