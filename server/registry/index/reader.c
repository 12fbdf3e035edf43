/* What the syntaxes share, and the choice among them. */
#include "server/registry/index/reader.h"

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
        buffer_add_text(&reader->name, reader->format->companion_suffix);
        reader->on_file(reader, &(struct listed_file){.name = buffer_span(&reader->name),
                                                      .digest = reader->companion_digest});
    }
    reader->name.length = reader->version.length = 0;
    reader->digest = reader->companion_digest = (struct digest){0};
}

static void scan_nothing(struct index_reader *reader, struct span text, struct buffer *out)
{
    index_pass_on(reader, text, out);
}

/* A path that is taken for an index's may be an archive's, and nothing in that must change. */
static void choose_syntax(struct index_reader *reader, char first)
{
    const struct index_format *format = reader->format;
    bool has_byte_order_mark = first == '\xEF';
    bool looks_like_html = first != '{' && (first == '<' || reader->is_html);
    if (format->read_line)
        reader->scan = index_scan_lines;
    else if (format->read_tag && (looks_like_html || !format->json_members))
        reader->scan = index_scan_markup;
    else if (format->json_members && (first == '{' || (has_byte_order_mark && !format->read_tag)))
        reader->scan = index_scan_json;
    else
        reader->scan = scan_nothing;
}

void index_read(struct index_reader *reader, struct span text, struct buffer *out)
{
    for (; !reader->scan && text.length > 0 && strchr(" \t\r\n", text.data[0]);
         text = span_after(text, 1))
        index_pass_on(reader, span_first(text, 1), out);
    if (text.length == 0)
        return;
    if (!reader->scan)
        choose_syntax(reader, text.data[0]);
    reader->scan(reader, text, out);
}

void index_end(struct index_reader *reader, struct buffer *out)
{
    if (reader->scan == index_scan_lines)
        index_scan_lines(reader, SPAN("\n\n"), out);
    index_pass_on(reader, buffer_span(&reader->held), out);
    reader->held.length = 0;
}

void index_close(struct index_reader *reader)
{
    buffer_free(&reader->held);
    buffer_free(&reader->name);
    buffer_free(&reader->base);
    buffer_free(&reader->version);
}
