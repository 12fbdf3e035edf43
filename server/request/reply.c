#include "server/request/reply.h"

#include "server/cluster/peer_request.h"
#include "server/http/date.h"
#include "server/lease/granting.h"
#include "server/request/context.h"

struct buffer *reply_scratch(void)
{
    static struct buffer scratch;
    scratch.length = 0;
    return &scratch;
}

void write_origin_head(struct buffer *out, const struct request *request, const struct head *head,
                       field_set omit)
{
    write_status_line(out, head->status, head->reason);
    write_fields(out, head, omit | HAS(CONTENT_LENGTH));
    if (!(head->present & HAS(DATE)) && head->status >= 200)
        write_date_field(out, SPAN("Date"), time(NULL));
    request_write_via(out, request, head->minor_version);
}

static enum framing_kind framing_for(const struct request *request, int status, uint64_t length)
{
    if (request->method == METHOD_HEAD || status_has_no_body(status) ||
        request->caller.listener->service == SERVICE_RELAY)
        return FRAMING_NONE;
    if (length != LENGTH_UNKNOWN)
        return FRAMING_LENGTH;
    return request->head.minor_version > 0 ? FRAMING_CHUNKED : FRAMING_UNTIL_CLOSE;
}

static bool client_wants_more(const struct head *head)
{
    return head_keeps_alive(head) && !head_lists(head, FIELD_PROXY_CONNECTION, SPAN("close"));
}

static void send_head(struct reply *reply, struct buffer *head, int status)
{
    reply->status = status;
    /* To another node, a page of ours only says that it must ask elsewhere. */
    if (!reply->request->peer || !reply->outcome.error_type)
        outcome_count(&reply->outcome);
    buffer_add(head, SPAN("\r\n"));
    if (reply->request->caller.listener->service != SERVICE_RELAY)
        stream_write(reply->stream, head->data, head->length);
}

void reply_send_head(struct reply *reply, struct buffer *head, int status, uint64_t length)
{
    const struct request *request = reply->request;
    reply->framing = framing_for(request, status, length);
    reply->keep_alive = !reply->request_unread && reply->framing != FRAMING_UNTIL_CLOSE &&
                        proxy.phase == PHASE_SERVING && client_wants_more(&request->head);
    /* Or the death of this worker would look like the end of the body. */
    if (reply->framing == FRAMING_UNTIL_CLOSE)
        stream_set_abortive(reply->stream, true);
    if (reply->framing == FRAMING_CHUNKED)
        buffer_add(head, SPAN("Transfer-Encoding: chunked\r\n"));
    else if (length != LENGTH_UNKNOWN && !status_has_no_body(status))
        write_number_field(head, SPAN("Content-Length"), length);
    if (!reply->keep_alive)
        buffer_add(head, SPAN("Connection: close\r\n"));
    else if (request->head.minor_version == 0)
        buffer_add(head, SPAN("Connection: keep-alive\r\n"));
    if (request->application)
        granting_answer(request, head);
    if (request->peer)
        peer_request_answer(reply, head, status);
    else
        outcome_write_field(head, &reply->outcome);
    send_head(reply, head, status);
}

void reply_send_switch(struct reply *reply, struct buffer *head, int status)
{
    reply->outcome.handling = HANDLED_TUNNEL;
    reply->framing = FRAMING_UNTIL_CLOSE;
    send_head(reply, head, status);
}

void reply_count_bytes(struct reply *reply, uint64_t length)
{
    reply->body_bytes += length;
    if (outcome_saved_bytes(&reply->outcome))
        proxy_count(COUNT_hit_bytes, length);
    else if (reply->outcome.handling > HANDLED_TUNNEL && !reply->outcome.error_type)
        proxy_count(COUNT_miss_bytes, length);
}

/* Returns false if there is nothing to send. */
static bool begin_piece(struct reply *reply, size_t length)
{
    if (reply->framing == FRAMING_NONE || length == 0)
        return false;
    reply_count_bytes(reply, length);
    if (reply->framing == FRAMING_CHUNKED) {
        char space[CHUNK_HEAD_SIZE];
        struct span line = chunk_head(space, length);
        stream_write(reply->stream, line.data, line.length);
    }
    return true;
}

static void end_piece(struct reply *reply)
{
    if (reply->framing == FRAMING_CHUNKED)
        stream_write(reply->stream, "\r\n", 2);
}

void reply_write(struct reply *reply, struct span data)
{
    if (!begin_piece(reply, data.length))
        return;
    stream_write(reply->stream, data.data, data.length);
    end_piece(reply);
}

void reply_lend(struct reply *reply, struct span data, struct loan *loan)
{
    if (!begin_piece(reply, data.length))
        return;
    stream_lend(reply->stream, data.data, data.length, loan);
    end_piece(reply);
}

void reply_end(struct reply *reply, struct span trailers)
{
    if (reply->framing != FRAMING_CHUNKED)
        return;
    stream_write(reply->stream, "0\r\n", 3);
    stream_write(reply->stream, trailers.data, trailers.length);
    stream_write(reply->stream, "\r\n", 2);
}
