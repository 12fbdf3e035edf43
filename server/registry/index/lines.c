/* Cuts a text into lines, which end with LF or CRLF. */
#include "server/registry/index/syntax.h"

void index_scan_lines(struct index_reader *reader, struct span text, struct buffer *out)
{
    while (text.length > 0) {
        bool ends = span_contains(text, '\n');
        index_hold(reader, span_cut(&text, '\n'), out);
        if (!ends)
            return;
        struct span line = buffer_span(&reader->held);
        if (!reader->has_overflowed)
            reader->format->read_line(reader, span_cut(&line, '\r'));
        reader->held.length = 0;
        reader->has_overflowed = false;
    }
}
