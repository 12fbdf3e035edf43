#include "server/proxy/cache/tidings.h"

#include <sys/eventfd.h>

#include "shm/clock.h"

uint64_t tidings_post(struct store *store, const int *bells, const struct posting *posting)
{
    struct header *header = store->segment->header;
    bool for_holders = header->leases.granting || clock_ms() <= header->leases.promised_until_ms;
    if (!for_holders && (!header->cluster.enabled || posting->relayed))
        return 0;
    uint64_t position = bulletin_post(store, posting);
    slot_set readers = atomic_exchange(&header->bulletin.readers, 0);
    for (uint32_t slot = 0; readers && slot < segment_slots_used(store->segment); slot++)
        if (readers & slot_bit(slot))
            eventfd_write(bells[slot], 1);
    return position;
}
