/* The receiver's side of a request between nodes. */
#include "server/cluster/peer_request.h"

#include "server/cluster/copy_lock.h"
#include "server/cluster/replica_fetch.h"
#include "server/config/assets.h"
#include "server/config/rules.h"
#include "server/io/address.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/virtual_listener.h"
#include "shm/base/clock.h"

#define DENIED ERROR_HTTP_REQUEST_DENIED

enum {
    PROCESSING_EVERY_MS = 300,
    TOKEN_LIFE_MS = 20 * 1000,
    NONCE_WAYS = 4,
};

/* Records a nonce, and returns false if it has been seen before. Each set of the table keeps only
 * its latest nonces, so only TLS rules out a replay altogether. */
static bool record_nonce(int64_t nonce)
{
    _Atomic uint32_t *seen = proxy.segment->header->cluster.nonces +
                             (uint64_t)nonce % (NONCES / NONCE_WAYS) * NONCE_WAYS;
    uint32_t mark = (uint32_t)(nonce >> 16) | 1;
    for (int way = 0; way < NONCE_WAYS; way++)
        if (seen[way] == mark)
            return false;
    for (int way = 0; way < NONCE_WAYS; way++)
        mark = atomic_exchange(&seen[way], mark);
    return true;
}

static bool check_token(const struct peer_token *token, struct failure *failure)
{
    int64_t age_ms = loop_now_ms() + proxy.segment->header->cluster.clock_shift_ms - token->sent_ms;
    if (strcmp(token->to, proxy.config->cluster.node) != 0)
        return fail_with(failure, 403, DENIED, "The token is for another node");
    return (llabs(age_ms) < TOKEN_LIFE_MS && record_nonce(token->nonce)) ||
           fail_with(failure, 403, DENIED, "The token is out of date, or has been used");
}

/* Replaces the request's client, which is the sending node, with the client that the token
 * describes. */
static bool adopt_original_client(struct request *request, struct failure *failure)
{
    struct peer_token *token = &peer_request_of(request)->token;
    struct client_info *client_info = &request->client;
    if (networks_contain(&proxy.config->access.deny, &client_info->address))
        return fail_with(failure, 403, DENIED, "Your address is in [access] deny");
    /* To a node on another machine, a loopback address means that machine and not this one. */
    token->may_reach_loopback &=
        address_zone(&client_info->address) == ZONE_LOOPBACK &&
        networks_contain(&proxy.config->access.loopback, &client_info->address);
    const struct listener *listener =
        token->destination_port
            ? virtual_intercept_listener()
            : virtual_listener_for((uint32_t)token->site_scope, request->head.target);
    if (!listener)
        return fail_with(failure, 421, ERROR_DESTINATION_NOT_FOUND, "This node has no such site");
    *client_info = (struct client_info){
        .address = IN6_IS_ADDR_UNSPECIFIED(&token->client) ? client_info->address : token->client,
        .listener = listener,
        .destination = token->destination,
        .destination_port = (uint16_t)token->destination_port,
        .is_cache = true,
        .is_hidden = IN6_IS_ADDR_UNSPECIFIED(&token->client),
        .zones = 1U << ZONE_OUTSIDE | (token->may_reach_loopback ? 1U << ZONE_LOOPBACK : 0)};
    return true;
}

bool peer_request_identify(struct request *request, struct failure *failure)
{
    if (request->client.listener->service != SERVICE_PEERS)
        return true;
    struct peer_request peer = {.arrived_ns = clock_ns()};
    if (!peer_token_read(&request->head, &cluster_credentials()->key, &peer.token, &peer.hmac))
        return fail_with(failure, 403, DENIED, "This port is only for the nodes of a cluster");
    struct cluster_request_state *state = feature_state(&cluster_feature, request, sizeof *state);
    state->peer = peer;
    /* This is set before the checks, so that a refusal carries a signed result too. */
    request->client.is_cache = true;
    /* A request that this node has sent to itself is no loop; see `may_ask_self` in peer_route.h.
     */
    if (strcmp(peer.token.from, proxy.config->cluster.node) == 0)
        head_remove(&request->head, HAS(VIA));
    return check_token(&peer.token, failure) && adopt_original_client(request, failure);
}

static void send_processing(struct timer *timer)
{
    struct downstream *sender =
        CONTAINER_OF(timer, struct peer_request, processing_timer)->downstream;
    sender->protocol->send_interim(sender, SPAN("HTTP/1.1 102 Processing\r\n\r\n"), false);
    timer_start(timer, PROCESSING_EVERY_MS);
}

