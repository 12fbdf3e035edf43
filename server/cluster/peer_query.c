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

static int64_t new_nonce(void)
{
    static uint64_t seed;
    static uint64_t count;
    if (count++ == 0 && getrandom(&seed, sizeof seed, 0) < 0)
        seed = (uint64_t)clock_ns();
    return (int64_t)(XXH3_64bits_withSeed(&count, sizeof count, seed) >> 16);
}

/* How far a node must have read the stream to know of every purge that we do; 0 if that won't do.
 */
static uint64_t purges_seen(void)
{
    const struct header *header = proxy.segment->header;
    if (purge_ring_has_unsent(&header->purge_ring) || !header->cluster.caught_up_ns)
        return 0;
    uint64_t reached = header->cluster.reached;
    uint64_t own = header->cluster.read.last_own_purge;
    return reached > own ? reached : own;
}

/* Or when it may have been, unknown to us. */
static int64_t last_purged_ns(const struct request *request)
{
    const int64_t times[] = {purge_latest_ns(&proxy.store, request->hash),
                             live_settings()->outdated_ns,
                             proxy.segment->header->cluster.started_ns};
    int64_t later_ns = times[0] > times[1] ? times[0] : times[1];
    return later_ns > times[2] ? later_ns : times[2];
}

/* The other node may not have heard yet of a purge that we have. The source of a refresh is known
 * to have, since it began that one. */
static void set_bounds(struct peer_token *token, const struct peer_route *route, int64_t now_ns)
{
    const struct request *request = route->request;
    int64_t oldest_ns = request->bounds.requested_ns;
    int64_t purged_ns = route->stage == STAGE_REFRESH_SOURCE ? 0 : last_purged_ns(request);
    token->purges_seen = oldest_ns ? 0 : purges_seen();
    if (purged_ns > proxy.segment->header->cluster.settled_ns && purged_ns > oldest_ns)
        oldest_ns = purged_ns;
    if (oldest_ns)
        token->max_held_us = (now_ns - oldest_ns) / 1000 | 1;
    if (request->bounds.born_ms != INT64_MIN)
        token->max_age_ms = (now_ns / 1000000 - request->bounds.born_ms) | 1;
}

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
        .client = request_is_anonymous(request) ? in6addr_any : request->client.address,
        .destination = request->client.destination,
        .destination_port = request_came_by_tunnel(request) ? 0 : request->client.destination_port,
        .may_reach_loopback = peer_query->on_loopback,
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
                                          struct request_params params)
{
    const struct request *request = route->request;
    *peer_query = (struct peer_query){
        .peer = {{route->node.tls || request->url.secure, .path = SPAN("")},
                 cluster_credentials()->tls},
        .filter = {write_token},
        .route = route,
        .on_loopback = !request->site && access_zones(request) & 1U << ZONE_LOOPBACK};
    if (authority_parse(span_from(route->node.address), &peer_query->peer.url.authority))
        peer_query->peer.url.authority = (struct authority){SPAN("invalid"), 1};
    params.peer = &peer_query->peer;
    params.filter = &peer_query->filter;
    return origin_request_open(&params);
}

/* The other node may have another rule for the URL. If so, this shortens the result's lifetime to
 * ours. */
static bool obeys_our_rule(const struct request *request, const struct head *reply,
                           struct peer_result *peer_result)
{
    if (peer_result->rule_mark == rule_mark(request->rule))
        return true;
    /* An older node heeds none of the redirects that it follows, and does not say what it shares.
     */
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    bool is_private =
        (directives.private || directives.no_store) && peer_result->result == RESULT_HIT;
    if (!peer_result->rule_mark)
        return !request->rule->follow_redirects && (!is_private || request->rule->share_private);
    int64_t lifetime = lifetime_from_birth(request, reply).lifetime;
    peer_result->lifetime = lifetime < peer_result->lifetime ? lifetime : peer_result->lifetime;
    return peer_result->result != RESULT_HIT || peer_result->age_ms < lifetime * 1000;
}

/* The time to record for a copy of a copy that was fetched at `requested_ns`. It is early enough to
 * be caught by any purge that is still on its way, and no earlier, since the marks that older
 * purges left are too coarse. */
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
    struct peer_result peer_result;
    if (!upstream->has_reply || !peer_result_read(&upstream->reply, &cluster_credentials()->key,
                                                  &peer_query->hmac, &peer_result))
        return false;
    bool is_unfit = peer_result.result < RESULT_FAILED &&
                    !obeys_our_rule(peer_query->route->request, &upstream->reply, &peer_result);
    *result = is_unfit ? RESULT_REFUSED : peer_result.result;
    upstream->hit_elsewhere = peer_result.result == RESULT_HIT;
    upstream->detail = upstream->hit_elsewhere ? "peer-hit" : "peer-miss";
    upstream->was_redirected = peer_result.redirects.length > 0;
    upstream->provenance = (struct provenance){
        .zones = (unsigned)(peer_query->on_loopback && peer_result.from_loopback) << ZONE_LOOPBACK,
        .redirects = peer_result.redirects,
        .purged_hosts = (uint32_t)peer_result.purged_hosts};
    bool held = peer_result.held_us > 0 && peer_query->route->stage != STAGE_REFRESH_SOURCE;
    if (peer_result.is_dated)
        upstream->provenance.age = (struct copy_age){
            peer_query->sent_ns / 1000000 - peer_result.age_ms,
            held ? backdate(peer_query->sent_ns - peer_result.held_us * 1000) : peer_query->sent_ns,
            (uint32_t)peer_result.lifetime};
    return true;
}
