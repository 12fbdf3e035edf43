#include "server/proxy/tunnel.h"

#include "server/io/splice.h"
#include "server/log/record.h"

static void send_established(struct reply *reply)
{
    struct reply_head head = {.rest = reply_scratch(), .status = 200, .opens_tunnel = true};
    write_status_line(head.rest, head.status, SPAN("Connection established"));
    request_write_via(head.rest, reply->request, SPAN("1.1"));
    reply_send_head(reply, head);
}

static void send_switch(struct reply *reply, const struct head *origins)
{
    struct reply_head head = {.rest = reply_scratch(), .status = 101, .opens_tunnel = true};
    write_origin_head(head.rest, reply->request, origins);
    write_field(head.rest, SPAN("Upgrade"), head_value(origins, FIELD_UPGRADE));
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
    reply->request->opens_inspection = true;
    send_established(reply);
}

/* Each of these returns true once all that will ever come has been handed on, or lost for good. */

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

enum flow tunnel_pump(struct reply *reply, struct stream *server, bool is_local)
{
    bool up = carry_up(reply->downstream, server);
    bool down = carry_down(server, reply);
    record_tunnel_progress(reply);
    reply->downstream->ended_without_close_notify = server->lacks_close_notify;
    if ((up && reply->downstream->input == INPUT_CUT) || (down && server->input_error))
        return FLOW_BROKEN;
    return up && (down || is_local) ? FLOW_DONE : FLOW_PAUSED;
}
