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

struct lease_end {
    uint64_t id, session;
    bool outdated;
    bool has_changed_tier;
    size_t push_count;
    struct entry *to_push[VARIANTS_MAX]; /* pinned; a fetch must begin after the last mark */
};

struct renewal {
    uint64_t id, session;
    int64_t until_ms;
};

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

/* An object that differs at every fetch would otherwise be pushed round and round for ever. */
static bool may_push(uint64_t id)
{
    enum {
        GAP_MS = 100,
        BURST = 20
    };
    static int64_t due_ms[4096];
    int64_t *due = &due_ms[id % (sizeof due_ms / sizeof *due_ms)];
    *due = *due > loop_now_ms() ? *due : loop_now_ms();
    if (*due > loop_now_ms() + BURST * GAP_MS)
        return false;
    *due += GAP_MS;
    return true;
}

/* A change outdates the copies from earlier sessions too, and those that a restart has found on the
 * disk without their notes. They are polled, but an offline cache would serve them. */
static bool may_be_from_grantor(const struct entry *entry, uint64_t id)
{
    const struct object_meta *meta = &entry->meta;
    return entry->rank.hash == id &&
           (meta->has_lease_tag || (meta->lifetime == 0 && meta->never_stale));
}

/* Whoever has read only ranges of an object has not asked for all of its next version. */
static bool is_whole(const struct entry *entry)
{
    uint64_t length = stored_length(entry);
    if (!tier_of(entry)->keeps_gaps)
        return !entry_is_part(entry);
    return length != LENGTH_UNKNOWN &&
           tier_of(entry)->find_gap(entry, (struct range){0, length}).end == 0;
}

/* Once for each variant, though both tiers may have it. */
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
    stored_remove(entry);
    lease_end->has_changed_tier |= tier_of(entry) != tier_top();
}

/* The mark comes first, and stops a copy that is on its way from the grantor or the other tier. */
static void end_leases_in(struct store *store, struct lease_end *lease_end)
{
    purge_mark(store, lease_end->id);
    visit_bucket_of(store, lease_end->id, end_entry, lease_end);
}

/* As in a purge, the second tier goes first, or a copy might come back from it. */
static void end_leases(struct lease_end *lease_end)
{
    FOR_EACH_TIER_UPWARDS (tier)
        end_leases_in(tier->store, lease_end);
}

/* With nothing stored, all variants would share one fetch. So only the first may. */
static void push(const struct entry *outdated, bool is_first)
{
    background_fetch_start(&(struct background_fetch){outdated->scope, span_of(entry_key(outdated)),
                                                      span_of(entry_variant(outdated)),
                                                      .unless_stored = is_first},
                           NULL, NULL);
}

bool copies_drop(uint64_t id, uint64_t session)
{
    struct lease_end lease_end = {id, session, .outdated = true};
    end_leases(&lease_end);
    bool pushes = lease_end.push_count > 0 && may_push(id);
    for (size_t i = 0; i < lease_end.push_count; i++) {
        if (pushes)
            push(lease_end.to_push[i], i == 0);
        entry_drop(&lease_end.to_push[i]);
    }
    return lease_end.has_changed_tier || tier_bottom()->may_return(id);
}

void copies_release(uint64_t id, uint64_t session)
{
    end_leases(&(struct lease_end){id, session});
}

static void mark_renewal_requested(void *context, struct entry *entry)
{
    const struct renewal *renewal = context;
    if (is_from(entry, renewal->id, renewal->session))
        *entry_lease_word(entry) |= LEASE_ASKED;
}

void copies_await_renewal(uint64_t id, uint64_t session)
{
    visit_every_tier(id, mark_renewal_requested, &(struct renewal){id, session});
}

/* The grantor has renewed whatever lease it had by that id. That is this copy's own only if the
 * copy was here when we asked, and its lease has run without a break until now. */
static void renew_entry(void *context, struct entry *entry)
{
    const struct renewal *renewal = context;
    if (is_from(entry, renewal->id, renewal->session) && *entry_lease_word(entry) & LEASE_ASKED &&
        entry_leased_until_ms(entry) > clock_ms())
        entry_renew_lease(entry, renewal->until_ms);
}

void copies_renew(uint64_t id, uint64_t session, int64_t until_ms)
{
    visit_every_tier(id, renew_entry, &(struct renewal){id, session, until_ms});
}

float copies_utility(const struct entry *entry)
{
    /* The rank of one in the second tier counts only what it takes of the index. */
    uint64_t elsewhere = tier_of(entry)->has_bodies_in_store ? 0 : stored_length(entry);
    float size = entry->rank.size + (elsewhere == LENGTH_UNKNOWN ? 0 : (float)elsewhere);
    return (float)(popularity_of(&proxy.segment->header->leases.reads, entry->rank.hash) *
                   entry->rank.cost) /
           size;
}
