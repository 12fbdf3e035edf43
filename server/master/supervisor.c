/* Follows the child in each process slot through the states of enum child_state. */
#include "server/master/supervisor.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/wait.h>

#include "server/cache/attach.h"
#include "server/cache/tier.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/master/child.h"
#include "server/master/logging.h"
#include "server/master/shared_descriptors.h"
#include "server/master/sockets.h"
#include "server/proxy/background_fetch.h"
#include "shm/base/array.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"
#include "shm/segment/semaphore.h"
#include "shm/store/repair.h"

enum {
    /* A child that freezes at the semaphore holds up all the others, so it is killed sooner. */
    SEMAPHORE_WATCHDOG_MS = 1000,
    SWEEP_MS = 1000,
};

enum child_state {
    CHILD_NONE,     /* the process slot is free */
    CHILD_SERVING,  /* the child fills its role, and is restarted if it dies */
    CHILD_REPLACED, /* an old worker, which goes on serving until all new workers serve */
    CHILD_RETIRING, /* the child has been signalled to finish its work and exit */
    CHILD_DEAD,     /* the child is reaped, but what it held in the cache has yet to be released */
};

/* The master's private record of the child in one process slot. */
struct child {
    enum child_state state;
    pid_t pid;
    uint32_t role;
    int64_t heartbeat_ms; /* the heartbeat at the last tick; only a change in it matters */
    int64_t silent_ms;    /* for how long the heartbeat has not changed */
    bool was_at_semaphore;
};

struct role {
    bool is_filled;
    struct backoff backoff;
};

static struct child children[SLOTS_MAX];
static_assert((int)WORKERS_MAX <= (int)FIRST_HELPER_ROLE, "roles overlap");

static struct role roles[ROLES];
static bool workers_started; /* while this is false, only helpers are started */

#define FOR_EACH_SLOT(slot)                                                                        \
    for (uint32_t slot = MASTER_SLOT + 1; slot < master.segment.slot_count; slot++)

static bool is_alive(const struct child *child)
{
    return child->state != CHILD_NONE && child->state != CHILD_DEAD;
}

static bool is_worker(const struct child *child)
{
    return is_alive(child) && child->role < FIRST_HELPER_ROLE;
}

/* Returns the description of a role. A worker's role gets a fixed description, so that callers can
 * treat workers and helpers alike. */
static const struct helper *helper_of(uint32_t role)
{
    static const struct helper worker = {.title = "worker", .stops_first = true};
    FOR_EACH_IN (features_built, feature, helper.run)
        if (feature->helper.role == role)
            return &feature->helper;
    return &worker;
}

static void signal_child(const struct child *child, int signal)
{
    /* The pid of a reaped child may belong to another process by now, and 0 means a whole group. */
    ASSERT(is_alive(child) && child->pid > 0);
    kill(child->pid, signal);
}

static const char *title_of(uint32_t role)
{
    return helper_of(role)->title;
}

static bool role_is_wanted(uint32_t role)
{
    FOR_EACH_HOOK (feature, helper.run)
        if (feature->helper.role == role)
            return true;
    return workers_started && role < config_workers(master.config);
}

