/*
 * Finding what is stored for a request, and what that is good for (RFC 9111 section 4).
 *
 * This folder is the HTTP cache on top of the shared stores. A request is first looked up, here. On
 * a miss it may wait for another request's fetch (waiting.h). When a reply comes, storing.h decides
 * whether it is kept and describes the new object, writer.h moves its body into a tier (tier.h),
 * and update.h renews or removes the older copies. An unsafe request removes copies too
 * (invalidate.h), as an operator's purge does (purge.h). stored.h reads what an entry says about
 * its reply.
 *
 * An entry is "listed" while it is in its store's index, where lookups find it. A pinned entry
 * stays readable after that.
 */
#pragma once

#include "server/cache/tier.h"
#include "server/request/outcome.h"
#include "server/request/request.h"

struct lookup {
    enum handling handling; /* HANDLED_HIT, or why the request must go forward */
    /* This is pinned for the caller, or NULL. For a hit, it is the answer. For FORWARD_STALE and
     * FORWARD_REQUEST, it is a complete reply to revalidate. For FORWARD_PARTIAL, it is a reply
     * that `gap` could be added to. */
    struct entry *entry;
    struct range gap;   /* the first bytes that the request wants and `entry` lacks */
    bool needs_refresh; /* the hit is stale, and allowed by stale-while-revalidate */
    /* The key of the cache lock: equal for requests that one fetch is likely to answer. It is not
     * set for a hit that needs no refresh. */
    uint64_t cache_lock_key;
};

/* Starts to load the shared memory that a lookup of the request will read. That is seldom in the
 * processor's cache, and the wait for it then overlaps with the checks before the lookup. */
void lookup_prefetch(const struct request *request);

/* Searches the tiers from the top down. On the way, it joins parts that together cover the request
 * and, unless offline, removes an entry whose gap can never be filled. */
struct lookup lookup_request(const struct request *request);

/* Does the same for a request that will be fetched if it misses, and so lets the features prepare
 * that fetch; see `looked_up` in struct feature. */
struct lookup lookup_for_fetch(struct request *request);

/* Could `entry` answer the request, if its variant and its age were right? This is for a source
 * that chooses among copies itself. */
bool lookup_could_use(const struct request *request, const struct entry *entry);

/* Sets `entry` and its gap in a lookup that has found nothing, if the request needs that gap and it
 * can be filled. This too is for a source that chooses among copies itself. */
void lookup_offer_partial(const struct request *request, struct entry *entry,
                          struct lookup *lookup);

/* Returns the first gap in the bytes that `request` wants of `entry`; empty if there is none. */
struct range lookup_gap(const struct request *request, const struct entry *entry);

/* Returns the entry of `tier` that the 206 `reply` is a range of, pinned; or NULL. */
struct entry *lookup_whole_of(const struct tier *tier, const struct request *request,
                              const struct head *reply, const struct provenance *provenance,
                              uint64_t total);

/* Returns the entry in which a body goes on after it has outgrown its tier, pinned; or NULL. */
struct entry *lookup_continuation(const struct entry *outgrown);
