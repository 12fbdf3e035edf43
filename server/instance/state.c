/* Holds the master's state, and passes the configuration on to the segment and the features. */
#include "server/instance/state.h"

#include "server/cache/tier.h"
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
    /* In a new segment, start just after the times that mark objects which an earlier run left to
     * be revalidated. */
    if (live->outdated_ns == 0)
        live->outdated_ns = LONG_OUTDATED_NS + 1;
    if (live->unconfirmed_ns == 0)
        live->unconfirmed_ns = LONG_UNCONFIRMED_NS + 1;
    live->rules_digest = master.config->rules_digest;
    struct tuning tuning = {.policy = cache->policy,
                            .distance = cache->distance,
                            .optimise = cache->optimise,
                            .promote_after = cache->promote_after};
    FOR_EACH_TIER (tier) {
        store_lock(tier->store);
        ranking_retune(&tier->store->segment->ranking, tuning);
        store_unlock(tier->store);
    }
}

void master_publish_inspection(void)
{
    const struct config *config = master.config;
    struct live_settings *live = &master.segment.header->live;
    live->authority_ends_at = config->assets->certificates.authority_ends_at;
    /* Queries are hidden even if no host is inspected now, since inspected objects may come from an
     * earlier run or from another node. */
    live->hides_queries = !config->inspect.show_queries;
    if (lower_store())
        lower_store()->segment->header->live.hides_queries = live->hides_queries;
}

void master_apply_features(void)
{
    features_choose(master.config);
    FOR_EACH_IN (features_built, feature, apply)
        feature->apply();
}
