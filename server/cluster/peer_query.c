/* The sender's side of a request between nodes. Most of the work is to make sure that a copy which
 * this node has purged, or would not use, does not come back from a peer. */
#include "server/cluster/peer_query.h"

#include <sys/random.h>
#include <xxhash.h>

#include "server/access/access.h"
#include "server/config/assets.h"
#include "server/config/rules.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/request/context.h"
#include "server/request/lifetime.h"
#include "shm/base/clock.h"
#include "shm/store/purge.h"

/* Returns 48 random-looking bits, which is few enough for a number in a token. */
static int64_t new_nonce(void)
{
    static uint64_t seed;
    static uint64_t count;
    if (count++ == 0 && getrandom(&seed, sizeof seed, 0) < 0)
        seed = (uint64_t)clock_ns();
    return (int64_t)(XXH3_64bits_withSeed(&count, sizeof count, seed) >> 16);
}

/* Returns how far a node must have read the stream to know of every purge that this node does.
 * Returns 0 if no position proves that, because we have unsent purges or have never caught up. */
static uint64_t purges_seen(void)
{
    const struct header *header = proxy.segment->header;
    if (purge_ring_has_unsent(&header->purge_ring) || !header->cluster.caught_up_ns)
        return 0;
    uint64_t reached = header->cluster.reached;
    uint64_t own = header->cluster.read.last_own_purge;
    return reached > own ? reached : own;
}

/* Returns the latest time at which the request's key was purged, or may have been without this
 * node's knowledge. */
static int64_t last_purged_ns(const struct request *request)
{
    const int64_t times[] = {purge_latest_ns(&proxy.store, request->hash),
                             live_settings()->outdated_ns,
                             proxy.segment->header->cluster.started_ns};
    int64_t later_ns = times[0] > times[1] ? times[0] : times[1];
    return later_ns > times[2] ? later_ns : times[2];
}

/* Sets how old a copy may be. The other node may not have heard yet of a recent purge that we have
 * applied, so its copy must be younger than that purge. A refresh source is exempt, since it began
 * the purge itself. The "| 1" keeps a bound from being 0, which means none. */
static void set_bounds(struct peer_token *token, const struct peer_route *route, int64_t now_ns)
{
    const struct request *request = route->request;
    int64_t oldest_ns = request->oldest_allowed.requested_ns;
    int64_t purged_ns = route->stage == STAGE_REFRESH_SOURCE ? 0 : last_purged_ns(request);
    token->purges_seen = oldest_ns ? 0 : purges_seen();
    if (purged_ns > proxy.segment->header->cluster.settled_ns && purged_ns > oldest_ns)
        oldest_ns = purged_ns;
    if (oldest_ns)
        token->max_held_us = (now_ns - oldest_ns) / 1000 | 1;
    if (request->oldest_allowed.born_ms != INT64_MIN)
        token->max_age_ms = (now_ns / 1000000 - request->oldest_allowed.born_ms) | 1;
}

/* The filter's `finish_request`. The token must be the last field, since it signs all before it. */
static void write_token(struct upstream_filter *filter, struct buffer *head, unsigned redirects)
{
    struct peer_query *peer_query = CONTAINER_OF(filter, struct peer_query, filter);
    const struct peer_route *route = peer_query->route;
    const struct request *request = route->request;
    peer_query->sent_ns = clock_ns();
    struct peer_token token = {
        .action = route->action,
        .sent_ms = peer_query->sent_ns / 1000000 + proxy.segment->header->cluster.clock_shift_ms,
        .nonce = new_nonce(),
        .site_scope = request->site ? request->site->scope : 0,
        .client = request_hides_client(request) ? in6addr_any : request->client.address,
        .destination = request->client.destination,
        .destination_port = request_came_by_tunnel(request) ? 0 : request->client.destination_port,
        .may_reach_loopback = peer_query->may_reach_loopback,
        .rules = request->rule->follow_redirects ? proxy.config->assets->rules_digest : 0,
        .keeps_private = !request->rule->share_private,
    };
    snprintf(token.from, sizeof token.from, "%s", proxy.config->cluster.node);
    snprintf(token.region, sizeof token.region, "%s", proxy.config->cluster.region);
    memcpy(token.to, route->node.name, sizeof token.to);
    set_bounds(&token, route, peer_query->sent_ns);
    peer_query->hmac = peer_token_write(head, &token, &cluster_credentials()->key);
}

