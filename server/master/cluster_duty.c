#include "server/master/cluster_duty.h"

#include <errno.h>
#include <stdlib.h>

#include "server/proxy/assets.h"
#include "server/proxy/cache/pattern.h"
#include "server/proxy/cache/tidings.h"
#include "server/proxy/chore.h"
#include "server/proxy/peer/peers.h"
#include "shm/clock.h"

static struct summary *summaries;
static struct store memory, disk_index;

bool cluster_duty_open(const struct config *config, struct complaint *complaint)
{
    if (!config_is_clustered(config) || summaries)
        return true;
    peer_summaries = summaries = summaries_map();
    return summaries ||
           complain(complaint, "cannot map memory for the nodes' summaries: %s", strerror(errno));
}

static void beat(void *unused)
{
    memory.slot->heartbeat_ms = clock_ms();
}

static bool open_store(struct store *store, const struct segment *segment, uint32_t slot)
{
    bool opened = store_open(store, segment, slot);
    store->while_waiting = beat;
    store->pattern_matches = pattern_matches_entry;
    return opened;
}

static void purged(const struct posting *posting)
{
    static uint64_t synced_count;
    uint64_t count = master.disk ? disk_index.slot->counters[COUNT_purged] : 0;
    if (count != synced_count)
        disk_ask_to_sync(master.disk);
    synced_count = count;
    tidings_post(&memory, master.bells, posting);
}

static void refetch(const struct entry *entry, struct span url, const struct node *source,
                    int64_t purged_ns)
{
    struct bytes variant = entry_variant(entry);
    chore_send(&(struct chore){entry->scope,
                               url,
                               {variant.data, variant.length},
                               source,
                               .bounds = {entry->facts.born_ms, purged_ns}},
               0);
}

int cluster_duty_run_envoy(uint32_t slot)
{
    if (!open_store(&memory, &master.segment, slot) ||
        (master.disk && !open_store(&disk_index, &master.disk->index, slot)))
        return EXIT_FAILURE;
    return envoy_run(&(struct commission){master.config,
                                          &master.config->assets->credentials,
                                          summaries,
                                          {&memory, master.disk ? &disk_index : NULL},
                                          master.bells[slot],
                                          purged,
                                          refetch});
}
