/* The agent's loop. The agent may block on Redis, but never while it holds a semaphore. */
#include "server/cluster/agent.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>

#include "server/cache/attach.h"
#include "server/cluster/missed_purges.h"
#include "server/cluster/peers.h"
#include "server/io/report.h"
#include "shm/base/clock.h"

enum {
    /* This long after a purge, every node has applied it or counts as down. */
    SETTLE_MS = BEHIND_MS + SILENT_MS + 3 * HEARTBEAT_MS,
    /* After an outage, the other nodes get this long to reconnect and send their purges. */
    RECONNECT_MS = SETTLE_MS + 2000,
    FADE_MS = 60 * 1000,
    DEMAND_MIN = 256,
    LOADING_MS = 5, /* how often to look whether the disk's index has been loaded */
};

enum {
    POLLED_SIGNAL,
    POLLED_WAKEUP,
    POLLED_STREAM,
};

struct agent agent;

static bool is_connected(void)
{
    return agent.redis.context && agent.stream_reader.context;
}

/* Closes the other connection after one has failed. A problem is logged once, not at each attempt
 * to reconnect. */
static void report_disconnection(void)
{
    ASSERT(!is_connected());
    static char reported[sizeof agent.redis.problem];
    struct redis *failed = agent.redis.context ? &agent.stream_reader : &agent.redis;
    struct redis *other = agent.redis.context ? &agent.redis : &agent.stream_reader;
    if (agent.state->connected || strcmp(reported, failed->problem) != 0)
        report("cannot use Redis at %s: %s; serving on with the nodes last known",
               agent.config->redis.shown, failed->problem);
    memcpy(reported, failed->problem, sizeof reported);
    redis_fail(other, "%s", reported);
    agent.state->connected = false;
    agent.state->tried = true;
}

static void connect_to_redis(void)
{
    ASSERT(!is_connected());
    const char *password = cluster_credentials()->redis_password;
    if (!redis_connect(&agent.redis, &agent.config->redis, password) ||
        !redis_connect(&agent.stream_reader, &agent.config->redis, password))
        return;
    agent.connected_ms = clock_ms();
    members_join();
    summary_exchange_join();
    purge_exchange_join();
}

/* Fades the request counts that `keep_after` is compared with, so that only recent requests count.
 * That is due after FADE_MS, or sooner if there have been many requests for the cache's size. */
static void fade_demand(void)
{
    static int64_t faded_ms;
    struct popularity *demand = &agent.state->demand;
    uint32_t objects = stack_count(&agent.segment->ranking.stack);
    if (demand->added > DEMAND_MIN + objects / 2 || clock_ms() > faded_ms + FADE_MS)
        popularity_fade(demand, faded_ms = clock_ms());
}

/* Tells the other nodes that this one is up, and reads their records and summaries. A node that is
 * behind with its purges skips all that, so that nobody asks it for an outdated copy. */
static void heartbeat(void)
{
    ASSERT(is_connected());
    purge_exchange_check_stream();
    if (!purge_exchange_is_caught_up())
        return;
    members_exchange_records();
    summary_exchange_collect();
    if (!is_connected())
        return;
    if (!agent.state->connected)
        report("node %s of region %s is in touch with Redis at %s", agent.config->node,
               agent.config->region, agent.config->redis.shown);
    agent.state->connected = agent.state->tried = true;
    if (clock_ms() > agent.connected_ms + RECONNECT_MS)
        agent.state->settled_ns = clock_ns() - SETTLE_MS * INT64_C(1000000);
}

/* Does the work that is due, and returns how many milliseconds to wait before the next turn. */
static int run_turn(void)
{
    static int64_t next_heartbeat_ms;
    static bool was_caught_up;
    if (!missed_purges_open())
        return LOADING_MS;
    bool due = clock_ms() >= next_heartbeat_ms;
    if (due) {
        next_heartbeat_ms = clock_ms() + HEARTBEAT_MS;
        fade_demand();
    }
    if (due && !is_connected())
        connect_to_redis();
    purge_exchange_pass_on();
    bool busy = purge_exchange_apply_some();
    missed_purges_poll(is_connected() && purge_exchange_is_caught_up());
    if (is_connected() && (due || (purge_exchange_is_caught_up() && !was_caught_up)))
        heartbeat();
    was_caught_up = purge_exchange_is_caught_up();
    if (is_connected())
        busy |= summary_exchange_compile_some();
    if (!is_connected())
        report_disconnection();
    int64_t left_ms = next_heartbeat_ms - clock_ms();
    return busy || left_ms < 0 ? 0 : (int)left_ms;
}

int agent_run(void)
{
    struct store *memory = &proxy.store;
    struct purge_ring *ring = &memory->segment->header->purge_ring;
    int wakeup = proxy.wakeups[memory->slot_index];
    agent.summaries = peer_summaries;
    ASSERT(agent.summaries);
    agent.config = &proxy.config->cluster;
    agent.key = &cluster_credentials()->key;
    agent.segment = memory->segment;
    agent.state = agent.redis.state = agent.stream_reader.state = &agent.segment->header->cluster;
    members_open();
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    struct pollfd polled[] = {
        [POLLED_SIGNAL] = {.fd = signalfd(-1, &ending, SFD_CLOEXEC), .events = POLLIN},
        [POLLED_WAKEUP] = {.fd = wakeup, .events = POLLIN},
        [POLLED_STREAM] = {.fd = -1, .events = POLLIN},
    };
    while (!polled[POLLED_SIGNAL].revents) {
        memory->slot->heartbeat_ms = clock_ms();
        eventfd_read(wakeup, &(eventfd_t){0});
        /* Ask to be woken when a purge is added to the ring. */
        ring->readers |= slot_bit(memory->slot_index);
        if (polled[POLLED_STREAM].revents)
            purge_exchange_receive();
        int timeout_ms = run_turn();
        timeout_ms = cache_apply_pending() || timeout_ms == 0 ? timeout_ms : 1;
        polled[POLLED_STREAM].fd = is_connected() ? agent.stream_reader.context->fd : -1;
        poll(polled, sizeof polled / sizeof *polled, timeout_ms);
    }
    /* Make a last attempt to send our purges, since the segment may not outlast the stop. */
    if (!is_connected() && ring->passed_on != ring->end && missed_purges_open())
        connect_to_redis();
    purge_exchange_pass_on();
    if (agent.redis.context && ring->passed_on == ring->end)
        members_mark_stopped();
    return EXIT_SUCCESS;
}
