/* What the scanners of all syntaxes do: pass text on, hold text back, and report a file. */
#include "server/registry/index/syntax.h"

void index_pass_on(const struct index_reader *reader, struct span text, struct buffer *out)
{
    if (reader->format->has_links)
        buffer_add(out, text);
}

void index_hold(struct index_reader *reader, struct span text, struct buffer *out)
{
    reader->has_overflowed |= reader->held.length + text.length > INDEX_HELD_MAX;
    if (!reader->has_overflowed) {
        buffer_add(&reader->held, text);
        return;
    }
    index_pass_on(reader, buffer_span(&reader->held), out);
    index_pass_on(reader, text, out);
    reader->held.length = 0;
}

void index_end_file(struct index_reader *reader)
{
    if (reader->name.length > 0)
        reader->on_file(reader, &(struct listed_file){.name = buffer_span(&reader->name),
                                                      .version = buffer_span(&reader->version),
                                                      .digest = reader->digest});
    if (reader->name.length > 0 && reader->companion_digest.algorithm) {
        ASSERT(reader->format->companion_suffix);
        buffer_add_text(&reader->name, reader->format->companion_suffix);
        reader->on_file(reader, &(struct listed_file){.name = buffer_span(&reader->name),
                                                      .digest = reader->companion_digest});
    }
    reader->name.length = reader->version.length = 0;
    reader->digest = reader->companion_digest = (struct digest){0};
}
