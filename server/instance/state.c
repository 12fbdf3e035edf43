#include "server/instance/state.h"

#include "server/config/assets.h"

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
    live->outdated_ns += live->outdated_ns ? 0 : LONG_OUTDATED_NS + 1;
    live->unconfirmed_ns += live->unconfirmed_ns ? 0 : LONG_UNCONFIRMED_NS + 1;
    live->rules_digest = master.config->rules_digest;
    store_lock(&proxy.store);
    ranking_retune(&master.segment.ranking, (struct tuning){cache->policy, cache->distance,
                                                            cache->optimise, cache->promote_after});
    store_unlock(&proxy.store);
}

void master_publish_inspection(void)
{
    const struct config *config = master.config;
    struct live_settings *live = &master.segment.header->live;
    live->authority_ends_at = config->assets->certificates.authority_ends_at;
    /* Even with no hosts: such objects may come from an earlier run, or from another node. */
    live->hides_queries = !config->inspect.show_queries;
    if (tier)
        tier->index->segment->header->live.hides_queries = live->hides_queries;
}

void master_apply_features(void)
{
    features_choose(master.config);
    FOR_EACH_IN (features_built, feature, apply)
        feature->apply();
}
