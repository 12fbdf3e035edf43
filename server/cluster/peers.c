/* Builds a request's view of the cluster, and decides whether and how the request uses it. */
#include "server/cluster/peers.h"

#include "server/cache/lookup.h"
#include "server/cache/storing.h"
#include "server/config/cluster.h"
#include "server/io/descriptors.h"
#include "server/request/context.h"

struct summary *peer_summaries;

static struct cluster_state *shared_state(void)
{
    return &proxy.segment->header->cluster;
}

/* Returns this worker's copy of the node table, renewed if the agent has published another. */
static const struct node_table *current_table(void)
{
    static struct node_table table;
    static uint32_t edition;
    if (edition != shared_state()->edition)
        edition = node_table_read(shared_state(), &table);
    return &table;
}

/* Leaves the topic unset, since finding that takes a regular expression. */
static struct cluster_view view_without_topic(struct span key, bool needs_tls)
{
    struct cluster_view view = {.table = current_table(),
                                .summaries = peer_summaries,
                                .hash = cluster_hash(key),
                                .sender = "",
                                .sender_region = ""};
    ASSERT(view.summaries && view.table->places <= NODES_MAX);
    for (uint32_t place = 0; place < view.table->places; place++)
        view.usable[place] = node_is_up(shared_state(), view.table, place, loop_now_ms()) &&
                             (!needs_tls || view.table->nodes[place].offers_tls);
    return view;
}

struct cluster_view peers_view_of_key(struct span key, bool needs_tls)
{
    struct cluster_view view = view_without_topic(key, needs_tls);
    view.topic = topic_of(proxy.config, key);
    return view;
}

struct cluster_view peers_view(const struct request *request)
{
    struct cluster_view view = peers_view_of_key(buffer_span(&request->key), request->url.secure);
    if (request->client.is_cache) {
        view.sender = peer_request_of(request)->token.from;
        view.sender_region = peer_request_of(request)->token.region;
    }
    return view;
}

/* TLS need not be asked for, since every node that sets marks offers it. */
bool peers_have_registry_object(struct span key)
{
    struct cluster_view view = view_without_topic(key, false);
    return !live_settings()->offline && is_marked_elsewhere(&view);
}

/* cachectl-cluster(7) lists these cases under "Requests that skip the cluster". */
static bool skips_cluster(const struct request *request)
{
    if (!request_is_cacheable(request) || request->head.present & HAS(AUTHORIZATION) ||
        request->directives.no_store || request->directives.only_if_cached ||
        live_settings()->offline)
        return true;
    if (request->url.secure && !proxy.config->cluster.tls && request_names_url_directly(request))
        return true;
    /* Under these rules only the origin's word will do, so another node's copy is of no use. */
    if (request->rule->consistency == CONSISTENCY_POLL || request->rule->revalidate ||
        request_needs_strong_consistency(request))
        return true;
    /* No node could store the URL's last reply, unless all that this node lacked was room. */
    enum uncacheable_reason reason = storing_hit_for_miss(request);
    return uncacheable_may_recur(reason) && reason != UNCACHEABLE_NO_ROOM;
}

static enum cluster_role role_of(const struct request *request)
{
    static const enum cluster_role role_for_action[PEER_ACTION_COUNT] = {
        [PEER_ACTION_COPY] = ROLE_NONE,   [PEER_ACTION_OWN] = ROLE_OWNER,
        [PEER_ACTION_RELAY] = ROLE_RELAY, [PEER_ACTION_TAKE] = ROLE_OVERFLOW,
        [PEER_ACTION_PEEK] = ROLE_NONE,
    };
    if (request->client.is_cache) {
        enum peer_action action = peer_request_of(request)->token.action;
        ASSERT(action < PEER_ACTION_COUNT); /* peer_token_read() has refused any other */
        return role_for_action[action];
    }
    if (skips_cluster(request))
        return ROLE_NONE;
    struct cluster_view view = peers_view(request);
    return choose_owner(&view) == OWN_PLACE ? ROLE_OWNER : ROLE_NON_OWNER;
}

void peers_assign_role(struct request *request, struct lookup *lookup)
{
    if (lookup->handling == HANDLED_HIT && !lookup->needs_refresh)
        return;
    struct cluster_request_state *state = feature_state(&cluster_feature, request, sizeof *state);
    state->role = role_of(request);
    /* Only requests with the same role share a fetch. Otherwise a peer's request could wait for a
     * fetch of ours that is itself waiting for that peer. */
    lookup->cache_lock_key += state->role;
}

void peers_record_failure(uint32_t place, int64_t avoid_ms)
{
    ASSERT(place < NODES_MAX);
    /* The request may have been waiting for a descriptor, and never have reached the node. */
    if (descriptors_were_short(DESCRIPTOR_FOR_SERVER, DESCRIPTOR_WAIT_MS))
        return;
    proxy_count(COUNT_peer_failures, 1);
    if (place != OWN_PLACE)
        shared_state()->peer_stats[place].avoided_until_ms = loop_now_ms() + avoid_ms;
}

/* Counting under the semaphore keeps the limit exact, however many workers there are. */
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
