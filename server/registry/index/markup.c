/* Finds the tags of HTML or XML, as leniently as package clients do. */
#include "server/registry/index/syntax.h"

static struct span without_spaces(struct span text)
{
    while (text.length > 0 && is_blank_or_newline(text.data[0]))
        text = span_after(text, 1);
    return text;
}

static struct span cut_word(struct span *text, char also_until)
{
    size_t length = 0;
    while (length < text->length && !is_blank_or_newline(text->data[length]) &&
           text->data[length] != '>' && text->data[length] != also_until)
        length++;
    struct span word = span_first(*text, length);
    *text = without_spaces(span_after(*text, length));
    return word;
}

struct span markup_attribute(const struct markup_tag *tag, const char *name)
{
    struct span rest = tag->attributes;
    while (rest.length > 0 && rest.data[0] != '>') {
        struct span found = cut_word(&rest, '=');
        if (!span_skip(&rest, SPAN("=")))
            continue;
        rest = without_spaces(rest);
        struct span value = span_skip(&rest, SPAN("\""))  ? span_cut(&rest, '"')
                            : span_skip(&rest, SPAN("'")) ? span_cut(&rest, '\'')
                                                          : cut_word(&rest, '>');
        if (span_matches(found, span_from(name)))
            return value;
        rest = without_spaces(rest);
    }
    return (struct span){0};
}

void markup_rewrite_link(struct index_reader *reader, struct markup_tag *tag, struct span link)
{
    size_t start = (size_t)(link.data - tag->text.data);
    ASSERT(!tag->was_passed_on && start <= tag->text.length &&
           link.length <= tag->text.length - start);
    buffer_add(tag->out, span_first(tag->text, start));
    if (!reader->rewrite(reader, link, tag->out))
        buffer_add(tag->out, link);
    buffer_add(tag->out, span_after(tag->text, start + link.length));
    tag->was_passed_on = true;
}

static void end_tag(struct index_reader *reader, struct buffer *out)
{
    struct markup_tag tag = {.text = buffer_span(&reader->held), .out = out};
    reader->markup = (struct markup_state){0};
    if (!reader->has_overflowed) {
        tag.attributes = span_after(tag.text, strlen("<"));
        tag.name = cut_word(&tag.attributes, '>');
        reader->format->read_tag(reader, &tag);
    }
    if (!tag.was_passed_on)
        index_pass_on(reader, tag.text, out);
    reader->held.length = 0;
    reader->has_overflowed = false;
}

/* Returns how much of `text` belongs to the tag, and clears `in_tag` if the tag ends there. */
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
        if (!is_blank_or_newline(c))
            state->last = c;
    }
    return length;
}

static void begin_tag(struct index_reader *reader)
{
    if (reader->markup.text_is_digest)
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
        if (reader->markup.text_is_digest)
            index_hold(reader, span_first(text, length), out);
        else
            index_pass_on(reader, span_first(text, length), out);
        if (length < text.length)
            begin_tag(reader);
    }
}
