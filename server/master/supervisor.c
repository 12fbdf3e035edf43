#include "server/master/supervisor.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/wait.h>

#include "server/cluster/feature.h"
#include "server/disk/feature.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/lease/manager_link.h"
#include "server/master/child.h"
#include "server/master/logging.h"
#include "server/master/sockets.h"
#include "server/master/state.h"
#include "server/proxy/background_fetch.h"
#include "shm/clock.h"
#include "shm/repair.h"
#include "shm/semaphore.h"

enum {
    /* One that is frozen at the semaphore holds up the others, so it gets less time. */
    SEMAPHORE_WATCHDOG_MS = 1000,
    ENVOY_BLOCKS_MS = 15 * 1000, /* on Redis and on its name */
    SWEEP_MS = 1000,
};

enum member_state {
    MEMBER_NONE,
    MEMBER_SERVING,
    MEMBER_RELIEVED, /* it serves on until its successors do */
    MEMBER_RETIRING,
    MEMBER_DEAD, /* what it held has yet to be taken back */
};

/* The process of one slot. */
struct member {
    enum member_state state;
    pid_t pid;
    uint32_t post;
    int64_t heartbeat_ms;
    int64_t silent_ms;
};

struct post {
    bool manned;
    struct backoff backoff;
};

static struct member members[SLOTS_MAX];
static_assert((int)WORKERS_MAX <= (int)FIRST_HELPER_POST, "posts overlap");

static struct post posts[POSTS];
static bool relieved_once; /* until then, only helpers are started */

#define FOR_EACH_SLOT(slot)                                                                        \
    for (uint32_t slot = MASTER_SLOT + 1; slot < master.segment.slot_count; slot++)

static bool is_alive(const struct member *member)
{
    return member->state != MEMBER_NONE && member->state != MEMBER_DEAD;
}

static bool is_worker(const struct member *member)
{
    return is_alive(member) && member->post < FIRST_HELPER_POST;
}

static const char *title_of(uint32_t post)
{
    static const char *const helpers[POSTS - FIRST_HELPER_POST] = {"disk writer", "cluster envoy",
                                                                   "lease clerk"};
    return post < FIRST_HELPER_POST ? "worker" : helpers[post - FIRST_HELPER_POST];
}

static bool post_is_wanted(uint32_t post)
{
    if (post == CLERK_POST)
        return master.segment.header->leases.granting || master.segment.header->leases.holding;
    if (post == ENVOY_POST)
        return config_is_clustered(master.config);
    return post == DISK_WRITER_POST ? master.disk != NULL
                                    : relieved_once && post < config_workers(master.config);
}

