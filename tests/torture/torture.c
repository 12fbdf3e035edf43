/*
 * Load with self-checking bodies on a cache that is far too small, from an origin that resets and
 * stalls, while workers are killed and frozen, and the server is reloaded, purged and killed whole.
 *
 * With TORTURE_DISK set there is a disk too, whose disk writer is killed, whose files are flipped
 * and cut, and which is filled up if this process may mount a file system.
 *
 * usage: torture KILLS          until that many workers have been killed
 *        torture --soak SECONDS with no kills, watching memory and descriptors
 */
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/segment/segment.h"
#include "tests/support/text.h"
#include "tests/torture/traffic.h"

enum {
    REPLACEMENT_MS = 200,
    OLD_ENOUGH_MS = 110, /* one that dies sooner is taken for a crash loop */
    PATIENCE_MS = 20 * 1000,
    SOAK_READINGS = 10,
};

static struct daemon server;
static struct segment segment;
static struct random dice;
static unsigned workers = 3;
static bool with_disk, mounted;
static struct {
    unsigned kills, slow_replacements, freezes, reloads, purges, restarts, harms;
    int64_t slowest_ms;
} done;

static bool verdict(bool holds, const char *what)
{
    if (!holds)
        printf("FAILED: %s\n", what);
    return holds;
}

static void configure(void)
{
    daemon_configure(&server, text("server.workers = %u\nserver.watchdog = "
                                   "1s\nserver.origin_timeout = 2s\ncache.size = 8M\n"
                                   "cache.policy = %s\nserver.access_log = /dev/null\n%s",
                                   workers, policy_names[random_below(&dice, POLICY_COUNT)],
                                   with_disk ? "cache.disk = store\ncache.disk_size = 40M" : ""));
}

static void start(void)
{
    configure();
    require(daemon_start(&server), daemon_log(&server));
}

/* The workers that are serving, and the disk writer. */
static size_t list_workers(pid_t *pids)
{
    size_t count = 0;
    for (uint32_t slot = 1; slot < segment.slot_count; slot++)
        if (segment.slots[slot].heartbeat_ms && !segment.slots[slot].retiring &&
            (pids[count] = segment.slots[slot].pid))
            count++;
    return count;
}

static bool is_replaced(pid_t victim)
{
    pid_t pids[SLOTS_MAX];
    size_t count = list_workers(pids);
    for (size_t i = 0; i < count; i++)
        if (pids[i] == victim)
            return false;
    return count >= workers + with_disk;
}

static int64_t await_replacement(pid_t victim)
{
    int64_t began_ms = clock_ms();
    while (!is_replaced(victim)) {
        require(clock_ms() - began_ms < PATIENCE_MS, "a worker was never replaced");
        usleep(500);
    }
    return clock_ms() - began_ms;
}

static pid_t any_worker(void)
{
    pid_t pids[SLOTS_MAX] = {0};
    await_replacement(0);
    size_t count = list_workers(pids);
    return pids[random_below(&dice, (uint32_t)count)];
}

static void kill_worker(void)
{
    pid_t victim = any_worker();
    signal_process(victim, SIGKILL);
    int64_t took_ms = await_replacement(victim);
    done.kills++;
    done.slow_replacements += took_ms > REPLACEMENT_MS;
    done.slowest_ms = took_ms > done.slowest_ms ? took_ms : done.slowest_ms;
}

static void freeze_worker(bool for_good)
{
    pid_t victim = any_worker();
    signal_process(victim, SIGSTOP);
    done.freezes++;
    if (for_good && !with_disk) { /* a disk writer is not replaced for being slow */
        await_replacement(victim);
        return;
    }
    usleep(random_below(&dice, 50000));
    signal_process(victim, SIGCONT);
}

static void purge(void)
{
    daemon_ctl(&server, random_below(&dice, 8)
                            ? text("purge --prefix /body/%u", random_below(&dice, 10))
                            : "purge --all");
    done.purges++;
}

static void harm_disk(void)
{
    const char *store = daemon_path(&server, "store");
    const char *file =
        shell("find %s/cachectl.data -type f | sed -n '%up;$p' | head -1 | tr -d '\\n'", store,
              1 + random_below(&dice, 20))
            .out;
    int fd = open(file, O_WRONLY | O_CLOEXEC);
    off_t at = fd < 0 ? 0 : random_below(&dice, (uint32_t)lseek(fd, 0, SEEK_END) + 1);
    uint32_t roll = random_below(&dice, 20);
    if (roll == 0 && mounted)
        shell("cat /dev/zero >%1$s/ballast; sleep 0.3; rm %1$s/ballast", store);
    else
        done.harms += roll < 5 ? ftruncate(fd, at) == 0 : pwrite(fd, "?", 1, at) == 1;
    done.harms += roll == 0 && mounted;
    close(fd);
}

static void give_it_a_disk(void)
{
    const char *store = daemon_path(&server, "store");
    shell("mkdir %s", store);
    with_disk = true;
    mounted = mounted && mount("none", store, "tmpfs", 0, "size=64m") == 0;
}

