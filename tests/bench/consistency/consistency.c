/*
 * Three holders in each mode of consistency, before one grantor, under one seeded Zipf workload.
 * Writes go through the grantor. A read is stale if a newer version's write had returned before it
 * began. All run side by side, each with servers of its own, since only counts are compared.
 *
 * BENCH_SECONDS is the time to warm up for, and then to measure for. It is the longest term unless
 * set, so that leases are charged for their renewals, and for their trial terms only once.
 * BENCH_WORKLOAD, counted from 1, runs that workload alone, and BENCH_MODES only the modes in its
 * list. All together take about three cores.
 */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "tests/support/leasing.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

#define EXPONENT 0.9
#define LATE_SHARE_MAX 0.01

enum {
    FEW = 2000,
    MANY = VERSIONED_MAX, /* of the objects that a holder reads, it reads most just once */
    READS_PER_SECOND = 200,
    READERS = 2 * HOLDERS_MAX,
    WRITERS = 2,
    VERSIONS_KEPT = 64,
    LATE_US = 2 * 1000 * 1000,
};

static const char *const modes[] = {"http", "poll", "ttl", "lease", "invalidate", "push"};

static const struct workload {
    unsigned objects, reads_per_write;
    bool apart; /* the most written objects are not the most read */
} workloads[] = {{FEW, 10}, {FEW, 100}, {FEW, 1000}, {FEW, 1000, true}, {MANY, 100}};

static const char *const measures[] = {"messages", "control_messages", "transfers",
                                       "needless_revalidations", "bytes"};

enum {
    WORKLOADS = sizeof workloads / sizeof *workloads,
    MODES = sizeof modes / sizeof *modes,
    MEASURES = sizeof measures / sizeof *measures
};

struct actor {
    pthread_t thread;
    struct random random;
    uint16_t port;
    bool writes;
    unsigned long requests, late, stale, failures;
    double stale_ms, stalest_ms;
};

static struct leasing leasing;
static const struct workload *workload;
static struct actor actors[READERS + WRITERS];
static int64_t until_ns;
static struct {
    _Atomic unsigned version;
    _Atomic int64_t at_ns[VERSIONS_KEPT];
} returned[MANY];

static uint32_t written_object(uint32_t rank)
{
    return workload->apart ? (rank * 7919 + 4001) % workload->objects : rank;
}

static void read_one(struct actor *actor, struct wire **wire, uint32_t object)
{
    unsigned least = returned[object].version;
    int64_t began_ns = clock_ns();
    struct message reply = site_exchange(wire, actor->port, "GET", text("/v/%u", object));
    unsigned version = (unsigned)strtoul(reply.body, NULL, 10);
    actor->failures += reply.status != 200;
    if (reply.status != 200 || version >= least)
        return;
    unsigned first_newer =
        least - version < VERSIONS_KEPT ? version + 1 : least - VERSIONS_KEPT + 1;
    double stale_ms =
        (double)(began_ns - returned[object].at_ns[first_newer % VERSIONS_KEPT]) / 1e6;
    actor->stale++;
    actor->stale_ms += stale_ms;
    actor->stalest_ms = fmax(actor->stalest_ms, stale_ms);
}

/* Two writers of one object take turns, so that its versions return in order. */
static void write_one(struct actor *actor, struct wire **wire, uint32_t object)
{
    static pthread_mutex_t turns[WRITERS] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
    pthread_mutex_lock(&turns[object % WRITERS]);
    struct message reply = site_exchange(wire, actor->port, "PUT", text("/v/%u", object));
    unsigned version = (unsigned)strtoul(reply.body, NULL, 10);
    actor->failures += reply.status != 200;
    returned[object].at_ns[version % VERSIONS_KEPT] = clock_ns();
    returned[object].version = version;
    pthread_mutex_unlock(&turns[object % WRITERS]);
}

