/* Reading what the proxy keeps in an entry, of either tier. */
#pragma once

#include "server/http/freshness.h"
#include "server/http/range.h"
#include "server/request/request.h"
#include "shm/object/entry.h"

/* As of now, under the request's rule. One that is older than the request's bounds, or whose lease
 * is not for such a request, must be revalidated. */
struct freshness stored_freshness(const struct entry *entry, const struct request *request);

/* What purges and restarts hold against the entry, before any feature has had its say. */
enum forced_revalidation stored_forced_revalidation(const struct entry *entry,
                                                    const struct request *request);

/* May it be sent in place of the origin's `status`? That is 0 if the origin was not reached. */
bool stored_covers_error(const struct entry *entry, const struct request *request, int status);

static inline struct copy_age copy_age_of(const struct object_meta *meta)
{
    return (struct copy_age){meta->born_ms, meta->requested_ns, meta->lifetime};
}

/* Parses its head into `head`, and returns that. A part has the head that its whole would have. */
const struct head *stored_head(const struct entry *entry, struct head *head);

/* Of its own body, or LENGTH_UNKNOWN. */
uint64_t stored_length(const struct entry *entry);

/* Which bytes of the representation it holds, or will hold, gaps aside. */
struct range stored_range(const struct entry *entry);

/* The length of the whole representation, or LENGTH_UNKNOWN. */
uint64_t stored_total(const struct entry *entry);

/* Has it a validator under which missing bytes can be asked for? */
bool stored_is_strong(const struct entry *entry);

/* The bytes of its representation that the reply to `request` would carry. */
struct ranges stored_wanted(const struct entry *entry, const struct request *request);

struct provenance stored_provenance(const struct entry *entry);
/* Has a reply come from the same resource? A validator says nothing about another, to which a
 * redirect now leads. */
bool stored_is_from(const struct entry *entry, const struct provenance *provenance);

/* Is the entry of the request's site, and from a zone that its client may reach? */
bool stored_is_in_reach(const struct entry *entry, const struct request *request);
/* The same, and is it of the request's variant? */
bool stored_suits(const struct entry *entry, const struct request *request);

/* Would the present rules have let such a request store it? If not, it is as good as absent. */
bool stored_is_allowed(const struct entry *entry, const struct request *request);
