/* Moves bulk data to a socket: from another socket through a pipe, or from a file by
 * sendfile(2). */
#include "server/io/splice.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <unistd.h>

enum {
    /* For fewer bytes than this, the extra system calls cost more than the copies. */
    SPLICE_MIN = 32 * 1024,
    PIPE_SIZE = 256 * 1024,
    /* After this many bytes, the worker's other connections have their turn. */
    TURN_MAX = 4 * PIPE_SIZE,
    /* The last bytes of a file's part go by an ordinary send. Unlike sendfile(), that waits for
     * room in the socket, and so brings a notification. */
    FILE_TAIL = 4096,
};

/* The pipe is empty between calls, so one serves every stream. */
static struct {
    int out, in;
} shared_pipe = {.out = -1, .in = -1};

static bool open_pipe(void)
{
    int ends[2];
    if (shared_pipe.in < 0 && pipe2(ends, O_NONBLOCK | O_CLOEXEC) == 0) {
        shared_pipe.out = ends[0];
        shared_pipe.in = ends[1];
        fcntl(shared_pipe.in, F_SETPIPE_SZ, PIPE_SIZE);
    }
    return shared_pipe.in >= 0;
}

bool stream_can_splice(const struct stream *stream, uint64_t length)
{
    return length >= SPLICE_MIN && !stream->tls && !stream->output_error &&
           stream->state == STREAM_OPEN;
}

/* An end of file is left for a receive to find. An error is recorded here, since the kernel reports
 * it only once. */
static size_t fill_pipe(struct stream *from)
{
    ssize_t length = splice(from->fd, NULL, shared_pipe.in, NULL, PIPE_SIZE, SPLICE_F_NONBLOCK);
    if (length < 0 && errno != EAGAIN) {
        from->input_error = errno;
        from->input_ended = true;
        stream_wake(from);
    }
    return length < 0 ? 0 : (size_t)length;
}

/* A short splice may have met a reset without reporting it. Only a second splice tells that from a
 * full socket, and it must come before a receive takes the end for an orderly one. */
static size_t send_from_pipe(struct stream *to, size_t length)
{
    size_t sent = 0, step;
    do {
        step = stream_record_send(
            to, splice(shared_pipe.out, NULL, to->fd, NULL, length - sent, SPLICE_F_NONBLOCK));
        sent += step;
    } while (step > 0 && sent < length);
    return sent;
}

/* Bytes that the socket has no room for are copied to its backlog. */
static void empty_pipe(struct stream *to, size_t length)
{
    static char rest[PIPE_SIZE];
    size_t sent = send_from_pipe(to, length);
    ssize_t left = sent < length ? read(shared_pipe.out, rest, sizeof rest) : 0;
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

static bool pays_to_splice(const struct stream *from, const struct stream *to)
{
    return !from->tls && from->input_length == 0 && stream_can_splice(to, from->last_received) &&
           open_pipe();
}

size_t stream_splice(struct stream *from, struct stream *to)
{
    size_t moved = 0;
    if (from->intake == INTAKE_WAITING && pays_to_splice(from, to)) {
        if (stream_backlog(to) > 0)
            return 0;
        moved = move_waiting_input(from, to);
    }
    stream_set_intake(from, pays_to_splice(from, to) ? INTAKE_WATCHED : INTAKE_RECEIVED);
    return moved;
}

size_t stream_buffer_size(const struct stream *stream)
{
    unsigned size = 0;
    getsockopt(stream->fd, SOL_SOCKET, SO_SNDBUF, &size, &(socklen_t){sizeof size});
    return size;
}

size_t stream_splice_file(struct stream *to, int fd, off_t offset, size_t length)
{
    char tail[FILE_TAIL];
    ASSERT(length > sizeof tail && !to->tls && stream_backlog(to) == 0);
    ssize_t result = sendfile(to->fd, fd, &offset, length - sizeof tail);
    if (result < 0 && errno != EAGAIN)
        return stream_record_send(to, result);
    size_t sent = stream_record_send(to, result);
    ssize_t copied = pread(fd, tail, sizeof tail, offset);
    if (copied <= 0) {
        stream_wake(to);
        return sent;
    }
    stream_write(to, tail, (size_t)copied);
    return sent + (size_t)copied;
}
