#include "server/proxy/disk/tier.h"

#include "server/http/validators.h"
#include "server/proxy/cache/stored.h"
#include "server/proxy/proxy.h"
#include "shm/purge.h"

/* What cannot be revalidated, and lasts less than this, would be dead before it was wanted there.
 */
enum {
    LIFETIME_WORTH_KEEPING = 300
};

struct tier tier;

struct entry *tier_find(const struct request *request)
{
    struct bytes key = bytes_of(buffer_span(&request->key));
    struct found found;
    struct entry *entry = NULL;
    store_lookup(&tier.index, key, segment_hash(tier.index.segment, key), &found);
    for (size_t i = 0; i < found.count && !entry; i++)
        if (stored_suits(found.entries[i], request))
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
        disk_tell_keeper(tier.disk, NEWS_CHANGED_ON_DISK, entry->rank.hash);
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
        struct chart chart = chart_open(tier.index.segment, renewed);
        tier_condemn(*entry); /* in case the new head varies in another way */
        tier_note_change(renewed, &chart);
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
        disk_tell_keeper(tier.disk, NEWS_CHANGED_ON_DISK, hash);
    return removed;
}

void tier_note_change(const struct entry *entry, struct chart *chart)
{
    *chart->flags |= CHART_CHANGED;
    disk_tell_keeper(tier.disk, NEWS_CHANGED_ON_DISK, entry->rank.hash);
}

bool tier_wants(const struct draft *draft, const struct head *reply)
{
    return tier.disk &&
           (reply->present & VALIDATORS || draft->facts.lifetime >= LIFETIME_WORTH_KEEPING);
}

void tier_offer(const struct entry *in_memory)
{
    if (in_memory->facts.wants_disk)
        disk_tell_keeper(tier.disk, NEWS_STORED_IN_MEMORY, in_memory->rank.hash);
}
