/* Splits the input of a channel into lines, and counts the traffic in both directions. */
#include "server/lease/channel_lines.h"

#include "server/http/parse.h"

#include "server/request/context.h"
#include "shm/base/assertion.h"

static const char *const verb_names[VERB_UNKNOWN] = {
    [VERB_PING] = "ping",       [VERB_ACK] = "ack",   [VERB_RENEW] = "renew",
    [VERB_RELEASE] = "release", [VERB_PONG] = "pong", [VERB_DROP] = "drop",
    [VERB_RENEWED] = "renewed", [VERB_GONE] = "gone",
};

/* Takes a whole line off `input`. Returns false if there is none yet. */
static bool cut_line(struct span *input, struct channel_line *line)
{
    if (!span_contains(*input, '\n'))
        return false;
    struct span text = span_cut(input, '\n');
    line->rest = span_cut(&text, '\r');
    struct span verb = span_cut(&line->rest, ' ');
    line->verb = 0;
    while (line->verb < VERB_UNKNOWN && !span_equals(verb, span_from(verb_names[line->verb])))
        line->verb++;
    line->number = span_cut_number(&line->rest, ' ');
    return true;
}

void channel_send(struct stream *stream, struct span lines, unsigned count)
{
    ASSERT(lines.length > 0 && lines.data[lines.length - 1] == '\n');
    stream_write(stream, lines.data, lines.length);
    proxy_count(COUNT_lease_messages, count);
    proxy_count(COUNT_lease_bytes, lines.length);
}

bool channel_receive(struct stream *stream, void (*take)(void *context, struct channel_line line),
                     void *context)
{
    struct span input = {stream->input, stream->input_length};
    for (struct channel_line line; cut_line(&input, &line);) {
        proxy_count(COUNT_lease_messages, 1);
        take(context, line);
    }
    size_t used = stream->input_length - input.length;
    proxy_count(COUNT_lease_bytes, used);
    if (used > 0)
        stream_consume(stream, used);
    /* The backlog is limited because a machine that keeps sending and never reads our answers would
     * fill our memory. */
    return !stream->input_ended && !stream->output_error && input.length < HEAD_SIZE_MAX &&
           stream_backlog(stream) < 64 * STREAM_BACKLOG_MAX;
}
