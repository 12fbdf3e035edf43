#include "server/cluster/peers.h"

#include "server/cache/storing.h"
#include "server/cluster/peer_request.h"
#include "server/config/cluster.h"
#include "server/request/context.h"

const struct summary *peer_summaries;

static struct cluster_state *state(void)
{
    return &proxy.segment->header->cluster;
}

static const struct roster *current_roster(void)
{
    static struct roster roster;
    static uint32_t edition;
    if (edition != state()->edition)
        edition = roster_read(state(), &roster);
    return &roster;
}

const struct outlook *peers_outlook(const struct request *request)
{
    static struct outlook outlook;
    outlook.roster = current_roster();
    outlook.summaries = peer_summaries;
    outlook.hash = cluster_hash(buffer_span(&request->key));
    outlook.topic = topic_of(proxy.config, buffer_span(&request->key));
    outlook.asker = request->guest ? request->guest->pass.from : "";
    outlook.askers_region = request->guest ? request->guest->pass.region : "";
    for (uint32_t place = 0; place < outlook.roster->places; place++)
        outlook.usable[place] = node_is_up(state(), outlook.roster, place, loop_now_ms());
    return &outlook;
}

static bool was_unstorable(const struct request *request)
{
    enum refusal lately = storing_recall(request);
    return refusal_is_lasting(lately) && lately != REFUSAL_NO_ROOM;
}

static bool skips_cluster(const struct request *request)
{
    return !request_is_cacheable(request) || request->head.present & HAS(AUTHORIZATION) ||
           request->asked.no_store || request->asked.only_if_cached || live_settings()->offline ||
           (request->url.secure && !proxy.config->cluster.tls) ||
           request->rule->consistency == CONSISTENCY_POLL || request->rule->revalidate ||
           request_asks_for_lease(request) || was_unstorable(request);
}

static enum part_in_cluster part_of(const struct request *request)
{
    static const enum part_in_cluster of_guests[ASKS] = {[ASK_OWN] = PART_OWNER,
                                                         [ASK_RELAY] = PART_RELAY,
                                                         [ASK_TAKE] = PART_TAKER,
                                                         [ASK_PEEK] = PART_NONE};
    if (request->guest)
        return of_guests[request->guest->pass.ask];
    if (skips_cluster(request))
        return PART_NONE;
    return choose_owner(peers_outlook(request)) == OWN_PLACE ? PART_OWNER : PART_ASKER;
}

uint64_t peers_assign_part(struct request *request)
{
    request->part = config_is_clustered(proxy.config) ? part_of(request) : PART_NONE;
    return request->part;
}

void peers_shun(uint32_t place, int64_t for_ms)
{
    state()->dealings[place].shunned_until_ms = loop_now_ms() + for_ms;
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
