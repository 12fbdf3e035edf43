#include "server/proxy/tunnel.h"

struct stream *tunnel_open(struct reply *reply, const struct fetch *fetch)
{
    struct buffer *head = reply_scratch();
    if (reply->request->method == METHOD_CONNECT) {
        write_status_line(head, 200, SPAN("Connection established"));
        request_write_via(head, reply->request, 1);
        reply_send_switch(reply, head, 200);
    } else {
        write_origin_head(head, reply->request, fetch->reply, 0);
        write_field(head, SPAN("Upgrade"), head_value(fetch->reply, FIELD_UPGRADE));
        buffer_add(head, SPAN("Connection: Upgrade\r\n"));
        reply_send_switch(reply, head, 101);
    }
    struct stream *server = call_take_stream(fetch->call);
    stream_hand_over(server, stream_notify, reply->stream);
    return server;
}

static size_t carry(struct stream *from, struct stream *to)
{
    size_t length = stream_has_room(to) ? from->input_length : 0;
    if (length > 0) {
        stream_write(to, from->input, length);
        stream_consume(from, length);
    }
    if (from->input_ended && from->input_length == 0 && !from->input_error)
        stream_end(to);
    return length;
}

/* Has all that `from` will ever send been handed to the kernel, or been lost for good? */
static bool is_spent(const struct stream *from, const struct stream *to)
{
    return to->output_error ||
           (from->input_ended && from->input_length == 0 && stream_backlog(to) == 0);
}

enum flow tunnel_pump(struct reply *reply, struct stream *server, bool is_local)
{
    struct stream *client = reply->stream;
    carry(client, server);
    reply_count_bytes(reply, carry(server, client));
    bool up = is_spent(client, server);
    bool down = is_spent(server, client);
    if ((up && client->input_error) || (down && server->input_error))
        return FLOW_BROKEN;
    return up && (down || is_local) ? FLOW_DONE : FLOW_PAUSED;
}
