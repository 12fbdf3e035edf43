/* Asks for leases in a worker, stores them with their objects, and applies them to later reads. */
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
#include "server/request/scratch.h"
#include "shm/base/clock.h"

static struct lease_state *state(void)
{
    return &proxy.segment->header->leases;
}

/* An object that has not been ranked under the grantor's current session is worth a first lease. */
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

static void write_lease_request(struct upstream_filter *filter, struct buffer *head,
                                unsigned redirects)
{
    struct holding *holding = CONTAINER_OF(filter, struct holding, filter);
    const struct request *request = holding->request;
    if (redirects > 0)
        return;
    enum want want;
    if (request->method != METHOD_GET || request->directives.no_store)
        want = WANT_NONE;
    else if (request->rule->consistency != CONSISTENCY_LEASE)
        want = WANT_COPY;
    else
        want = holding->declined ? WANT_NONE : WANT_LEASE;
    uint32_t reads = popularity_of(&state()->reads, request->hash);
    int64_t now_ns = holding->asked_ns = clock_ns();
    uint64_t window_ms = (uint64_t)(now_ns / 1000000 - state()->reads.since_ms);
    int64_t held_ms = holding->held_ns ? (now_ns - holding->held_ns) / 1000000 + 1 : 0;
    struct lease_request lease_request = {.holder = state()->holder,
                                          .id = request->hash,
                                          .ask = (uint64_t)now_ns,
                                          .want = want,
                                          .read_gap_ms =
                                              read_gap_of(reads, window_ms, (uint64_t)held_ms)};
    lease_request_write(head, &lease_request);
}

/* A reply from a grantor is valid by its lease alone, whatever lifetime its fields give it. */
static void read_grant(struct upstream_filter *filter, struct upstream_request *upstream,
                       unsigned redirects)
{
    struct holding *holding = CONTAINER_OF(filter, struct holding, filter);
    enum validity *validity = &upstream->provenance.validity;
    bool from_grantor =
        redirects > 0 ? *validity != VALID_BY_LIFETIME
                      : grant_read(&upstream->reply, (uint64_t)holding->asked_ns, &holding->grant);
    /* The lease covers the redirect, not the URL that it led to, so the final reply is polled. */
    if (redirects > 0)
        holding->grant.term_ms = 0;
    *validity = !from_grantor                ? VALID_BY_LIFETIME
                : holding->grant.term_ms > 0 ? VALID_BY_LEASE
                                             : VALID_ONCE;
}

void holding_amend_params(struct upstream_params *params)
{
    if (!request_needs_strong_consistency(params->request))
        return;
    struct lease_feature_state *own_state =
        feature_state(&lease_feature, params->request, sizeof *own_state);
    own_state->holding.request = params->request;
    own_state->holding.filter =
        (struct upstream_filter){.finish_request = write_lease_request, .read_reply = read_grant};
    params->filter = &own_state->holding.filter;
}

/* Returns the index of the grantor with `session`, or GRANTORS_MAX. Session 0 finds a free
 * record. */
static uint32_t find_grantor(uint64_t session)
{
    uint32_t grantor_index = 0;
    while (grantor_index < GRANTORS_MAX && state()->grantors[grantor_index].session != session)
        grantor_index++;
    return grantor_index;
}

/* Returns the grantor's index, or GRANTORS_MAX if the table is full. The search is made under the
 * semaphore, since another worker may be adding the same grantor. */
static uint32_t add_grantor(const struct request *request, uint64_t session)
{
    ASSERT(session != 0);
    SCRATCH_BUFFER(url);
    url_write(url, &request->url);
    url->length = span_find(buffer_span(url), '?');
    store_lock(&proxy.store);
    uint32_t grantor_index = find_grantor(session);
    if (grantor_index == GRANTORS_MAX && (grantor_index = find_grantor(0)) < GRANTORS_MAX) {
        struct grantor *grantor = &state()->grantors[grantor_index];
        *grantor = (struct grantor){.needed_until_ms = loop_now_ms(), .scope = request->scope};
        snprintf(grantor->url, sizeof grantor->url, "%s", buffer_text(url));
        grantor->session = session; /* last, since readers take no lock */
    }
    store_unlock(&proxy.store);
    return grantor_index;
}

void holding_add_lease_tag(const struct request *request, enum validity validity,
                           struct new_object *object)
{
    if (validity == VALID_BY_LIFETIME)
        return;
    /* Only read_grant() sets another validity, so the request has this feature's state. */
    const struct holding *holding = &lease_feature_state_of(request)->holding;
    const struct grant *grant = &holding->grant;
    if (!grant->session)
        return;
    ASSERT(holding->request == request);
    uint32_t grantor_index = find_grantor(grant->session);
    if (grantor_index == GRANTORS_MAX)
        grantor_index = add_grantor(request, grant->session);
    if (grantor_index == GRANTORS_MAX)
        return;
    struct grantor *grantor = &state()->grantors[grantor_index];
    bool anonymous_only = object->lease_tag.anonymous_only;
    bool leased = grant->term_ms && !(anonymous_only && request_has_credentials(request));
    int64_t until_ms = leased ? holding->asked_ns / 1000000 + less_drift(grant->term_ms) : 0;
    /* A push fetches the cache key, so an object whose key is rewritten cannot be pushed. */
    bool pushed = request->rule->consistency == CONSISTENCY_PUSH && !request->rule->key;
    object->lease_tag =
        (struct lease_tag){.session = grant->session,
                           .until_ms = until_ms,
                           .grantor = (uint8_t)grantor_index,
                           .pushed = pushed,
                           .adaptive = request->rule->consistency == CONSISTENCY_LEASE,
                           .anonymous_only = anonymous_only};
    grantor->limit = grant->limit;
    grantor->renewal_ms = (uint32_t)grant->renewal_ms;
    if (until_ms <= grantor->needed_until_ms)
        return;
    grantor->needed_until_ms = until_ms;
    /* The lease is of no use until the manager has opened a channel. */
    if (grantor->trusted_until_ms < loop_now_ms())
        waiting_wake(slot_bit(state()->manager));
}

/* Returns 0 if the request may not use the entry's lease. The trust is read before the lease: the
 * manager ends a lease before it takes in the next pong, so new trust never meets an old lease. */
static int64_t lease_remaining_ms(const struct request *request, const struct entry *entry)
{
    struct lease_tag lease_tag = entry_lease_tag(entry);
    int64_t trusted_until_ms = leases_trusted_until_ms(state(), lease_tag);
    int64_t until_ms = entry_leased_until_ms(entry);
    int64_t now_ms = clock_ms();
    bool is_usable = now_ms < trusted_until_ms &&
                     !(lease_tag.anonymous_only && request_has_credentials(request));
    return is_usable && now_ms < until_ms ? until_ms - now_ms : 0;
}

void holding_check_freshness(const struct request *request, const struct entry *entry,
                             struct freshness *freshness)
{
    bool asks_for_leases = rule_asks_for_leases(request->rule);
    if (!asks_for_leases && !entry->meta.has_lease_tag)
        return;
    /* An entry of disk format 1 has no rule mark, and is taken to be of the present rule. */
    bool is_of_this_rule = entry->rule_mark == lifetime_settings_hash(request->rule) ||
                           (!entry->rule_mark && asks_for_leases);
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
