/* Forks unprivileged children, and works out the delay before a restart. */
#include "server/master/child.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "server/io/report.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"

enum {
    QUICK_DEATH_MS = 100,
    CRASH_LOOP_MS = 2000,
    QUICK_DEATHS_WITHOUT_DELAY = 4,
    FIRST_DELAY_MS = 50,
    DOUBLINGS_MAX = 6,
};

static int compare_descriptors(const void *a, const void *b)
{
    return *(const int *)a - *(const int *)b;
}

static void close_all_but(int *keep, size_t count)
{
    qsort(keep, count, sizeof *keep, compare_descriptors);
    int next = STDERR_FILENO + 1;
    for (size_t i = 0; i < count; i++)
        for (; next <= keep[i]; next++)
            if (next != keep[i])
                close(next);
    closefrom(next);
}

pid_t child_fork(const char *title, const struct accounts *accounts, int *keep, size_t keep_count)
{
    pid_t master = getpid();
    pid_t pid = fork();
    if (pid < 0)
        report("cannot start a %s: %s", title, strerror(errno));
    if (pid != 0)
        return pid;
    close_all_but(keep, keep_count);
    if (!accounts_drop_privileges(accounts)) {
        report("a %s cannot give up root: %s; set [server] user", title, strerror(errno));
        _exit(EXIT_FAILURE);
    }
    /* A change of user clears the parent-death signal, so it is set afterwards. The master may have
     * died before then. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != master)
        _exit(EXIT_FAILURE);
    return 0;
}

void backoff_after_death(struct backoff *backoff, const char *title, pid_t pid, int status)
{
    int64_t now_ms = clock_ms();
    /* A crash is likely to recur and a SIGKILL is not, so a killed child counts as a quick death
     * only if it had barely started. */
    bool killed = WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
    bool quick = now_ms - backoff->started_ms < (killed ? QUICK_DEATH_MS : CRASH_LOOP_MS);
    backoff->quick_deaths = quick ? backoff->quick_deaths + 1 : 0;
    backoff->restarts++;
    uint32_t delay_ms = 0;
    if (backoff->quick_deaths > QUICK_DEATHS_WITHOUT_DELAY) {
        uint32_t doublings = backoff->quick_deaths - QUICK_DEATHS_WITHOUT_DELAY - 1;
        delay_ms = (uint32_t)FIRST_DELAY_MS
                   << (doublings < DOUBLINGS_MAX ? doublings : DOUBLINGS_MAX);
    }
    backoff->not_before_ms = now_ms + delay_ms;
    char cause[64];
    if (WIFSIGNALED(status))
        snprintf(cause, sizeof cause, "was ended by signal %d (%s)", WTERMSIG(status),
                 strsignal(WTERMSIG(status)));
    else
        snprintf(cause, sizeof cause, "exited with status %d", WEXITSTATUS(status));
    report("%s %d %s; starting another%s%s", title, pid, cause,
           delay_ms ? ", since they keep dying, in " : "",
           delay_ms ? format_duration(delay_ms).text : "");
}
