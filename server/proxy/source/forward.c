#include "server/proxy/source/forward.h"

static void write_target(struct buffer *out, const struct request *request, const struct hop *hop)
{
    /* OPTIONS for a bare authority is about the whole server (RFC 9112 section 3.2.4). */
    if (request->method == METHOD_OPTIONS && request->url.path.length == 0) {
        buffer_add_char(out, '*');
        return;
    }
    buffer_add(out, hop->url.path);
    url_write_path(out, &request->url);
}

static void write_framing(struct buffer *out, struct framing framing)
{
    if (framing.kind == FRAMING_CHUNKED)
        buffer_add(out, SPAN("Transfer-Encoding: chunked\r\n"));
    else if (framing.kind == FRAMING_LENGTH)
        write_number_field(out, SPAN("Content-Length"), framing.length);
}

static void write_connection_options(struct buffer *out, const struct request *request)
{
    const struct head *head = &request->head;
    if (request->upgrades) {
        for (size_t i = 0; i < head->field_count; i++)
            if (head->fields[i].id == FIELD_UPGRADE)
                write_field(out, SPAN("Upgrade"), head->fields[i].value);
        buffer_add(out, SPAN("Connection: Upgrade\r\n"));
    } else if (head->minor_version > 0 && head_lists(head, FIELD_TE, SPAN("trailers"))) {
        buffer_add(out, SPAN("TE: trailers\r\nConnection: TE\r\n"));
    }
}

void write_forwarded_head(struct buffer *out, const struct order *order, const struct hop *hop)
{
    const struct request *request = order->request;
    buffer_add(out, order->as_get ? SPAN("GET") : request->head.method);
    buffer_add_char(out, ' ');
    write_target(out, request, hop);
    /* From the URL, so that the origin is asked for exactly what the key says. */
    buffer_add(out, SPAN(" HTTP/1.1\r\nHost: "));
    url_write_authority(out, &request->url);
    buffer_add(out, SPAN("\r\n"));

    field_set omit = order->omit | HAS(HOST) | HAS(CONTENT_LENGTH);
    if (!request->expects_continue)
        omit |= HAS(EXPECT);
    uint64_t left;
    if (request_forwards_left(request, &left)) {
        omit |= HAS(MAX_FORWARDS);
        write_number_field(out, SPAN("Max-Forwards"), left - 1);
    }
    write_fields(out, &request->head, omit);
    buffer_add(out, order->fields);
    request_write_via(out, request, request->head.minor_version);
    write_framing(out, request->framing);
    write_connection_options(out, request);
    buffer_add(out, SPAN("\r\n"));
}
