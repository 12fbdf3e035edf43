#include "server/registry/index/json_walk.h"

static struct span without_spaces(struct span text)
{
    while (text.length > 0 && is_blank_or_newline(text.data[0]))
        text = span_after(text, 1);
    while (text.length > 0 && is_blank_or_newline(text.data[text.length - 1]))
        text.length--;
    return text;
}

/* Returns the offset of the first ',' or ':' that is in no string and no brackets, or the length.
 */
static size_t find_separator(struct span text)
{
    size_t depth = 0;
    bool in_string = false;
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if (in_string && c == '\\')
            i++;
        else if (c == '"')
            in_string = !in_string;
        else if (!in_string && (c == '{' || c == '['))
            depth++;
        else if (!in_string && (c == '}' || c == ']'))
            depth -= depth > 0;
        else if (!in_string && depth == 0 && (c == ',' || c == ':'))
            return i;
    }
    return text.length;
}

struct span json_contents(struct span value)
{
    value = without_spaces(value);
    bool is_enclosed = value.length >= 2 && span_contains(SPAN("{[\""), value.data[0]);
    return is_enclosed ? (struct span){value.data + 1, value.length - 2} : SPAN("");
}

bool json_next_item(struct span *rest, struct json_item *item)
{
    struct span text = without_spaces(*rest);
    size_t start = 0;
    size_t end = find_separator(text);
    item->key = SPAN("");
    if (end < text.length && text.data[end] == ':') {
        item->key = json_contents(span_first(text, end));
        start = end + 1;
        end = start + find_separator(span_after(text, start));
    }
    item->text = span_first(text, end);
    item->value = without_spaces(span_after(item->text, start));
    *rest = span_after(text, end + (end < text.length));
    return text.length > 0;
}

struct span json_member_value(struct span object, const char *key)
{
    struct json_item item;
    for (struct span rest = json_contents(object); json_next_item(&rest, &item);)
        if (span_equals(item.key, span_from(key)))
            return item.value;
    return SPAN("");
}

void json_add_item(struct buffer *out, struct span text)
{
    if (out->length > 0 && !span_contains(SPAN("{["), out->data[out->length - 1]))
        buffer_add_char(out, ',');
    buffer_add(out, text);
}

bool json_unescape(struct span raw, struct buffer *out)
{
    while (span_contains(raw, '\\')) {
        buffer_add(out, span_cut(&raw, '\\'));
        bool is_code = raw.length >= 5 && span_starts_with(raw, SPAN("u00"));
        if (is_code && hex_digit_value(raw.data[4]) < 0)
            return false;
        int code = is_code ? 16 * hex_digit_value(raw.data[3]) + hex_digit_value(raw.data[4]) : '/';
        if (is_code ? code <= '"' || code > '~' || code == '\\' : !span_starts_with(raw, SPAN("/")))
            return false;
        buffer_add_char(out, (char)code);
        raw = span_after(raw, is_code ? 5 : 1);
    }
    buffer_add(out, raw);
    return true;
}
