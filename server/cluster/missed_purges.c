/* Keeps struct purges_read, this node's record of the stream, and compares it with Redis and with
 * other nodes' hellos. */
#include "server/cluster/missed_purges.h"

#include <xxhash.h>

#include "server/cache/purge.h"
#include "server/cache/tier.h"
#include "server/io/report.h"
#include "shm/base/clock.h"
#include "shm/store/checkpoint.h"

enum {
    WITNESS_MS = 5000 /* how long the other nodes get to reconnect and send their hellos */
};

static_assert(sizeof(struct purges_read) <= CHECKPOINT_MAX, "the record must fit in a checkpoint");

static bool is_open;
static uint64_t own_hello; /* the id of our latest hello; 0 if there is none, or it failed */

static struct live_settings *live(void)
{
    return &agent.segment->header->live;
}

/* Goes back to the position in the disk's checkpoint. The segment may have got further, but the
 * disk then lacks the purges in between, so they must be applied again. */
static void resume_from_disk(void)
{
    ASSERT(lower_store() && !is_open);
    struct purges_read *read = &agent.state->read;
    struct purges_read kept = {.key_mark = read->key_mark};
    struct checkpoint checkpoint = checkpoint_load(lower_store());
    if (checkpoint.size == sizeof kept &&
        memcmp(checkpoint.data, &read->key_mark, sizeof read->key_mark) == 0)
        memcpy(&kept, checkpoint.data, sizeof kept);
    if (kept.last_own_purge < read->last_own_purge)
        kept.last_own_purge = read->last_own_purge;
    /* Unsent purges were lost with the segment, so the other nodes must revalidate everything. */
    if (checkpoint.has_unsent && !read->position)
        purge_publish(&(struct purge){0}, &(struct purge_event){.kind = PURGE_OF_ANYTHING});
    *read = kept;
    agent.state->reached = kept.position;
}

bool missed_purges_open(void)
{
    if (!is_open && lower_store() && lower_store()->segment->header->disk.loading)
        return false;
    if (!is_open && lower_store() && !agent.state->caught_up_ns)
        resume_from_disk();
    return is_open = true;
}

/* Forces revalidation of all that has been stored so far. `before_ns` is the live setting that says
 * whether a purge was certainly missed, or only may have been. */
static void force_revalidation(_Atomic int64_t *before_ns, const char *cause)
{
    ASSERT(before_ns == &live()->outdated_ns || before_ns == &live()->unconfirmed_ns);
    struct purges_read *read = &agent.state->read;
    *before_ns = clock_ns();
    read->since = read->position > agent.state->reached ? read->position : agent.state->reached;
    read->unconfirmed_position = 0;
    /* Holders of our leases must hear of this. Being `relayed`, it is not sent to other nodes. */
    purge_publish(&(struct purge){0},
                  &(struct purge_event){.kind = PURGE_OF_ANYTHING, .relayed = true});
    if (stack_count(&agent.segment->ranking.stack) > 0 ||
        (lower_store() && stack_count(&lower_store()->segment->ranking.stack) > 0))
        report("%s; what is stored will be revalidated before it is used", cause);
}

void missed_purges_outdate_all(const char *cause)
{
    force_revalidation(&live()->outdated_ns, cause);
}

/* Returns a hash of Redis's run_id, which changes when Redis restarts. Returns 0 if Redis does not
 * tell, as when our user may not run INFO. */
static uint64_t read_redis_run(void)
{
    redis_send(&agent.redis, "INFO server");
    redisReply *reply = redis_receive_any(&agent.redis);
    uint64_t run = 0;
    for (struct span lines = reply_text(reply); lines.length > 0;) {
        struct span line = span_cut(&lines, '\n');
        if (span_skip(&line, SPAN("run_id:")))
            run = XXH3_64bits(line.data, line.length) | 1;
    }
    freeReplyObject(reply);
    return run;
}

/* Adds a hello to the stream, and returns its id, or 0 on failure. */
static uint64_t say_hello(bool has_lost_segment)
{
    purge_stream_send_hello(has_lost_segment);
    return own_hello = purge_stream_receive_id();
}

/* Marks the nodes that were up before Redis lost its entries. The node table is still as it was
 * when we last heard from Redis. */
static void mark_absences(void)
{
    for (uint32_t place = OWN_PLACE + 1; place < agent.table.places; place++)
        if (agent.table.nodes[place].up)
            agent.table.nodes[place].absence = ABSENCE_RECENT;
    node_table_publish(agent.state, &agent.table);
}

/* Records that entries between our position and our new hello may have been lost. */
static void record_stream_loss(void)
{
    ASSERT(own_hello);
    struct purges_read *read = &agent.state->read;
    mark_absences();
    memmove(read->losses + 1, read->losses, (LOSSES_KEPT - 1) * sizeof *read->losses);
    read->losses[0].after = read->position;
    read->losses[0].before = own_hello;
    if (purge_stream_is_trimmed_past(read->position)) {
        read->position = own_hello;
        missed_purges_outdate_all("this node has missed purges that Redis no longer has");
    } else if (own_hello <= read->position) {
        /* The clock of Redis has gone back, and its ids with it. */
        read->position = agent.state->reached = read->last_purge = read->last_own_purge = own_hello;
        force_revalidation(&live()->unconfirmed_ns, "the stream of purges has gone back in time");
    }
}

