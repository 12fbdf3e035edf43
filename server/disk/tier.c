/* The disk's table of tier functions, and those of them that neither read nor write a body. */
#include "server/disk/tier.h"

#include "server/disk/download.h"
#include "server/disk/index.h"
#include "server/disk/offers.h"
#include "server/disk/quota.h"
#include "server/disk/reader.h"
#include "server/request/context.h"

static bool accepts_length(uint64_t length)
{
    return quota_accepts(0, length == LENGTH_UNKNOWN ? 0 : length);
}

static bool bypasses_upper_tier(const struct new_object *object)
{
    const struct pool *memory = &proxy.segment->pool;
    return is_long_lived(&object->meta) && !object->part.total &&
           object->length != LENGTH_UNKNOWN &&
           should_bypass_memory(&proxy.segment->ranking, object->length,
                                (uint64_t)memory->state->free_granules * GRANULE,
                                (uint64_t)memory->granules * GRANULE);
}

static bool record_hit(struct entry *entry)
{
    const struct segment *index = disk_tier.index.segment;
    uint64_t length = entry_length(&index->pool, entry);
    bool popular = length != LENGTH_UNKNOWN && disk_hit_promotes(&index->ranking, &entry->rank,
                                                                 length, proxy.config->cache.size);
    store_record_hit(&disk_tier.index, entry);
    proxy_count(COUNT_disk_hits, 1);
    return popular;
}

static void reject_older_copies(uint64_t hash, int64_t requested_ns)
{
    inbox_record_reply(disk_tier.disk->inbox, hash, requested_ns);
}

static void set_found(void *found, struct entry *entry)
{
    *(bool *)found = true;
}

/* A removal is not durable while the log is being loaded, while the entry is still retired, or
 * while its record awaits a sync. The checks must go in this order, because the disk writer sets
 * `syncs_needed` before it frees the entry. */
static bool may_reappear_after_crash(uint64_t hash)
{
    const struct inbox *inbox = disk_tier.disk->inbox;
    bool found = disk_state(disk_tier.disk)->loading;
    if (disk_tier.index.segment->header->holdings.retired.count > 0)
        store_visit_retired(&disk_tier.index, hash, set_found, &found);
    return found || inbox->syncs_needed[hash % INBOX_BUCKETS] > inbox->syncs;
}

static uint64_t commit(void)
{
    return disk_request_sync(disk_tier.disk);
}

static enum tier_result committed(uint64_t number, bool give_up)
{
    const struct disk_state *state = disk_state(disk_tier.disk);
    if (state->syncs_done >= number)
        return state->last_failed_sync >= number ? TIER_DAMAGED : TIER_READY;
    /* The removals may never reach the log, so the next start must not trust it. */
    if (give_up)
        disk_mark_log_behind(disk_tier.disk);
    return give_up ? TIER_DAMAGED : TIER_WAIT;
}

/* There is nothing to do: a download is listed from its start, and wakes its readers after each
 * slice. */
static void publish(struct tier_writer *writer)
{
}

static void mark_corrupt(struct entry *entry)
{
    *slice_map_open(disk_tier.index.segment, entry).flags |= SLICE_MAP_CORRUPT;
}

void disk_tier_open(const struct disk *disk)
{
    static const struct tier functions = {
        .name = "disk",
        .store = &disk_tier.index,
        .is_sparse = true,
        .whole_length_max = SLICE_MAP_LENGTH_MAX,
        .create_failure = UNCACHEABLE_OVERTAKEN,
        .accepts_length = accepts_length,
        .bypasses_upper_tier = bypasses_upper_tier,
        .find_gap = download_find_gap,
        .reader_open = reader_open,
        .verify = reader_verify,
        .read = reader_read,
        .splice = reader_splice,
        .confirm = reader_confirm,
        .reader_close = reader_close,
        .create = download_create,
        .extend = download_extend,
        .write = download_write,
        .publish = publish,
        .finish = download_finish,
        .mark_corrupt = mark_corrupt,
        .writer_close = download_close,
        .record_hit = record_hit,
        .offer = disk_offer,
        .record_change = disk_index_record_change,
        .reject_older_copies = reject_older_copies,
        .may_reappear_after_crash = may_reappear_after_crash,
        .commit = commit,
        .committed = committed,
    };
    ASSERT(!tiers[1]);
    disk_tier.disk = disk;
    tiers[1] = &functions;
    disk_tier.index.segment = &disk->index;
}
