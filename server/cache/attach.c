#include "server/cache/attach.h"

#include "server/cache/pattern.h"
#include "server/cache/tier.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

/* A process that waits for the semaphore is not frozen, and must not be killed as if it were. */
static void send_heartbeat(void *unused)
{
    proxy.store.slot->heartbeat_ms = clock_ms();
}

bool cache_attach(uint32_t slot, void (*while_waiting)(void *unused))
{
    proxy.store.segment = proxy.segment;
    FOR_EACH_TIER (tier) {
        struct store *store = tier->store;
        pins_close(&store->pins); /* those that the process has inherited from its parent */
        if (!store_open(store, store->segment, slot))
            return false;
        store->slot->downloading = 0;
        store->while_waiting = while_waiting ? while_waiting : send_heartbeat;
        store->pattern_matches = pattern_matches_entry;
        store->on_hosts_purged = tier->record_change;
    }
    return true;
}

bool cache_apply_pending(void)
{
    bool is_settled = true;
    FOR_EACH_TIER (tier)
        is_settled &= store_apply_pending(tier->store);
    return is_settled;
}
