#include "server/proxy/cache/stored.h"

#include "server/http/vary.h"
#include "server/io/address.h"
#include "server/io/loop.h"
#include "server/proxy/access.h"
#include "server/proxy/lease/holding.h"
#include "server/proxy/proxy.h"

static struct freshness outdated(int64_t age_ms)
{
    return (struct freshness){.age_ms = age_ms, .never_stale = true};
}

struct freshness stored_freshness(const struct entry *entry)
{
    const struct facts *facts = &entry->facts;
    /* Another worker may have stored it since this turn read the clock. */
    int64_t age_ms = loop_now_ms() - facts->born_ms;
    age_ms = age_ms > 0 ? age_ms : 0;
    if (facts->requested_ns < live_settings()->doubted_ns)
        return outdated(age_ms);
    int64_t leased_ms = facts->has_note ? holding_time_left_ms(entry) : 0;
    if (leased_ms > 0)
        return (struct freshness){age_ms, (age_ms + leased_ms) / 1000 + 1, .never_stale = true};
    return (struct freshness){
        .age_ms = age_ms,
        .lifetime = facts->lifetime,
        .stale_while_revalidate = facts->stale_while_revalidate,
        .stale_if_error = facts->stale_if_error,
        .never_stale = facts->never_stale,
    };
}

struct freshness stored_freshness_for(const struct entry *entry, const struct request *request)
{
    struct freshness freshness = stored_freshness(entry);
    bool too_old = entry->facts.born_ms < request->bounds.born_ms ||
                   entry->facts.requested_ns < request->bounds.requested_ns;
    bool personal = entry->facts.has_note && request_has_credentials(request) &&
                    entry_note(entry).anonymous_only;
    return too_old || personal ? outdated(freshness.age_ms) : freshness;
}

void stored_set_bounds(const struct entry *entry, struct request *request)
{
    if (entry && request->part && entry->facts.born_ms > request->bounds.born_ms)
        request->bounds.born_ms = entry->facts.born_ms;
}

int64_t stored_backdate(int64_t requested_ns)
{
    const struct cluster_state *cluster = &proxy.segment->header->cluster;
    int64_t settled_ns = cluster->enabled ? cluster->settled_ns : INT64_MAX;
    settled_ns =
        settled_ns > live_settings()->doubted_ns ? settled_ns : live_settings()->doubted_ns;
    return requested_ns > settled_ns ? requested_ns : settled_ns;
}

const struct head *stored_head(const struct entry *entry, struct head *head)
{
    /* The one possible flaw is too many fields, with ours added; the earlier ones are still read.
     */
    parse_reply(head, span_of(entry_head(entry)));
    return head;
}

struct range stored_range(const struct entry *entry)
{
    return (struct range){entry_part(entry).offset,
                          entry_part(entry).offset + body_of(entry)->length};
}

uint64_t stored_total(const struct entry *entry)
{
    return entry_is_part(entry) ? entry_part(entry).total : body_of(entry)->length;
}

bool stored_suits(const struct entry *entry, const struct request *request)
{
    static struct buffer scratch;
    unsigned zones = (unsigned)entry->facts.from_loopback << ZONE_LOOPBACK |
                     (unsigned)entry->facts.from_link_local << ZONE_LINK_LOCAL;
    return entry->scope == request->scope &&
           (zones == 0 || (zones & ~access_zones(request)) == 0) &&
           vary_matches(span_of(entry_variant(entry)), &request->head, &scratch);
}
