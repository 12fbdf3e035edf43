/* Counts connections by client address, in the shared segment. Each worker counts in its own
 * process slot, so a dead worker's connections are forgotten with it. */
#include "server/client/connection_limit.h"

#include "server/io/address.h"
#include "server/request/context.h"

enum {
    DEFAULT_CAP = 4096
};

/* Returns 0 if there is no cap, which is the default for loopback. */
static uint32_t cap_for(const struct in6_addr *address)
{
    uint32_t cap = proxy.config->server.client_connections;
    return cap || address_zone(address) == ZONE_LOOPBACK ? cap : DEFAULT_CAP;
}

/* Addresses that hash to the same bucket share one cap. */
static size_t bucket_of(const struct in6_addr *address)
{
    const void *bytes = address;
    return segment_hash(proxy.segment, (struct bytes){bytes, sizeof *address}) % ADDRESS_BUCKETS;
}

bool connection_limit_admit(const struct in6_addr *address)
{
    uint32_t cap = cap_for(address);
    if (cap == 0)
        return true;
    size_t bucket = bucket_of(address);
    uint32_t count = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(proxy.segment); slot++)
        count += proxy.segment->slots[slot].connections_by_address[bucket];
    if (count < cap)
        proxy.store.slot->connections_by_address[bucket]++;
    return count < cap;
}

void connection_limit_leave(const struct in6_addr *address)
{
    if (cap_for(address) > 0)
        proxy.store.slot->connections_by_address[bucket_of(address)]--;
}
