#include "server/master/state.h"

#include "server/proxy/assets.h"
#include "server/proxy/lease/preparation.h"

struct master master;

void master_publish_settings(void)
{
    const struct cache_config *cache = &master.config->cache;
    struct live_settings *live = &master.segment.header->live;
    live->max_object = config_max_object(master.config);
    live->heuristic = cache->heuristic;
    live->heuristic_max_ms = cache->heuristic_max;
    live->stale_grace_ms = cache->stale_grace;
    live->offline = cache->offline;
    live->rules_digest = master.config->rules_digest;
    store_lock(&master.store);
    ranking_retune(&master.segment.ranking, (struct tuning){cache->policy, cache->distance,
                                                            cache->optimise, cache->promote_after});
    store_unlock(&master.store);
}

void master_publish_roles(void)
{
    cluster_prepare(&master.segment, master.config, &master.config->assets->credentials);
    leases_prepare(&master.segment, master.config);
}
