/* The epoll back end. It tries each operation, and parks one that would block until epoll reports
 * an edge on its descriptor. */
#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "server/io/backend.h"
#include "server/io/memory.h"

enum {
    EVENTS_MAX = 256
};

struct descriptor {
    struct op *reader, *writer; /* parked operations; a poll counts as a reader */
    bool registered;
    bool drained; /* a short receive showed that there is no more until the next edge */
    bool hung_up; /* an end of file waits behind any data, and will bring no new edge */
};

static int epoll_fd;
static struct descriptor *descriptors;
static size_t descriptor_count;
static struct op_queue runnable;

static struct descriptor *descriptor_of(int fd)
{
    size_t index = (size_t)fd;
    if (index >= descriptor_count) {
        size_t count = 2 * index + 64;
        descriptors = must_resize(descriptors, count * sizeof *descriptors);
        memset(descriptors + descriptor_count, 0, (count - descriptor_count) * sizeof *descriptors);
        descriptor_count = count;
    }
    return &descriptors[index];
}

static struct op **parking_place(const struct op *op)
{
    struct descriptor *descriptor = descriptor_of(op->fd);
    return op->kind == OP_SEND ? &descriptor->writer : &descriptor->reader;
}

static void make_runnable(struct op *op)
{
    ASSERT(op->active && !op->queued);
    TAILQ_INSERT_TAIL(&runnable, op, link);
    op->queued = true;
}

static void unpark(struct op **place)
{
    struct op *op = *place;
    if (!op)
        return;
    *place = NULL;
    /* The owner of a polled descriptor may close it without op_close_fd(), so it is unregistered
     * after each poll. */
    if (op->kind == OP_POLL) {
        epoll_ctl(epoll_fd, EPOLL_CTL_DEL, op->fd, NULL);
        descriptors[op->fd] = (struct descriptor){0};
    }
    make_runnable(op);
}

/* Returns -EAGAIN once the operation is parked, or another error if its descriptor cannot be
 * watched. */
static int park(struct op *op)
{
    struct descriptor *descriptor = descriptor_of(op->fd);
    struct epoll_event event = {.events = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET,
                                .data.fd = op->fd};
    if (op->kind == OP_POLL)
        event.events = (unsigned short)op->events;
    if (!descriptor->registered && epoll_ctl(epoll_fd, EPOLL_CTL_ADD, op->fd, &event) < 0)
        return -errno;
    descriptor->registered = true;
    *parking_place(op) = op;
    return -EAGAIN;
}

static ssize_t try_receive(const struct op *op, char *received, size_t size)
{
    struct descriptor *descriptor = descriptor_of(op->fd);
    if (descriptor->drained) {
        errno = EAGAIN;
        return -1;
    }
    ssize_t length = recv(op->fd, received, size, MSG_DONTWAIT);
    descriptor->drained = length > 0 && (size_t)length < size && !descriptor->hung_up;
    return length;
}

static ssize_t try_poll(int fd, short events)
{
    struct pollfd polled = {.fd = fd, .events = events};
    if (poll(&polled, 1, 0) > 0)
        return polled.revents;
    errno = EAGAIN;
    return -1;
}

/* Returns the operation's result, or a negative errno. */
static int attempt(const struct op *op, char *received, size_t size)
{
    ssize_t result;
    if (op->kind == OP_SEND)
        result = sendmsg(op->fd, op->message, MSG_DONTWAIT | op_send_flags(op));
    else if (op->kind == OP_POLL)
        result = try_poll(op->fd, op->events);
    else if (op->kind == OP_AWAIT_INPUT)
        result = try_poll(op->fd, POLLIN);
    else
        result = try_receive(op, received, size);
    return result < 0 ? -errno : (int)result;
}

static void run(struct op *op)
{
    /* One buffer serves every receive, since no `done` callback runs the loop. */
    static char received[BULK_BUFFER];
    size_t size = op->kind == OP_RECEIVE_BULK ? BULK_BUFFER : SMALL_BUFFER;
    memory_unpoison(received, size);
    int result = op->cancelled ? -ECANCELED : attempt(op, received, size);
    if (result == -EAGAIN)
        result = park(op);
    if (result != -EAGAIN) {
        op->active = false;
        op->done(op, result, received);
    }
    memory_poison(received, size);
}

static int epoll_open(void)
{
    TAILQ_INIT(&runnable);
    epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    return epoll_fd < 0 ? errno : 0;
}

static void epoll_close(void)
{
    close(epoll_fd);
    free(descriptors);
    descriptors = NULL;
    descriptor_count = 0;
}

static void epoll_cancel(struct op *op)
{
    if (!op->queued)
        unpark(parking_place(op));
}

static void epoll_close_fd(int fd)
{
    /* Closing does not unregister a socket that another process also has open. */
    if (descriptor_of(fd)->registered)
        epoll_ctl(epoll_fd, EPOLL_CTL_DEL, fd, NULL);
    *descriptor_of(fd) = (struct descriptor){0};
    close(fd);
}

static void handle_event(const struct epoll_event *event)
{
    struct descriptor *descriptor = descriptor_of(event->data.fd);
    bool polled = descriptor->reader && descriptor->reader->kind == OP_POLL;
    descriptor->hung_up |= (event->events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
    if (event->events & (EPOLLOUT | EPOLLHUP | EPOLLERR))
        unpark(&descriptor->writer);
    if (polled || event->events & ~(uint32_t)EPOLLOUT) {
        descriptor->drained = false;
        unpark(&descriptor->reader);
    }
}

static void epoll_await(int timeout_ms, int64_t now_ms)
{
    struct epoll_event events[EVENTS_MAX];
    int count = epoll_wait(epoll_fd, events, EVENTS_MAX, TAILQ_EMPTY(&runnable) ? timeout_ms : 0);
    for (int i = 0; i < count; i++)
        handle_event(&events[i]);
}

static void epoll_dispatch(void)
{
    /* Operations that the callbacks start wait for the next turn, as they do on io_uring. */
    struct op_queue batch = TAILQ_HEAD_INITIALIZER(batch);
    TAILQ_CONCAT(&batch, &runnable, link);
    for (struct op *op = TAILQ_FIRST(&batch), *next; op; op = next) {
        next = TAILQ_NEXT(op, link);
        op->queued = false;
        run(op);
    }
}

const struct backend epoll_backend = {
    .name = "epoll",
    .open = epoll_open,
    .close = epoll_close,
    .start = make_runnable,
    .cancel = epoll_cancel,
    .close_fd = epoll_close_fd,
    .wait = epoll_await,
    .dispatch = epoll_dispatch,
};