bool crew_open(struct complaint *complaint)
{
    for (uint32_t slot = 0; slot < master.segment.slot_count; slot++)
        if ((master.bells[slot] = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
            return complain(complaint, "cannot make an eventfd: %s", strerror(errno));
    return (chores_open() && clerk_channel_open()) ||
           complain(complaint, "cannot make a socket pair: %s", strerror(errno));
}

static int run_post(const struct assignment *assignment, uint32_t slot, uint32_t post)
{
    /* Its marks on the disk's slices need this at once. */
    master.segment.slots[slot].pid = getpid();
    if (!proxy_attach(slot, NULL))
        return EXIT_FAILURE;
    if (post == DISK_WRITER_POST)
        return disk_writer_run();
    return post == ENVOY_POST ? cluster_duty_run_envoy() : worker_run(assignment);
}

static pid_t fork_worker(uint32_t slot, uint32_t post)
{
    struct assignment assignment = {master.loop, logging_socket()};
    assignment.is_clerk = post == CLERK_POST;
    struct doorway *doorways =
        post < FIRST_HELPER_POST ? sockets_for_post(master.config, post, &assignment.doorway_count)
                                 : NULL;
    assignment.doorways = doorways;
    size_t count = master.segment.slot_count;
    int *keep =
        must_allocate((count + assignment.doorway_count + 6 + DISK_DESCRIPTORS) * sizeof *keep);
    memcpy(keep, master.bells, count * sizeof *keep);
    keep[count++] = assignment.logger;
    keep[count++] = master.segment.fd;
    for (int end = 0; end < 2; end++) {
        keep[count++] = chore_channel[end];
        keep[count++] = clerk_channel[end];
    }
    count += disk_duty_descriptors(keep + count);
    for (size_t i = 0; i < assignment.doorway_count; i++)
        keep[count++] = doorways[i].fd;
    pid_t pid = child_fork(title_of(post), &master.accounts, keep, count);
    free(keep);
    int status = pid == 0 ? run_post(&assignment, slot, post) : EXIT_SUCCESS;
    free(doorways);
    if (pid == 0)
        exit(status);
    return pid;
}

static void start_worker(uint32_t slot, uint32_t post)
{
    struct slot *shared = &master.segment.slots[slot];
    shared->post = post;
    shared->restarts = posts[post].backoff.restarts;
    shared->earlier_requests = shared->counters[COUNT_requests];
    shared->retiring = shared->open_connections = shared->queue = 0;
    shared->heartbeat_ms = 0;
    shared->cpu_us = 0;
    posts[post].backoff.started_ms = clock_ms();
    pid_t pid = fork_worker(slot, post);
    if (pid < 0) {
        posts[post].backoff.not_before_ms = clock_ms() + SWEEP_MS;
        return;
    }
    shared->pid = pid;
    posts[post].manned = true;
    members[slot] = (struct member){MEMBER_SERVING, pid, post, 0, 0};
}

static void man_posts(void)
{
    uint32_t slot = MASTER_SLOT + 1;
    for (uint32_t post = 0; post < POSTS && !master.stopping; post++) {
        if (posts[post].manned || !post_is_wanted(post) ||
            clock_ms() < posts[post].backoff.not_before_ms)
            continue;
        while (slot < master.segment.slot_count && members[slot].state != MEMBER_NONE)
            slot++;
        if (slot < master.segment.slot_count)
            start_worker(slot, post);
    }
}

static void reap(uint32_t slot)
{
    struct member *member = &members[slot];
    int status;
    if (waitpid(member->pid, &status, WNOHANG) != member->pid)
        return;
    if (member->state == MEMBER_SERVING && !master.stopping) {
        backoff_after_death(&posts[member->post].backoff, title_of(member->post), member->pid,
                            status);
        posts[member->post].manned = false;
    } else if (status != 0) {
        report("%s %d ended abnormally while it was finishing", title_of(member->post),
               member->pid);
    }
    /* A helper's successor starts only now, since each has things to itself. */
    if (member->post >= FIRST_HELPER_POST)
        posts[member->post].manned = false;
    member->state = MEMBER_DEAD;
    master.segment.slots[slot].pid = 0;
    guard_note_death(&master.segment, &master.segment.slots[slot]);
    if (master.disk)
        guard_note_death(&master.disk->index, &master.disk->index.slots[slot]);
}

/* Silence is counted in the master's own ticks, so a pause of the whole machine kills nobody. */
static void listen_for_heartbeat(uint32_t slot)
{
    struct member *member = &members[slot];
    const struct slot *shared = &master.segment.slots[slot];
    const struct slot *on_disk = master.disk ? &master.disk->index.slots[slot] : shared;
    bool at_semaphore = shared->at_semaphore || on_disk->at_semaphore;
    /* The disk writer may wait for a slow disk for any time, so long as it holds nobody up. */
    if (member->post == DISK_WRITER_POST && !at_semaphore)
        member->silent_ms = 0;
    int64_t heartbeat_ms = shared->heartbeat_ms + (int64_t)on_disk->counters[COUNT_semaphore_takes];
    member->silent_ms =
        heartbeat_ms == member->heartbeat_ms ? member->silent_ms + TICK_OF_MASTER_MS : 0;
    member->heartbeat_ms = heartbeat_ms;
    int64_t watchdog_ms =
        master.config->server.watchdog + (member->post == ENVOY_POST ? ENVOY_BLOCKS_MS : 0);
    if (member->silent_ms < (at_semaphore ? SEMAPHORE_WATCHDOG_MS : watchdog_ms))
        return;
    report("%s %d is frozen%s; killing it", title_of(member->post), member->pid,
           at_semaphore ? " at the semaphore" : "");
    kill(member->pid, SIGKILL);
    member->silent_ms = 0;
}

void crew_attend(void *unused)
{
    static int64_t next_tick_ms;
    bool tick = clock_ms() >= next_tick_ms;
    if (tick)
        next_tick_ms = clock_ms() + TICK_OF_MASTER_MS - 1;
    FOR_EACH_SLOT (slot) {
        if (is_alive(&members[slot]))
            reap(slot);
        if (is_alive(&members[slot]) && tick)
            listen_for_heartbeat(slot);
    }
    guard_repair(&master.segment);
    if (master.disk)
        guard_repair(&master.disk->index);
}

static void clean_up_after(uint32_t dead)
{
    repair_slot(&proxy.store, dead);
    if (master.disk)
        repair_slot(tier->index, dead);
    members[dead].state = MEMBER_NONE;
    FOR_EACH_SLOT (slot)
        if (is_alive(&members[slot]))
            eventfd_write(master.bells[slot], 1);
}

static bool all_posts_serve(void)
{
    uint32_t serving = 0;
    FOR_EACH_SLOT (slot)
        serving += is_worker(&members[slot]) && members[slot].state == MEMBER_SERVING &&
                   master.segment.slots[slot].heartbeat_ms != 0;
    return serving == config_workers(master.config);
}

static void retire_the_relieved(void)
{
    FOR_EACH_SLOT (slot) {
        if (members[slot].state == MEMBER_RELIEVED && all_posts_serve()) {
            members[slot].state = MEMBER_RETIRING;
            kill(members[slot].pid, SIGNAL_RETIRE);
        }
    }
}

static void dismiss_helpers(void)
{
    FOR_EACH_SLOT (slot)
        if (is_worker(&members[slot]))
            return;
    FOR_EACH_SLOT (slot)
        if (is_alive(&members[slot]))
            kill(members[slot].pid, SIGTERM);
}

void crew_start_helpers(void)
{
    man_posts();
}

void crew_tend(void)
{
    static int64_t next_sweep_ms;
    crew_attend(NULL);
    FOR_EACH_SLOT (slot)
        if (members[slot].state == MEMBER_DEAD)
            clean_up_after(slot);
    man_posts();
    retire_the_relieved();
    if (master.stopping)
        dismiss_helpers();
    /* Frees what was retired just as its last holder let go, which that holder did not see. */
    if (clock_ms() >= next_sweep_ms) {
        next_sweep_ms = clock_ms() + SWEEP_MS;
        repair_sweep(&proxy.store);
        repair_gauge_pinned(&proxy.store);
    }
}

bool crew_has_room(uint32_t workers)
{
    uint32_t vacant = 0;
    FOR_EACH_SLOT (slot)
        vacant += members[slot].state == MEMBER_NONE;
    return vacant >= workers;
}

/* The disk writer's settings need a restart, so it stays. */
static void retire_helpers(void)
{
    FOR_EACH_SLOT (slot) {
        if (members[slot].state == MEMBER_SERVING && members[slot].post >= ENVOY_POST) {
            members[slot].state = MEMBER_RETIRING;
            kill(members[slot].pid, SIGTERM);
        }
    }
}

void crew_relieve(void)
{
    if (relieved_once)
        retire_helpers();
    relieved_once = true;
    FOR_EACH_SLOT (slot)
        if (is_worker(&members[slot]) && members[slot].state == MEMBER_SERVING)
            members[slot].state = MEMBER_RELIEVED;
    for (uint32_t post = 0; post < WORKERS_MAX; post++)
        posts[post] = (struct post){.backoff.restarts = posts[post].backoff.restarts};
    man_posts();
}

bool crew_is_ready(void)
{
    FOR_EACH_SLOT (slot)
        if (is_alive(&members[slot]) && members[slot].state != MEMBER_SERVING &&
            !master.segment.slots[slot].retiring)
            return false;
    return all_posts_serve();
}

void crew_signal(int signal)
{
    FOR_EACH_SLOT (slot)
        if (is_alive(&members[slot]) &&
            (signal == SIGKILL || is_worker(&members[slot]) || members[slot].post == CLERK_POST))
            kill(members[slot].pid, signal);
}

bool crew_is_gone(void)
{
    FOR_EACH_SLOT (slot)
        if (members[slot].state != MEMBER_NONE)
            return false;
    return true;
}