static void *act(void *context)
{
    struct actor *actor = context;
    struct wire *wire = NULL;
    double gap_ns =
        1e9 / READS_PER_SECOND * (actor->writes ? WRITERS * workload->reads_per_write : READERS);
    for (int64_t due_ns = clock_ns();
         (due_ns -= (int64_t)(gap_ns * log(1 - random_fraction(&actor->random)))) < until_ns;) {
        int64_t early_us = (due_ns - clock_ns()) / 1000;
        uint32_t rank = random_zipf(&actor->random, workload->objects, EXPONENT);
        if (early_us > 0)
            usleep((unsigned)early_us);
        actor->late += early_us < -LATE_US;
        if (actor->writes)
            write_one(actor, &wire, written_object(rank));
        else
            read_one(actor, &wire, rank);
        actor->requests++;
        text_forget();
    }
    wire_close(wire);
    return NULL;
}

/* Returns what the readers saw, added up, with the writers' failures. */
static struct actor drive(double seconds)
{
    struct actor sum = {0};
    until_ns = clock_ns() + (int64_t)(seconds * 1e9);
    for (struct actor *actor = actors; actor < actors + READERS + WRITERS; actor++) {
        *actor =
            (struct actor){.random = actor->random, .port = actor->port, .writes = actor->writes};
        require(pthread_create(&actor->thread, NULL, act, actor) == 0, "pthread_create");
    }
    for (struct actor *actor = actors; actor < actors + READERS + WRITERS; actor++) {
        pthread_join(actor->thread, NULL);
        sum.requests += actor->writes ? 0 : actor->requests;
        sum.late += actor->late;
        sum.failures += actor->failures;
        sum.stale += actor->stale;
        sum.stale_ms += actor->stale_ms;
        sum.stalest_ms = fmax(sum.stalest_ms, actor->stalest_ms);
    }
    return sum;
}

/* Each object begins at an age that its rate of change would give it, since `http` goes by that. */
static void age_objects(void)
{
    struct random random = random_seeded(99);
    double whole = pow(workload->objects + 1.0, 1 - EXPONENT) - 1;
    for (uint32_t rank = 0; rank < workload->objects; rank++) {
        double share = (pow(rank + 2.0, 1 - EXPONENT) - pow(rank + 1.0, 1 - EXPONENT)) / whole;
        double mean_gap = workload->reads_per_write / (share * READS_PER_SECOND);
        versioned[written_object(rank)].modified_at =
            time(NULL) + (int64_t)(mean_gap * log(1 - random_fraction(&random)));
    }
}

static void set_up(const char *mode)
{
    /* All that is read fits, since an evicted copy would need no lease in any mode. */
    const char *common =
        text("server.workers = 1\ncache.size = %s", workload->objects == FEW ? "16M" : "96M");
    /* Checks find nothing here, and at their usual rate those of so many grantors fill a core. */
    leasing_open(&leasing, text("%s\nleases.check_rate = 20", common));
    age_objects();
    while (leasing.count < HOLDERS_MAX)
        leasing_add_holder(
            &leasing, mode,
            text("%s\n%s", common, strcmp(mode, "ttl") == 0 ? "rule all.ttl = 30s" : ""));
    for (size_t i = 0; i < READERS + WRITERS; i++)
        actors[i] = (struct actor){.random = random_seeded(i),
                                   .writes = i >= READERS,
                                   .port = i < READERS ? leasing.holders[i % HOLDERS_MAX].site_port
                                                       : leasing.grantor.peer_port};
    site_ask(leasing.grantor.peer_port, "PURGE",
             "/"); /* which waits until a new grantor takes writes */
}

static double sum_of_holders(const char *key)
{
    double sum = 0;
    for (size_t i = 0; i < HOLDERS_MAX; i++)
        sum += (double)consistency_stat(&leasing.holders[i], key);
    return sum;
}

/* Lifetimes, terms and heartbeats go by the clock, so a slower workload is another workload. */
static bool kept_pace(const struct actor *sum)
{
    return (double)sum->late <= LATE_SHARE_MAX * (double)sum->requests;
}

