/* Finds the copies that a lease covers, and ends, renews or removes them. */
#include "server/lease/holder_copies.h"

#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/http/vary.h"
#include "server/proxy/background_fetch.h"
#include "server/request/context.h"
#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/store/index.h"
#include "shm/store/purge.h"

/* The ending of one lease, over all the copies that it covers. */
struct lease_end {
    uint64_t id, session;
    bool outdated;         /* the object has changed, so its copies are removed too */
    bool has_changed_tier; /* a copy has been removed from a tier below the top */
    /* The copies to fetch again, pinned. No fetch may begin until every tier has its purge mark,
     * since a later mark would stop the reply from being stored. */
    struct entry *to_push[VARIANTS_MAX];
    size_t push_count;
};

struct renewal {
    uint64_t id, session;
    int64_t until_ms;
};

/* Visits the index bucket of `id`, which may hold entries with other hashes too. */
static void visit_bucket_of(struct store *store, uint64_t id,
                            void (*visit)(void *context, struct entry *entry), void *context)
{
    const struct segment *segment = store->segment;
    store_visit_bucket(store, (uint32_t)(index_bucket(segment, id) - segment->index), visit,
                       context);
}

static void visit_every_tier(uint64_t id, void (*visit)(void *context, struct entry *entry),
                             void *context)
{
    FOR_EACH_TIER_UPWARDS (tier)
        visit_bucket_of(tier->store, id, visit, context);
}

static bool is_from(const struct entry *entry, uint64_t id, uint64_t session)
{
    return entry->rank.hash == id && entry->meta.has_lease_tag &&
           entry_lease_tag(entry).session == session;
}

/* Limits how often an object is pushed. One that differs at every fetch would otherwise be dropped
 * and fetched again for ever. */
static bool may_push(uint64_t id)
{
    enum {
        GAP_MS = 100,
        BURST = 20
    };
    static int64_t due_ms[4096]; /* ids that collide share an allowance */
    int64_t *due = &due_ms[id % (sizeof due_ms / sizeof *due_ms)];
    *due = *due > loop_now_ms() ? *due : loop_now_ms();
    if (*due > loop_now_ms() + BURST * GAP_MS)
        return false;
    *due += GAP_MS;
    return true;
}

/* A change also outdates copies from earlier sessions, and copies that a restart has found on the
 * disk without their lease tags. Those are polled, but an offline cache would serve them. */
static bool may_be_from_grantor(const struct entry *entry, uint64_t id)
{
    const struct object_meta *meta = &entry->meta;
    return entry->rank.hash == id &&
           (meta->has_lease_tag || (meta->lifetime == 0 && meta->never_stale));
}

/* Only a whole object is pushed: clients that read just ranges have not asked for all of it. */
static bool is_whole(const struct entry *entry)
{
    uint64_t length = stored_length(entry);
    if (!tier_of(entry)->is_sparse)
        return !entry_is_part(entry);
    return length != LENGTH_UNKNOWN &&
           tier_of(entry)->find_gap(entry, (struct range){0, length}).end == 0;
}

/* Adds the entry to `to_push`, once for each variant even if several tiers have it. */
static void plan_push(struct lease_end *lease_end, struct entry *entry)
{
    for (size_t i = 0; i < lease_end->push_count; i++)
        if (lease_end->to_push[i]->scope == entry->scope &&
            bytes_equal(entry_variant(lease_end->to_push[i]), entry_variant(entry)))
            return;
    if (lease_end->push_count < VARIANTS_MAX && !vary_has_secret(span_of(entry_variant(entry))))
        ARRAY_APPEND(lease_end->to_push, lease_end->push_count) = entry_hold(entry);
}

static void end_entry(void *context, struct entry *entry)
{
    struct lease_end *lease_end = context;
    if (is_from(entry, lease_end->id, lease_end->session))
        entry_end_lease(entry);
    if (!lease_end->outdated || !may_be_from_grantor(entry, lease_end->id))
        return;
    if (entry->meta.has_lease_tag && entry_lease_tag(entry).pushed && entry->listed &&
        is_whole(entry))
        plan_push(lease_end, entry);
    update_remove_entry(entry);
    lease_end->has_changed_tier |= tier_of(entry) != tier_top();
}

/* As in a purge, the bottom tier goes first, or a copy might come back from it. In each tier the
 * purge mark comes first, and stops a copy that is on its way from the grantor or another tier. */
static void end_leases(struct lease_end *lease_end)
{
    FOR_EACH_TIER_UPWARDS (tier) {
        purge_mark(tier->store, lease_end->id);
        visit_bucket_of(tier->store, lease_end->id, end_entry, lease_end);
    }
}

bool copies_drop(uint64_t id, uint64_t session)
{
    struct lease_end lease_end = {.id = id, .session = session, .outdated = true};
    end_leases(&lease_end);
    bool pushes = lease_end.push_count > 0 && may_push(id);
    for (size_t i = 0; i < lease_end.push_count; i++) {
        const struct entry *outdated = lease_end.to_push[i];
        /* With nothing stored, the fetches of all variants would share one cache lock. So only the
         * first may give way to a fetch that is under way. */
        struct background_fetch fetch = {.scope = outdated->scope,
                                         .url = span_of(entry_key(outdated)),
                                         .variant = span_of(entry_variant(outdated)),
                                         .only_on_miss = i == 0};
        if (pushes)
            background_fetch_start(&fetch, NULL, NULL);
        entry_drop(&lease_end.to_push[i]);
    }
    return lease_end.has_changed_tier || tier_bottom()->may_reappear_after_crash(id);
}

void copies_release(uint64_t id, uint64_t session)
{
    struct lease_end lease_end = {.id = id, .session = session};
    end_leases(&lease_end);
    ASSERT(lease_end.push_count == 0);
}

static void mark_renewal_requested(void *context, struct entry *entry)
{
    const struct renewal *renewal = context;
    if (is_from(entry, renewal->id, renewal->session))
        *entry_lease_word(entry) |= LEASE_RENEWAL_REQUESTED;
}

void copies_await_renewal(uint64_t id, uint64_t session)
{
    visit_every_tier(id, mark_renewal_requested, &(struct renewal){.id = id, .session = session});
}

/* The grantor has renewed whichever lease it had under the id. That lease is this copy's only if
 * the copy was stored when we asked, and its lease has run without a break until now. */
static void renew_entry(void *context, struct entry *entry)
{
    const struct renewal *renewal = context;
    if (is_from(entry, renewal->id, renewal->session) &&
        *entry_lease_word(entry) & LEASE_RENEWAL_REQUESTED &&
        entry_leased_until_ms(entry) > clock_ms())
        entry_renew_lease(entry, renewal->until_ms);
}

void copies_renew(uint64_t id, uint64_t session, int64_t until_ms)
{
    visit_every_tier(id, renew_entry,
                     &(struct renewal){.id = id, .session = session, .until_ms = until_ms});
}

float copies_utility(const struct entry *entry)
{
    return (float)(popularity_of(&proxy.segment->header->leases.reads, entry->rank.hash) *
                   entry->rank.cost) /
           entry->rank.size;
}
