/* The io_uring back end. Everything started in one turn is submitted by one system call. */
#include <errno.h>
#include <liburing/compat.h>
#include <liburing/io_uring.h>
#include <poll.h>
#include <sys/mman.h>

#include "server/io/backend.h"
#include "server/io/coalescing.h"
#include "server/io/loop.h"

#ifdef IORING_SETUP_DEFER_TASKRUN /* which came with liburing 2.3 */

#include <liburing.h>

#include "server/io/memory.h"

enum {
    /* The rings count against the user's limit on locked memory, which is usually 8 MiB. */
    SUBMISSIONS = 256,
    COMPLETIONS = 2048,
    SMALL_BUFFERS = 256,
    BULK_BUFFERS = 32,
};

/* Receive buffers of one size, from which the kernel picks one when data arrives. */
struct buffer_group {
    unsigned count;
    unsigned size;
    struct io_uring_buf_ring *ring;
    char *memory;
    struct op_queue starved; /* receives that found no free buffer */
};

static struct io_uring ring;
static bool has_multishot_receive;
static struct coalescing coalescing;
static struct buffer_group groups[] = {
    {.count = SMALL_BUFFERS, .size = SMALL_BUFFER},
    {.count = BULK_BUFFERS, .size = BULK_BUFFER},
};

enum {
    GROUPS = sizeof groups / sizeof *groups
};

static unsigned short group_of(const struct op *op)
{
    return op->kind == OP_RECEIVE_BULK;
}

static char *buffer_at(const struct buffer_group *group, unsigned short id)
{
    ASSERT(id < group->count);
    return group->memory + (size_t)id * group->size;
}

/* Gives a buffer to the kernel. */
static void provide(struct buffer_group *group, unsigned short id)
{
    memory_poison(buffer_at(group, id), group->size);
    io_uring_buf_ring_add(group->ring, buffer_at(group, id), group->size, id,
                          io_uring_buf_ring_mask(group->count), 0);
    io_uring_buf_ring_advance(group->ring, 1);
}

static size_t mapping_size(const struct buffer_group *group)
{
    return group->count * (group->size + sizeof(struct io_uring_buf));
}

