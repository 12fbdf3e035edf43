#include "server/request/reply.h"

#include <time.h>

#include "server/http/date.h"
#include "server/request/context.h"
#include "server/request/feature.h"

void write_origin_head(struct buffer *out, const struct request *request, const struct head *head)
{
    write_status_line(out, head->status, head->reason);
    write_fields(out, head, HAS(CONTENT_LENGTH));
    if (!(head->present & HAS(DATE)) && head->status >= 200)
        write_date_field(out, SPAN("Date"), time(NULL));
    request_write_via(out, request, head_version(head));
}

void reply_send_head(struct reply *reply, struct reply_head head)
{
    const struct request *request = reply->request;
    ASSERT(reply->status == 0);
    if (!head.opens_tunnel) {
        FOR_EACH_HOOK (feature, edit_reply)
            feature->edit_reply(reply, &head);
    }
    reply->status = head.status;
    reply->has_body = head.has_body =
        head.opens_tunnel || (request->method != METHOD_HEAD && !status_has_no_body(head.status) &&
                              !reply->downstream->sends_body_only);
    reply->length = head.has_body ? head.length : 0;
    head.ends_by_closing_tls =
        reply->provenance.is_tls_close_delimited && request_came_by_tunnel(request);
    reply->downstream->protocol->frame(reply->downstream, &head);
    if (head.opens_tunnel)
        reply->outcome.handling = request->opens_inspection ? HANDLED_HERE : HANDLED_TUNNEL;
    else if (request_is_reported_here(request))
        outcome_write_field(head.rest, &reply->outcome);
    /* An error page is no error to a client with a fallback: that client just asks elsewhere. */
    if (!request_has_fallback(request) || !reply->outcome.error_type)
        outcome_count(&reply->outcome);
    reply->downstream->protocol->send_head(reply->downstream, &head);
}

bool reply_count(struct reply *reply, size_t length)
{
    ASSERT(reply->status != 0);
    if (!reply->has_body || length == 0)
        return false;
    reply->body_bytes += length;
    return true;
}

void reply_write_unfiltered(struct reply *reply, struct span data)
{
    if (reply_count(reply, data.length))
        reply->downstream->protocol->send(reply->downstream, data);
}

void reply_write(struct reply *reply, struct span data)
{
    if (!reply->filter)
        reply_write_unfiltered(reply, data);
    else if (reply->has_body && data.length > 0)
        reply->filter->write(reply->filter, reply, data);
}

void reply_lend(struct reply *reply, struct span data, struct loan *loan)
{
    if (reply->filter)
        reply_write(reply, data);
    else if (reply_count(reply, data.length))
        reply->downstream->protocol->lend(reply->downstream, data, loan);
}

enum flow reply_end(struct reply *reply, struct span trailers)
{
    ASSERT(reply->status != 0);
    enum flow flow = reply->filter ? reply->filter->end(reply->filter, reply) : FLOW_DONE;
    if (flow == FLOW_DONE)
        reply->downstream->protocol->send_end(reply->downstream, trailers);
    return flow;
}

void reply_close(struct reply *reply)
{
    if (reply->filter)
        reply->filter->close(reply->filter);
}