void missed_purges_join(void)
{
    ASSERT(is_open);
    struct purges_read *read = &agent.state->read;
    uint64_t last_run = read->redis_run;
    uint64_t run = read_redis_run();
    bool was_running = members_mark_running();
    bool is_whole =
        read->position && (run == last_run || !run || !last_run) &&
        purge_stream_has(read->position) &&
        (read->last_own_purge <= read->position || purge_stream_has(read->last_own_purge));
    if (!agent.redis.context)
        return;
    read->redis_run = run;
    if (is_whole)
        return;
    /* A node that has not caught up since it started was away during the loss, and needs a
     * witness. */
    if (!agent.state->caught_up_ns && !read->unconfirmed_position)
        read->unconfirmed_position = read->position;
    if (!say_hello(was_running && !read->position)) {
        read->redis_run = last_run; /* so that the next connection finds the restart again */
    } else if (read->position) {
        record_stream_loss();
    } else {
        read->position = own_hello;
        force_revalidation(&live()->unconfirmed_ns,
                           "this node has no record of the cluster's purges");
    }
}

/* Has this node missed the purge with this id, which another node knows of? */
static bool was_missed(uint64_t purge)
{
    const struct purges_read *read = &agent.state->read;
    if (purge <= read->since || purge == read->last_purge)
        return false;
    if (purge > read->last_purge)
        return purge != read->last_own_purge;
    /* We have read past the purge, and so have seen it unless Redis had lost it by then. */
    bool may_be_lost = false;
    for (size_t i = 0; i < LOSSES_KEPT; i++)
        may_be_lost |= purge > read->losses[i].after && purge < read->losses[i].before;
    return may_be_lost && !purge_stream_has(purge);
}

/* Records that the node with `name` is back. Returns true if it was marked as absent. */
static bool clear_absence(const char *name)
{
    for (uint32_t place = 0; place < agent.table.places; place++) {
        struct node *node = &agent.table.nodes[place];
        if (node->absence && strcmp(node->name, name) == 0) {
            node->absence = ABSENCE_NONE;
            return true;
        }
    }
    return false;
}

void missed_purges_handle_hello(const struct stream_entry *hello)
{
    ASSERT(hello->is_signed && hello->purge.kind == KIND_HELLO);
    struct purges_read *read = &agent.state->read;
    if (hello->is_own)
        return;
    if (was_missed(hello->last_purge))
        missed_purges_outdate_all("this node has missed purges that Redis no longer has");
    bool is_back_without_record =
        clear_absence(hello->sender.name) && !hello->since && hello->redis_run;
    if (is_back_without_record || hello->has_lost_segment)
        force_revalidation(&live()->unconfirmed_ns,
                           "a node has lost its segment, and perhaps some purges with it");
    /* The sender is a witness if it knows of every purge since we stopped. */
    if (hello->since && hello->since <= read->unconfirmed_position &&
        hello->redis_run == read->redis_run)
        read->unconfirmed_position = 0;
    /* We may have read straight across the loss that the sender has found. If we know of a later
     * purge that Redis has lost, the sender needs a hello from us to learn of it. */
    if (hello->last_purge < read->last_purge && !purge_stream_has(read->last_purge) &&
        !purge_stream_has(own_hello))
        say_hello(false);
}

/* Ends the wait for absent nodes, once they have had WITNESS_MS to come back. Returns true if we
 * waited for some and no node is up. We may then have been cut off from Redis before they were, and
 * have missed their purges. */
static bool end_wait_for_others(void)
{
    bool has_waited = false;
    bool is_any_up = false;
    for (uint32_t place = OWN_PLACE + 1; place < agent.table.places; place++) {
        struct node *node = &agent.table.nodes[place];
        has_waited |= node->absence == ABSENCE_RECENT;
        is_any_up |= node->up;
        node->absence = node->absence && !node->up ? ABSENCE_LONG : ABSENCE_NONE;
    }
    return has_waited && !is_any_up;
}

/* Stored objects are trusted while the node is caught up. Once it has been out of touch for
 * `trust_alone`, any object that has gone unchecked for that long must be revalidated. */
static void update_trust(bool is_caught_up)
{
    struct cluster_state *state = agent.state;
    int64_t trust_ns = agent.config->trust_alone * 1000000;
    if (is_caught_up && clock_ms() > agent.connected_ms + WITNESS_MS &&
        (end_wait_for_others() || state->read.unconfirmed_position))
        force_revalidation(&live()->unconfirmed_ns,
                           "Redis has lost entries, and no other node knows what they were");
    if (is_caught_up && !state->read.unconfirmed_position) {
        state->caught_up_ns = clock_ns();
        live()->unsure_ns = 0;
    } else if (trust_ns && clock_ns() - trust_ns >
                               (state->caught_up_ns ? state->caught_up_ns : state->started_ns)) {
        live()->unsure_ns = clock_ns() - trust_ns;
    }
}

void missed_purges_poll(bool is_caught_up)
{
    static struct purges_read saved;
    struct purges_read *read = &agent.state->read;
    update_trust(is_caught_up);
    const void *saved_bytes = &saved;
    const void *bytes = read;
    if (!lower_store() || !is_open || memcmp(saved_bytes, bytes, sizeof saved) == 0)
        return;
    saved = agent.state->read;
    struct checkpoint checkpoint = {.size = sizeof saved};
    memcpy(checkpoint.data, saved_bytes, sizeof saved);
    checkpoint_save(lower_store(), &checkpoint);
}
