#include "server/master/supervisor.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/wait.h>

#include "server/cache/attach.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/master/child.h"
#include "server/master/logging.h"
#include "server/master/sockets.h"
#include "server/proxy/background_fetch.h"
#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/segment/semaphore.h"
#include "shm/store/repair.h"

enum {
    /* One that is frozen at the semaphore holds up the others, so it gets less time. */
    SEMAPHORE_WATCHDOG_MS = 1000,
    SWEEP_MS = 1000,
    SHARED_MAX = 16,
};

enum child_state {
    CHILD_NONE,
    CHILD_SERVING,
    CHILD_REPLACED, /* it serves on until its successors do */
    CHILD_RETIRING,
    CHILD_DEAD, /* what it held has yet to be taken back */
};

/* The process of one slot. */
struct child {
    enum child_state state;
    pid_t pid;
    uint32_t role;
    int64_t heartbeat_ms;
    int64_t silent_ms;
    bool was_at_semaphore;
};

struct role {
    bool is_filled;
    struct backoff backoff;
};

static struct child children[SLOTS_MAX];
static_assert((int)WORKERS_MAX <= (int)FIRST_HELPER_ROLE, "roles overlap");

static struct role roles[ROLES];
static int shared_descriptors[SHARED_MAX];
static size_t shared_count;
static bool workers_started; /* until then, only helpers are started */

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

/* A worker is described as a helper that has nothing special. */
static const struct helper *helper_of(uint32_t role)
{
    static const struct helper worker = {.title = "worker", .stops_first = true};
    FOR_EACH_IN (features_built, feature, helper.run)
        if (feature->helper.role == role)
            return &feature->helper;
    return &worker;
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

void supervisor_share(const int *descriptors, size_t count)
{
    ASSERT(shared_count + count <= SHARED_MAX);
    memcpy(shared_descriptors + shared_count, descriptors, count * sizeof *descriptors);
    shared_count += count;
}

bool supervisor_open(struct error *failure)
{
    for (uint32_t slot = 0; slot < master.segment.slot_count; slot++)
        if ((master.wakeups[slot] = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
            return fail_because(failure, "cannot make an eventfd: %s", strerror(errno));
    if (!background_fetches_open())
        return fail_because(failure, "cannot make a socket pair: %s", strerror(errno));
    supervisor_share(background_fetch_channel, 2);
    return true;
}

static int run_role(const struct worker_setup *setup, uint32_t slot, uint32_t role)
{
    /* Its marks in the second tier need this at once. */
    master.segment.slots[slot].pid = getpid();
    if (!cache_attach(slot, NULL))
        return EXIT_FAILURE;
    return role < FIRST_HELPER_ROLE ? worker_run(setup) : helper_of(role)->run();
}

static pid_t fork_child(uint32_t slot, uint32_t role)
{
    struct worker_setup setup = {master.loop, logging_socket()};
    struct listen_socket *sockets = role < FIRST_HELPER_ROLE
                                        ? sockets_for_role(master.config, role, &setup.socket_count)
                                        : NULL;
    setup.sockets = sockets;
    size_t count = master.segment.slot_count;
    size_t capacity = count + setup.socket_count + shared_count + 2;
    int *keep = must_allocate(capacity * sizeof *keep);
    memcpy(keep, master.wakeups, count * sizeof *keep);
    ARRAY_APPEND_WITHIN(keep, count, capacity) = setup.logger;
    ARRAY_APPEND_WITHIN(keep, count, capacity) = master.segment.fd;
    for (size_t i = 0; i < shared_count; i++)
        ARRAY_APPEND_WITHIN(keep, count, capacity) = shared_descriptors[i];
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
    children[slot] = (struct child){CHILD_SERVING, pid, role, 0, 0};
}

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

static void reap(uint32_t slot)
{
    struct child *child = &children[slot];
    int status;
    if (waitpid(child->pid, &status, WNOHANG) != child->pid)
        return;
    if (child->state == CHILD_SERVING && !master.stopping) {
        backoff_after_death(&roles[child->role].backoff, title_of(child->role), child->pid, status);
        roles[child->role].is_filled = false;
    } else if (status != 0) {
        report("%s %d ended abnormally while it was finishing", title_of(child->role), child->pid);
    }
    /* A helper's successor starts only now, since each has things to itself. */
    if (child->role >= FIRST_HELPER_ROLE)
        roles[child->role].is_filled = false;
    child->state = CHILD_DEAD;
    master.segment.slots[slot].pid = 0;
    semaphore_note_death(&master.segment, &master.segment.slots[slot]);
    if (tier)
        semaphore_note_death(tier->index->segment, &tier->index->segment->slots[slot]);
}

/* Silence is counted in the master's own ticks, so a pause of the whole machine kills nobody. */
static void check_heartbeat(uint32_t slot)
{
    struct child *child = &children[slot];
    const struct slot *shared = &master.segment.slots[slot];
    const struct slot *in_tier = tier ? &tier->index->segment->slots[slot] : shared;
    bool at_semaphore = shared->at_semaphore || in_tier->at_semaphore;
    /* Time that a helper has spent blocked was not spent at the semaphore. */
    if (helper_of(child->role)->blocks_ms && at_semaphore && !child->was_at_semaphore)
        child->silent_ms = 0;
    child->was_at_semaphore = at_semaphore;
    int64_t heartbeat_ms = shared->heartbeat_ms + (int64_t)in_tier->counters[COUNT_semaphore_takes];
    child->silent_ms = heartbeat_ms == child->heartbeat_ms ? child->silent_ms + MASTER_TICK_MS : 0;
    child->heartbeat_ms = heartbeat_ms;
    int64_t watchdog_ms = master.config->server.watchdog + helper_of(child->role)->blocks_ms;
    if (child->silent_ms < (at_semaphore ? SEMAPHORE_WATCHDOG_MS : watchdog_ms))
        return;
    report("%s %d is frozen%s; killing it", title_of(child->role), child->pid,
           at_semaphore ? " at the semaphore" : "");
    kill(child->pid, SIGKILL);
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
    semaphore_repair(&master.segment);
    if (tier)
        semaphore_repair(tier->index->segment);
}

static void clean_up_after(uint32_t dead)
{
    repair_slot(&proxy.store, dead);
    if (tier)
        repair_slot(tier->index, dead);
    children[dead].state = CHILD_NONE;
    FOR_EACH_SLOT (slot)
        if (is_alive(&children[slot]))
            eventfd_write(master.wakeups[slot], 1);
}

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
            kill(children[slot].pid, SIGNAL_RETIRE);
        }
    }
}

