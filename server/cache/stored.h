/* Reading what an entry says about its reply, and whether a request may use it. */
#pragma once

#include "server/cache/tier.h"
#include "server/http/freshness.h"
#include "server/request/request.h"

/* Is the entry from a disk store of format 1? That recorded no rule, redirects or validator
 * flag. */
static inline bool entry_is_format_1(const struct entry *entry)
{
    return entry->rule_mark == 0;
}

/* The lifetime that the entry was stored with. The result has no age. */
struct freshness stored_lifetime(const struct entry *entry);

/* The entry's freshness as of now, under the request's rule and after the features' hooks. */
struct freshness stored_freshness(const struct entry *entry, const struct request *request);

/* Whether purges, restarts or the request's `oldest_allowed` force a revalidation, features
 * aside. */
enum forced_revalidation stored_forced_revalidation(const struct entry *entry,
                                                    const struct request *request);

/* May the entry be sent in place of the origin's `status`, which is 0 if it was not reached? */
bool stored_may_serve_on_error(const struct entry *entry, const struct request *request,
                               int status);

/* Does each use of the entry need a revalidation of its own? Then there is no fetch to share. */
bool stored_is_always_revalidated(const struct entry *entry);

/* Might a 304 bring a lease? Then a Last-Modified that is too recent to be strong is not good
 * enough to revalidate by, since a change in the same second would be missed. */
bool stored_needs_strong_validation(const struct entry *entry, const struct request *request);

static inline struct copy_age copy_age_of(const struct object_meta *meta)
{
    return (struct copy_age){
        .born_ms = meta->born_ms, .requested_ns = meta->requested_ns, .lifetime = meta->lifetime};
}

/* Parses the entry's head into `head`, and returns `head`. A part has the head of its whole. */
const struct head *stored_head(const struct entry *entry, struct head *head);

/* The length of the entry's own body, or LENGTH_UNKNOWN. */
uint64_t stored_length(const struct entry *entry);

/* Which bytes of the representation the entry holds, or will hold, gaps aside. */
struct range stored_range(const struct entry *entry);

/* The length of the whole representation, or LENGTH_UNKNOWN. */
uint64_t stored_total(const struct entry *entry);

/* Is any of `wanted` neither stored nor on its way? Only an entry of a sparse tier has such gaps.
 */
bool stored_has_gap(const struct entry *entry, struct range wanted);

/* Does the entry have a strong validator, under which missing bytes can be asked for? */
bool stored_has_strong_validator(const struct entry *entry);

/* The bytes of the representation that a reply to `request` would carry; none for a HEAD or a
 * 304. */
struct ranges stored_requested_ranges(const struct entry *entry, const struct request *request);

struct provenance stored_provenance(const struct entry *entry);

/* Did the entry come from the same resource as a reply with `provenance`? If a redirect now leads
 * elsewhere, equal validators prove nothing. */
bool stored_has_same_final_url(const struct entry *entry, const struct provenance *provenance);

/* Is the entry of the request's scope, and from an address zone that the client may reach? */
bool stored_matches_scope_and_zone(const struct entry *entry, const struct request *request);

/* Does the entry match in scope and zone, and is it of the variant that the request selects? */
bool stored_matches_variant(const struct entry *entry, const struct request *request);

/* Would the present rules have let this request store the entry? If not, it counts as absent. */
bool stored_is_allowed(const struct entry *entry, const struct request *request);