bool supervisor_open(struct error *failure)
{
    for (uint32_t slot = 0; slot < master.segment.slot_count; slot++)
        if ((master.wakeups[slot] = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
            return fail_because(failure, "cannot make an eventfd: %s", strerror(errno));
    if (!background_fetches_open())
        return fail_because(failure, "cannot make a socket pair: %s", strerror(errno));
    shared_descriptors_add(background_fetch_channel, 2);
    return true;
}

/* Runs in the new child. Returns its exit status. */
static int run_role(const struct worker_setup *setup, uint32_t slot, uint32_t role)
{
    /* Set the pid before attaching, without waiting for the master to set it: the disk index marks
     * each download with the pid of its worker. */
    master.segment.slots[slot].pid = getpid();
    if (!cache_attach(slot, NULL))
        return EXIT_FAILURE;
    return role < FIRST_HELPER_ROLE ? worker_run(setup) : helper_of(role)->run();
}

/* Returns the child's pid, or -1. Never returns in the child. */
static pid_t fork_child(uint32_t slot, uint32_t role)
{
    struct worker_setup setup = {.loop = master.loop, .logger = logging_socket()};
    struct listen_socket *sockets = role < FIRST_HELPER_ROLE
                                        ? sockets_for_role(master.config, role, &setup.socket_count)
                                        : NULL;
    setup.sockets = sockets;
    size_t count = master.segment.slot_count;
    size_t shared_count;
    const int *shared = shared_descriptors(&shared_count);
    size_t capacity = count + setup.socket_count + shared_count + 2;
    int *keep = must_allocate(capacity * sizeof *keep);
    memcpy(keep, master.wakeups, count * sizeof *keep);
    ARRAY_APPEND_WITHIN(keep, count, capacity) = setup.logger;
    ARRAY_APPEND_WITHIN(keep, count, capacity) = master.segment.fd;
    for (size_t i = 0; i < shared_count; i++)
        ARRAY_APPEND_WITHIN(keep, count, capacity) = shared[i];
    for (size_t i = 0; i < setup.socket_count; i++)
        ARRAY_APPEND_WITHIN(keep, count, capacity) = sockets[i].fd;
    pid_t pid = child_fork(title_of(role), &master.accounts, keep, count);
    free(keep);
    int status = pid == 0 ? run_role(&setup, slot, role) : EXIT_SUCCESS;
    free(sockets);
    if (pid == 0)
        exit(status);
    return pid;
}

static void start_child(uint32_t slot, uint32_t role)
{
    ASSERT(slot != MASTER_SLOT && slot < master.segment.slot_count);
    ASSERT(children[slot].state == CHILD_NONE && !roles[role].is_filled);
    struct slot *shared = &master.segment.slots[slot];
    shared->role = role;
    shared->restarts = roles[role].backoff.restarts;
    shared->earlier_requests = shared->counters[COUNT_requests];
    shared->retiring = shared->open_connections = shared->queue = 0;
    shared->heartbeat_ms = 0;
    shared->cpu_us = 0;
    roles[role].backoff.started_ms = clock_ms();
    pid_t pid = fork_child(slot, role);
    if (pid < 0) {
        roles[role].backoff.not_before_ms = clock_ms() + SWEEP_MS;
        return;
    }
    shared->pid = pid;
    roles[role].is_filled = true;
    children[slot] = (struct child){.state = CHILD_SERVING, .pid = pid, .role = role};
}

/* Starts a child for each role that needs one, unless its restart is delayed or no slot is free. */
static void fill_roles(void)
{
    uint32_t slot = MASTER_SLOT + 1;
    for (uint32_t role = 0; role < ROLES && !master.stopping; role++) {
        if (roles[role].is_filled || !role_is_wanted(role) ||
            clock_ms() < roles[role].backoff.not_before_ms)
            continue;
        while (slot < master.segment.slot_count && children[slot].state != CHILD_NONE)
            slot++;
        if (slot < master.segment.slot_count)
            start_child(slot, role);
    }
}

/* Moves the child to CHILD_DEAD if its process has ended. */
static void reap(uint32_t slot)
{
    struct child *child = &children[slot];
    int status;
    ASSERT(is_alive(child) && child->pid > 0);
    if (waitpid(child->pid, &status, WNOHANG) != child->pid)
        return;
    if (child->state == CHILD_SERVING && !master.stopping) {
        backoff_after_death(&roles[child->role].backoff, title_of(child->role), child->pid, status);
        roles[child->role].is_filled = false;
    } else if (status != 0) {
        report("%s %d ended abnormally while it was finishing", title_of(child->role), child->pid);
    }
    /* Unlike a worker, a retiring helper keeps its role until it has ended, because it must be the
     * only process that does its job. */
    if (child->role >= FIRST_HELPER_ROLE)
        roles[child->role].is_filled = false;
    child->state = CHILD_DEAD;
    master.segment.slots[slot].pid = 0;
    FOR_EACH_TIER (tier)
        semaphore_record_death(tier->store->segment, &tier->store->segment->slots[slot]);
}

/* Kills the child if its heartbeat has stood still for too long. Call it once a tick. Silence is
 * counted in the master's own ticks, not by the clock, so a pause of the whole machine kills
 * nobody. */
static void check_heartbeat(uint32_t slot)
{
    struct child *child = &children[slot];
    const struct slot *shared = &master.segment.slots[slot];
    const struct slot *in_bottom_tier = &tier_bottom()->store->segment->slots[slot];
    bool at_semaphore = shared->at_semaphore || in_bottom_tier->at_semaphore;
    /* A helper that may block starts a new count on reaching the semaphore, so that the time it
     * spent blocked is not held against the semaphore's shorter limit. */
    if (helper_of(child->role)->blocks_ms && at_semaphore && !child->was_at_semaphore)
        child->silent_ms = 0;
    child->was_at_semaphore = at_semaphore;
    /* Taking the disk index's semaphore also counts as a sign of life. */
    int64_t heartbeat_ms =
        shared->heartbeat_ms + (int64_t)in_bottom_tier->counters[COUNT_semaphore_takes];
    child->silent_ms = heartbeat_ms == child->heartbeat_ms ? child->silent_ms + MASTER_TICK_MS : 0;
    child->heartbeat_ms = heartbeat_ms;
    int64_t watchdog_ms = master.config->server.watchdog + helper_of(child->role)->blocks_ms;
    if (child->silent_ms < (at_semaphore ? SEMAPHORE_WATCHDOG_MS : watchdog_ms))
        return;
    report("%s %d is frozen%s; killing it", title_of(child->role), child->pid,
           at_semaphore ? " at the semaphore" : "");
    signal_child(child, SIGKILL);
    child->silent_ms = 0;
}

void supervisor_watch(void *unused)
{
    static int64_t next_tick_ms;
    bool tick = clock_ms() >= next_tick_ms;
    if (tick)
        next_tick_ms = clock_ms() + MASTER_TICK_MS - 1;
    FOR_EACH_SLOT (slot) {
        if (is_alive(&children[slot]))
            reap(slot);
        if (is_alive(&children[slot]) && tick)
            check_heartbeat(slot);
    }
    FOR_EACH_TIER (tier)
        semaphore_repair(tier->store->segment);
}

/* Releases the pins, cache locks and unfinished fills of a dead child, and frees its process slot.
 * Then wakes the other children, since some may be waiting for one of its fetches. */
static void clean_up_after(uint32_t dead)
{
    ASSERT(children[dead].state == CHILD_DEAD);
    FOR_EACH_TIER (tier)
        repair_slot(tier->store, dead);
    children[dead].state = CHILD_NONE;
    FOR_EACH_SLOT (slot)
        if (is_alive(&children[slot]))
            eventfd_write(master.wakeups[slot], 1);
}

/* Returns true if the current worker of every role has left its first heartbeat. */
static bool all_roles_serve(void)
{
    uint32_t serving = 0;
    FOR_EACH_SLOT (slot)
        serving += is_worker(&children[slot]) && children[slot].state == CHILD_SERVING &&
                   master.segment.slots[slot].heartbeat_ms != 0;
    return serving == config_workers(master.config);
}

static void retire_replaced_workers(void)
{
    FOR_EACH_SLOT (slot) {
        if (children[slot].state == CHILD_REPLACED && all_roles_serve()) {
            children[slot].state = CHILD_RETIRING;
            signal_child(&children[slot], SIGNAL_RETIRE);
        }
    }
}

/* Stops the helpers, but only once no worker is left that might need them. */
static void stop_helpers(void)
{
    FOR_EACH_SLOT (slot)
        if (is_worker(&children[slot]))
            return;
    FOR_EACH_SLOT (slot)
        if (is_alive(&children[slot]))
            signal_child(&children[slot], SIGTERM);
}

void supervisor_start_helpers(void)
{
    ASSERT(!workers_started);
    fill_roles();
}

void supervisor_poll(void)
{
    static int64_t next_sweep_ms;
    supervisor_watch(NULL);
    FOR_EACH_SLOT (slot)
        if (children[slot].state == CHILD_DEAD)
            clean_up_after(slot);
    fill_roles();
    retire_replaced_workers();
    if (master.stopping)
        stop_helpers();
    /* An entry may be retired just as its last reader unpins it, so that neither side frees it.
     * The sweep frees such entries. */
    if (clock_ms() >= next_sweep_ms) {
        next_sweep_ms = clock_ms() + SWEEP_MS;
        repair_sweep(&proxy.store);
        repair_update_overpinned(&proxy.store);
    }
}

bool supervisor_has_room(uint32_t workers)
{
    uint32_t vacant = 0;
    FOR_EACH_SLOT (slot)
        vacant += children[slot].state == CHILD_NONE;
    return vacant >= workers;
}

void supervisor_replace_children(void)
{
    /* At the first start, the helpers already have the configuration in force. */
    FOR_EACH_SLOT (slot) {
        struct child *child = &children[slot];
        if (workers_started && child->state == CHILD_SERVING && !is_worker(child) &&
            !helper_of(child->role)->outlasts_reload) {
            child->state = CHILD_RETIRING;
            signal_child(child, SIGTERM);
        }
    }
    supervisor_replace_workers();
}

void supervisor_replace_workers(void)
{
    workers_started = true;
    FOR_EACH_SLOT (slot)
        if (is_worker(&children[slot]) && children[slot].state == CHILD_SERVING)
            children[slot].state = CHILD_REPLACED;
    for (uint32_t role = 0; role < WORKERS_MAX; role++)
        roles[role] = (struct role){.backoff.restarts = roles[role].backoff.restarts};
    fill_roles();
}

bool supervisor_is_ready(void)
{
    FOR_EACH_SLOT (slot)
        if (is_alive(&children[slot]) && children[slot].state != CHILD_SERVING &&
            !master.segment.slots[slot].retiring)
            return false;
    return all_roles_serve();
}

void supervisor_signal(int signal)
{
    FOR_EACH_SLOT (slot)
        if (is_alive(&children[slot]) &&
            (signal == SIGKILL || helper_of(children[slot].role)->stops_first))
            signal_child(&children[slot], signal);
}

bool supervisor_has_no_children(void)
{
    FOR_EACH_SLOT (slot)
        if (children[slot].state != CHILD_NONE)
            return false;
    return true;
}
