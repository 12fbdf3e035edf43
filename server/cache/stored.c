#include "server/cache/stored.h"

#include "server/access/access.h"
#include "server/cache/pattern.h"
#include "server/http/redirect.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/io/address.h"
#include "server/io/loop.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "server/request/lifetime.h"
#include "server/request/scratch.h"
#include "shm/object/lease_tag.h"

struct freshness stored_lifetime(const struct entry *entry)
{
    return (struct freshness){
        .lifetime = entry->meta.lifetime,
        .stale_while_revalidate = entry->meta.stale_while_revalidate,
        .stale_if_error = entry->meta.stale_if_error,
        .never_stale = entry->meta.never_stale,
    };
}

/* A lifetime that was worked out under other settings is worked out again from the stored head. */
static struct freshness lifetime_under_rule(const struct entry *entry,
                                            const struct request *request)
{
    if (entry->rule_mark == lifetime_settings_hash(request->rule))
        return stored_lifetime(entry);
    SCRATCH_HEAD(head);
    return lifetime_from_birth(request, stored_head(entry, head));
}

enum forced_revalidation stored_forced_revalidation(const struct entry *entry,
                                                    const struct request *request)
{
    const struct object_meta *meta = &entry->meta;
    /* Where a rule gives several hosts one key, a purge of one host marks the entry for that
     * host. */
    uint32_t purged_hosts = entry->purged_hosts;
    if (purged_hosts && request->rule->key &&
        !(pattern_host_bits(request->url.authority.host) & ~purged_hosts))
        return REVALIDATION_REQUIRED;
    /* `outdated_ns` is when this node last found that it had missed a purge. */
    if (meta->requested_ns < live_settings()->outdated_ns ||
        meta->born_ms < request->oldest_allowed.born_ms ||
        meta->requested_ns < request->oldest_allowed.requested_ns)
        return REVALIDATION_REQUIRED;
    /* An entry of format 1 may have come through redirects that it does not record. An entry from
     * before live_confirmed_from_ns() may have missed a purge. */
    bool may_be_followed = entry_is_format_1(entry) && request->rule->follow_redirects;
    return may_be_followed || meta->requested_ns < live_confirmed_from_ns(live_settings())
               ? REVALIDATION_IF_REACHABLE
               : REVALIDATION_NOT_FORCED;
}

struct freshness stored_freshness(const struct entry *entry, const struct request *request)
{
    const struct object_meta *meta = &entry->meta;
    /* The loop's clock is read once a turn, and another worker may have stored the entry since. */
    int64_t age_ms = loop_now_ms() > meta->born_ms ? loop_now_ms() - meta->born_ms : 0;
    struct freshness freshness = lifetime_under_rule(entry, request);
    freshness.age_ms = age_ms;
    freshness.revalidation = stored_forced_revalidation(entry, request);
    FOR_EACH_HOOK (feature, check_freshness)
        feature->check_freshness(request, entry, &freshness);
    return freshness;
}

bool stored_may_serve_on_error(const struct entry *entry, const struct request *request, int status)
{
    struct freshness freshness = stored_freshness(entry, request);
    bool is_error = status == 0 || status == 500 || (status >= 502 && status <= 504);
    int64_t by_rule_ms = request->rule->stale_if_error;
    bool rule_applies = by_rule_ms != TIME_UNSET && !request_needs_strong_consistency(request) &&
                        !request->directives.only_if_cached;

    if (!is_error ||
        (request_has_fallback(request) && (live_settings()->offline || freshness.revalidation)))
        return false;
    /* A copy that is still fresh, and was revalidated only as a precaution, may stand in for a
     * 5xx. */
    int64_t grace_for_5xx =
        stored_forced_revalidation(entry, request) == REVALIDATION_IF_REACHABLE ? 0 : ABSENT;
    return freshness_covers_error(
        &freshness, &request->directives,
        (struct stale_limits){.grace =
                                  status ? grace_for_5xx : live_settings()->stale_grace_ms / 1000,
                              .by_rule = rule_applies ? by_rule_ms / 1000 : ABSENT});
}

bool stored_is_always_revalidated(const struct entry *entry)
{
    bool had_lease = entry->meta.has_lease_tag && entry_lease_tag(entry).until_ms;
    return entry->meta.lifetime == 0 && !had_lease;
}

bool stored_needs_strong_validation(const struct entry *entry, const struct request *request)
{
    /* An entry that a restart has found in a lower tier has lost its lease tag, so the rule counts
     * too. */
    return entry->meta.has_lease_tag || request_needs_strong_consistency(request);
}

