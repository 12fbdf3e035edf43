#include "server/io/splice.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    /* For less, the further system calls cost more than the copies. */
    SPLICE_MIN = 32 * 1024,
    PIPE_SIZE = 256 * 1024,
    /* Then the worker's other connections have their turn. */
    TURN_MAX = 4 * PIPE_SIZE,
};

/* It is empty between calls, so one serves every stream. */
static struct {
    int out, in;
} passage = {-1, -1};

static bool open_pipe(void)
{
    int ends[2];
    if (passage.in < 0 && pipe2(ends, O_NONBLOCK | O_CLOEXEC) == 0) {
        passage.out = ends[0];
        passage.in = ends[1];
        fcntl(passage.in, F_SETPIPE_SZ, PIPE_SIZE);
    }
    return passage.in >= 0;
}

static bool takes_plain_bytes(const struct stream *stream)
{
    return !stream->tls && !stream->output_error && stream->state == STREAM_OPEN;
}

/* An end of file is left for a receive to find. An error is reported only once. */
static size_t fill_pipe(struct stream *from)
{
    ssize_t length = splice(from->fd, NULL, passage.in, NULL, PIPE_SIZE, SPLICE_F_NONBLOCK);
    if (length < 0 && errno != EAGAIN) {
        from->input_error = errno;
        from->input_ended = true;
        stream_wake(from);
    }
    return length < 0 ? 0 : (size_t)length;
}

/* What the socket has no room for joins its backlog. */
static void empty_pipe(struct stream *to, size_t length)
{
    static char rest[PIPE_SIZE];
    ssize_t sent = splice(passage.out, NULL, to->fd, NULL, length, SPLICE_F_NONBLOCK);
    if (sent < 0 && errno != EAGAIN) {
        to->output_error = errno;
        stream_wake(to);
    }
    size_t taken = sent < 0 ? 0 : (size_t)sent;
    to->sent += taken;
    ssize_t left = taken < length ? read(passage.out, rest, sizeof rest) : 0;
    if (left > 0)
        stream_write(to, rest, (size_t)left);
}

static size_t move_waiting_input(struct stream *from, struct stream *to)
{
    size_t moved = 0, length;
    do {
        length = fill_pipe(from);
        if (length > 0)
            empty_pipe(to, length);
        moved += length;
    } while (length == PIPE_SIZE && moved < TURN_MAX && !to->output_error && !stream_backlog(to));
    from->received += moved;
    from->last_received = moved;
    return moved;
}

size_t stream_splice(struct stream *from, struct stream *to)
{
    bool is_possible = !from->tls && takes_plain_bytes(to) && from->input_length == 0;
    size_t moved = 0;
    if (is_possible && from->intake == INTAKE_WAITING) {
        if (stream_backlog(to) > 0)
            return 0;
        moved = move_waiting_input(from, to);
    }
    bool pays = is_possible && from->last_received >= SPLICE_MIN && open_pipe();
    stream_set_intake(from, pays ? INTAKE_WATCHED : INTAKE_RECEIVED);
    return moved;
}
