/* The `struct protocol` of HTTP/1: decodes a request's body, frames the reply, and decides whether
 * the connection can carry another request. */
#include "server/client/http1.h"

#include "server/client/timeouts.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/request/context.h"

static struct http1 *http1_of(struct downstream *downstream)
{
    return CONTAINER_OF(downstream, struct http1, downstream);
}

/* Lets a client that waits for 100 Continue send its body. */
static void send_continue(struct http1 *http1)
{
    static const char line[] = "HTTP/1.1 100 Continue\r\n\r\n";
    if (http1->downstream.input != INPUT_HELD)
        return;
    if (!http1->has_replied)
        stream_write(http1->stream, line, sizeof line - 1);
    http1->downstream.input = INPUT_FLOWING;
    timer_stop(&http1->continue_timer);
}

static void on_continue_timer(struct timer *timer)
{
    send_continue(CONTAINER_OF(timer, struct http1, continue_timer));
}

static void update_input_state(struct http1 *http1)
{
    struct downstream *downstream = &http1->downstream;
    const struct stream *stream = http1->stream;
    const struct decoder *decoder = &http1->decoder;
    if (decoder->state == DECODE_FAILED) {
        downstream->input = INPUT_MALFORMED;
        downstream->input_fault = decoder->error;
    } else if (decoder->state == DECODE_DONE) {
        downstream->input = INPUT_DONE;
        downstream->trailers = buffer_span(&decoder->trailers);
    } else if (stream->input_ended && stream->input_length == 0) {
        downstream->input = http1->is_tunnel && (!stream->input_error || stream->lacks_close_notify)
                                ? INPUT_DONE
                                : INPUT_CUT;
    }
}

static struct span read_body(struct downstream *downstream)
{
    struct http1 *http1 = http1_of(downstream);
    struct stream *stream = http1->stream;
    struct span input = {stream->input, stream->input_length};
    if (input.length > 0)
        send_continue(http1);
    else if (downstream->input == INPUT_HELD && !timer_is_running(&http1->continue_timer))
        timer_start(&http1->continue_timer, CONTINUE_DELAY_MS);
    struct span data = input.length > 0 ? decoder_peek(&http1->decoder, &input) : input;
    if (input.length < stream->input_length)
        stream_consume(stream, stream->input_length - input.length);
    update_input_state(http1);
    return data;
}

static void consume_body(struct downstream *downstream, size_t length)
{
    struct http1 *http1 = http1_of(downstream);
    stream_consume(http1->stream, length);
    decoder_advance(&http1->decoder, length);
    update_input_state(http1);
}

static void send_interim(struct downstream *downstream, struct span heads, bool wants_body)
{
    struct http1 *http1 = http1_of(downstream);
    if (wants_body)
        send_continue(http1);
    if (http1->request->head.minor_version > 0 && stream_has_room(http1->stream))
        stream_write(http1->stream, heads.data, heads.length);
}

/* Returns true if more bytes of this request may come, so that no other request can follow it.
 * Bytes may follow a CONNECT at once, and are no request even if the CONNECT is refused. */
static bool is_request_unread(const struct http1 *http1)
{
    return http1->downstream.input != INPUT_DONE || http1->downstream.request_was_rejected ||
           http1->is_tunnel || http1->request->method == METHOD_CONNECT;
}

