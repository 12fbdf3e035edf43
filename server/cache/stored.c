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

static struct head scratch_head;

/* For an entry that another rule admitted. */
static struct freshness judge_again(const struct entry *entry, const struct request *request)
{
    /* Only the server can say whether it grants leases. */
    if (rule_asks_for_leases(request->rule))
        return (struct freshness){.never_stale = true};
    return lifetime_from_birth(request, stored_head(entry, &scratch_head));
}

static struct freshness freshness_of(const struct entry *entry, const struct request *request,
                                     int64_t age_ms)
{
    const struct object_meta *meta = &entry->meta;
    bool admitted_alike = entry->rule_mark == lifetime_mark(request->rule) ||
                          (!entry->rule_mark && rule_asks_for_leases(request->rule));
    if (!admitted_alike)
        return judge_again(entry, request);
    FOR_EACH_HOOK (feature, vouch_ms) {
        int64_t left_ms = meta->has_lease_tag ? feature->vouch_ms(request, entry) : 0;
        if (left_ms > 0)
            return (struct freshness){.lifetime = (age_ms + left_ms) / 1000 + 1,
                                      .never_stale = true};
    }
    return (struct freshness){
        .lifetime = meta->lifetime,
        .stale_while_revalidate = meta->stale_while_revalidate,
        .stale_if_error = meta->stale_if_error,
        .never_stale = meta->never_stale,
    };
}

enum forced_revalidation stored_forced_revalidation(const struct entry *entry,
                                                    const struct request *request)
{
    const struct object_meta *meta = &entry->meta;
    uint32_t purged_hosts = entry->purged_hosts;
    if (purged_hosts && request->rule->key &&
        !(pattern_host_bits(request->url.authority.host) & ~purged_hosts))
        return REVALIDATION_REQUIRED;
    if (meta->requested_ns < live_settings()->outdated_ns ||
        meta->born_ms < request->bounds.born_ms ||
        meta->requested_ns < request->bounds.requested_ns)
        return REVALIDATION_REQUIRED;
    /* A store of format 1 does not say where a redirect led, or whom it was for. */
    bool may_be_followed = !entry->rule_mark && request->rule->follow_redirects;
    return may_be_followed || meta->requested_ns < live_confirmed_from_ns(live_settings())
               ? REVALIDATION_IF_REACHABLE
               : REVALIDATION_NOT_FORCED;
}

struct freshness stored_freshness(const struct entry *entry, const struct request *request)
{
    const struct object_meta *meta = &entry->meta;
    /* Another worker may have stored it since this turn read the clock. */
    int64_t age_ms = loop_now_ms() > meta->born_ms ? loop_now_ms() - meta->born_ms : 0;
    struct freshness freshness = freshness_of(entry, request, age_ms);
    freshness.age_ms = age_ms;
    freshness.revalidation = stored_forced_revalidation(entry, request);
    FOR_EACH_HOOK (feature, judge)
        feature->judge(request, entry, &freshness);
    return freshness;
}

bool stored_covers_error(const struct entry *entry, const struct request *request, int status)
{
    struct freshness freshness = stored_freshness(entry, request);
    bool is_error = status == 0 || status == 500 || (status >= 502 && status <= 504);
    int64_t by_rule_ms = request->rule->stale_if_error;
    bool ruled = by_rule_ms != TIME_UNSET && !request_asks_for_lease(request) &&
                 !request->asked.only_if_cached;
    /* Another node may be able to do better. */
    if (!is_error ||
        (request->client.by_peer && (live_settings()->offline || freshness.revalidation)))
        return false;
    /* Were it not in doubt, a fresh copy would have been served without asking. */
    int64_t grace_for_5xx =
        stored_forced_revalidation(entry, request) == REVALIDATION_IF_REACHABLE ? 0 : ABSENT;
    return freshness_covers_error(
        &freshness, &request->asked,
        (struct stale_limits){status ? grace_for_5xx : live_settings()->stale_grace_ms / 1000,
                              ruled ? by_rule_ms / 1000 : ABSENT});
}

const struct head *stored_head(const struct entry *entry, struct head *head)
{
    /* The one possible flaw is too many fields, with ours added; the earlier ones are still read.
     */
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

bool stored_is_strong(const struct entry *entry)
{
    /* A store of format 1 does not say which objects have a validator. */
    return entry->meta.status == 200 && (entry->meta.has_validator || !entry->rule_mark) &&
           validators_strong(stored_head(entry, &scratch_head), time(NULL)).length > 0;
}

struct ranges stored_wanted(const struct entry *entry, const struct request *request)
{
    uint64_t total = stored_total(entry);
    struct ranges ranges = {request->method == METHOD_GET && total > 0, {{0, total}}};
    if (!(request->head.present & (CACHE_CONDITIONS | HAS(RANGE))) || ranges.count == 0)
        return ranges;
    const struct head *head = stored_head(entry, &scratch_head);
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
    return (struct provenance){copy_age_of(meta),
                               (unsigned)meta->from_loopback << ZONE_LOOPBACK |
                                   (unsigned)meta->from_link_local << ZONE_LINK_LOCAL,
                               span_after(urls, span_find(urls, ' ')), entry->purged_hosts};
}

bool stored_is_from(const struct entry *entry, const struct provenance *provenance)
{
    return !entry->rule_mark ||
           redirect_urls_end_alike(provenance->redirects, stored_provenance(entry).redirects);
}

bool stored_is_in_reach(const struct entry *entry, const struct request *request)
{
    return entry->scope == request->scope &&
           (!(entry->meta.from_loopback || entry->meta.from_link_local) ||
            (stored_provenance(entry).zones & ~access_zones(request)) == 0);
}

bool stored_suits(const struct entry *entry, const struct request *request)
{
    static struct buffer scratch;
    return stored_is_in_reach(entry, request) &&
           vary_matches(span_of(entry_variant(entry)), &request->head, &scratch);
}

/* A store of format 1 does not say which objects a rule has shared, but their heads may. */
static bool needs_share_private(const struct entry *entry, const struct request *request)
{
    if (entry->rule_mark || entry->meta.shared_by_rule)
        return entry->meta.shared_by_rule;
    struct directives directives =
        directives_of_reply(stored_head(entry, &scratch_head), request->site != NULL);
    return directives.private || (directives.no_store && !directives.must_understand);
}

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
