#include "server/cache/attach.h"

#include "server/cache/pattern.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

/* Waiting for the semaphore is no sign of being frozen. */
static void beat(void *unused)
{
    proxy.store.slot->heartbeat_ms = clock_ms();
}

static bool attach(struct store *store, const struct segment *segment, uint32_t slot,
                   void (*while_waiting)(void *unused))
{
    pins_close(&store->pins);
    bool opened = store_open(store, segment, slot);
    store->slot->downloading = 0;
    store->while_waiting = while_waiting ? while_waiting : beat;
    store->pattern_matches = pattern_matches_entry;
    store->note_change = segment->is_disk_index ? tier->note_change : NULL;
    return opened;
}

bool cache_attach(uint32_t slot, void (*while_waiting)(void *unused))
{
    return attach(&proxy.store, proxy.segment, slot, while_waiting) &&
           (!tier || attach(tier->index, tier->index->segment, slot, while_waiting));
}

bool cache_settle(void)
{
    bool settled = store_settle(&proxy.store);
    return (!tier || store_settle(tier->index)) && settled;
}
