#include "server/cluster/peer_request.h"

#include "server/config/assets.h"
#include "server/config/rules.h"
#include "server/io/address.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/virtual_listener.h"
#include "shm/clock.h"

#define DENIED "http_request_denied"

enum {
    PULSE_MS = 300,
    PASS_LIFE_MS = 20 * 1000,
    NONCE_WAYS = 4,
};

/* Only as many as fit are remembered. TLS is what rules a replay out. */
static bool is_first_use(int64_t nonce)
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

static bool check_pass(const struct pass *pass, struct failure *failure)
{
    int64_t age_ms = loop_now_ms() + proxy.segment->header->cluster.clock_shift_ms - pass->sent_ms;
    if (strcmp(pass->to, proxy.config->cluster.node) != 0)
        return fail_with(failure, 403, DENIED, "The pass is for another node");
    return (llabs(age_ms) < PASS_LIFE_MS && is_first_use(pass->nonce)) ||
           fail_with(failure, 403, DENIED, "The pass is out of date, or has been used");
}

static bool take_clients_place(struct request *request, struct failure *failure)
{
    struct pass *pass = &request->guest->pass;
    struct caller *caller = &request->caller;
    if (networks_contain(&proxy.config->access.deny, &caller->address))
        return fail_with(failure, 403, DENIED, "Your address is in [access] deny");
    /* On another machine, loopback is something else. */
    pass->may_reach_loopback &= address_zone(&caller->address) == ZONE_LOOPBACK &&
                                networks_contain(&proxy.config->access.loopback, &caller->address);
    const struct listener *listener =
        pass->destination_port
            ? virtual_intercept_listener()
            : virtual_listener_for((uint32_t)pass->site_scope, request->head.target);
    if (!listener)
        return fail_with(failure, 421, "destination_not_found", "This node has no such site");
    *caller =
        (struct caller){IN6_IS_ADDR_UNSPECIFIED(&pass->client) ? caller->address : pass->client,
                        listener, pass->destination, (uint16_t)pass->destination_port};
    return true;
}

bool guest_admit(struct request *request, struct failure *failure)
{
    struct guest guest = {.arrived_ns = clock_ns()};
    if (!pass_read(&request->head, &proxy.config->assets->credentials.key, &guest.pass,
                   &guest.seal))
        return fail_with(failure, 403, DENIED, "This port is only for the nodes of a cluster");
    request->guest = must_allocate(sizeof guest);
    *request->guest = guest;
    return check_pass(&guest.pass, failure) && take_clients_place(request, failure);
}

static void on_pulse(struct timer *timer)
{
    static const char interim[] = "HTTP/1.1 102 Processing\r\n\r\n";
    stream_write(CONTAINER_OF(timer, struct guest, pulse)->stream, interim, sizeof interim - 1);
    timer_start(timer, PULSE_MS);
}

bool guest_begin(struct request *request, struct stream *stream, struct failure *failure)
{
    struct guest *guest = request->guest;
    const struct pass *pass = &guest->pass;
    if (!request_is_cacheable(request))
        return fail_with(failure, 403, DENIED, "This node does not share that URL");
    if (pass->rules != (request->rule->follow_redirects ? proxy.config->assets->rules_digest : 0))
        return fail_with(failure, 403, DENIED, "This node would follow redirects by other rules");
    if (pass->keeps_private && request->rule->share_private)
        return fail_with(failure, 403, DENIED, "This node would share what is private");
    bool is_abreast =
        pass->purges_seen && proxy.segment->header->cluster.read.position >= pass->purges_seen;
    if (pass->most_age_ms)
        request->bounds.born_ms = guest->arrived_ns / 1000000 - pass->most_age_ms;
    if (pass->most_held_us && !is_abreast)
        request->bounds.requested_ns = guest->arrived_ns - pass->most_held_us * 1000;
    /* The asker has the origin to turn to, and so no use for anything stale. */
    if (pass->ask == ASK_PEEK || pass->ask == ASK_RELAY) {
        request->asked.only_if_cached = pass->ask == ASK_PEEK;
        request->asked.min_fresh = request->asked.min_fresh > 0 ? request->asked.min_fresh : 0;
        request->asked.stale_if_error = ABSENT;
    }
    guest->stream = stream;
    guest->pulse.fire = on_pulse;
    timer_start(&guest->pulse, PULSE_MS);
    return true;
}

static enum result result_of(const struct outcome *outcome)
{
    if (!outcome->error_type)
        return outcome_is_hit(outcome) || outcome->by_peer == PEER_HIT ? RESULT_HIT
               : outcome->stored || outcome_saved_bytes(outcome)       ? RESULT_STORED
                                                                       : RESULT_PASSED;
    if (strcmp(outcome->error_type, "connection_limit_reached") == 0)
        return RESULT_FULL;
    return strcmp(outcome->error_type, "http_response_timeout") == 0 ? RESULT_FAILED
                                                                     : RESULT_REFUSED;
}

void guest_answer(const struct reply *reply, struct buffer *head, int status)
{
    struct guest *guest = reply->request->guest;
    const struct provenance *provenance = &reply->provenance;
    struct receipt receipt = {result_of(&reply->outcome),
                              provenance->age.requested_ns != 0,
                              .from_loopback = provenance->zones >> ZONE_LOOPBACK & 1,
                              .rule_mark = rule_mark(reply->request->rule),
                              .purged_hosts = provenance->purged_hosts,
                              .redirects = provenance->redirects};
    if (receipt.is_dated) {
        receipt.lifetime = provenance->age.lifetime;
        receipt.age_ms = guest->arrived_ns / 1000000 - provenance->age.born_ms;
        receipt.held_us = (guest->arrived_ns - provenance->age.requested_ns) / 1000;
    }
    receipt_write(head, &receipt, status, &proxy.config->assets->credentials.key, &guest->seal);
    proxy_count(COUNT_peer_requests, 1);
    guest_end(guest);
}

void guest_end(struct guest *guest)
{
    if (guest)
        timer_stop(&guest->pulse);
}
