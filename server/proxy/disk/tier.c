#include "server/proxy/disk/tier.h"

#include "server/http/validators.h"
#include "server/io/loop.h"
#include "server/proxy/cache/stored.h"
#include "server/proxy/proxy.h"
#include "shm/purge.h"

/* What cannot be revalidated, and lasts less than this, would be dead before it was wanted there.
 */
enum {
    LIFETIME_WORTH_KEEPING = 300
};

enum {
    OFFER_MS = 200,
    OFFERS_MAX = 256,
    OFFERED_SHARE = 8, /* one part of memory in this many may be held for the disk writer */
};

struct tier tier;

struct entry *tier_find(const struct request *request)
{
    struct bytes key = bytes_of(buffer_span(&request->key));
    struct found found;
    struct entry *entry = NULL;
    store_lookup(&tier.index, key, segment_hash(tier.index.segment, key), &found);
    for (size_t i = 0; i < found.count && !entry; i++)
        if (stored_suits(found.entries[i], request) && stored_is_allowed(found.entries[i], request))
            entry = store_retain(&tier.index, found.entries[i]);
    store_release_found(&tier.index, &found);
    return entry;
}

void tier_drop(struct entry **entry)
{
    if (*entry)
        store_release(&tier.index, *entry);
    *entry = NULL;
}

void tier_condemn(struct entry *entry)
{
    if (entry->state == ENTRY_RANKED && purge_entry(&tier.index, entry))
        inbox_post(tier.disk->inbox, NOTICE_CHANGED_ON_DISK, entry->rank.hash);
}

void tier_outdate(const struct request *request)
{
    /* An old copy may be among those that have yet to be loaded. */
    if (disk_state(tier.disk)->loading)
        tier_purge_key(bytes_of(buffer_span(&request->key)));
    struct entry *entry = tier_find(request);
    if (entry)
        tier_condemn(entry);
    tier_drop(&entry);
}

void tier_renew(struct entry **entry, struct draft draft)
{
    struct fill fill;
    draft.hash = (*entry)->rank.hash;
    draft.facts.on_disk = true;
    if (!fill_begin_renewal(&fill, &tier.index, &draft, *entry))
        return;
    struct entry *renewed = store_retain(&tier.index, fill.entry);
    if (fill_finish(&fill)) {
        struct slice_map map = slice_map_open(tier.index.segment, renewed);
        tier_condemn(*entry); /* in case the new head varies in another way */
        tier_note_change(renewed, &map);
    }
    tier_drop(entry);
    *entry = renewed;
}

uint32_t tier_purge_key(struct bytes key)
{
    if (!tier.disk)
        return 0;
    uint64_t hash = segment_hash(tier.index.segment, key);
    uint32_t removed = purge_key(&tier.index, key, hash);
    if (removed)
        inbox_post(tier.disk->inbox, NOTICE_CHANGED_ON_DISK, hash);
    return removed;
}

void tier_note_change(const struct entry *entry, struct slice_map *map)
{
    *map->flags |= SLICE_MAP_CHANGED;
    inbox_post(tier.disk->inbox, NOTICE_CHANGED_ON_DISK, entry->rank.hash);
}

/* Only if memory would still have had it, had everything since its last hit come up too. So neither
 * a scan nor a loop over more than fits pushes anything out. */
bool tier_is_popular(const struct entry *entry)
{
    uint32_t gap = (uint32_t)tier.index.segment->ranking.state->requests - entry->rank.used_request;
    return entry->rank.hits > 0 &&
           gap <= proxy.config->cache.size /
                      (slice_map_open(tier.index.segment, entry).place.length + 1);
}

static struct offer {
    struct entry *entry;
    int64_t until_ms;
} offers[OFFERS_MAX];
static size_t first_offer, offer_count;
static uint64_t offered_bytes;

static void end_first_offer(void)
{
    offered_bytes -= body_of(offers[first_offer].entry)->length;
    entry_drop(&offers[first_offer].entry);
    first_offer = (first_offer + 1) % OFFERS_MAX;
    offer_count--;
}

static void end_old_offers(struct timer *timer)
{
    while (offer_count > 0 && offers[first_offer].until_ms <= loop_now_ms())
        end_first_offer();
    if (offer_count > 0)
        timer_start(timer, offers[first_offer].until_ms - loop_now_ms());
}

void tier_offer(struct entry *in_memory)
{
    static struct timer expiry = {.fire = end_old_offers};
    if (!tier.disk || !disk_wants(in_memory))
        return;
    inbox_post(tier.disk->inbox, NOTICE_STORED_IN_MEMORY, in_memory->rank.hash);
    static uint64_t most_bytes;
    if (!most_bytes)
        most_bytes = proxy.config->cache.size / OFFERED_SHARE / config_workers(proxy.config);
    while (offer_count == OFFERS_MAX || (offer_count > 0 && offered_bytes > most_bytes))
        end_first_offer();
    offers[(first_offer + offer_count++) % OFFERS_MAX] =
        (struct offer){entry_hold(in_memory), loop_now_ms() + OFFER_MS};
    offered_bytes += body_of(in_memory)->length;
    end_old_offers(&expiry);
}
