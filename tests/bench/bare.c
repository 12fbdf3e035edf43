#include "tests/bench/bare.h"

#include <errno.h>
#include <liburing/compat.h>
#include <liburing/io_uring.h>
#include <stdint.h>
#include <sys/mman.h>

#include "tests/support/text.h"

#ifdef IORING_SETUP_DEFER_TASKRUN

#include <liburing.h>

enum {
    BUFFERS = 1024,
    BUFFER_SIZE = 2048
};
enum job {
    ACCEPT,
    RECEIVE,
    IGNORE
};

static struct io_uring ring;
static struct io_uring_buf_ring *buffer_ring;
static char buffers[BUFFERS][BUFFER_SIZE];

static struct io_uring_sqe *next_submission(void)
{
    struct io_uring_sqe *sqe;
    while (!(sqe = io_uring_get_sqe(&ring)))
        io_uring_submit(&ring);
    return sqe;
}

static void provide(unsigned short id)
{
    io_uring_buf_ring_add(buffer_ring, buffers[id], BUFFER_SIZE, id, BUFFERS - 1, 0);
    io_uring_buf_ring_advance(buffer_ring, 1);
}

static void start(enum job job, int fd)
{
    struct io_uring_sqe *sqe = next_submission();
    if (job == ACCEPT) {
        io_uring_prep_multishot_accept(sqe, fd, NULL, NULL, 0);
    } else {
        io_uring_prep_recv_multishot(sqe, fd, NULL, 0, 0);
        sqe->flags |= IOSQE_BUFFER_SELECT;
        sqe->buf_group = 0;
    }
    sqe->user_data = (uint64_t)fd << 2 | job;
}

static void on_received(const struct bare *bare, const struct io_uring_cqe *cqe, int fd)
{
    bool open = cqe->res > 0 || cqe->res == -ENOBUFS;
    if (cqe->res != -ENOBUFS) {
        struct io_uring_sqe *sqe = next_submission();
        if (open)
            io_uring_prep_send(sqe, fd, bare->reply, bare->length, MSG_WAITALL | MSG_NOSIGNAL);
        else
            io_uring_prep_close(sqe, fd);
        sqe->flags |= IOSQE_CQE_SKIP_SUCCESS;
        sqe->user_data = IGNORE;
        *bare->served += open;
    }
    if (cqe->flags & IORING_CQE_F_BUFFER)
        provide((unsigned short)(cqe->flags >> IORING_CQE_BUFFER_SHIFT));
    if (open && !(cqe->flags & IORING_CQE_F_MORE))
        start(RECEIVE, fd);
}

static void set_up(void)
{
    buffer_ring = mmap(NULL, BUFFERS * sizeof(struct io_uring_buf), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct io_uring_buf_reg registration = {.ring_addr = (uintptr_t)buffer_ring,
                                            .ring_entries = BUFFERS};
    require(io_uring_queue_init(2048, &ring,
                                IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN) == 0 &&
                io_uring_register_buf_ring(&ring, &registration, 0) == 0,
            "the benchmark needs io_uring of Linux 6.1");
    for (unsigned id = 0; id < BUFFERS; id++)
        provide((unsigned short)id);
}

void bare_serve(const struct bare *bare)
{
    set_up();
    start(ACCEPT, bare->listener);
    for (;;) {
        io_uring_submit_and_wait(&ring, 1);
        for (struct io_uring_cqe *cqe;
             io_uring_cq_ready(&ring) > 0 && io_uring_peek_cqe(&ring, &cqe) == 0;
             io_uring_cqe_seen(&ring, cqe)) {
            enum job job = cqe->user_data & 3;
            if (job == RECEIVE)
                on_received(bare, cqe, (int)(cqe->user_data >> 2));
            if (job == ACCEPT && cqe->res >= 0)
                start(RECEIVE, cqe->res);
            if (job == ACCEPT && !(cqe->flags & IORING_CQE_F_MORE))
                start(ACCEPT, bare->listener);
        }
    }
}

#else

void bare_serve(const struct bare *bare)
{
    give_up("the benchmark needs liburing 2.3");
}

#endif
