#include "server/proxy/tunnel.h"

#include "server/io/splice.h"
#include "server/log/record.h"
#include "server/request/scratch.h"

static void send_established(struct reply *reply)
{
    SCRATCH_BUFFER(text);
    struct reply_head head = {.rest = text, .status = 200, .opens_tunnel = true};
    write_status_line(head.rest, head.status, SPAN("Connection established"));
    request_write_via(head.rest, reply->request, SPAN("1.1"));
    reply_send_head(reply, head);
}

static void send_switch(struct reply *reply, const struct head *origin_head)
{
    SCRATCH_BUFFER(text);
    struct reply_head head = {.rest = text, .status = 101, .opens_tunnel = true};
    write_origin_head(head.rest, reply->request, origin_head);
    write_field(head.rest, SPAN("Upgrade"), head_value(origin_head, FIELD_UPGRADE));
    reply_send_head(reply, head);
}

struct stream *tunnel_open(struct reply *reply, struct upstream_request *upstream)
{
    if (reply->request->method == METHOD_CONNECT)
        send_established(reply);
    else
        send_switch(reply, &upstream->reply);
    struct stream *server = upstream_take_stream(upstream);
    stream_hand_over(server, task_run, &reply->downstream->task);
    return server;
}

void tunnel_open_inspected(struct reply *reply)
{
    ASSERT(reply->request->method == METHOD_CONNECT);
    reply->request->opens_inspection = true;
    send_established(reply);
}

/* The next two each move what they can in one direction. They return true once all that will ever
 * come has been passed on, or is lost for good. */

static bool carry_up(struct downstream *client, struct stream *server)
{
    struct span data = client->protocol->read(client);
    if (data.length > 0 && stream_has_room(server)) {
        stream_write(server, data.data, data.length);
        client->protocol->consume(client, data.length);
    }
    if (client->socket && client->input == INPUT_FLOWING)
        stream_splice(client->socket, server);
    if (client->input == INPUT_DONE)
        stream_end(server);
    return server->output_error || (client->input != INPUT_FLOWING && stream_backlog(server) == 0);
}

static bool carry_down(struct stream *server, struct reply *reply)
{
    if (server->input_length > 0 && reply_backlog(reply) < STREAM_BACKLOG_MAX) {
        reply_write(reply, (struct span){server->input, server->input_length});
        stream_consume(server, server->input_length);
    }
    if (reply->downstream->socket)
        reply_count(reply, stream_splice(server, reply->downstream->socket));
    bool has_ended = server->input_ended && server->input_length == 0;
    if (has_ended && !server->input_error)
        reply_end(reply, SPAN(""));
    return reply->downstream->is_lost || (has_ended && reply_backlog(reply) == 0);
}

enum flow tunnel_pump(struct reply *reply, enum tunnel_kind kind)
{
    struct stream *server = reply->tunnel;
    bool is_up_done = carry_up(reply->downstream, server);
    bool is_down_done = carry_down(server, reply);
    record_tunnel_progress(reply);
    reply->downstream->ended_without_close_notify = server->lacks_close_notify;
    if ((is_up_done && reply->downstream->input == INPUT_CUT) ||
        (is_down_done && server->input_error))
        return FLOW_BROKEN;
    return is_up_done && (is_down_done || kind == TUNNEL_TO_HELPER) ? FLOW_DONE : FLOW_PAUSED;
}
