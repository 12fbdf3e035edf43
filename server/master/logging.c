/* Supervises the logger. The logger has no process slot, so supervisor.c does not know of it. */
#include "server/master/logging.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "server/instance/state.h"
#include "server/log/logger.h"
#include "server/master/child.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"

enum {
    SENDING,
    RECEIVING
};
enum {
    CLOSE_TIMEOUT_MS = 2000
};

static int ends[2] = {-1, -1};
static int log_fd = -1;
static bool logger_has_log; /* `log_fd` has been sent to the running logger */
static pid_t logger;        /* 0 while none runs */
static struct backoff backoff;

bool logging_open(struct error *failure)
{
    ASSERT(ends[SENDING] < 0);
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0 ||
           fail_because(failure, "cannot make a socket: %s", strerror(errno));
}

bool logging_reopen(const struct config *config, struct error *failure)
{
    const char *path = config->server.access_log ? config->server.access_log : "/dev/null";
    int fd = strcmp(path, "-") == 0
                 ? dup(STDOUT_FILENO)
                 : open(path, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK | O_CLOEXEC, 0640);
    if (fd < 0)
        return fail_because(failure, "cannot open the access log %s: %s", path, strerror(errno));
    if (log_fd >= 0)
        close(log_fd);
    log_fd = fd;
    logger_has_log = false;
    return true;
}

int logging_socket(void)
{
    return ends[SENDING];
}

static void start_logger(void)
{
    ASSERT(logger == 0 && ends[RECEIVING] >= 0);
    backoff.started_ms = clock_ms();
    pid_t pid = child_fork("logger", &master.accounts, (int[]){ends[RECEIVING]}, 1);
    if (pid == 0)
        exit(logger_run(ends[RECEIVING]));
    logger = pid > 0 ? pid : 0;
    logger_has_log = false;
}

void logging_poll(void)
{
    int status;
    if (logger && waitpid(logger, &status, WNOHANG) == logger) {
        backoff_after_death(&backoff, "logger", logger, status);
        logger = 0;
    }
    if (!logger && master.config->server.access_log && clock_ms() >= backoff.not_before_ms)
        start_logger();
    if (logger && !logger_has_log)
        logger_has_log = logger_redirect(ends[SENDING], log_fd);
}

void logging_close(void)
{
    if (!logger)
        return;
    shutdown(ends[SENDING], SHUT_WR);
    for (int64_t until_ms = clock_ms() + CLOSE_TIMEOUT_MS; clock_ms() < until_ms; usleep(1000))
        if (waitpid(logger, NULL, WNOHANG) != 0)
            return;
    kill(logger, SIGKILL);
    waitpid(logger, NULL, 0);
}