static void add_framing(struct http1 *http1, const struct reply_head *head)
{
    const struct head *request_head = &http1->request->head;
    http1->framing = !head->has_body                  ? FRAMING_NONE
                     : head->length != LENGTH_UNKNOWN ? FRAMING_LENGTH
                     : request_head->minor_version > 0 && !head->ends_by_closing_tls
                         ? FRAMING_CHUNKED
                         : FRAMING_UNTIL_CLOSE;
    /* Clients that are never idle for long must take turns with those that wait to be accepted. */
    bool others_wait = descriptors_were_short(DESCRIPTOR_FOR_CLIENT, DESCRIPTOR_RETRY_MS) &&
                       !http1->request->client.connection_auth_id;
    http1->keeps_alive = !others_wait && !is_request_unread(http1) &&
                         http1->framing != FRAMING_UNTIL_CLOSE && proxy.phase == PHASE_SERVING &&
                         head_keeps_alive(request_head) &&
                         !head_lists(request_head, FIELD_PROXY_CONNECTION, SPAN("close"));
    /* Without a reset, the death of this worker would look like the end of the body. */
    if (http1->framing == FRAMING_UNTIL_CLOSE)
        stream_set_abortive(http1->stream, true);

    if (http1->framing == FRAMING_CHUNKED)
        buffer_add(head->rest, SPAN("Transfer-Encoding: chunked\r\n"));
    else if (head->length != LENGTH_UNKNOWN && !status_has_no_body(head->status))
        write_number_field(head->rest, SPAN("Content-Length"), head->length);
    if (!http1->keeps_alive)
        buffer_add(head->rest, SPAN("Connection: close\r\n"));
    else if (request_head->minor_version == 0)
        buffer_add(head->rest, SPAN("Connection: keep-alive\r\n"));
}

static void open_tunnel(struct http1 *http1, const struct reply_head *head)
{
    http1->is_tunnel = true;
    http1->framing = FRAMING_UNTIL_CLOSE;
    http1->downstream.input = INPUT_FLOWING;
    decoder_start(&http1->decoder, (struct framing){.kind = FRAMING_UNTIL_CLOSE});
    if (head->status == 101)
        buffer_add(head->rest, SPAN("Connection: Upgrade\r\n"));
}

static void frame(struct downstream *downstream, const struct reply_head *head)
{
    struct http1 *http1 = http1_of(downstream);
    if (head->opens_tunnel)
        open_tunnel(http1, head);
    else if (!downstream->sends_body_only)
        add_framing(http1, head);
    downstream->ends_by_closing = http1->framing == FRAMING_UNTIL_CLOSE;
    if (http1->framing == FRAMING_LENGTH || downstream->ends_by_closing)
        downstream->socket = http1->stream;
}

static void send_head(struct downstream *downstream, const struct reply_head *head)
{
    struct http1 *http1 = http1_of(downstream);
    http1->has_replied = true;
    if (downstream->sends_body_only)
        return;
    buffer_add(head->rest, SPAN("\r\n"));
    stream_lend(http1->stream, head->stored.data, head->stored.length, NULL);
    stream_write(http1->stream, head->rest->data, head->rest->length);
}

/* Writes a chunk's size line if the reply is chunked. Returns false if the reply has no body. */
static bool begin_piece(struct http1 *http1, size_t length)
{
    char space[CHUNK_HEAD_SIZE];
    if (http1->framing == FRAMING_CHUNKED) {
        struct span line = chunk_head(space, length);
        stream_write(http1->stream, line.data, line.length);
    }
    return http1->framing != FRAMING_NONE;
}

static void end_piece(struct http1 *http1)
{
    if (http1->framing == FRAMING_CHUNKED)
        stream_write(http1->stream, "\r\n", 2);
}

static void send_piece(struct downstream *downstream, struct span data)
{
    struct http1 *http1 = http1_of(downstream);
    if (begin_piece(http1, data.length))
        stream_write(http1->stream, data.data, data.length);
    end_piece(http1);
}

static void lend_piece(struct downstream *downstream, struct span data, struct loan *loan)
{
    struct http1 *http1 = http1_of(downstream);
    if (begin_piece(http1, data.length))
        stream_lend(http1->stream, data.data, data.length, loan);
    end_piece(http1);
}

static void send_end(struct downstream *downstream, struct span trailers)
{
    struct http1 *http1 = http1_of(downstream);
    if (http1->is_tunnel)
        stream_end(http1->stream);
    if (http1->framing != FRAMING_CHUNKED)
        return;
    begin_piece(http1, 0);
    stream_write(http1->stream, trailers.data, trailers.length);
    end_piece(http1);
}

static size_t backlog(const struct downstream *downstream)
{
    return stream_backlog(CONTAINER_OF(downstream, const struct http1, downstream)->stream);
}

static uint64_t unreceived(const struct downstream *downstream, bool has_ended)
{
    const struct stream *stream = CONTAINER_OF(downstream, const struct http1, downstream)->stream;
    return has_ended ? stream->lost : stream_unreceived(stream);
}

