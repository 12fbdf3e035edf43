#include "server/cache/purge.h"

#include <sys/eventfd.h>

#include "server/cache/pattern.h"
#include "server/cache/tier.h"
#include "server/cache/update.h"
#include "server/config/rules.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"
#include "shm/store/purge_ring.h"

void purge_each_key(struct span url, void (*visit)(void *context, struct span key), void *context)
{
    struct buffer plain = {0};
    struct buffer other = {0};
    struct url parsed;
    url = url_without_dot(url, &plain);
    visit(context, url);
    if (!url_parse(url, &parsed)) {
        /* The same host may have been asked for with a final dot. */
        size_t host_end =
            (size_t)(parsed.authority.host.data - url.data) + parsed.authority.host.length;
        buffer_add(&other, span_first(url, host_end));
        buffer_add_char(&other, '.');
        buffer_add(&other, span_after(url, host_end));
        visit(context, buffer_span(&other));
    }
    other.length = 0;
    buffer_add(&other, url);
    rules_apply(proxy.config, &other);
    if (!span_equals(buffer_span(&other), url))
        visit(context, buffer_span(&other));
    buffer_free(&plain);
    buffer_free(&other);
}

/* Has the purge wait until the removals so far from `tier` would outlast a crash. */
static void await_commit(struct purge *purge, const struct tier *tier)
{
    uint64_t commit = tier->commit();
    if (commit == 0)
        return;
    ASSERT(tier == tier_bottom());
    purge->commit = commit;
    purge->commit_began_ms = clock_ms();
}

struct removal {
    struct purge *purge;
    int64_t until_ns;
};

static void remove_key(void *context, struct span text)
{
    const struct removal *removal = context;
    struct purge *purge = removal->purge;
    struct bytes key = bytes_of(text);
    uint64_t hash = segment_hash(proxy.segment, key);
    uint32_t most_removed = 0; /* an object that is in several tiers counts once */
    FOR_EACH_TIER_UPWARDS (tier) {
        uint32_t removed = purge_key_until(tier->store, key, hash, removal->until_ns);
        most_removed = removed > most_removed ? removed : most_removed;
        if (removed || tier->may_reappear_after_crash(hash))
            await_commit(purge, tier);
    }
    purge->removed += most_removed;
}

static void remove_entry(void *context, struct entry *entry)
{
    update_remove_entry(entry);
}

static void remove_key_and_derived(void *removal, struct span key)
{
    SCRATCH_BUFFER(derived_key);
    remove_key(removal, key);
    buffer_add(derived_key, key);
    buffer_add(derived_key, SPAN(DERIVED_KEY_SUFFIX));
    purge_visit_key(buffer_span(derived_key), remove_entry, NULL);
}

void purge_url(struct purge *purge, struct span url)
{
    purge_url_until(purge, url, INT64_MAX);
}

void purge_url_until(struct purge *purge, struct span url, int64_t until_ns)
{
    purge_each_key(url, remove_key_and_derived,
                   &(struct removal){.purge = purge, .until_ns = until_ns});
}

void purge_visit_key(struct span key, void (*visit)(void *context, struct entry *entry),
                     void *context)
{
    uint64_t hash = segment_hash(proxy.segment, bytes_of(key));
    FOR_EACH_TIER (tier) {
        struct found_entries found;
        store_lookup(tier->store, bytes_of(key), hash, &found);
        for (size_t i = 0; i < found.count; i++)
            visit(context, found.entries[i]);
        store_release_found(tier->store, &found);
    }
}

bool purge_pattern_begin(struct purge_sweep *sweep, uint32_t kind, struct span text)
{
    sweep->removed = 0;
    sweep->tier = tier_bottom();
    return purge_scan_begin(&sweep->sweep, sweep->tier->store, kind, bytes_of(text));
}

bool purge_pattern_step(struct purge_sweep *sweep, struct purge *purge)
{
    ASSERT(sweep->tier);
    if (purge_scan_step(&sweep->sweep))
        return true;
    if (sweep->sweep.removed > sweep->removed)
        sweep->removed = sweep->sweep.removed;
    await_commit(purge, sweep->tier);
    sweep->tier = tier_above(sweep->tier);
    if (!sweep->tier) {
        purge->removed += sweep->removed;
        return false;
    }
    struct purge_pattern pattern = sweep->sweep.pattern;
    return purge_scan_begin(&sweep->sweep, sweep->tier->store, pattern.kind,
                            (struct bytes){pattern.text, pattern.length});
}

/* The event is dropped if no process reads events of its sort and no lease is running. */
void purge_publish(struct purge *purge, const struct purge_event *event)
{
    struct purge_ring *ring = &proxy.segment->header->purge_ring;
    if (!ring->wants_all && clock_ms() > ring->promised_until_ms &&
        (!ring->wants_own || event->relayed))
        return;
    purge->position = purge_ring_add(&proxy.store, event);
    slot_set readers = atomic_exchange(&ring->readers, 0);
    for (uint32_t slot = 0; readers && slot < segment_slots_used(proxy.segment); slot++)
        if (readers & slot_bit(slot))
            eventfd_write(proxy.wakeups[slot], 1);
}

/* Both the URL and its key are published: other machines may have other rules, and those of older
 * releases apply no rules to a purge. */
void purge_publish_url(struct purge *purge, struct span url)
{
    struct buffer plain = {0};
    struct buffer key = {0};
    url = url_without_dot(url, &plain);
    buffer_add(&key, url);
    rules_apply(proxy.config, &key);
    purge_publish(purge, &(struct purge_event){.kind = PURGE_OF_KEY, .text = bytes_of(url)});
    if (!span_equals(buffer_span(&key), url))
        purge_publish(purge, &(struct purge_event){.kind = PURGE_OF_KEY,
                                                   .text = bytes_of(buffer_span(&key))});
    buffer_free(&plain);
    buffer_free(&key);
}

enum purge_state purge_state(const struct purge *purge, int64_t timeout_ms)
{
    int64_t now_ms = clock_ms();
    const struct purge_ring *ring = &proxy.segment->header->purge_ring;
    /* Holders of leases have not all heard of the purge, and some lease is still running. */
    if (ring->settled < purge->position && now_ms <= ring->promised_until_ms)
        return PURGE_PENDING;
    enum tier_result result =
        purge->commit
            ? tier_bottom()->committed(purge->commit, now_ms > purge->commit_began_ms + timeout_ms)
            : TIER_READY;
    return result == TIER_WAIT ? PURGE_PENDING : result == TIER_READY ? PURGE_DONE : PURGE_UNLOGGED;
}

void purge_rekeyed(bool at_start)
{
    _Atomic uint64_t *in_force = &proxy.segment->header->live.keys_digest;
    const void *digest = &proxy.config->keys_digest;
    bool changed = *in_force != proxy.config->keys_digest;
    struct purge_sweep sweep;
    /* At the start, the lower tier has yet to be loaded. Beginning the sweep records the pattern,
     * which alone keeps such objects from entering that tier. */
    if (changed || (at_start && tier_below(tier_top())))
        purge_pattern_begin(&sweep, PATTERN_REKEYED, (struct span){digest, sizeof *in_force});
    while (changed && purge_pattern_step(&sweep, &(struct purge){0}))
        continue;
    *in_force = proxy.config->keys_digest;
}