static void stop_helpers(void)
{
    FOR_EACH_SLOT (slot)
        if (is_worker(&children[slot]))
            return;
    FOR_EACH_SLOT (slot)
        if (is_alive(&children[slot]))
            kill(children[slot].pid, SIGTERM);
}

void supervisor_start_helpers(void)
{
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
    /* Frees what was retired just as its last holder let go, which that holder did not see. */
    if (clock_ms() >= next_sweep_ms) {
        next_sweep_ms = clock_ms() + SWEEP_MS;
        repair_sweep(&proxy.store);
        repair_gauge_pinned(&proxy.store);
    }
}

bool supervisor_has_room(uint32_t workers)
{
    uint32_t vacant = 0;
    FOR_EACH_SLOT (slot)
        vacant += children[slot].state == CHILD_NONE;
    return vacant >= workers;
}

static void retire_helpers(void)
{
    FOR_EACH_SLOT (slot) {
        if (children[slot].state == CHILD_SERVING && !is_worker(&children[slot]) &&
            !helper_of(children[slot].role)->outlasts_reload) {
            children[slot].state = CHILD_RETIRING;
            kill(children[slot].pid, SIGTERM);
        }
    }
}

void supervisor_replace_children(void)
{
    if (workers_started)
        retire_helpers();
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
            kill(children[slot].pid, signal);
}

bool supervisor_has_no_children(void)
{
    FOR_EACH_SLOT (slot)
        if (children[slot].state != CHILD_NONE)
            return false;
    return true;
}