/* Returns false if anything failed, or a mode that promises fresh reads gave a stale one. */
static bool run(const char *mode, double seconds, FILE *out)
{
    double before[MEASURES];
    set_up(mode);
    struct actor warm_up = drive(seconds);
    double checks = (double)daemon_stat(&leasing.grantor, "lease_checks");
    for (size_t i = 0; i < MEASURES; i++)
        before[i] = sum_of_holders(measures[i]);
    struct actor sum = drive(seconds);
    double thousands = (double)sum.requests / 1000;
    fprintf(out, "%-10s", mode);
    for (size_t i = 0; i < MEASURES; i++)
        fprintf(out, " %8.1f",
                (sum_of_holders(measures[i]) - before[i]) / thousands /
                    (i == MEASURES - 1 ? 1000 : 1));
    bool on_time = kept_pace(&warm_up) && kept_pace(&sum);
    fprintf(out, " %6.1f %6.0f %6.0f %6lld %6lld %6.0f%s\n", (double)sum.stale / thousands,
            sum.stale ? sum.stale_ms / (double)sum.stale : 0, sum.stalest_ms,
            consistency_stat(&leasing.grantor, "leases_out"),
            consistency_stat(&leasing.grantor, "state_bytes") / 1000,
            ((double)daemon_stat(&leasing.grantor, "lease_checks") - checks) / thousands,
            on_time ? "" : " late");
    leasing_close(&leasing);
    return on_time && warm_up.failures + sum.failures == 0 &&
           (warm_up.stale + sum.stale == 0 || strcmp(mode, "http") == 0 ||
            strcmp(mode, "ttl") == 0);
}

static bool is_chosen(const char *mode)
{
    const char *chosen = getenv("BENCH_MODES");
    return !chosen || !*chosen || strstr(text(",%s,", chosen), text(",%s,", mode));
}

/* Returns the pipe that its line will come on, or -1 if the mode is left out. */
static int start(const char *mode, double seconds)
{
    int ends[2];
    if (!is_chosen(mode))
        return -1;
    require(pipe2(ends, O_CLOEXEC) == 0, "pipe");
    if (fork() == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0)
        exit(!run(mode, seconds, fdopen(ends[1], "w")));
    close(ends[1]);
    return ends[0];
}

static bool print_table(const int lines[static MODES])
{
    bool sound = true;
    for (size_t i = 0; i < MODES; i++) {
        char line[256] = "";
        if (lines[i] >= 0) {
            sound &= read(lines[i], line, sizeof line - 1) > 0;
            close(lines[i]);
        }
        if (i == 0)
            printf("\n%u objects, %u reads a write%s; for each 1,000 reads:\n"
                   "%-10s %8s %8s %8s %8s %8s %6s %6s %6s %6s %6s %6s\n",
                   workload->objects, workload->reads_per_write,
                   workload->apart ? ", of other objects" : "", "", "messages", "control",
                   "transfer", "needless", "KB", "stale", "for ms", "most", "leases", "KB",
                   "checks");
        fputs(line, stdout);
    }
    return sound;
}

int main(void)
{
    const char *setting = getenv("BENCH_SECONDS");
    double seconds = setting && *setting ? strtod(setting, NULL) : 600;
    const char *only = getenv("BENCH_WORKLOAD");
    size_t number = only ? strtoul(only, NULL, 10) : 0;
    require(number <= WORKLOADS, "BENCH_WORKLOAD");
    const struct workload *first = workloads + (number ? number - 1 : 0);
    const struct workload *end = workloads + (number ? number : WORKLOADS);
    int lines[WORKLOADS][MODES];
    bool sound = true;
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("Warming up for %.0f s, and measuring for as long (BENCH_SECONDS).\n", seconds);
    for (workload = first; workload < end; workload++)
        for (size_t i = 0; i < MODES; i++)
            lines[workload - workloads][i] = start(modes[i], seconds);
    for (workload = first; workload < end; workload++)
        sound &= print_table(lines[workload - workloads]);
    for (int status; wait(&status) > 0;)
        sound &= status == 0;
    if (!sound)
        puts("INVALID: a request failed, a read was stale where none may be, or a mode ran late.\n"
             "If one did, run fewer at once, with BENCH_WORKLOAD or BENCH_MODES.");
    return !sound;
}
