/* Counts descriptors, and closes idle ones from a timer that runs only while few are free. */
#include "server/io/descriptors.h"

#include <dirent.h>
#include <limits.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "server/io/loop.h"
#include "server/io/report.h"
#include "shm/base/assertion.h"

enum {
    UNCOUNTED_RESERVE_MAX = 16,
    SERVER_RESERVE_MAX = 4096,
    MARGIN_MAX = 256,
    /* A socket takes a few turns of the loop to close, and counts as open until then. */
    CLOSING_MS = 5,
    RECHECK_MS = 50,
    REPORT_GAP_MS = 60 * 1000,
};

/* How long an item must have been idle. A client that has only just connected, or been answered, is
 * likely to have a request on its way. */
static const int64_t grace_ms[IDLE_KINDS] = {
    [IDLE_CACHED] = 500, [IDLE_CLIENT] = 500, [IDLE_STALLED] = 5000};

static TAILQ_HEAD(, idle) oldest_first[IDLE_KINDS] = {
    TAILQ_HEAD_INITIALIZER(oldest_first[IDLE_CACHED]),
    TAILQ_HEAD_INITIALIZER(oldest_first[IDLE_CLIENT]),
    TAILQ_HEAD_INITIALIZER(oldest_first[IDLE_STALLED]),
};

static struct {
    int limit;
    int permanent; /* open since the start, and not among `counted` */
    int counted;
    int most[DESCRIPTOR_FOR_SERVER + 1]; /* the count at which each use must wait */
    int margin; /* idle descriptors are closed from this far below the clients' `most` */
    int64_t short_at_ms[DESCRIPTOR_FOR_SERVER + 1];
    bool was_refused; /* by the kernel, since idle descriptors were last closed */
} budget = {.most = {INT_MAX, INT_MAX}};

static int at_most(int value, int most)
{
    return value < most ? value : most;
}

void idle_unlist(struct idle *idle)
{
    if (idle->is_listed)
        TAILQ_REMOVE(&oldest_first[idle->kind], idle, link);
    idle->is_listed = false;
}

void idle_list(struct idle *idle, enum idle_kind kind)
{
    ASSERT(idle->close);
    idle_unlist(idle);
    idle->kind = kind;
    idle->is_listed = true;
    idle->since_ms = loop_now_ms();
    TAILQ_INSERT_TAIL(&oldest_first[kind], idle, link);
}

static struct idle *oldest_past_grace(enum idle_kind kind)
{
    struct idle *oldest = TAILQ_FIRST(&oldest_first[kind]);
    return oldest && loop_now_ms() - oldest->since_ms >= grace_ms[kind] ? oldest : NULL;
}

/* Returns NULL if nothing may be closed yet. What was cached a moment ago is likely to be used
 * again, so it goes only if a request is waiting for its descriptor. */
static struct idle *next_to_close(void)
{
    struct idle *cached = descriptors_were_short(DESCRIPTOR_FOR_SERVER, RECHECK_MS)
                              ? TAILQ_FIRST(&oldest_first[IDLE_CACHED])
                              : oldest_past_grace(IDLE_CACHED);
    struct idle *client = oldest_past_grace(IDLE_CLIENT);
    if (cached || client)
        return !client || (cached && cached->since_ms <= client->since_ms) ? cached : client;
    bool is_needed = descriptors_were_short(DESCRIPTOR_FOR_CLIENT, 2 * (int64_t)RECHECK_MS) ||
                     descriptors_were_short(DESCRIPTOR_FOR_SERVER, RECHECK_MS);
    return is_needed ? oldest_past_grace(IDLE_STALLED) : NULL;
}

static int excess(void)
{
    return budget.counted - (budget.most[DESCRIPTOR_FOR_CLIENT] - budget.margin);
}

static void close_idle(struct timer *timer)
{
    static int64_t quiet_until_ms;
    int wanted = budget.was_refused && excess() < budget.margin ? budget.margin : excess();
    int closed = 0;
    budget.was_refused = false;
    for (struct idle *idle; closed < at_most(wanted, MARGIN_MAX) && (idle = next_to_close());) {
        idle_unlist(idle);
        closed += idle->close(idle);
    }
    if (wanted > 0)
        timer_start(timer, closed ? CLOSING_MS : DESCRIPTOR_RETRY_MS);
    if (closed && loop_now_ms() >= quiet_until_ms) {
        report("closing idle connections early, since few of a worker's %d open files are left; "
               "raise the limit on open files",
               budget.limit);
        quiet_until_ms = loop_now_ms() + REPORT_GAP_MS;
    }
}

static void close_idle_if_needed(void)
{
    static struct timer timer = {.fire = close_idle};
    if ((excess() > 0 || budget.was_refused) && !timer_is_running(&timer))
        timer_start(&timer, 0);
}

void descriptors_follow_limit(void)
{
    struct rlimit limit;
    if (!budget.permanent || getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return;
    budget.limit = limit.rlim_cur < INT_MAX ? (int)limit.rlim_cur : INT_MAX;
    int usable = budget.limit > budget.permanent ? budget.limit - budget.permanent : 0;
    int for_servers = usable - at_most(usable / 4, UNCOUNTED_RESERVE_MAX);
    budget.most[DESCRIPTOR_FOR_SERVER] = for_servers;
    budget.most[DESCRIPTOR_FOR_CLIENT] = for_servers - at_most(usable / 8, SERVER_RESERVE_MAX);
    budget.margin = at_most(usable / 32 + 1, MARGIN_MAX);
    close_idle_if_needed();
}

/* Without /proc, only the descriptors below the first free one are found. */
static int count_open(void)
{
    DIR *listing = opendir("/proc/self/fd");
    if (!listing) {
        int first_free = eventfd(0, EFD_CLOEXEC);
        return first_free >= 0 && close(first_free) == 0 ? first_free : STDERR_FILENO + 1;
    }
    int count = -1; /* the listing's own descriptor is listed too */
    for (const struct dirent *entry; (entry = readdir(listing));)
        count += entry->d_name[0] != '.';
    closedir(listing);
    return count;
}

void descriptors_open(void)
{
    budget.permanent = count_open() - budget.counted;
    descriptors_follow_limit();
}

void descriptors_add(void)
{
    budget.counted++;
    close_idle_if_needed();
}

void descriptors_remove(void)
{
    ASSERT(budget.counted > 0);
    budget.counted--;
}

bool descriptors_have_room(enum descriptor_use use)
{
    return budget.counted < budget.most[use];
}

int descriptors_probe(void)
{
    int fd = eventfd(0, EFD_CLOEXEC);
    if (fd < 0)
        return is_out_of_descriptors(errno) ? errno : 0;
    close(fd);
    return 0;
}

void descriptors_record_shortage(enum descriptor_use use, int error)
{
    static int64_t quiet_until_ms[DESCRIPTOR_FOR_SERVER + 1];
    ASSERT(is_out_of_descriptors(error));
    budget.short_at_ms[use] = loop_now_ms();
    budget.was_refused |= descriptors_have_room(use);
    close_idle_if_needed();
    if (loop_now_ms() < quiet_until_ms[use])
        return;
    quiet_until_ms[use] = loop_now_ms() + REPORT_GAP_MS;
    report("%s must wait: %s; raise %s",
           use == DESCRIPTOR_FOR_CLIENT ? "new connections" : "requests", strerror(error),
           error == ENFILE ? "fs.file-max" : "the limit on open files");
}

bool descriptors_were_short(enum descriptor_use use, int64_t time_ms)
{
    return budget.short_at_ms[use] && loop_now_ms() - budget.short_at_ms[use] <= time_ms;
}