static int open_group(unsigned short id)
{
    struct buffer_group *group = &groups[id];
    void *memory =
        mmap(NULL, mapping_size(group), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return errno;
    group->memory = memory;
    void *after_buffers = group->memory + (size_t)group->count * group->size;
    group->ring = after_buffers;
    TAILQ_INIT(&group->starved);
    struct io_uring_buf_reg registration = {
        .ring_addr = (uintptr_t)group->ring, .ring_entries = group->count, .bgid = id};
    int error = -io_uring_register_buf_ring(&ring, &registration, 0);
    for (unsigned short buffer = 0; !error && buffer < group->count; buffer++)
        provide(group, buffer);
    return error;
}

static void uring_close(void)
{
    io_uring_queue_exit(&ring);
    for (struct buffer_group *group = groups; group < groups + GROUPS; group++) {
        if (group->memory) {
            memory_unpoison(group->memory, mapping_size(group));
            munmap(group->memory, mapping_size(group));
        }
        group->memory = NULL;
    }
}

static int open_ring(unsigned flags)
{
    struct io_uring_params parameters = {
        .flags = flags | IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL, .cq_entries = COMPLETIONS};
    return -io_uring_queue_init_params(SUBMISSIONS, &ring, &parameters);
}

static int uring_open(void)
{
    /* Linux 6.1 has deferred task work and multishot receive. 5.19 has all else that is needed. */
    int error = open_ring(IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);
    has_multishot_receive = error == 0;
    if (error == EINVAL)
        error = open_ring(IORING_SETUP_COOP_TASKRUN);
    if (error)
        return error;
    for (unsigned short id = 0; !error && id < GROUPS; id++)
        error = open_group(id);
    if (error)
        uring_close();
    return error;
}

static struct io_uring_sqe *next_submission(void)
{
    struct io_uring_sqe *sqe;
    while (!(sqe = io_uring_get_sqe(&ring)))
        io_uring_submit(&ring);
    return sqe;
}

static void prepare_receive(struct io_uring_sqe *sqe, const struct op *op)
{
    if (op->kind == OP_RECEIVE && has_multishot_receive)
        io_uring_prep_recv_multishot(sqe, op->fd, NULL, 0, 0);
    else
        io_uring_prep_recv(sqe, op->fd, NULL, groups[group_of(op)].size, 0);
    sqe->flags |= IOSQE_BUFFER_SELECT;
    sqe->buf_group = group_of(op);
}

static void prepare_send(struct io_uring_sqe *sqe, const struct op *op)
{
    const struct iovec *only = op->message->msg_iov;
    if (op->message->msg_iovlen == 1)
        io_uring_prep_send(sqe, op->fd, only->iov_base, only->iov_len, op_send_flags(op));
    else
        io_uring_prep_sendmsg(sqe, op->fd, op->message, op_send_flags(op));
}

static void uring_start(struct op *op)
{
    struct io_uring_sqe *sqe = next_submission();
    switch (op->kind) {
    case OP_RECEIVE:
    case OP_RECEIVE_BULK:
        prepare_receive(sqe, op);
        break;
    case OP_AWAIT_INPUT:
        io_uring_prep_poll_add(sqe, op->fd, POLLIN);
        break;
    case OP_SEND:
        prepare_send(sqe, op);
        break;
    case OP_POLL:
        io_uring_prep_poll_add(sqe, op->fd, (unsigned short)op->events);
        break;
    }
    io_uring_sqe_set_data(sqe, op);
}

static void ignore_completion(struct io_uring_sqe *sqe)
{
    io_uring_sqe_set_data(sqe, NULL);
    sqe->flags |= IOSQE_CQE_SKIP_SUCCESS;
}

static void uring_cancel(struct op *op)
{
    if (op->queued) {
        TAILQ_REMOVE(&groups[group_of(op)].starved, op, link);
        op->queued = false;
        uring_start(op); /* so that the receive completes like any other that is cancelled */
    }
    struct io_uring_sqe *sqe = next_submission();
    io_uring_prep_cancel(sqe, op, 0);
    ignore_completion(sqe);
}

static void uring_close_fd(int fd)
{
    struct io_uring_sqe *sqe = next_submission();
    io_uring_prep_close(sqe, fd);
    ignore_completion(sqe);
}

/* Restarts no more receives than there are buffers, or most would only starve again. Returns true
 * if some are still waiting. */
static bool restart_starved(struct buffer_group *group)
{
    for (unsigned fed = 0; fed < group->count && !TAILQ_EMPTY(&group->starved); fed++) {
        struct op *op = TAILQ_FIRST(&group->starved);
        TAILQ_REMOVE(&group->starved, op, link);
        op->queued = false;
        uring_start(op);
    }
    return !TAILQ_EMPTY(&group->starved);
}

static void wait_for(unsigned completions, long long timeout_us)
{
    struct io_uring_cqe *first;
    struct __kernel_timespec timeout = {.tv_sec = timeout_us / 1000000,
                                        .tv_nsec = timeout_us % 1000000 * 1000};
    io_uring_submit_and_wait_timeout(&ring, &first, completions, &timeout, NULL);
}

/* Waits briefly for `batch` completions. Sends mostly complete as they are submitted, and are then
 * handled at once, without collecting input. A download could keep that up for long, so input is
 * never passed over for two turns in a row. */
static void wait_for_batch(unsigned batch)
{
    static bool passed_over_input;
    io_uring_submit(&ring);
    bool is_ready = io_uring_cq_ready(&ring) > 0;
    if (!is_ready)
        wait_for(batch, COALESCING_DELAY_US);
    else if (passed_over_input)
        io_uring_get_events(&ring);
    passed_over_input = is_ready && !passed_over_input;
}

static void uring_wait(int timeout_ms, int64_t now_ms)
{
    for (struct buffer_group *group = groups; group < groups + GROUPS; group++)
        if (restart_starved(group))
            timeout_ms = 0;
    unsigned batch = coalescing_batch(&coalescing, now_ms);
    if (timeout_ms == 0 || io_uring_cq_ready(&ring) > 0)
        io_uring_submit_and_get_events(&ring);
    else if (batch > 0)
        wait_for_batch(batch);
    else
        wait_for(1, timeout_ms * 1000LL);
}

static void complete(struct op *op, int result, unsigned flags)
{
    struct buffer_group *group = &groups[group_of(op)];
    ASSERT(op->active && !op->queued);
    if (result == -ENOBUFS && (op->kind == OP_RECEIVE || op->kind == OP_RECEIVE_BULK)) {
        if (!op->cancelled) {
            TAILQ_INSERT_TAIL(&group->starved, op, link);
            op->queued = true;
            return;
        }
        result = -ECANCELED;
    }
    op->active = flags & IORING_CQE_F_MORE;
    if (op->kind != OP_SEND)
        coalescing_count_input(&coalescing, op->fd);
    if (!(flags & IORING_CQE_F_BUFFER)) {
        op->done(op, result, NULL);
        return;
    }
    unsigned short id = (unsigned short)(flags >> IORING_CQE_BUFFER_SHIFT);
    memory_unpoison(buffer_at(group, id), result > 0 ? (size_t)result : 0);
    op->done(op, result, buffer_at(group, id));
    provide(group, id);
}

static void uring_dispatch(void)
{
    for (unsigned ready = io_uring_cq_ready(&ring); ready > 0; ready--) {
        const struct io_uring_cqe *cqe = &ring.cq.cqes[*ring.cq.khead & ring.cq.ring_mask];
        struct op *op = io_uring_cqe_get_data(cqe);
        int result = cqe->res;
        unsigned flags = cqe->flags;
        io_uring_cq_advance(&ring, 1);
        if (op)
            complete(op, result, flags);
    }
}

const struct backend uring_backend = {
    .name = "io_uring",
    .open = uring_open,
    .close = uring_close,
    .start = uring_start,
    .cancel = uring_cancel,
    .close_fd = uring_close_fd,
    .wait = uring_wait,
    .dispatch = uring_dispatch,
};

#else

static int uring_open(void)
{
    return LOOP_NOT_BUILT;
}

const struct backend uring_backend = {.name = "io_uring", .open = uring_open};

#endif
