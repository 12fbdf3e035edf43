/* The `struct protocol` of HTTP/2: reads a request's body from a stream, and writes the reply. */
#include "server/client/http2_downstream.h"

#include "server/client/timeouts.h"
#include "server/io/http2_session.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/reply.h"

static struct http2_downstream *http2_of(struct downstream *downstream)
{
    return CONTAINER_OF(downstream, struct http2_downstream, downstream);
}

/* Lets a client that waits for 100 Continue send its body. */
static void send_continue(struct http2_downstream *http2)
{
    if (http2->downstream.input != INPUT_HELD)
        return;
    if (!http2->has_replied)
        http2_stream_send_interim(
            &http2->stream, http2_fields_of_reply(SPAN("HTTP/1.1 100 Continue\r\n"), SPAN("")));
    http2->downstream.input = INPUT_FLOWING;
    timer_stop(&http2->continue_timer);
}

static void on_continue_timer(struct timer *timer)
{
    send_continue(CONTAINER_OF(timer, struct http2_downstream, continue_timer));
}

static void update_input_state(struct http2_downstream *http2)
{
    const struct http2_stream *stream = &http2->stream;
    if (http2_stream_input(stream).length > 0 || !(stream->input_ended || stream->is_closed))
        return;
    http2->downstream.input = stream->input_ended ? INPUT_DONE : INPUT_CUT;
    http2->downstream.trailers = buffer_span(&stream->trailers);
}

static struct span read_body(struct downstream *downstream)
{
    struct http2_downstream *http2 = http2_of(downstream);
    struct span input = http2_stream_peek(&http2->stream);
    if (input.length > 0)
        send_continue(http2);
    else if (downstream->input == INPUT_HELD && !timer_is_running(&http2->continue_timer))
        timer_start(&http2->continue_timer, CONTINUE_DELAY_MS);
    update_input_state(http2);
    return input;
}

static void consume_body(struct downstream *downstream, size_t length)
{
    http2_stream_consume(&http2_of(downstream)->stream, length);
    update_input_state(http2_of(downstream));
}

static void send_interim(struct downstream *downstream, struct span heads, bool wants_body)
{
    struct http2_downstream *http2 = http2_of(downstream);
    if (wants_body)
        send_continue(http2);
    size_t length;
    while (!http2->has_replied && stream_has_room(http2->stream.session->socket) &&
           heads.length > 0 && !scan_reply(&(struct head_scanner){0}, heads, &length).reason &&
           length > 0) {
        http2_stream_send_interim(&http2->stream,
                                  http2_fields_of_reply(span_first(heads, length), SPAN("")));
        heads = span_after(heads, length);
    }
}

static void frame(struct downstream *downstream, const struct reply_head *head)
{
    if (head->opens_tunnel)
        downstream->input = INPUT_FLOWING;
    else if (head->length != LENGTH_UNKNOWN && !status_has_no_body(head->status))
        write_number_field(head->rest, SPAN("content-length"), head->length);
}

/* gRPC needs a reply that has no body to end with its head. */
static void send_head(struct downstream *downstream, const struct reply_head *head)
{
    struct http2_downstream *http2 = http2_of(downstream);
    http2->has_replied = true;
    http2_stream_send_head(&http2->stream,
                           http2_fields_of_reply(head->stored, buffer_span(head->rest)),
                           head->opens_tunnel || (head->has_body && head->length != 0));
}

static void send_piece(struct downstream *downstream, struct span data)
{
    http2_stream_write(&http2_of(downstream)->stream, data);
}

static void lend_piece(struct downstream *downstream, struct span data, struct loan *loan)
{
    struct http2_downstream *http2 = http2_of(downstream);
    http2_stream_lend(&http2->stream, data, loan ? loan : &http2->loan);
}

static void send_end(struct downstream *downstream, struct span trailers)
{
    http2_stream_end(&http2_of(downstream)->stream, trailers);
}

static size_t backlog(const struct downstream *downstream)
{
    return CONTAINER_OF(downstream, const struct http2_downstream, downstream)->stream.backlog;
}

/* The socket does not know whose bytes it holds, so each stream that has not been sent whole takes
 * all of them for its own. */
static uint64_t unreceived(const struct downstream *downstream, bool has_ended)
{
    const struct http2_stream *stream =
        &CONTAINER_OF(downstream, const struct http2_downstream, downstream)->stream;
    const struct stream *socket = stream->session->socket;
    bool was_sent_whole = stream->has_sent_end && !socket->output_error;
    if (has_ended && (was_sent_whole || !stream->session->is_over))
        return stream->lost;
    return stream->backlog + stream->lost + stream_unreceived(socket);
}

const struct protocol http2_protocol = {
    .read = read_body,
    .consume = consume_body,
    .send_interim = send_interim,
    .frame = frame,
    .send_head = send_head,
    .send = send_piece,
    .lend = lend_piece,
    .send_end = send_end,
    .backlog = backlog,
    .unreceived = unreceived,
};

/* In HTTP/1, these methods state a length even if it is 0 (RFC 9110 section 8.6). */
static bool expects_body(const struct request *request)
{
    return request->method == METHOD_POST || request->method == METHOD_PUT ||
           span_equals(request->head.method, SPAN("PATCH"));
}

struct parse_error http2_downstream_begin(struct http2_downstream *http2, struct request *request)
{
    struct http2_stream *stream = &http2->stream;
    struct head *head = &request->head;
    struct parse_error parse_error =
        stream->has_large_head
            ? (struct parse_error){.status = 431, .reason = "the head is larger than 64 KiB"}
            : parse_request(head, buffer_span(&stream->heads));
    head->is_http2 = true;
    request->method = method_named(head->method);
    parse_error = parse_error.reason ? parse_error : framing_of_request(head, &request->framing);
    bool is_empty = stream->input_ended && http2_stream_input(stream).length == 0;
    if (is_empty && expects_body(request))
        request->framing = (struct framing){.kind = FRAMING_LENGTH, .length = 0};
    if (parse_error.reason || is_empty || request->method == METHOD_CONNECT)
        return parse_error;
    /* A body of unknown length counts as chunked. If a length is stated, nghttp2 enforces it. */
    if (request->framing.kind == FRAMING_NONE)
        request->framing.kind = FRAMING_CHUNKED;
    if (!framing_is_empty(request->framing))
        http2->downstream.input =
            head_lists(head, FIELD_EXPECT, SPAN("100-continue")) ? INPUT_HELD : INPUT_FLOWING;
    stream->content_length_left = request->framing.length;
    http2->continue_timer.fire = on_continue_timer;
    return NO_PARSE_ERROR;
}
