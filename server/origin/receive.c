/* Parses and checks a reply's heads, in either protocol, and decodes an HTTP/1 body. */
#include "server/origin/receive.h"

#include "server/http/range.h"
#include "server/request/reply.h"

enum {
    INTERIM_MAX = 1000
};

void receive_fail(struct upstream_request *upstream, enum proxy_error type, const char *cause)
{
    upstream->state = UPSTREAM_FAILED;
    fail_with(&upstream->failure, 502, type, "The origin's reply cannot be used: %s", cause);
}

/* Queues a 1xx reply for the client, or drops it if too many are waiting. A 100 only sets a
 * flag. */
static void take_interim(struct receiver *receiver, struct upstream_request *upstream,
                         const struct request *request)
{
    if (++receiver->interim_count > INTERIM_MAX) {
        receive_fail(upstream, ERROR_HTTP_PROTOCOL_ERROR, "it has more than 1000 interim replies");
    } else if (upstream->reply.status == 100) {
        upstream->continued = true;
    } else if (upstream->interim.length < HEAD_SIZE_MAX) {
        write_origin_head(&upstream->interim, request, &upstream->reply);
        buffer_add(&upstream->interim, SPAN("\r\n"));
    }
}

/* Mends a 200 that has a Content-Range. Some servers send a range with that status, and some put
 * the field on a whole body. If the length does not show which has happened, the field stays, and
 * keeps the reply from being stored. */
static void correct_status(struct upstream_request *upstream, bool asked_for_range)
{
    struct head *reply = &upstream->reply;
    struct range range;
    uint64_t total;
    bool has_range = range_of_reply(reply, &range, &total);
    bool sized = upstream->framing.kind == FRAMING_LENGTH;
    if (has_range && (sized ? upstream->framing.length : range.end - range.start) == total) {
        head_remove(reply, HAS(CONTENT_RANGE));
    } else if (has_range && sized && upstream->framing.length == range.end - range.start &&
               asked_for_range) {
        reply->status = 206;
        reply->reason = SPAN("Partial Content");
    }
}

/* Accepts the final head, and works out how the body is framed. */
static void take_final(struct receiver *receiver, struct upstream_request *upstream,
                       const struct upstream_params *params)
{
    bool bodiless = params->request->method == METHOD_HEAD && !params->as_get;
    struct parse_error parse_error =
        framing_of_reply(&upstream->reply, bodiless, &upstream->framing);
    if (parse_error.reason) {
        receive_fail(upstream, ERROR_HTTP_PROTOCOL_ERROR, parse_error.reason);
        return;
    }
    /* An HTTP/2 body of length 0, or of no stated length, counts as chunked unless the stream has
     * ended already. Trailers may follow even a length of 0. */
    if (upstream->reply.is_http2 && upstream->framing.kind != FRAMING_NONE &&
        upstream->framing.length == 0)
        upstream->framing =
            (struct framing){.kind = receiver->has_no_body ? FRAMING_LENGTH : FRAMING_CHUNKED};
    if (upstream->reply.status == 200 && upstream->reply.present & HAS(CONTENT_RANGE))
        correct_status(upstream, params_has_range(params));
    upstream->provenance.is_tls_close_delimited = upstream->framing.kind == FRAMING_UNTIL_CLOSE &&
                                                  params->request->url.secure &&
                                                  request_may_be_inspected(params->request);
    decoder_start_reply(&receiver->decoder, upstream->framing);
    upstream->has_reply = true;
    upstream->state = receiver->decoder.state == DECODE_DONE ? UPSTREAM_DONE : UPSTREAM_READING;
}

/* An ICY reply is refused for a CONNECT, and for a registry, which would store the endless body in
 * spite of no-store. */
static bool accepts_icy_reply(const struct request *request)
{
    return request->method != METHOD_CONNECT && request->scope != SCOPE_REGISTRIES;
}