const struct head *stored_head(const struct entry *entry, struct head *head)
{
    /* Parsing can fail only if our own added fields make too many. The earlier fields are still
     * read. */
    parse_reply(head, span_of(entry_head(entry)));
    return head;
}

uint64_t stored_length(const struct entry *entry)
{
    return entry_length(&store_of(entry)->segment->pool, entry);
}

struct range stored_range(const struct entry *entry)
{
    return (struct range){entry_part(entry).offset,
                          entry_part(entry).offset + stored_length(entry)};
}

uint64_t stored_total(const struct entry *entry)
{
    return entry_is_part(entry) ? entry_part(entry).total : stored_length(entry);
}

bool stored_has_gap(const struct entry *entry, struct range wanted)
{
    return tier_of(entry)->find_gap(entry, wanted).end > 0;
}

bool stored_has_strong_validator(const struct entry *entry)
{
    SCRATCH_HEAD(head);

    return entry->meta.status == 200 && (entry->meta.has_validator || entry_is_format_1(entry)) &&
           validators_strong(stored_head(entry, head), time(NULL)).length > 0;
}

struct ranges stored_requested_ranges(const struct entry *entry, const struct request *request)
{
    uint64_t total = stored_total(entry);
    struct ranges ranges = {.count = request->method == METHOD_GET && total > 0,
                            .items = {{0, total}}};
    if (!(request->head.present & (CACHE_CONDITIONS | HAS(RANGE))) || ranges.count == 0)
        return ranges;
    SCRATCH_HEAD(head);
    stored_head(entry, head);
    struct ranges asked;
    if (validators_say_not_modified(&request->head, head, time(NULL)))
        return (struct ranges){0};
    bool is_ranged = total != LENGTH_UNKNOWN && head->status == 200 &&
                     validators_allow_range(&request->head, head, time(NULL)) &&
                     ranges_of_request(&request->head, total, &asked) != RANGE_WHOLE;
    return is_ranged ? asked : ranges;
}

struct provenance stored_provenance(const struct entry *entry)
{
    const struct object_meta *meta = &entry->meta;
    struct span urls = span_of(entry_urls(entry));
    return (struct provenance){.age = copy_age_of(meta),
                               .zones = (unsigned)meta->from_loopback << ZONE_LOOPBACK |
                                        (unsigned)meta->from_link_local << ZONE_LINK_LOCAL,
                               .redirects = span_after(urls, span_find(urls, ' ')),
                               .purged_hosts = entry->purged_hosts};
}

bool stored_has_same_final_url(const struct entry *entry, const struct provenance *provenance)
{
    return entry_is_format_1(entry) ||
           redirect_urls_end_at_same_resource(provenance->redirects,
                                              stored_provenance(entry).redirects);
}

bool stored_matches_scope_and_zone(const struct entry *entry, const struct request *request)
{
    return entry->scope == request->scope &&
           (!(entry->meta.from_loopback || entry->meta.from_link_local) ||
            (stored_provenance(entry).zones & ~access_zones(request)) == 0);
}

bool stored_matches_variant(const struct entry *entry, const struct request *request)
{
    SCRATCH_BUFFER(scratch);
    return stored_matches_scope_and_zone(entry, request) &&
           vary_matches(span_of(entry_variant(entry)), &request->head, scratch);
}

/* Was the entry stored only because of share_private? One of format 1 does not say so, but its head
 * may show it. */
static bool needs_share_private(const struct entry *entry, const struct request *request)
{
    if (!entry_is_format_1(entry) || entry->meta.shared_by_rule)
        return entry->meta.shared_by_rule;
    SCRATCH_HEAD(head);
    struct directives directives =
        directives_of_reply(stored_head(entry, head), request->site != NULL);
    return directives.private || (directives.no_store && !directives.must_understand);
}

/* Would the request's rule and the access rules let it follow the redirects that led to the
 * entry? */
static bool redirects_are_allowed(const struct entry *entry, const struct request *request)
{
    struct span urls = entry->urls_length ? stored_provenance(entry).redirects : SPAN("");
    struct failure unused;
    struct url url;
    if (!request->rule->follow_redirects)
        return urls.length == 0;
    for (bool trusted; redirect_urls_next(&urls, &url, &trusted);)
        if (!trusted && !access_admits_redirect(request, &url, &unused))
            return false;
    return !status_is_followed(entry->meta.status);
}

bool stored_is_allowed(const struct entry *entry, const struct request *request)
{
    return (request->rule->share_private || !needs_share_private(entry, request)) &&
           redirects_are_allowed(entry, request);
}
