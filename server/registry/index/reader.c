/* Chooses the syntax of an index, and feeds the text to the scanner for that syntax. */
#include "server/registry/index/reader.h"

#include "server/registry/index/syntax.h"

static void scan_nothing(struct index_reader *reader, struct span text, struct buffer *out)
{
    index_pass_on(reader, text, out);
}

/* Chooses by the first character that is no space. A path that looks like an index's may hold an
 * archive, which must pass on unchanged. */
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
    /* The last line and the last paragraph may lack their line breaks. */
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
