/* Keeps offered entries pinned, in a queue that is bounded in time, in number and in bytes. */
#include "server/disk/offers.h"

#include "server/cache/tier.h"
#include "server/disk/index.h"
#include "server/io/loop.h"
#include "server/request/context.h"

enum {
    OFFER_MS = 200,
    OFFERS_MAX = 256,
    OFFERED_SHARE = 8, /* all workers' offers may pin about one part in this many of memory */
};

static struct offer {
    struct entry *entry;
    int64_t until_ms;
} offers[OFFERS_MAX];
static size_t first_offer, offer_count;
static uint64_t offered_bytes;

static void end_first_offer(void)
{
    ASSERT(offer_count > 0 && offers[first_offer].entry);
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

void disk_offer(struct entry *in_memory)
{
    static struct timer expiry = {.fire = end_old_offers};
    ASSERT(!in_memory->meta.on_disk);
    if (!disk_wants(in_memory)) {
        bool is_new = in_memory->rank.hits == 0;
        disk_state(disk_tier.disk)->unwanted_objects += is_new;
        disk_state(disk_tier.disk)->unwanted_bytes += is_new ? body_of(in_memory)->filled : 0;
        return;
    }
    inbox_post(disk_tier.disk->inbox, NOTICE_STORED_IN_MEMORY, in_memory->rank.hash);
    static uint64_t most_bytes;
    if (!most_bytes)
        most_bytes = proxy.config->cache.size / OFFERED_SHARE / config_workers(proxy.config);
    while (offer_count == OFFERS_MAX || (offer_count > 0 && offered_bytes > most_bytes))
        end_first_offer();
    struct offer *offer = &offers[(first_offer + offer_count++) % OFFERS_MAX];
    ASSERT(!offer->entry);
    *offer = (struct offer){.entry = entry_hold(in_memory), .until_ms = loop_now_ms() + OFFER_MS};
    offered_bytes += body_of(in_memory)->length;
    end_old_offers(&expiry);
}
