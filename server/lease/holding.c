#include "server/lease/holding.h"

#include <stdio.h>

#include "server/cache/lookup.h"
#include "server/cache/stored.h"
#include "server/cache/waiting.h"
#include "server/io/memory.h"
#include "server/lease/holder_copies.h"
#include "server/lease/terms.h"
#include "server/request/context.h"
#include "server/request/lifetime.h"
#include "shm/base/clock.h"

static struct lease_state *state(void)
{
    return &proxy.segment->header->leases;
}

static bool is_worth_a_lease(const struct entry *entry)
{
    if (!entry || !entry->meta.has_lease_tag)
        return true;
    struct lease_tag lease_tag = entry_lease_tag(entry);
    const struct grantor *grantor = &state()->grantors[lease_tag.grantor % GRANTORS_MAX];
    return grantor->session != lease_tag.session || copies_utility(entry) >= grantor->threshold;
}

void holding_count_read(struct request *request, struct lookup *lookup)
{
    if (!request_needs_strong_consistency(request) || request->in_background ||
        lease_feature_state_of(request))
        return;
    if (lookup->handling == HANDLED_HIT && lookup->entry->meta.has_lease_tag)
        entry_mark_leased_read(lookup->entry);
    struct lease_feature_state *own_state =
        feature_state(&lease_feature, request, sizeof *own_state);
    popularity_add(&state()->reads, request->hash);
    own_state->holding.declined = !is_worth_a_lease(lookup->entry);
    own_state->holding.held_ns = lookup->entry ? lookup->entry->meta.requested_ns : 0;
}

static enum want want_of(const struct holding *holding)
{
    const struct request *request = holding->request;
    if (request->method != METHOD_GET || request->directives.no_store)
        return WANT_NONE;
    return request->rule->consistency != CONSISTENCY_LEASE ? WANT_COPY
           : holding->declined                             ? WANT_NONE
                                                           : WANT_LEASE;
}

static void ask(struct upstream_filter *filter, struct buffer *head, unsigned redirects)
{
    struct holding *holding = CONTAINER_OF(filter, struct holding, filter);
    if (redirects > 0)
        return;
    uint64_t id = holding->request->hash;
    uint32_t reads = popularity_of(&state()->reads, id);
    int64_t now_ns = holding->asked_ns = clock_ns();
    uint64_t window_ms = (uint64_t)(now_ns / 1000000 - state()->reads.since_ms);
    int64_t held_ms = holding->held_ns ? (now_ns - holding->held_ns) / 1000000 + 1 : 0;
    lease_request_write(
        head, &(struct lease_request){state()->holder, id, (uint64_t)now_ns, want_of(holding),
                                      read_gap_of(reads, window_ms, (uint64_t)held_ms)});
}

/* What comes from a grantor has no lifetime but its lease. */
static void read_grant(struct upstream_filter *filter, struct upstream_request *upstream,
                       unsigned redirects)
{
    struct holding *holding = CONTAINER_OF(filter, struct holding, filter);
    enum validity *validity = &upstream->provenance.validity;
    bool from_grantor =
        redirects > 0 ? *validity != VALID_BY_LIFETIME
                      : grant_read(&upstream->reply, (uint64_t)holding->asked_ns, &holding->grant);
    /* The grantor spoke for the redirect, and nobody speaks for where that led. */
    if (redirects > 0)
        holding->grant.term_ms = 0;
    *validity = !from_grantor                ? VALID_BY_LIFETIME
                : holding->grant.term_ms > 0 ? VALID_BY_PROMISE
                                             : VALID_ONCE;
}

void holding_amend_params(struct request_params *params)
{
    if (!request_needs_strong_consistency(params->request))
        return;
    struct lease_feature_state *own_state =
        feature_state(&lease_feature, params->request, sizeof *own_state);
    own_state->holding.request = params->request;
    own_state->holding.filter = (struct upstream_filter){ask, read_grant};
    params->filter = &own_state->holding.filter;
}

static uint32_t find_grantor(uint64_t session)
{
    uint32_t grantor_index = 0;
    while (grantor_index < GRANTORS_MAX && state()->grantors[grantor_index].session != session)
        grantor_index++;
    return grantor_index;
}

