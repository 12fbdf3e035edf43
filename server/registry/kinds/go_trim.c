/* Trims a module's list of versions, which has one on each line. */
#include "server/registry/kinds/trim.h"
#include "server/request/scratch.h"

void go_trim(struct trimmer *trimmer, struct span text, struct buffer *out)
{
    SCRATCH_BUFFER(link);
    while (text.length > 0) {
        struct span line = span_cut(&text, '\n');
        line = span_cut(&line, '\r');
        struct span version = span_first(line, span_find(line, ' '));
        link->length = 0;
        buffer_printf(link, "%.*s.zip", SPAN_ARGS(version));
        if (version.length > 0 &&
            trimmer_count(trimmer, trimmer->is_stored(trimmer, buffer_span(link))))
            buffer_printf(out, "%.*s\n", SPAN_ARGS(line));
    }
}