static void make_trouble(void)
{
    if (with_disk && random_below(&dice, 5) == 0)
        harm_disk();
    uint32_t roll = random_below(&dice, 200);
    if (roll == 0 || (with_disk && roll >= 195)) {
        daemon_stop(&server, SIGKILL);
        start();
        done.restarts++;
    } else if (roll < 5) {
        workers = 2 + random_below(&dice, 3);
        configure();
        done.reloads += daemon_ctl(&server, "reload").status == 0;
    } else if (roll < 15) {
        freeze_worker(roll == 5);
    } else if (roll < 22) {
        purge();
    } else {
        kill_worker();
    }
}

static bool torture(unsigned kills)
{
    for (; done.kills < kills; text_forget()) {
        usleep(OLD_ENOUGH_MS * 1000 / 2 + random_below(&dice, 30000));
        make_trouble();
    }
    printf("%u kills (%u replaced in over %d ms, the slowest in %lld), %u freezes, %u reloads, %u "
           "purges, %u kills of the master\n",
           done.kills, done.slow_replacements, REPLACEMENT_MS, (long long)done.slowest_ms,
           done.freezes, done.reloads, done.purges, done.restarts);
    if (with_disk)
        printf("%u files harmed; the disk was found full %zu times\n", done.harms,
               count_in(daemon_log(&server), "cannot be written"));
    return verdict(!strstr(daemon_log(&server), "replacing the segment"), "the cache was lost");
}

static bool soak(unsigned seconds)
{
    long memory[SOAK_READINGS] = {0};
    size_t descriptors[SOAK_READINGS] = {0};
    for (int reading = 0; reading < SOAK_READINGS; reading++, text_forget()) {
        for (int64_t until_ms = clock_ms() + seconds * 1000L / SOAK_READINGS; clock_ms() < until_ms;
             usleep(500000))
            purge();
        pid_t pids[SLOTS_MAX + 1] = {server.pid};
        for (size_t i = 0, count = 1 + list_workers(pids + 1); i < count; i++) {
            memory[reading] += process_figure(pids[i], "RssAnon");
            descriptors[reading] += process_descriptors(pids[i]);
        }
        printf("%4u s: %ld KiB of private memory, %zu descriptors\n",
               seconds * (unsigned)(reading + 1) / SOAK_READINGS, memory[reading],
               descriptors[reading]);
    }
    return verdict(memory[SOAK_READINGS - 1] < memory[2] * 5 / 4, "private memory grows") &&
           verdict(descriptors[SOAK_READINGS - 1] < descriptors[2] * 5 / 4, "descriptors grow") &&
           verdict(!strstr(daemon_log(&server), "starting another"), "a worker died");
}

static bool all_comes_back(void)
{
    int64_t until_ms = clock_ms() + PATIENCE_MS;
    while (daemon_stat(&server, "pinned") || daemon_stat(&server, "filling") ||
           daemon_stat(&server, "retired"))
        if (!verdict(clock_ms() < until_ms, "pins or unfinished objects are left"))
            return false;
    struct outcome_of_run check = daemon_ctl(&server, "check");
    printf("%s%s", check.out, check.err);
    const char *log = daemon_log(&server);
    bool only_killed = count_in(log, "starting another") == count_in(log, "by signal 9") &&
                       !strstr(log, "Sanitizer") && !strstr(log, "Assertion");
    return verdict(check.status == 0, "the segment is damaged") && verdict(only_killed, log) &&
           verdict(daemon_stop(&server, SIGTERM) == 0, "the exit was unclean");
}

int main(int argc, char **argv)
{
    unsigned amount = argc > 1 ? (unsigned)strtoul(argv[argc - 1], NULL, 10) : 0;
    require(amount > 0, "usage: torture KILLS | --soak SECONDS");
    setvbuf(stdout, NULL, _IOLBF, 0);
    dice = random_seeded(0);
    mounted = getenv("TORTURE_DISK") && unshare(CLONE_NEWNS) == 0 &&
              mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
    struct origin *origin = origin_start();
    origin_handles(origin, serve_unreliably);
    daemon_open(&server, origin_port(origin));
    if (getenv("TORTURE_DISK"))
        give_it_a_disk();
    start();
    require(!segment_map(&segment, segment_open(server.name, O_RDONLY), SEGMENT_WATCH),
            "the segment");
    traffic_start(&server);
    bool sound = argc > 2 ? soak(amount) : torture(amount);
    struct traffic_totals totals = traffic_stop();
    printf(
        "%lu whole replies (%lu of them hits), %lu visibly cut or refused, %lu wrong, %lu hung\n",
        totals.whole, totals.hits, totals.cut, totals.wrong, totals.hung);
    sound &= verdict(totals.wrong == 0 && totals.hung == 0 && totals.hits > 0, "the replies");
    sound &= all_comes_back();
    if (mounted)
        umount2(daemon_path(&server, "store"), MNT_DETACH);
    daemon_close(&server);
    origin_stop(origin);
    puts(sound ? "1 passed, 0 failed" : "0 passed, 1 failed");
    return !sound;
}
