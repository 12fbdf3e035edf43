/* What a client or a server may send on a connection. The first byte says which. */
#include <sys/socket.h>

#include "server/io/http2_session.h"
#include "server/io/memory.h"
#include "tests/fuzz/fuzz.h"

struct echo {
    struct http2_stream stream;
    struct task task;
};

static void check_request(struct span text)
{
    static struct head head;
    struct parse_error parse_error = parse_request(&head, text);
    assert(parse_error.reason ||
           (head_count(&head, FIELD_HOST) == 1 && head_count(&head, FIELD_COOKIE) <= 1 &&
            !(head.present & (HAS(TRANSFER_ENCODING) | HAS(CONNECTION)))));
    assert(!memmem(text.data, text.length, "\n\r\n", 3) && !span_contains(text, '\0'));
    if (!parse_error.reason)
        check_fields_survive(&head);
}

static void free_echo(struct echo *echo)
{
    http2_stream_close(&echo->stream, NGHTTP2_CANCEL);
    http2_stream_free(&echo->stream);
    task_cancel(&echo->task);
    free(echo);
}

static void on_task(struct task *task)
{
    struct echo *echo = CONTAINER_OF(task, struct echo, task);
    struct http2_stream *stream = &echo->stream;
    struct span input = http2_stream_input(stream);
    if (stream->session->accept && stream->heads.length > 0) {
        check_request(buffer_span(&stream->heads));
        http2_stream_send_head(stream, http2_fields_of_reply(SPAN("HTTP/1.1 200\r\n"), SPAN("")),
                               true);
    }
    stream->heads.length = 0;
    http2_stream_write(stream, input);
    http2_stream_consume(stream, input.length);
    if (stream->input_ended)
        http2_stream_end(stream, buffer_span(&stream->trailers));
    if (stream->is_closed || (input.length > 0 && input.data[0] == '!'))
        free_echo(echo);
}

static struct http2_stream *open_echo(struct http2_session *session, int32_t id)
{
    struct echo *echo = must_allocate(sizeof *echo);
    echo->task.run = on_task;
    http2_stream_open(&echo->stream, session, id, &echo->task);
    return &echo->stream;
}

static void ignore(struct http2_session *session)
{
}

static void on_socket(void *session)
{
    http2_session_follow_socket(session);
}

static void note_closed(void *session)
{
    http2_session_close(session);
    memset(session, 0, sizeof(struct http2_session));
}

static void feed(int fd, struct span data)
{
    send(fd, data.data, data.length, MSG_NOSIGNAL);
    loop_turn(0);
    loop_turn(0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static bool has_loop;
    int ends[2];
    has_loop = has_loop || loop_open(LOOP_EPOLL) == 0;
    if (size == 0 || socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) != 0)
        return 0;
    struct http2_session session = {NULL, ignore, data[0] & 1 ? open_echo : NULL, data[0] & 2};
    session.socket = stream_open(ends[0], on_socket, &session);
    http2_session_open(&session);
    for (int i = 0; i < 2 && !session.accept; i++)
        http2_stream_send_head(
            open_echo(&session, 0),
            http2_fields_of_request(SPAN("POST / HTTP/1.1\r\nHost: a\r\n"), false), true);
    feed(ends[1], span_from(session.accept ? NGHTTP2_CLIENT_MAGIC : ""));
    feed(ends[1], SPAN("\0\0\0\4\0\0\0\0\0"));
    feed(ends[1], span_of_input(data + 1, size / 2));
    feed(ends[1], span_after(span_of_input(data + 1, size - 1), size / 2));
    close(ends[1]);
    while (!session.is_over || session.stream_count > 0)
        loop_turn(1);
    stream_close(session.socket, note_closed);
    while (session.codec)
        loop_turn(0);
    return 0;
}
