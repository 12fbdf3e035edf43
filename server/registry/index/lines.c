/* apt's Release and Packages (deb822), and a file that holds one checksum. */
#include "server/registry/index/reader.h"

static struct span next_word(struct span *line)
{
    *line = span_trim(*line);
    return span_cut(line, ' ');
}

static void read_line(struct index_reader *reader, struct span line)
{
    if (reader->form == FORM_CHECKSUM) {
        struct digest digest = digest_from_hex(next_word(&line));
        if (digest.algorithm)
            reader->learn(reader, SPAN(""), &digest);
    } else if (reader->form == FORM_RELEASE) {
        /* Its lists of other algorithms have lines of the same form: DIGEST SIZE PATH. */
        reader->digest =
            digest_from_hex(span_starts_with(line, SPAN(" ")) ? next_word(&line) : SPAN(""));
        next_word(&line);
        buffer_add(&reader->name,
                   reader->digest.algorithm == ALGORITHM_SHA256 ? span_trim(line) : SPAN(""));
        index_end_file(reader);
    } else if (span_skip(&line, SPAN("Filename:"))) {
        reader->name.length = 0;
        buffer_add(&reader->name, span_trim(line));
    } else if (span_skip(&line, SPAN("SHA256:")) ||
               (!reader->digest.algorithm && span_skip(&line, SPAN("SHA512:")))) {
        reader->digest = digest_from_hex(span_trim(line));
    } else if (line.length == 0) {
        index_end_file(reader);
    }
}

void index_scan_lines(struct index_reader *reader, struct span text, struct buffer *out)
{
    while (text.length > 0) {
        bool ends = span_contains(text, '\n');
        index_hold(reader, span_cut(&text, '\n'), out);
        if (!ends)
            return;
        struct span line = buffer_span(&reader->held);
        if (!reader->has_overflowed)
            read_line(reader, span_cut(&line, '\r'));
        reader->held.length = 0;
        reader->has_overflowed = false;
    }
}
