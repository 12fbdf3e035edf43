/* PyPI's HTML (PEP 503), and rpm's repomd.xml and primary.xml. */
#include "server/registry/index/reader.h"

static bool is_space(char c)
{
    return is_blank(c) || c == '\r' || c == '\n';
}

static struct span without_spaces(struct span text)
{
    while (text.length > 0 && is_space(text.data[0]))
        text = span_after(text, 1);
    return text;
}

static struct span cut_word(struct span *text, char also_until)
{
    size_t length = 0;
    while (length < text->length && !is_space(text->data[length]) && text->data[length] != '>' &&
           text->data[length] != also_until)
        length++;
    struct span word = span_first(*text, length);
    *text = without_spaces(span_after(*text, length));
    return word;
}

/* `rest` follows a tag's name. The result's data is NULL if there is no such attribute. */
static struct span attribute_in(struct span rest, const char *wanted)
{
    while (rest.length > 0 && rest.data[0] != '>') {
        struct span name = cut_word(&rest, '=');
        if (!span_skip(&rest, SPAN("=")))
            continue;
        rest = without_spaces(rest);
        struct span value = span_skip(&rest, SPAN("\""))  ? span_cut(&rest, '"')
                            : span_skip(&rest, SPAN("'")) ? span_cut(&rest, '\'')
                                                          : cut_word(&rest, '>');
        if (span_matches(name, span_from(wanted)))
            return value;
        rest = without_spaces(rest);
    }
    return (struct span){0};
}

static void learn_link(struct index_reader *reader, struct span href, struct span attributes)
{
    struct span metadata = attribute_in(attributes, "data-core-metadata");
    metadata = metadata.data ? metadata : attribute_in(attributes, "data-dist-info-metadata");
    buffer_add(&reader->name, span_cut(&href, '#'));
    reader->digest = digest_from_named(href);
    reader->metadata = digest_from_named(metadata.data ? metadata : SPAN(""));
    index_end_file(reader);
}

static void pass_link(struct index_reader *reader, struct span tag, struct span href,
                      struct buffer *out)
{
    struct span link = span_cut(&href, '#');
    size_t start = (size_t)(link.data - tag.data);
    buffer_add(out, span_first(tag, start));
    if (!reader->rewrite(reader, link, out))
        buffer_add(out, link);
    buffer_add(out, span_after(tag, start + link.length));
}

static void end_tag(struct index_reader *reader, struct buffer *out)
{
    struct span tag = buffer_span(&reader->held);
    struct span rest = span_at_most(tag, 0);
    if (tag.length > 0)
        rest = span_after(tag, 1);
    struct span name = cut_word(&rest, '>');
    bool is_base = span_matches(name, SPAN("base"));
    bool is_link = reader->form == FORM_SIMPLE && (is_base || span_matches(name, SPAN("a")));
    bool is_location = reader->form == FORM_REPODATA && span_equals(name, SPAN("location"));
    struct span href = is_link || is_location ? attribute_in(rest, "href") : (struct span){0};
    if (href.data && is_link) {
        pass_link(reader, tag, href, out);
        if (!is_base)
            learn_link(reader, href, rest);
        else if (reader->base.length == 0)
            buffer_add(&reader->base, href);
    } else if (href.data) {
        buffer_add(&reader->name, href);
        index_end_file(reader);
    } else {
        index_pass_on(reader, tag, out);
    }
    reader->markup = (struct markup_state){.in_checksum = reader->form == FORM_REPODATA &&
                                                          span_equals(name, SPAN("checksum"))};
    reader->held.length = 0;
    reader->has_overflowed = false;
}

/* Returns how much of `text` belongs to the tag, and notes whether that ends it. */
static size_t follow_tag(struct markup_state *state, struct span text)
{
    size_t length = 0;
    while (length < text.length && state->in_tag) {
        char c = text.data[length++];
        if (state->quote && c == state->quote)
            state->quote = '\0';
        else if (!state->quote && state->last == '=' && (c == '"' || c == '\''))
            state->quote = c;
        state->in_tag = state->quote || c != '>';
        if (!is_space(c))
            state->last = c;
    }
    return length;
}

static void begin_tag(struct index_reader *reader)
{
    if (reader->markup.in_checksum)
        reader->digest = digest_from_hex(buffer_span(&reader->held));
    reader->markup = (struct markup_state){.in_tag = true};
    reader->held.length = 0;
    reader->has_overflowed = false;
}

void index_scan_markup(struct index_reader *reader, struct span text, struct buffer *out)
{
    for (size_t length; text.length > 0; text = span_after(text, length)) {
        if (reader->markup.in_tag) {
            length = follow_tag(&reader->markup, text);
            index_hold(reader, span_first(text, length), out);
            if (!reader->markup.in_tag)
                end_tag(reader, out);
            continue;
        }
        length = span_find(text, '<');
        if (reader->markup.in_checksum)
            index_hold(reader, span_first(text, length), out);
        else
            index_pass_on(reader, span_first(text, length), out);
        if (length < text.length)
            begin_tag(reader);
    }
}
