/* Accepts clients on the control socket, reads their commands, steps their jobs, and sends the
 * answers, all without blocking. */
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
#include "shm/base/assertion.h"
#include "shm/base/clock.h"

enum {
    CLIENTS_MAX = 32,
    CLIENT_TIMEOUT_MS = 5000,
    COMMAND_MAX = 128 * 1024,
};

enum control_state {
    CONTROL_UNUSED,    /* this element of `clients` is free */
    CONTROL_RECEIVING, /* the command is being read */
    CONTROL_WORKING,   /* the job has begun; no deadline applies */
    CONTROL_SENDING,   /* the answer is being sent */
};

struct control_client {
    enum control_state state;
    int fd;
    int64_t deadline_ms;
    struct buffer text; /* the command, and later the answer */
    size_t sent;
    struct job job;
};

static struct control_client clients[CLIENTS_MAX];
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

/* A file has only one group. If two different groups need the socket, everyone may connect, and
 * accept_client() turns away those who are in neither. */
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

static void close_client(struct control_client *client)
{
    ASSERT(client->state != CONTROL_UNUSED);
    close(client->fd);
    job_end(&client->job);
    buffer_free(&client->text);
    *client = (struct control_client){0};
}

void control_close(void)
{
    for (struct control_client *client = clients; client < clients + CLIENTS_MAX; client++)
        if (client->state != CONTROL_UNUSED)
            close_client(client);
    if (listener < 0)
        return;
    unlink(address.sun_path);
    close(listener);
}

static void accept_client(struct control_client *client)
{
    static const char denial[] = "{\"error\":\"only root, the server's owner and members of its "
                                 "[server] group or admin_group may ask it\"}";
    ASSERT(client->state == CONTROL_UNUSED);
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return;
    enum rights rights = accounts_rights_of(&master.accounts, fd);
    if (rights == RIGHTS_NONE) {
        send(fd, denial, sizeof denial - 1, MSG_NOSIGNAL);
        close(fd);
        return;
    }
    *client = (struct control_client){.state = CONTROL_RECEIVING,
                                      .fd = fd,
                                      .deadline_ms = clock_ms() + CLIENT_TIMEOUT_MS,
                                      .job.rights = rights};
}

/* Reads what has arrived, and begins the job once the client has shut down its side. */
static void read_command(struct control_client *client)
{
    ASSERT(client->state == CONTROL_RECEIVING);
    char block[4096];
    ssize_t length;
    while (client->text.length <= COMMAND_MAX &&
           (length = read(client->fd, block, sizeof block)) != 0) {
        if (length < 0)
            return;
        buffer_add(&client->text, (struct span){block, (size_t)length});
    }
    client->state = CONTROL_WORKING;
    if (client->text.length > COMMAND_MAX)
        job_fail(&client->job, "the command is longer than 128 KiB");
    else
        job_begin(&client->job, buffer_span(&client->text));
}

/* Runs one step of the job. Once the job has an answer, its text replaces the command in `text`. */
static void step_job(struct control_client *client)
{
    ASSERT(client->state == CONTROL_WORKING);
    if (!client->job.answer)
        client->job.step(&client->job);
    if (!client->job.answer)
        return;
    char *text = json_dumps(client->job.answer, JSON_COMPACT);
    client->text.length = 0;
    buffer_add_text(&client->text, text ? text : "");
    free(text);
    client->state = CONTROL_SENDING;
    client->deadline_ms = clock_ms() + CLIENT_TIMEOUT_MS;
}

/* Returns true once the whole answer has been sent, or the connection has failed. */
static bool send_answer(struct control_client *client)
{
    ASSERT(client->state == CONTROL_SENDING && client->sent <= client->text.length);
    struct span rest = span_after(buffer_span(&client->text), client->sent);
    ssize_t sent = send(client->fd, rest.data, rest.length, MSG_NOSIGNAL);
    if (sent < 0)
        return errno != EAGAIN;
    client->sent += (size_t)sent;
    return client->sent == client->text.length;
}

/* Takes the client through as many states as it can pass without waiting. */
static void advance_client(struct control_client *client)
{
    if (client->state == CONTROL_RECEIVING)
        read_command(client);
    if (client->state == CONTROL_WORKING)
        step_job(client);
    if ((client->state == CONTROL_SENDING && send_answer(client)) ||
        (client->state != CONTROL_WORKING && clock_ms() > client->deadline_ms))
        close_client(client);
}

void control_wait(int other, int timeout_ms)
{
    struct pollfd polled[CLIENTS_MAX + 2] = {{.fd = listener}, {.fd = other, .events = POLLIN}};
    nfds_t count = 2;
    struct control_client *vacant = NULL;
    for (struct control_client *client = clients; client < clients + CLIENTS_MAX; client++) {
        switch (client->state) {
        case CONTROL_UNUSED:
            vacant = client;
            break;
        case CONTROL_RECEIVING:
            ARRAY_APPEND(polled, count) = (struct pollfd){.fd = client->fd, .events = POLLIN};
            break;
        case CONTROL_WORKING:
            timeout_ms = client->job.is_waiting && timeout_ms > 0 ? 1 : 0;
            break;
        case CONTROL_SENDING:
            ARRAY_APPEND(polled, count) = (struct pollfd){.fd = client->fd, .events = POLLOUT};
            break;
        }
    }
    polled[0].events = vacant ? POLLIN : 0;
    if (poll(polled, count, timeout_ms) > 0 && vacant && polled[0].revents)
        accept_client(vacant);
    for (struct control_client *client = clients; client < clients + CLIENTS_MAX; client++)
        if (client->state != CONTROL_UNUSED)
            advance_client(client);
}