static uint32_t add_grantor(const struct request *request, uint64_t session)
{
    static struct buffer url;
    url.length = 0;
    url_write(&url, &request->url);
    url.length = span_find(buffer_span(&url), '?');
    store_lock(&proxy.store);
    uint32_t grantor_index = find_grantor(session);
    if (grantor_index == GRANTORS_MAX && (grantor_index = find_grantor(0)) < GRANTORS_MAX) {
        struct grantor *grantor = &state()->grantors[grantor_index];
        *grantor = (struct grantor){.needed_until_ms = loop_now_ms(), .scope = request->scope};
        snprintf(grantor->url, sizeof grantor->url, "%s", buffer_text(&url));
        grantor->session = session;
    }
    store_unlock(&proxy.store);
    return grantor_index;
}

void holding_add_lease_tag(const struct request *request, enum validity validity,
                           struct new_object *object)
{
    if (validity == VALID_BY_LIFETIME)
        return;
    const struct holding *holding = &lease_feature_state_of(request)->holding;
    const struct grant *grant = &holding->grant;
    uint32_t grantor_index = find_grantor(grant->session);
    if (!grant->session || (grantor_index == GRANTORS_MAX &&
                            (grantor_index = add_grantor(request, grant->session)) == GRANTORS_MAX))
        return;
    struct grantor *grantor = &state()->grantors[grantor_index];
    bool anonymous_only = object->lease_tag.anonymous_only;
    bool leased = grant->term_ms && !(anonymous_only && request_has_credentials(request));
    int64_t until_ms = leased ? holding->asked_ns / 1000000 + less_drift(grant->term_ms) : 0;
    /* A rewritten key is no URL to fetch. */
    bool pushed = request->rule->consistency == CONSISTENCY_PUSH && !request->rule->key;
    object->lease_tag = (struct lease_tag){grant->session,
                                           until_ms,
                                           (uint8_t)grantor_index,
                                           pushed,
                                           request->rule->consistency == CONSISTENCY_LEASE,
                                           anonymous_only};
    grantor->limit = grant->limit;
    grantor->renewal_ms = (uint32_t)grant->renewal_ms;
    if (until_ms <= grantor->needed_until_ms)
        return;
    grantor->needed_until_ms = until_ms;
    if (grantor->trusted_until_ms < loop_now_ms())
        waiting_wake(slot_bit(state()->manager));
}

/* In this order: the manager ends a lease before it takes in the heartbeat that follows. */
static int64_t lease_remaining_ms(const struct request *request, const struct entry *entry)
{
    struct lease_tag lease_tag = entry_lease_tag(entry);
    int64_t trusted_until_ms = leases_trusted_until_ms(state(), lease_tag);
    int64_t until_ms = entry_leased_until_ms(entry);
    int64_t now_ms = clock_ms();
    bool stands = now_ms < trusted_until_ms &&
                  !(lease_tag.anonymous_only && request_has_credentials(request));
    return stands && now_ms < until_ms ? until_ms - now_ms : 0;
}

void holding_check_freshness(const struct request *request, const struct entry *entry,
                             struct freshness *freshness)
{
    bool asks_for_leases = rule_asks_for_leases(request->rule);
    if (!asks_for_leases && !entry->meta.has_lease_tag)
        return;
    /* An entry of disk format 1 has no rule mark, and is taken to be of the present rule. */
    bool is_of_this_rule =
        entry->rule_mark == lifetime_mark(request->rule) || (!entry->rule_mark && asks_for_leases);
    int64_t left_ms =
        is_of_this_rule && entry->meta.has_lease_tag ? lease_remaining_ms(request, entry) : 0;
    if (left_ms == 0 && !asks_for_leases)
        return;
    /* An entry of another rule must be revalidated: only its server can say if it grants leases. */
    struct freshness result = {.never_stale = true};
    if (left_ms > 0)
        result.lifetime = (freshness->age_ms + left_ms) / 1000 + 1;
    else if (is_of_this_rule)
        result = stored_lifetime(entry);
    result.age_ms = freshness->age_ms;
    result.revalidation = freshness->revalidation;
    *freshness = result;
}