/* Reads one head, or the blank lines before one. Returns how many bytes were used, which is 0 if
 * more are needed. */
static size_t take_head(struct receiver *receiver, struct upstream_request *upstream,
                        struct span input, const struct upstream_params *params)
{
    ASSERT(upstream->state == UPSTREAM_AWAITING && input.length > 0);
    const struct request *request = params->request;
    size_t length = leading_padding(input);
    if (length > 0) {
        receiver->scanner = (struct head_scanner){0};
        return length;
    }
    receiver->has_received = true;
    struct parse_error parse_error = scan_reply(&receiver->scanner, input, &length);
    if (!parse_error.reason && length == 0)
        return 0;
    if (!parse_error.reason)
        parse_error = parse_reply(&upstream->reply, span_first(input, length));
    if (!parse_error.reason && reply_is_icy(&upstream->reply) && !accepts_icy_reply(request))
        parse_error = malformed_message("it is a radio stream");
    upstream->reply.is_http2 = receiver->is_http2;
    receiver->scanner = (struct head_scanner){0};
    receiver->has_bad_head = parse_error.reason != NULL;
    if (parse_error.reason) {
        receive_fail(upstream, ERROR_HTTP_PROTOCOL_ERROR, parse_error.reason);
    } else if (upstream->reply.status / 100 == 2 && request->method == METHOD_CONNECT) {
        upstream->state = UPSTREAM_SWITCHED;
    } else if (upstream->reply.status == 101 && request->upgrades) {
        upstream->has_reply = true;
        upstream->state = UPSTREAM_SWITCHED;
    } else if (upstream->reply.status == 101) {
        receive_fail(upstream, ERROR_HTTP_UPGRADE_FAILED, "it switches protocols unasked");
    } else if (upstream->reply.status < 200) {
        take_interim(receiver, upstream, request);
    } else {
        take_final(receiver, upstream, params);
    }
    return length;
}

size_t receive_heads(struct receiver *receiver, struct upstream_request *upstream,
                     struct span input, const struct upstream_params *params)
{
    size_t used = 0;
    for (size_t length = 1;
         upstream->state == UPSTREAM_AWAITING && used < input.length && length > 0; used += length)
        length = take_head(receiver, upstream, span_after(input, used), params);
    return used;
}

struct span receive_peek(struct receiver *receiver, struct upstream_request *upstream,
                         struct stream *stream)
{
    ASSERT(upstream->state == UPSTREAM_READING && !receiver->is_http2);
    struct decoder *decoder = &receiver->decoder;
    struct span input = {stream->input, stream->input_length};
    struct span data = decoder_peek(decoder, &input);
    if (input.length < stream->input_length)
        stream_consume(stream, stream->input_length - input.length);
    if (data.length > 0)
        return data;
    bool closed_cleanly = stream->input_ended && !stream->input_error;
    if (decoder->state == DECODE_DONE || (closed_cleanly && decoder_may_end_by_close(decoder))) {
        upstream->trailers = buffer_span(&decoder->trailers);
        upstream->state = UPSTREAM_DONE;
    } else if (decoder->state == DECODE_FAILED) {
        receive_fail(upstream, ERROR_HTTP_PROTOCOL_ERROR, decoder->error);
    } else if (stream->input_ended) {
        upstream->ended_without_close_notify =
            upstream->provenance.is_tls_close_delimited && stream->lacks_close_notify;
        receive_fail(upstream, ERROR_HTTP_RESPONSE_INCOMPLETE,
                     "the connection ended before the body did");
    }
    return data;
}

void receive_consume(struct receiver *receiver, struct upstream_request *upstream,
                     struct stream *stream, size_t length)
{
    ASSERT(!receiver->is_http2 && length <= stream->input_length);
    stream_consume(stream, length);
    decoder_advance(&receiver->decoder, length);
    if (receiver->decoder.state == DECODE_DONE)
        upstream->state = UPSTREAM_DONE;
}
