/* The envoy's loop. It may block on Redis, but never under a semaphore. */
#include "server/cluster/agent.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>

#include "server/cluster/missed_purges.h"
#include "server/config/assets.h"
#include "server/io/report.h"
#include "shm/clock.h"

enum {
    /* By then every node has applied a purge, or is taken to be down. */
    SETTLE_MS = BEHIND_MS + SILENT_MS + 3 * BEAT_MS,
    RECONNECT_MS = SETTLE_MS + 2000,
    FADE_MS = 60 * 1000,
    DEMAND_MIN = 256,
    LOADING_MS = 5,
};

struct envoy envoy;

static bool is_connected(void)
{
    return envoy.redis.context && envoy.listener.context;
}

static void note_loss(void)
{
    static char reported[sizeof envoy.redis.problem];
    struct redis *failed = envoy.redis.context ? &envoy.listener : &envoy.redis;
    struct redis *other = envoy.redis.context ? &envoy.redis : &envoy.listener;
    if (envoy.state->connected || strcmp(reported, failed->problem) != 0)
        report("cannot use Redis at %s: %s; serving on with the nodes last known",
               envoy.config->redis.shown, failed->problem);
    memcpy(reported, failed->problem, sizeof reported);
    redis_fail(other, "%s", reported);
    envoy.state->connected = false;
    envoy.state->tried = true;
}

static void join(void)
{
    const char *password = proxy.config->assets->credentials.redis_password;
    if (!redis_connect(&envoy.redis, &envoy.config->redis, password) ||
        !redis_connect(&envoy.listener, &envoy.config->redis, password))
        return;
    envoy.connected_ms = clock_ms();
    members_join();
    gazette_join();
    news_join();
}

static void fade_demand(void)
{
    static int64_t faded_ms;
    struct popularity *demand = &envoy.state->demand;
    uint32_t objects = stack_count(&envoy.segment->ranking.stack);
    if (demand->added > DEMAND_MIN + objects / 2 || clock_ms() > faded_ms + FADE_MS)
        popularity_fade(demand, faded_ms = clock_ms());
}

/* A node that is behind with its purges keeps quiet, so that nobody asks it for an outdated copy.
 */
static void beat(void)
{
    news_check_stream();
    if (!news_is_caught_up())
        return;
    members_meet();
    gazette_collect();
    if (!is_connected())
        return;
    if (!envoy.state->connected)
        report("node %s of region %s is in touch with Redis at %s", envoy.config->node,
               envoy.config->region, envoy.config->redis.shown);
    envoy.state->connected = envoy.state->tried = true;
    if (clock_ms() > envoy.connected_ms + RECONNECT_MS)
        envoy.state->settled_ns = clock_ns() - SETTLE_MS * INT64_C(1000000);
}

/* Returns how long to wait for the next. */
static int turn(void)
{
    static int64_t next_beat_ms;
    static bool was_caught_up;
    if (!missed_purges_open())
        return LOADING_MS;
    bool due = clock_ms() >= next_beat_ms;
    if (due) {
        next_beat_ms = clock_ms() + BEAT_MS;
        fade_demand();
    }
    if (due && !is_connected())
        join();
    news_pass_on();
    bool busy = news_apply_some();
    missed_purges_poll(is_connected() && news_is_caught_up());
    if (is_connected() && (due || (news_is_caught_up() && !was_caught_up)))
        beat();
    was_caught_up = news_is_caught_up();
    if (is_connected())
        busy |= gazette_compile_some();
    if (!is_connected())
        note_loss();
    int64_t left_ms = next_beat_ms - clock_ms();
    return busy || left_ms < 0 ? 0 : (int)left_ms;
}

int envoy_run(struct summary *summaries)
{
    struct store *memory = &proxy.store;
    int bell = proxy.bells[memory->slot_index];
    envoy.summaries = summaries;
    envoy.config = &proxy.config->cluster;
    envoy.key = &proxy.config->assets->credentials.key;
    envoy.segment = memory->segment;
    envoy.state = envoy.redis.state = envoy.listener.state = &envoy.segment->header->cluster;
    members_open();
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    struct pollfd polled[] = {
        {signalfd(-1, &ending, SFD_CLOEXEC), POLLIN, 0}, {bell, POLLIN, 0}, {-1, POLLIN, 0}};
    while (!polled[0].revents) {
        memory->slot->heartbeat_ms = clock_ms();
        eventfd_read(bell, &(eventfd_t){0});
        envoy.segment->header->bulletin.readers |= slot_bit(memory->slot_index);
        if (polled[2].revents)
            news_receive();
        int patience_ms = turn();
        patience_ms = proxy_settle() || patience_ms == 0 ? patience_ms : 1;
        polled[2].fd = is_connected() ? envoy.listener.context->fd : -1;
        poll(polled, sizeof polled / sizeof *polled, patience_ms);
    }
    /* Our last purges would be lost with the segment. */
    if (!is_connected() && envoy.state->passed_on != envoy.segment->header->bulletin.end &&
        missed_purges_open())
        join();
    news_pass_on();
    return EXIT_SUCCESS;
}