static void on_task(struct task *task)
{
    stream_notify(CONTAINER_OF(task, struct http1, downstream.task)->stream);
}

void http1_open(struct http1 *http1, struct stream *stream)
{
    static const struct protocol protocol = {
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
    http1->downstream = (struct downstream){.protocol = &protocol, .task.run = on_task};
    http1->stream = stream;
    http1->continue_timer.fire = on_continue_timer;
}

static void track_connection_login(struct request *request, struct client_info *client_info)
{
    static uint64_t logins;
    if (!client_info->connection_auth_id &&
        auth_scheme_is_connection_based(head_value(&request->head, FIELD_AUTHORIZATION)))
        request->client.connection_auth_id = client_info->connection_auth_id = ++logins;
    /* Later requests on the connection carry no Authorization, but are just as private. */
    if (client_info->connection_auth_id)
        request->head.present |= HAS(AUTHORIZATION);
}

struct parse_error http1_parse(struct request *request, struct span text,
                               struct client_info *client_info)
{
    struct parse_error parse_error = parse_request(&request->head, text);
    request->method = method_named(request->head.method);
    if (parse_error.reason)
        return parse_error;
    track_connection_login(request, client_info);
    return framing_of_request(&request->head, &request->framing);
}

void http1_begin(struct http1 *http1, const struct request *request, bool is_readable)
{
    struct downstream *downstream = &http1->downstream;
    http1->request = request;
    http1->framing = FRAMING_NONE;
    http1->has_replied = http1->keeps_alive = http1->is_tunnel = false;
    downstream->ends_by_closing = downstream->ended_without_close_notify = false;
    downstream->request_was_rejected = !is_readable;
    downstream->socket = NULL;
    downstream->trailers = SPAN("");
    downstream->input = INPUT_DONE;
    if (!is_readable || framing_is_empty(request->framing))
        return;
    bool expects = request->head.minor_version > 0 &&
                   head_lists(&request->head, FIELD_EXPECT, SPAN("100-continue"));
    downstream->input = expects ? INPUT_HELD : INPUT_FLOWING;
    decoder_start(&http1->decoder, request->framing);
}

void http1_end(struct http1 *http1)
{
    task_cancel(&http1->downstream.task);
    timer_stop(&http1->continue_timer);
    if (http1->decoder.trailers.data)
        decoder_free(&http1->decoder);
}

enum next_step http1_next_step(struct http1 *http1, enum flow flow)
{
    struct stream *stream = http1->stream;
    ASSERT(flow != FLOW_PAUSED);
    if (http1->request->opens_inspection)
        return stream_backlog(stream) > 0 ? NEXT_WAIT : NEXT_HELLO;
    /* A client may not read our reply until we have read all of its upload. */
    if (is_request_unread(http1))
        stream_consume(stream, stream->input_length);
    /* Ending now sends the FIN with the reply's last bytes, which spares the client TIME_WAIT. */
    if (flow == FLOW_DONE && !http1->keeps_alive && http1->framing != FRAMING_UNTIL_CLOSE &&
        !http1->downstream.sends_body_only)
        stream_end(stream);
    if (stream_backlog(stream) > 0)
        return NEXT_WAIT;
    /* The origin ended without close_notify. Do the same, so that the client decides whether the
     * reply is whole, as it would in a tunnel that we did not inspect. */
    if (flow == FLOW_BROKEN && http1->downstream.ended_without_close_notify &&
        request_came_by_tunnel(http1->request))
        stream_end_without_notify(stream);
    else if (flow == FLOW_BROKEN)
        return http1->framing == FRAMING_UNTIL_CLOSE ? NEXT_RESET : NEXT_LINGER;
    if (http1->framing == FRAMING_UNTIL_CLOSE)
        stream_set_abortive(stream, false);
    if (http1->keeps_alive)
        return NEXT_REQUEST;
    /* Closing with input unread sends a reset, which may overtake the reply. */
    bool more_may_come = is_request_unread(http1) || stream->input_length > 0 || stream->tls ||
                         head_keeps_alive(&http1->request->head);
    return more_may_come ? NEXT_LINGER : NEXT_CLOSE;
}
