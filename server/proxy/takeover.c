#include "server/proxy/takeover.h"

#include "server/cache/stored.h"
#include "server/cache/successor.h"
#include "server/io/memory.h"

#include "server/request/context.h"

#include "shm/base/bulk_hash.h"

enum {
    /* The first lock that a client waits for may belong to a worker that has died as well. */
    WAITS_MAX = 2,
    /* A successor may break off in its turn, as it does when it outgrows memory. */
    COMPARISONS_MAX = 3,
};

struct takeover *takeover_new(const struct takeover_params *params)
{
    struct takeover *takeover = must_allocate(sizeof *takeover);
    *takeover =
        (struct takeover){.state = TAKEOVER_SEARCHING, .params = *params, .waits_left = WAITS_MAX};
    return takeover;
}

static bool may_be_stored(const struct request *request)
{
    return request_is_cacheable(request) && !request->directives.no_store &&
           !request->directives.only_if_cached && !live_settings()->offline &&
           !uncacheable_may_recur(storing_hit_for_miss(request));
}

/* A shared fetch is for the gap that the lookup has found, or else for the whole body. The whole is
 * worth fetching only if the client's own refetch would have to ask for it too, or if nothing is
 * known of its length. */
static bool is_worth_fetching(const struct takeover_params *params, const struct lookup *lookup)
{
    if (lookup->gap.end > 0)
        return true;
    return !lookup->entry && !entry_is_part(params->broken) &&
           (params->sent || stored_length(params->broken) == LENGTH_UNKNOWN);
}

static bool find_successor(struct takeover *takeover)
{
    takeover->successor = successor_find(takeover->params.broken, takeover->params.offset);
    return takeover->successor != NULL;
}

/* Waits for a fetch that may bring a successor, and starts it if nobody else has. Returns false if
 * there is nothing to wait for. */
static bool await_shared_fetch(struct takeover *takeover)
{
    struct request *request = takeover->params.request;
    struct lookup lookup = lookup_for_fetch(request);
    struct cache_lock lock = {0};
    enum cache_lock_result result = CACHE_LOCK_TABLE_FULL;

    if (is_worth_fetching(&takeover->params, &lookup))
        result =
            cache_lock_try(proxy.segment, proxy.store.slot_index, lookup.cache_lock_key, &lock);
    /* Another client's fetch may have been answered since our search. */
    bool has_successor = find_successor(takeover);
    bool waits = !has_successor && result != CACHE_LOCK_TABLE_FULL;
    if (waits) {
        takeover->waits_left = result == CACHE_LOCK_ACQUIRED ? 0 : takeover->waits_left - 1;
        wait_for_cache_lock(&takeover->waiter, takeover->params.task, lock);
    }
    if (result == CACHE_LOCK_ACQUIRED && waits)
        fetch_start(&(struct fetch_params){.request = request,
                                           .lookup = &lookup,
                                           .lock = lock,
                                           .requester_handle = takeover->params.requester_handle});
    else if (result == CACHE_LOCK_ACQUIRED)
        waiting_wake(cache_lock_release(&lock));
    entry_drop(&lookup.entry);
    return waits;
}

static enum takeover_state step_searching(struct takeover *takeover)
{
    const struct takeover_params *params = &takeover->params;
    if (takeover->waiter.task)
        return TAKEOVER_SEARCHING;
    if (!find_successor(takeover) && takeover->waits_left > 0 && may_be_stored(params->request) &&
        await_shared_fetch(takeover))
        return TAKEOVER_SEARCHING;
    if (!takeover->successor)
        return TAKEOVER_FAILED;
    if (!params->sent || entries_share_body(takeover->successor, params->broken))
        return TAKEOVER_READY;
    follower_join(&takeover->follower, takeover->successor);
    scan_open(&takeover->scan, takeover->successor, task_run, params->task);
    takeover->digest = digest_state_new();
    return TAKEOVER_COMPARING;
}

static void drop_successor(struct takeover *takeover)
{
    follower_leave(&takeover->follower);
    scan_close(&takeover->scan);
    XXH3_freeState(takeover->digest);
    takeover->digest = NULL;
    entry_drop(&takeover->successor);
}

static enum takeover_state search_again(struct takeover *takeover)
{
    drop_successor(takeover);
    return ++takeover->broken_successors < COMPARISONS_MAX ? TAKEOVER_SEARCHING : TAKEOVER_FAILED;
}

static enum takeover_state step_comparing(struct takeover *takeover)
{
    const struct sent_digest *sent = takeover->params.sent;
    struct scan *scan = &takeover->scan;
    for (const struct range *run = sent->runs.items; run < sent->runs.items + sent->runs.count;
         run++) {
        scan->offset = scan->offset > run->start ? scan->offset : run->start;
        for (struct span data; scan->offset < run->end;) {
            enum tier_result result = scan_next(scan, run->end, &data);
            if (result != TIER_READY)
                return result == TIER_WAIT ? TAKEOVER_COMPARING : search_again(takeover);
            XXH3_64bits_update(takeover->digest, data.data, data.length);
        }
    }
    return XXH3_64bits_digest(takeover->digest) == XXH3_64bits_digest(sent->digest)
               ? TAKEOVER_READY
               : TAKEOVER_DIFFERS;
}

/* Does the work of the present state, and returns the next. The same state means "wait". */
static enum takeover_state step(struct takeover *takeover)
{
    switch (takeover->state) {
    case TAKEOVER_SEARCHING:
        return step_searching(takeover);
    case TAKEOVER_COMPARING:
        return step_comparing(takeover);
    case TAKEOVER_READY:
    case TAKEOVER_DIFFERS:
    case TAKEOVER_FAILED:
        return takeover->state;
    }
    UNREACHABLE();
}

enum takeover_state takeover_advance(struct takeover *takeover)
{
    for (enum takeover_state next; (next = step(takeover)) != takeover->state;)
        takeover->state = next;
    return takeover->state;
}

void takeover_free(struct takeover *takeover)
{
    if (!takeover)
        return;
    waiter_stop(&takeover->waiter);
    drop_successor(takeover);
    free(takeover);
}
