/* Sends this node's purges to the other nodes, and applies theirs in the order of the stream. */
#include "server/cluster/missed_purges.h"

#include "server/cache/purge.h"
#include "server/cluster/feature.h"
#include "server/config/rules.h"
#include "server/proxy/background_fetch.h"
#include "shm/base/clock.h"
#include "shm/store/purge_ring.h"

static redisReply *batch; /* the entries being applied; NULL while the next ones are awaited */
static size_t next_in_batch;
static int64_t answer_due_ms, batch_began_ms;
static bool caught_up; /* a batch has reached the end of the stream since we connected */

/* A purge by pattern takes several turns, during which its entry stays the next in the batch. */
static struct purge_sweep sweep;
static bool sweeping;

void purge_exchange_pass_on(void)
{
    struct store *memory = &proxy.store;
    struct purge_ring *ring = &agent.segment->header->purge_ring;
    struct purge_event event;
    for (uint64_t position = ring->passed_on; agent.redis.context && position != ring->end;) {
        int sent = 0;
        while (sent < PURGE_BATCH && purge_ring_read(memory, &position, &event)) {
            if (!event.relayed)
                purge_stream_send(&event);
            sent += !event.relayed;
        }
        for (uint64_t id; sent > 0 && (id = purge_stream_receive_id()); sent--)
            agent.state->read.last_own_purge = id;
        /* A batch counts as sent only if Redis has taken all of it. Otherwise it is sent again. */
        if (sent == 0)
            ring->passed_on = position;
    }
}

static void request_next_batch(void)
{
    ASSERT(!sweeping);
    freeReplyObject(batch);
    batch = NULL;
    /* Until we have caught up, Redis must answer at once: a short batch is how we find the end. */
    purge_stream_request_after(agent.state->read.position, caught_up);
    answer_due_ms = clock_ms() + 2 * PURGE_BLOCK_MS;
}

void purge_exchange_join(void)
{
    sweeping = caught_up = false;
    missed_purges_join();
    request_next_batch();
}

void purge_exchange_check_stream(void)
{
    if (!batch && clock_ms() > answer_due_ms)
        redis_fail(&agent.stream_reader, "it does not answer");
    else if (caught_up && !purge_stream_has(agent.state->read.position) && agent.redis.context)
        redis_fail(&agent.redis, "its stream of purges has been cut");
}

void purge_exchange_receive(void)
{
    if (batch)
        return;
    batch = redis_receive(&agent.stream_reader);
    next_in_batch = 0;
    batch_began_ms = clock_ms();
}

/* Another node's refresh, while it is applied to each of our copies of the URL. */
struct refresh {
    const struct stream_entry *event;
    bool purged;
    /* When the key was last purged here, before this refresh. If the refresh was delayed, its
     * sender's copy may be older than that purge. */
    int64_t last_purged_ns;
};

/* Purges the URL, and has a worker fetch the variant in `entry` anew from the node that began the
 * refresh. The entries are pinned, so they can still be read after the first call has purged them.
 * The new copy must be younger than both the old one and the last purge. */
static void refetch(void *context, struct entry *entry)
{
    struct refresh *refresh = context;
    struct span url = span_of(refresh->event->purge.text);
    if (!refresh->purged)
        purge_url(&(struct purge){0}, url);
    refresh->purged = true;
    const void *state = &(struct cluster_request_state){.refresh_source = refresh->event->sender};
    background_fetch_send(
        &(struct background_fetch){
            .scope = entry->scope,
            .url = url,
            .variant = span_of(entry_variant(entry)),
            .only_on_miss = true,
            .oldest_allowed = {.born_ms = entry->meta.born_ms,
                               .requested_ns = refresh->last_purged_ns},
            .feature_index = cluster_feature.index,
            .feature_state_bytes = {state, sizeof(struct cluster_request_state)}},
        0);
}

static void apply_refresh(const struct stream_entry *event)
{
    struct buffer key = {0};
    buffer_add(&key, span_of(event->purge.text));
    rules_apply(proxy.config, &key);
    struct refresh refresh = {.event = event};
    refresh.last_purged_ns =
        purge_latest_ns(&proxy.store, segment_hash(agent.segment, bytes_of(buffer_span(&key))));
    purge_visit_key(buffer_span(&key), refetch, &refresh);
    if (!refresh.purged)
        purge_url(&(struct purge){0}, span_of(event->purge.text));
    buffer_free(&key);
}

/* Applies another node's purge. Returns false if it must be called again for the same entry. */
static bool apply_purge(const struct stream_entry *event)
{
    ASSERT(event->is_signed && !event->is_own && event->purge.relayed);
    ASSERT(!sweeping || event->purge.kind == PURGE_OF_PATTERN);
    struct purge purge = {0};
    struct span text = span_of(event->purge.text);
    switch (event->purge.kind) {
    case PURGE_OF_KEY:
        purge_url(&purge, text);
        break;
    case PURGE_OF_REFRESH:
        apply_refresh(event);
        break;
    case PURGE_OF_PATTERN:
        sweeping = sweeping ? purge_pattern_step(&sweep, &purge)
                            : purge_pattern_begin(&sweep, event->purge.pattern_kind, text);
        if (sweeping)
            return false;
        break;
    default: /* PURGE_OF_ANYTHING, or a kind that only a newer node knows */
        missed_purges_outdate_all("another node had more purges than it could pass on");
        return true;
    }
    purge_publish(&purge, &event->purge);
    return true;
}

/* Applies one entry, or skips it if it is not signed. Returns false as apply_purge() does. */
static bool apply_entry(const redisReply *reply)
{
    struct stream_entry event = purge_stream_parse(reply);
    agent.state->reached = event.id;
    if (event.purge.kind == KIND_HELLO) {
        missed_purges_handle_hello(&event);
    } else if (event.is_signed) {
        if (!event.is_own && !apply_purge(&event))
            return false;
        agent.state->read.last_purge = event.id;
    }
    agent.state->read.position = event.id;
    return true;
}

bool purge_exchange_apply_some(void)
{
    if (!batch || !agent.stream_reader.context)
        return false;
    /* The reply to XREAD is [[key, entries]]. */
    const redisReply *entries = reply_item(reply_item(batch, 0), 1);
    for (const redisReply *entry; (entry = reply_item(entries, next_in_batch)); next_in_batch++)
        if (!apply_entry(entry))
            return true;
    caught_up |= next_in_batch < PURGE_BATCH;
    request_next_batch();
    return false;
}

bool purge_exchange_is_caught_up(void)
{
    return caught_up && !(batch && clock_ms() > batch_began_ms + BEHIND_MS);
}
