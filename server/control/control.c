#include "server/control/control.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "server/control/commands.h"
#include "server/instance/state.h"
#include "shm/base/array.h"
#include "shm/base/clock.h"

enum {
    CALLERS_MAX = 32,
    CALLER_TIMEOUT_MS = 5000,
    COMMAND_MAX = 128 * 1024,
};

enum caller_state {
    CALLER_NONE,
    CALLER_ASKING,
    CALLER_WAITING,
    CALLER_READING
};

struct control_caller {
    enum caller_state state;
    int fd;
    int64_t deadline_ms;
    struct buffer text; /* the command, and later the answer */
    size_t sent;
    struct job job;
};

static struct control_caller callers[CALLERS_MAX];
static struct sockaddr_un address = {.sun_family = AF_UNIX};
static int listener = -1;

bool control_open(const char *name, struct error *failure)
{
    instance_path(address.sun_path, name, CONTROL_SUFFIX);
    unlink(address.sun_path);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    mode_t mask = umask(S_IRWXG | S_IRWXO);
    bool bound = fd >= 0 && bind(fd, (struct sockaddr *)&address, sizeof address) == 0;
    umask(mask);
    if (!bound || listen(fd, SOMAXCONN) < 0) {
        fail_because(failure, "cannot listen on %s: %s", address.sun_path, strerror(errno));
        close(fd);
        return false;
    }
    if (listener >= 0)
        close(listener);
    listener = fd;
    return true;
}

bool control_is_lost(void)
{
    return access(address.sun_path, F_OK) < 0 && errno == ENOENT;
}

/* A file has one group. For two it is open to all, and strangers are turned away by admit(). */
bool control_share(const struct accounts *accounts, struct error *failure)
{
    bool has_two = accounts->admins != NO_GROUP && accounts->admins != accounts->watchers;
    mode_t mode = S_IRUSR | S_IWUSR | (accounts->watchers == NO_GROUP ? 0 : S_IRGRP | S_IWGRP) |
                  (has_two ? S_IROTH | S_IWOTH : 0);
    return (chown(address.sun_path, (uid_t)-1, accounts->watchers) == 0 &&
            chmod(address.sun_path, mode) == 0) ||
           fail_because(failure, "cannot give %s to [server] group: %s", address.sun_path,
                        strerror(errno));
}

static void hang_up(struct control_caller *caller)
{
    close(caller->fd);
    job_end(&caller->job);
    buffer_free(&caller->text);
    *caller = (struct control_caller){0};
}

void control_close(void)
{
    for (struct control_caller *caller = callers; caller < callers + CALLERS_MAX; caller++)
        if (caller->state != CALLER_NONE)
            hang_up(caller);
    if (listener < 0)
        return;
    unlink(address.sun_path);
    close(listener);
}

static void admit(struct control_caller *caller)
{
    static const char refusal[] = "{\"error\":\"only root, the server's owner and members of its "
                                  "[server] group or admin_group may ask it\"}";
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return;
    enum rights rights = accounts_rights_of(&master.accounts, fd);
    if (rights == RIGHTS_NONE) {
        send(fd, refusal, sizeof refusal - 1, MSG_NOSIGNAL);
        close(fd);
        return;
    }
    *caller = (struct control_caller){.state = CALLER_ASKING,
                                      .fd = fd,
                                      .deadline_ms = clock_ms() + CALLER_TIMEOUT_MS,
                                      .job.rights = rights};
}

static void read_command(struct control_caller *caller)
{
    char block[4096];
    ssize_t length;
    while (caller->text.length <= COMMAND_MAX &&
           (length = read(caller->fd, block, sizeof block)) != 0) {
        if (length < 0)
            return;
        buffer_add(&caller->text, (struct span){block, (size_t)length});
    }
    caller->state = CALLER_WAITING;
    if (caller->text.length > COMMAND_MAX)
        job_fail(&caller->job, "the command is longer than 128 KiB");
    else
        job_begin(&caller->job, buffer_span(&caller->text));
}

static void work(struct control_caller *caller)
{
    if (!caller->job.answer)
        caller->job.step(&caller->job);
    if (!caller->job.answer)
        return;
    char *text = json_dumps(caller->job.answer, JSON_COMPACT);
    caller->text.length = 0;
    buffer_add_text(&caller->text, text ? text : "");
    free(text);
    caller->state = CALLER_READING;
    caller->deadline_ms = clock_ms() + CALLER_TIMEOUT_MS;
}

/* Returns true when there is no more to send. */
static bool send_answer(struct control_caller *caller)
{
    struct span rest = span_after(buffer_span(&caller->text), caller->sent);
    ssize_t sent = send(caller->fd, rest.data, rest.length, MSG_NOSIGNAL);
    if (sent < 0)
        return errno != EAGAIN;
    caller->sent += (size_t)sent;
    return caller->sent == caller->text.length;
}

static void attend(struct control_caller *caller)
{
    if (caller->state == CALLER_ASKING)
        read_command(caller);
    if (caller->state == CALLER_WAITING)
        work(caller);
    if ((caller->state == CALLER_READING && send_answer(caller)) ||
        (caller->state != CALLER_WAITING && clock_ms() > caller->deadline_ms))
        hang_up(caller);
}

void control_wait(int other, int timeout_ms)
{
    struct pollfd polled[CALLERS_MAX + 2] = {{listener, POLLIN, 0}, {other, POLLIN, 0}};
    nfds_t count = 2;
    struct control_caller *vacant = NULL;
    for (struct control_caller *caller = callers; caller < callers + CALLERS_MAX; caller++) {
        if (caller->state == CALLER_NONE)
            vacant = caller;
        else if (caller->state == CALLER_WAITING)
            timeout_ms = caller->job.is_waiting && timeout_ms > 0 ? 1 : 0;
        else
            ARRAY_APPEND(polled, count) =
                (struct pollfd){caller->fd, caller->state == CALLER_ASKING ? POLLIN : POLLOUT, 0};
    }
    polled[0].events = vacant ? POLLIN : 0;
    if (poll(polled, count, timeout_ms) > 0 && vacant && polled[0].revents)
        admit(vacant);
    for (struct control_caller *caller = callers; caller < callers + CALLERS_MAX; caller++)
        if (caller->state != CALLER_NONE)
            attend(caller);
}
