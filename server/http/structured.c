/* Parses members of a structured dictionary. Each skip function consumes one production of RFC
 * 9651, and returns false if the text does not match it. */
#include "server/http/structured.h"

#define LOWER "abcdefghijklmnopqrstuvwxyz"
#define UPPER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS "0123456789"

static bool next_is(struct span text, struct span set)
{
    return text.length > 0 && span_contains(set, text.data[0]);
}

static size_t skip_all(struct span *text, struct span set)
{
    size_t skipped = 0;
    for (; next_is(*text, set); skipped++)
        *text = span_after(*text, 1);
    return skipped;
}

static bool skip_key(struct span *text)
{
    return next_is(*text, SPAN(LOWER "*")) && skip_all(text, SPAN(LOWER DIGITS "_-.*"));
}

static bool skip_number(struct span *text, enum item_type *type)
{
    span_skip(text, SPAN("-"));
    size_t whole = skip_all(text, SPAN(DIGITS));
    if (!span_skip(text, SPAN("."))) {
        *type = ITEM_INTEGER;
        return whole >= 1 && whole <= 15;
    }
    size_t fraction = skip_all(text, SPAN(DIGITS));
    return whole >= 1 && whole <= 12 && fraction >= 1 && fraction <= 3;
}

static bool skip_rest_of_string(struct span *text)
{
    while (!span_skip(text, SPAN("\""))) {
        if (span_skip(text, SPAN("\\")) && !next_is(*text, SPAN("\\\"")))
            return false;
        if (text->length == 0 || text->data[0] < ' ' || text->data[0] > '~')
            return false;
        *text = span_after(*text, 1);
    }
    return true;
}

static bool skip_bare_item(struct span *text, enum item_type *type)
{
    *type = ITEM_OTHER;
    if (span_skip(text, SPAN("?"))) {
        *type = ITEM_BOOLEAN;
        return span_skip(text, SPAN("0")) || span_skip(text, SPAN("1"));
    }
    if (span_skip(text, SPAN("\""))) {
        *type = ITEM_STRING;
        return skip_rest_of_string(text);
    }
    if (span_skip(text, SPAN(":"))) {
        skip_all(text, SPAN(LOWER UPPER DIGITS "+/="));
        return span_skip(text, SPAN(":"));
    }
    if (next_is(*text, SPAN(LOWER UPPER "*")))
        return skip_all(text, SPAN(LOWER UPPER DIGITS "!#$%&'*+-.^_`|~:/"));
    return skip_number(text, type);
}

static bool skip_parameters(struct span *text)
{
    while (span_skip(text, SPAN(";"))) {
        enum item_type type;
        skip_all(text, SPAN(" "));
        if (!skip_key(text) || (span_skip(text, SPAN("=")) && !skip_bare_item(text, &type)))
            return false;
    }
    return true;
}

static bool skip_rest_of_inner_list(struct span *text)
{
    for (;;) {
        enum item_type type;
        skip_all(text, SPAN(" "));
        if (span_skip(text, SPAN(")")))
            return true;
        if (!skip_bare_item(text, &type) || !skip_parameters(text) || !next_is(*text, SPAN(" )")))
            return false;
    }
}

static bool parse_value(struct span *text, struct dictionary_member *member)
{
    struct span start = *text;
    member->type = ITEM_OTHER;
    if (span_skip(text, SPAN("(")) ? !skip_rest_of_inner_list(text)
                                   : !skip_bare_item(text, &member->type))
        return false;
    member->value = span_first(start, start.length - text->length);
    if (member->type == ITEM_STRING || member->type == ITEM_BOOLEAN)
        member->value = span_after(member->value, 1);
    member->value.length -= member->type == ITEM_STRING;
    return true;
}

bool dictionary_member_parse(struct span text, struct dictionary_member *member)
{
    struct span rest = text;
    if (!skip_key(&rest))
        return false;
    *member = (struct dictionary_member){.key = span_first(text, text.length - rest.length),
                                         .type = ITEM_BOOLEAN,
                                         .value = SPAN("1")};
    if (span_skip(&rest, SPAN("=")) && !parse_value(&rest, member))
        return false;
    return skip_parameters(&rest) && rest.length == 0;
}

void write_structured_string(struct buffer *out, struct span text)
{
    buffer_add_char(out, '"');
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if (c == '"' || c == '\\')
            buffer_add_char(out, '\\');
        if (c < ' ' || c > '~')
            c = '?';
        buffer_add_char(out, c);
    }
    buffer_add_char(out, '"');
}
