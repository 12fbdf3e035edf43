#include "server/cluster/peers.h"

#include "server/cache/lookup.h"
#include "server/cache/storing.h"
#include "server/config/cluster.h"
#include "server/request/context.h"

struct summary *peer_summaries;

static struct cluster_state *shared_state(void)
{
    return &proxy.segment->header->cluster;
}

static const struct node_table *current_table(void)
{
    static struct node_table table;
    static uint32_t edition;
    if (edition != shared_state()->edition)
        edition = node_table_read(shared_state(), &table);
    return &table;
}

const struct cluster_view *peers_view(const struct request *request)
{
    static struct cluster_view view;
    view.table = current_table();
    view.summaries = peer_summaries;
    view.hash = cluster_hash(buffer_span(&request->key));
    view.topic = topic_of(proxy.config, buffer_span(&request->key));
    view.sender = request->client.is_cache ? cluster_request_state(request)->peer.token.from : "";
    view.sender_region =
        request->client.is_cache ? cluster_request_state(request)->peer.token.region : "";
    for (uint32_t place = 0; place < view.table->places; place++)
        view.usable[place] = node_is_up(shared_state(), view.table, place, loop_now_ms()) &&
                             (!request->url.secure || view.table->nodes[place].offers_tls);
    return &view;
}

static bool was_unstorable(const struct request *request)
{
    enum uncacheable_reason lately = storing_hit_for_miss(request);
    return uncacheable_is_lasting(lately) && lately != UNCACHEABLE_NO_ROOM;
}

static bool skips_cluster(const struct request *request)
{
    return !request_is_cacheable(request) || request->head.present & HAS(AUTHORIZATION) ||
           request->directives.no_store || request->directives.only_if_cached ||
           live_settings()->offline ||
           (request->url.secure && !proxy.config->cluster.tls &&
            request_came_in_the_clear(request)) ||
           request->rule->consistency == CONSISTENCY_POLL || request->rule->revalidate ||
           request_needs_strong_consistency(request) || was_unstorable(request);
}

static enum cluster_role role_of(const struct request *request)
{
    static const enum cluster_role of_peers[PEER_ACTION_COUNT] = {[PEER_ACTION_OWN] = ROLE_OWNER,
                                                                  [PEER_ACTION_RELAY] = ROLE_RELAY,
                                                                  [PEER_ACTION_TAKE] =
                                                                      ROLE_OVERFLOW,
                                                                  [PEER_ACTION_PEEK] = ROLE_NONE};
    if (request->client.is_cache)
        return of_peers[cluster_request_state(request)->peer.token.action];
    if (skips_cluster(request))
        return ROLE_NONE;
    return choose_owner(peers_view(request)) == OWN_PLACE ? ROLE_OWNER : ROLE_NON_OWNER;
}

void peers_assign_role(struct request *request, struct lookup *lookup)
{
    if (lookup->handling == HANDLED_HIT && !lookup->needs_refresh)
        return;
    struct cluster_request_state *state = feature_state(&cluster_feature, request, sizeof *state);
    state->role = role_of(request);
    /* A request must never wait for a fetch that is itself waiting for that request. */
    lookup->fetch_id += state->role;
}

void peers_avoid(uint32_t place, int64_t for_ms)
{
    shared_state()->peer_stats[place].avoided_until_ms = loop_now_ms() + for_ms;
}

/* Under the semaphore, so that the limit is exact however many workers there are. */
bool queue_enter(void)
{
    store_lock(&proxy.store);
    bool has_room = segment_queue(proxy.segment) < proxy.config->cluster.queue_limit;
    proxy.store.slot->queue += has_room;
    store_unlock(&proxy.store);
    return has_room;
}

void queue_leave(void)
{
    proxy.store.slot->queue--;
}