/* Refuses a request that this node would handle more loosely than the sender's rules allow. */
static bool check_sharing_rules(const struct request *request, const struct peer_token *token,
                                struct failure *failure)
{
    if (!request_is_cacheable(request))
        return fail_with(failure, 403, DENIED, "This node does not share that URL");
    if (token->rules != (request->rule->follow_redirects ? proxy.config->assets->rules_digest : 0))
        return fail_with(failure, 403, DENIED, "This node would follow redirects by other rules");
    if (token->keeps_private && request->rule->share_private)
        return fail_with(failure, 403, DENIED, "This node would share what is private");
    return true;
}

enum admission peer_request_admit(struct reply *reply, struct failure *failure)
{
    struct request *request = reply->request;
    if (!request->client.is_cache)
        return ADMISSION_GRANTED;
    struct peer_request *peer = peer_request_of(request);
    const struct peer_token *token = &peer->token;
    if (token->action == PEER_ACTION_COPY)
        return replica_fetch_accept(request, failure) ? ADMISSION_GRANTED : ADMISSION_REFUSED;
    if (!check_sharing_rules(request, token, failure))
        return ADMISSION_REFUSED;
    /* Our copy may be waiting for bytes from the sender, if that has succeeded a lost owner.
     * Offering the copy would then deadlock both. */
    if (token->action == PEER_ACTION_PEEK && copy_lock_is_held(request)) {
        fail_with(failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                  "This node's copy is still arriving");
        return ADMISSION_REFUSED;
    }
    bool is_caught_up =
        token->purges_seen && proxy.segment->header->cluster.read.position >= token->purges_seen;
    if (token->max_age_ms)
        request->oldest_allowed.born_ms = peer->arrived_ns / 1000000 - token->max_age_ms;
    if (token->max_held_us && !is_caught_up)
        request->oldest_allowed.requested_ns = peer->arrived_ns - token->max_held_us * 1000;
    /* A sender that only looks for a copy can turn to the origin, so it gets nothing stale. */
    if (token->action == PEER_ACTION_PEEK || token->action == PEER_ACTION_RELAY) {
        request->directives.only_if_cached = token->action == PEER_ACTION_PEEK;
        request->directives.min_fresh =
            request->directives.min_fresh > 0 ? request->directives.min_fresh : 0;
        request->directives.stale_if_error = ABSENT;
    }
    peer->downstream = reply->downstream;
    peer->processing_timer.fire = send_processing;
    timer_start(&peer->processing_timer, PROCESSING_EVERY_MS);
    return ADMISSION_GRANTED;
}

static enum result_code result_of(const struct outcome *outcome)
{
    if (outcome->error_type == ERROR_CONNECTION_LIMIT_REACHED)
        return RESULT_FULL;
    if (outcome->error_type == ERROR_HTTP_RESPONSE_TIMEOUT)
        return RESULT_FAILED;
    if (outcome->error_type)
        return RESULT_REFUSED;
    if (outcome_is_hit(outcome) || outcome->hit_elsewhere)
        return RESULT_HIT;
    return outcome->stored || outcome_saved_bytes(outcome) ? RESULT_STORED : RESULT_PASSED;
}

void peer_request_add_result(struct reply *reply, struct reply_head *head)
{
    if (!reply->request->client.is_cache)
        return;
    struct peer_request *peer = peer_request_of(reply->request);
    const struct provenance *provenance = &reply->provenance;
    struct peer_result peer_result = {.result = result_of(&reply->outcome),
                                      .is_dated = provenance->age.requested_ns != 0,
                                      .from_loopback = provenance->zones >> ZONE_LOOPBACK & 1,
                                      .rule_mark = rule_mark(reply->request->rule),
                                      .purged_hosts = provenance->purged_hosts,
                                      .redirects = provenance->redirects};
    /* Only the origin's close_notify shows that such a body is whole, and we cannot pass that on.
     * The sender must fetch the body itself. */
    if (provenance->is_tls_close_delimited)
        peer_result.result = RESULT_REFUSED;
    reply->outcome.is_fetched_for_cache = result_is_miss(peer_result.result);
    if (peer_result.is_dated) {
        peer_result.lifetime = provenance->age.lifetime;
        peer_result.age_ms = peer->arrived_ns / 1000000 - provenance->age.born_ms;
        peer_result.held_us = (peer->arrived_ns - provenance->age.requested_ns) / 1000;
    }
    peer_result_write(head->rest, &peer_result, head->status, &cluster_credentials()->key,
                      &peer->hmac);
    proxy_count(COUNT_peer_requests, 1);
    timer_stop(&peer->processing_timer);
}

void peer_request_end(const struct reply *reply)
{
    if (reply->request->client.is_cache)
        timer_stop(&peer_request_of(reply->request)->processing_timer);
}
