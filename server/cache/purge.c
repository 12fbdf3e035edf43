#include "server/cache/purge.h"

#include <sys/eventfd.h>

#include "server/cache/pattern.h"
#include "server/config/rules.h"
#include "server/request/context.h"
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

static void note_commit(struct purge *purge, uint64_t commit)
{
    purge->commit = commit ? commit : purge->commit;
    purge->committed_ms = clock_ms();
}

/* The second tier goes first, or an object might come back from it. */
static void remove_key(void *context, struct span text)
{
    struct purge *purge = context;
    struct bytes key = bytes_of(text);
    uint64_t hash = tier ? segment_hash(tier->index->segment, key) : 0;
    uint32_t in_tier = tier ? purge_key(tier->index, key, hash) : 0;
    uint32_t in_memory = purge_key(&proxy.store, key, segment_hash(proxy.segment, key));
    purge->removed += in_tier > in_memory ? in_tier : in_memory;
    if (tier && (in_tier || tier->may_recall(hash)))
        note_commit(purge, tier->commit());
}

void purge_url(struct purge *purge, struct span url)
{
    purge_each_key(url, remove_key, purge);
}

void purge_visit_key(struct span key, void (*visit)(void *context, struct entry *entry),
                     void *context)
{
    for (struct store **store = (struct store *[]){&proxy.store, tier ? tier->index : NULL, NULL};
         *store; store++) {
        struct found found;
        store_lookup(*store, bytes_of(key), segment_hash((*store)->segment, bytes_of(key)), &found);
        for (size_t i = 0; i < found.count; i++)
            visit(context, found.entries[i]);
        store_release_found(*store, &found);
    }
}

bool purge_pattern_begin(struct purge_sweep *sweep, uint32_t kind, struct span text)
{
    sweep->removed = 0;
    return purge_sweep_begin(&sweep->sweep, tier ? tier->index : &proxy.store, kind,
                             bytes_of(text));
}

bool purge_pattern_step(struct purge_sweep *sweep, struct purge *purge)
{
    if (purge_sweep_step(&sweep->sweep))
        return true;
    if (sweep->sweep.removed > sweep->removed)
        sweep->removed = sweep->sweep.removed;
    if (sweep->sweep.store == &proxy.store) {
        purge->removed += sweep->removed;
        return false;
    }
    note_commit(purge, tier->commit());
    struct purge_pattern pattern = sweep->sweep.pattern;
    return purge_sweep_begin(&sweep->sweep, &proxy.store, pattern.kind,
                             (struct bytes){pattern.text, pattern.length});
}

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

/* The URL is for machines with other rules, and the key for older ones, which apply none. */
void purge_publish_url(struct purge *purge, struct span url)
{
    struct buffer plain = {0};
    struct buffer key = {0};
    url = url_without_dot(url, &plain);
    buffer_add(&key, url);
    rules_apply(proxy.config, &key);
    purge_publish(purge, &(struct purge_event){PURGE_OF_KEY, .text = bytes_of(url)});
    if (!span_equals(buffer_span(&key), url))
        purge_publish(purge,
                      &(struct purge_event){PURGE_OF_KEY, .text = bytes_of(buffer_span(&key))});
    buffer_free(&plain);
    buffer_free(&key);
}

enum purge_state purge_state(const struct purge *purge, int64_t timeout_ms)
{
    int64_t now_ms = clock_ms();
    const struct purge_ring *ring = &proxy.segment->header->purge_ring;
    if (ring->settled < purge->position && now_ms <= ring->promised_until_ms)
        return PURGE_PENDING;
    enum tier_result result =
        purge->commit ? tier->committed(purge->commit, now_ms > purge->committed_ms + timeout_ms)
                      : TIER_READY;
    return result == TIER_WAIT ? PURGE_PENDING : result == TIER_READY ? PURGE_DONE : PURGE_UNLOGGED;
}

void purge_rekeyed(bool at_start)
{
    _Atomic uint64_t *in_force = &proxy.segment->header->live.keys_digest;
    const void *digest = &proxy.config->keys_digest;
    bool changed = *in_force != proxy.config->keys_digest;
    struct purge_sweep sweep;
    /* The second tier has yet to be loaded, and the pattern alone keeps such objects out of it. */
    if (changed || (at_start && tier))
        purge_pattern_begin(&sweep, PATTERN_REKEYED, (struct span){digest, sizeof *in_force});
    while (changed && purge_pattern_step(&sweep, &(struct purge){0}))
        continue;
    *in_force = proxy.config->keys_digest;
}