struct upstream_request *peer_query_begin(struct peer_query *peer_query,
                                          const struct peer_route *route,
                                          struct upstream_params params)
{
    ASSERT(route->begun && route->stage != STAGE_ORIGIN && route->stage != STAGE_OVER);
    const struct request *request = route->request;
    *peer_query = (struct peer_query){
        .peer = {.url = {.secure = route->node.tls || request->url.secure, .path = SPAN("")},
                 .tls = cluster_credentials()->tls},
        .filter = {.finish_request = write_token},
        .route = route,
        .may_reach_loopback = !request->site && access_zones(request) & 1U << ZONE_LOOPBACK};
    /* A malformed address becomes one that cannot be resolved, and so fails like any dead node. */
    if (authority_parse(span_from(route->node.address), &peer_query->peer.url.authority))
        peer_query->peer.url.authority = (struct authority){.host = SPAN("invalid"), .port = 1};
    params.peer = &peer_query->peer;
    params.filter = &peer_query->filter;
    return origin_request_open(&params);
}

/* May the reply be used under our own rule for the URL? If the other node has a different rule,
 * this also shortens the result's lifetime to what ours allows. */
static bool obeys_our_rule(const struct peer_route *route, const struct head *reply,
                           struct peer_result *peer_result)
{
    const struct request *request = route->request;
    if (peer_result->rule_mark == rule_mark(request->rule))
        return true;
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    bool is_private =
        (directives.private || directives.no_store) && peer_result->result == RESULT_HIT;
    /* An older node sends no rule mark. It does not check the redirects that it follows against our
     * rules, and does not say whether it shares private replies. */
    if (!peer_result->rule_mark)
        return !request->rule->follow_redirects && (!is_private || request->rule->share_private);
    int64_t lifetime = lifetime_from_birth(request, reply).lifetime;
    peer_result->lifetime = lifetime < peer_result->lifetime ? lifetime : peer_result->lifetime;
    return route->accepts_stale || peer_result->result != RESULT_HIT ||
           peer_result->age_ms < lifetime * 1000;
}

/* Returns the `requested_ns` to record for our copy of a peer's copy. The time is early enough for
 * any purge that is still on its way to catch the copy. It is no earlier than that, because the
 * marks of older purges are coarse, and could outdate the copy needlessly. */
static int64_t backdate(int64_t requested_ns)
{
    int64_t settled_ns = proxy.segment->header->cluster.settled_ns;
    int64_t confirmed_ns = live_confirmed_from_ns(live_settings());
    settled_ns = settled_ns > confirmed_ns ? settled_ns : confirmed_ns;
    return requested_ns > settled_ns ? requested_ns : settled_ns;
}

bool peer_query_read_result(const struct peer_query *peer_query, struct upstream_request *upstream,
                            enum result_code *result)
{
    ASSERT(upstream->state != UPSTREAM_AWAITING);
    struct peer_result peer_result;
    if (!upstream->has_reply || !peer_result_read(&upstream->reply, &cluster_credentials()->key,
                                                  &peer_query->hmac, &peer_result))
        return false;
    bool is_unfit = peer_result.result < RESULT_FAILED &&
                    !obeys_our_rule(peer_query->route, &upstream->reply, &peer_result);
    *result = is_unfit ? RESULT_REFUSED : peer_result.result;
    upstream->hit_elsewhere = peer_result.result == RESULT_HIT;
    upstream->missed_elsewhere = result_is_miss(peer_result.result);
    upstream->detail = upstream->hit_elsewhere ? "peer-hit" : "peer-miss";
    upstream->was_redirected = peer_result.redirects.length > 0;
    upstream->provenance = (struct provenance){
        .zones = (unsigned)(peer_query->may_reach_loopback && peer_result.from_loopback)
                 << ZONE_LOOPBACK,
        .redirects = peer_result.redirects,
        .purged_hosts = (uint32_t)peer_result.purged_hosts};
    bool held = peer_result.held_us > 0 && peer_query->route->stage != STAGE_REFRESH_SOURCE;
    if (peer_result.is_dated)
        upstream->provenance.age = (struct copy_age){
            .born_ms = peer_query->sent_ns / 1000000 - peer_result.age_ms,
            .requested_ns = held ? backdate(peer_query->sent_ns - peer_result.held_us * 1000)
                                 : peer_query->sent_ns,
            .lifetime = (uint32_t)peer_result.lifetime};
    return true;
}
