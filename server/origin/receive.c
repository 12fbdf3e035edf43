#include "server/origin/receive.h"

#include "server/http/range.h"
#include "server/request/reply.h"

enum {
    INTERIM_MAX = 1000
};

static struct span input_of(const struct stream *stream)
{
    return (struct span){stream->input, stream->input_length};
}

void receive_fail(struct call *call, const char *type, const char *cause)
{
    call->state = CALL_FAILED;
    fail_with(&call->failure, 502, type, "The origin's reply cannot be used: %s", cause);
}

static void take_interim(struct receiver *receiver, struct call *call,
                         const struct request *request)
{
    if (++receiver->interim_count > INTERIM_MAX) {
        receive_fail(call, "http_protocol_error", "it has more than 1000 interim replies");
    } else if (call->reply.status == 100) {
        call->continued = true;
    } else if (call->interim.length < HEAD_SIZE_MAX) {
        write_origin_head(&call->interim, request, &call->reply);
        buffer_add(&call->interim, SPAN("\r\n"));
    }
}

static void take_switch(struct call *call, const struct request *request)
{
    if (!request->upgrades) {
        receive_fail(call, "http_upgrade_failed", "it switches protocols unasked");
        return;
    }
    call->has_reply = true;
    call->state = CALL_SWITCHED;
}

/* Some servers answer a range with 200, and some put Content-Range on a whole. Where the length
 * does not show which it is, the field stays, and keeps the reply from being stored. */
static void correct_status(struct call *call, bool asked_for_range)
{
    struct head *reply = &call->reply;
    struct range range;
    uint64_t total;
    bool known = range_of_reply(reply, &range, &total);
    bool sized = call->framing.kind == FRAMING_LENGTH;
    if (known && (sized ? call->framing.length : range.end - range.start) == total) {
        head_remove(reply, HAS(CONTENT_RANGE));
    } else if (known && sized && call->framing.length == range.end - range.start &&
               asked_for_range) {
        reply->status = 206;
        reply->reason = SPAN("Partial Content");
    }
}

static void take_final(struct receiver *receiver, struct call *call, const struct order *order)
{
    bool bodiless = order->request->method == METHOD_HEAD && !order->as_get;
    struct flaw flaw = framing_of_reply(&call->reply, bodiless, &call->framing);
    if (flaw.reason) {
        receive_fail(call, "http_protocol_error", flaw.reason);
        return;
    }
    /* Trailers may follow even a length of 0. */
    if (call->reply.is_http2 && call->framing.kind != FRAMING_NONE && call->framing.length == 0)
        call->framing = (struct framing){receiver->has_no_body ? FRAMING_LENGTH : FRAMING_CHUNKED};
    if (call->reply.status == 200 && call->reply.present & HAS(CONTENT_RANGE))
        correct_status(call, order_has_range(order));
    call->provenance.ends_with_tls =
        call->framing.kind == FRAMING_UNTIL_CLOSE && order->request->url.secure &&
        (request_came_by_tunnel(order->request) || order->request->caller.by_peer);
    decoder_start_reply(&receiver->decoder, call->framing);
    call->has_reply = true;
    call->state = receiver->decoder.state == DECODE_DONE ? CALL_DONE : CALL_READING;
}

/* Returns how much of `input` it has used, which is nothing if more is needed. */
static size_t take_head(struct receiver *receiver, struct call *call, struct span input,
                        const struct order *order)
{
    const struct request *request = order->request;
    size_t length = leading_padding(input);
    if (length > 0) {
        receiver->scanner = (struct head_scanner){0};
        return length;
    }
    receiver->heard = true;
    struct flaw flaw = scan_reply(&receiver->scanner, input, &length);
    if (!flaw.reason && length == 0)
        return 0;
    if (!flaw.reason)
        flaw = parse_reply(&call->reply, span_first(input, length));
    call->reply.is_http2 = receiver->is_http2;
    receiver->scanner = (struct head_scanner){0};
    receiver->garbled = flaw.reason != NULL;
    if (flaw.reason)
        receive_fail(call, "http_protocol_error", flaw.reason);
    else if (call->reply.status / 100 == 2 && request->method == METHOD_CONNECT)
        call->state = CALL_SWITCHED;
    else if (call->reply.status == 101)
        take_switch(call, request);
    else if (call->reply.status < 200)
        take_interim(receiver, call, request);
    else
        take_final(receiver, call, order);
    return length;
}

size_t receive_heads(struct receiver *receiver, struct call *call, struct span input,
                     const struct order *order)
{
    size_t used = 0;
    for (size_t length = 1; call->state == CALL_AWAITING && used < input.length && length > 0;
         used += length)
        length = take_head(receiver, call, span_after(input, used), order);
    return used;
}

struct span receive_peek(struct receiver *receiver, struct call *call, struct stream *stream)
{
    struct decoder *decoder = &receiver->decoder;
    struct span input = input_of(stream);
    struct span data = decoder_peek(decoder, &input);
    if (input.length < stream->input_length)
        stream_consume(stream, stream->input_length - input.length);
    if (data.length > 0)
        return data;
    bool closed_cleanly = stream->input_ended && !stream->input_error;
    if (decoder->state == DECODE_DONE || (closed_cleanly && decoder_may_end_by_close(decoder))) {
        call->trailers = buffer_span(&decoder->trailers);
        call->state = CALL_DONE;
    } else if (decoder->state == DECODE_FAILED) {
        receive_fail(call, "http_protocol_error", decoder->error);
    } else if (stream->input_ended) {
        call->is_end_unsaid = call->provenance.ends_with_tls && stream->lacks_close_notify;
        receive_fail(call, "http_response_incomplete", "the connection ended before the body did");
    }
    return data;
}

void receive_consume(struct receiver *receiver, struct call *call, struct stream *stream,
                     size_t length)
{
    stream_consume(stream, length);
    decoder_advance(&receiver->decoder, length);
    if (receiver->decoder.state == DECODE_DONE)
        call->state = CALL_DONE;
}
