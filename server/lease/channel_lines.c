#include "server/lease/channel_lines.h"

#include "server/http/parse.h"
#include "server/lease/fields.h"

#include "server/request/context.h"

void channel_send(struct stream *stream, struct span lines, unsigned count)
{
    stream_write(stream, lines.data, lines.length);
    proxy_count(COUNT_lease_messages, count);
    proxy_count(COUNT_lease_bytes, lines.length);
}

bool channel_receive(struct stream *stream,
                     void (*take)(void *context, struct span verb, struct span rest), void *context)
{
    struct span input = {stream->input, stream->input_length};
    for (struct span verb, rest; line_cut(&input, &verb, &rest);) {
        proxy_count(COUNT_lease_messages, 1);
        take(context, verb, rest);
    }
    size_t used = stream->input_length - input.length;
    proxy_count(COUNT_lease_bytes, used);
    if (used > 0)
        stream_consume(stream, used);
    /* Whoever keeps asking and never reads would otherwise fill our memory. */
    return !stream->input_ended && !stream->output_error && input.length < HEAD_SIZE_MAX &&
           stream_backlog(stream) < 64 * STREAM_BACKLOG_MAX;
}
