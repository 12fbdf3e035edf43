/*
 * The promise of leases: once a write has returned, no read that begins later gets an older
 * version. Readers and writers run side by side through seeded faults. Set PROMISE_ROUNDS for a
 * longer run.
 */
#include <pthread.h>

#include "tests/support/leasing_rig.h"
#include "tests/support/network.h"

enum {
    OBJECTS = 12,
    READERS = 2 * HOLDERS_MAX,
    WRITERS = 2,
};

struct actor {
    pthread_t thread;
    struct random random;
    uint16_t port;
};

static bool isolated;
static atomic_bool stopping;
static _Atomic unsigned returned[OBJECTS]; /* the latest version whose write has */
static _Atomic unsigned long reads, hits, writes, broken;

static void *read_on(void *context)
{
    struct actor *actor = context;
    struct wire *wire = NULL;
    while (!stopping) {
        uint32_t object = random_below(&actor->random, OBJECTS);
        unsigned least = returned[object];
        struct message reply = site_exchange(&wire, actor->port, "GET", text("/v/%u", object));
        if (reply.status == 200 && reply.complete) {
            reads++;
            hits += strstr(reply.head, "cachectl; hit\r\n\r\n") != NULL;
            if (strtoul(reply.body, NULL, 10) < least && broken++ == 0)
                print_error("version %u of object %u had been written, but:\n%s%.8s\n", least,
                            object, reply.head, reply.body);
        }
        text_forget();
        usleep(random_below(&actor->random, 600));
    }
    wire_close(wire);
    return NULL;
}

static void *write_on(void *context)
{
    struct actor *actor = context;
    struct wire *wire = NULL;
    while (!stopping) {
        uint32_t object = random_skewed(&actor->random, OBJECTS);
        const char *path = text("/v/%u", object);
        bool by_purge = random_below(&actor->random, 3) == 0;
        unsigned version = by_purge ? ++versioned[object].version : 0;
        struct message reply = site_exchange(&wire, actor->port, by_purge ? "PURGE" : "PUT", path);
        if (reply.status == 200 && reply.complete) {
            version = by_purge ? version : (unsigned)strtoul(reply.body, NULL, 10);
            for (unsigned seen = returned[object];
                 seen < version &&
                 !atomic_compare_exchange_weak(&returned[object], &seen, version);)
                continue;
            writes++;
        }
        text_forget();
        usleep(random_below(&actor->random, 10000));
    }
    wire_close(wire);
    return NULL;
}

static void await_writes(void)
{
    unsigned long goal = writes + 20;
    await_that(writes >= goal);
}

static void await_leases(void)
{
    unsigned long goal = hits + 1000;
    await_that(hits >= goal);
    await_writes();
}

static void signal_if_running(pid_t pid, int signal)
{
    if (pid > 0)
        kill(pid, signal);
}

static void restart(struct daemon *daemon, bool loses_segment)
{
    daemon_stop(daemon, SIGKILL);
    if (loses_segment)
        await_that(daemon_ctl(daemon, "destroy").status == 0);
    if (!daemon_start(daemon))
        fail_msg("it did not start again:\n%s", daemon_log(daemon));
}

static void freeze_manager(struct daemon *daemon)
{
    pid_t manager = lease_manager_of(daemon);
    signal_if_running(manager, SIGSTOP);
    await_writes();
    signal_if_running(manager, SIGCONT);
}

/* In one direction or the other. */
static void partition(const struct leasing *leasing, bool inward)
{
    network_run(text("nft 'add chain ip test cut { type filter hook output priority 0; }; add rule "
                     "ip test cut tcp %s %u drop'",
                     inward ? "dport" : "sport", leasing->grantor.site_port));
    await_writes();
    network_run("nft flush chain ip test cut");
}

enum fault {
    KILL_SERVER,
    LOSE_SEGMENT,
    KILL_MANAGER,
    KILL_WORKER,
    FREEZE_MANAGER,
    RELOAD,
    PARTITION,
    FAULTS,
};

static void strike(struct leasing *leasing, enum fault fault, struct daemon *victim)
{
    if (fault <= LOSE_SEGMENT)
        restart(victim, fault == LOSE_SEGMENT);
    else if (fault <= KILL_WORKER)
        signal_if_running(
            fault == KILL_MANAGER ? lease_manager_of(victim) : daemon_worker(victim, 0), SIGKILL);
    else if (fault == FREEZE_MANAGER)
        freeze_manager(victim);
    else if (fault == RELOAD)
        assert_int_equal(daemon_ctl(victim, "reload").status, 0);
    else if (isolated)
        partition(leasing, victim == &leasing->grantor);
}

static struct actor actors[READERS + WRITERS];

static void no_read_breaks_the_promise(void **state)
{
    struct leasing *leasing = *state;
    static const char *const modes[HOLDERS_MAX] = {"lease", "invalidate", "push"};
    struct random random = random_seeded(0);
    const char *rounds = getenv("PROMISE_ROUNDS");
    leasing_expects_deaths = true;
    for (size_t i = 0; i < HOLDERS_MAX; i++)
        leasing_add_holder(leasing, modes[i], "");
    for (size_t i = 0; i < COUNT_OF(actors); i++) {
        actors[i] = (struct actor){.random = random_seeded(i + 1),
                                   .port = i < READERS ? leasing->holders[i % HOLDERS_MAX].site_port
                                                       : leasing->grantor.peer_port};
        require(pthread_create(&actors[i].thread, NULL, i < READERS ? read_on : write_on,
                               &actors[i]) == 0,
                "pthread_create");
    }
    /* Each round has every fault once on each side, in an order that the seed decides. */
    for (long round = rounds ? strtol(rounds, NULL, 10) : 1; round > 0; round--) {
        bool done[2 * FAULTS] = {0};
        for (size_t step = 0; step < COUNT_OF(done); step++) {
            uint32_t choice = random_below(&random, COUNT_OF(done));
            while (done[choice])
                choice = (choice + 1) % COUNT_OF(done);
            done[choice] = true;
            await_leases();
            strike(leasing, choice / 2,
                   choice % 2 ? &leasing->grantor
                              : &leasing->holders[random_below(&random, HOLDERS_MAX)]);
        }
    }
    await_leases();
    print_message("%lu reads, %lu of them under leases; %lu writes%s\n", reads, hits, writes,
                  isolated ? "" : "; no partitions");
    assert_int_equal(broken, 0);
}

static int tear_down(void **state)
{
    stopping = true;
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        if (actors[i].port)
            pthread_join(actors[i].thread, NULL);
    return leasing_tear_down(state);
}

int main(void)
{
    isolated = network_isolate();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_prestate_setup_teardown(no_read_breaks_the_promise, leasing_set_up,
                                                 tear_down,
                                                 "leases.limit = 27\nleases.check = 300ms"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
