/*
 * Writes and matches variants. A variant has a line for each name in Vary: "name" for an absent
 * field, and "name:value" for a present one. The line of Accept-Language has "=" and the reply's
 * language after its name, if the reply states exactly one.
 *
 * A value in clear is empty, or ends in ',' or '\r'. A hashed value is the SHA-256 of that text in
 * hexadecimal, so its last byte tells the two apart. The hash has no salt, because the disk keeps
 * variants across reboots.
 */
#include "server/http/vary.h"

#include <openssl/sha.h>
#include <stdlib.h>

#include "shm/base/array.h"
#include "shm/base/assertion.h"

enum {
    PREFERENCES_MAX = 32
};

#define ACCEPT_LANGUAGE SPAN("accept-language")

/* One member of Accept-Language, Accept-Encoding or Accept-Charset. */
struct preference {
    struct span token;
    uint64_t weight; /* in thousandths */
};

struct preferences {
    size_t count;
    struct preference items[PREFERENCES_MAX];
};

bool vary_is_usable(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_VARY);
    size_t names = 0;
    for (struct span name; member_next(&reader, &name);)
        if (!span_is_token(name) || span_equals(name, SPAN("*")) ||
            span_matches(name, SPAN(VARY_LOGIN_NAME)) || ++names > VARY_NAMES_MAX)
            return false;
    return true;
}

/* A field that Connection names never reaches the origin, so it must not tell variants apart. */
static bool selects(const struct field *field, struct span name)
{
    return !field->hop_by_hop && span_matches(field->name, name);
}

static bool parse_weight(struct span text, uint64_t *weight)
{
    uint64_t fraction = 0;
    if (!span_skip(&text, SPAN("q=")) || !span_to_number(span_cut(&text, '.'), weight) ||
        *weight > 1 || text.length > 3 || (text.length > 0 && !span_to_number(text, &fraction)))
        return false;
    for (size_t digits = text.length; digits < 3; digits++)
        fraction *= 10;
    *weight = *weight * 1000 + fraction;
    return true;
}

static bool add_preference(struct preferences *list, struct span member)
{
    struct preference preference = {.token = span_trim(span_cut(&member, ';')), .weight = 1000};
    member = span_trim(member);
    if (list->count == PREFERENCES_MAX || !span_is_token(preference.token) ||
        (member.length > 0 && !parse_weight(member, &preference.weight)))
        return false;
    ARRAY_APPEND(list->items, list->count) = preference;
    return true;
}

/* Returns false if the field is not a plain list of weighted tokens. */
static bool read_preferences(const struct head *request, struct span name, struct preferences *list)
{
    list->count = 0;
    for (size_t i = 0; i < request->field_count; i++) {
        if (!selects(&request->fields[i], name))
            continue;
        for (struct span rest = request->fields[i].value; rest.length > 0;) {
            struct span member = member_cut(&rest);
            if (member.length > 0 && !add_preference(list, member))
                return false;
        }
    }
    return true;
}

static int compare_preferences(const void *left, const void *right)
{
    const struct preference *a = left;
    const struct preference *b = right;
    if (a->token.length != b->token.length)
        return a->token.length < b->token.length ? -1 : 1;
    for (size_t i = 0; i < a->token.length; i++)
        if (ascii_lower(a->token.data[i]) != ascii_lower(b->token.data[i]))
            return ascii_lower(a->token.data[i]) - ascii_lower(b->token.data[i]);
    return 0;
}

static void write_preferences(struct buffer *out, struct preferences *list, bool keep_order)
{
    if (!keep_order)
        qsort(list->items, list->count, sizeof *list->items, compare_preferences);
    for (size_t i = 0; i < list->count; i++) {
        buffer_add_lower(out, list->items[i].token);
        buffer_add_char(out,
                        '\r'); /* no field value can hold a CR, so none can imitate this form */
        buffer_add_number(out, list->items[i].weight);
        buffer_add_char(out, ',');
    }
}

/* Joins the lines of the field. White space around commas is dropped, except in fields that are not
 * lists. */
static void write_lines(struct buffer *out, const struct head *request, struct span name)
{
    bool verbatim = span_matches(name, SPAN("cookie")) || span_matches(name, SPAN("user-agent")) ||
                    span_matches(name, SPAN("authorization")) ||
                    span_matches(name, SPAN("referer"));
    for (size_t i = 0; i < request->field_count; i++) {
        if (!selects(&request->fields[i], name))
            continue;
        struct span rest = request->fields[i].value;
        bool ends_in_comma = rest.length > 0 && rest.data[rest.length - 1] == ',';
        do {
            buffer_add(out, verbatim ? rest : member_cut(&rest));
            buffer_add_char(out, verbatim ? '\r' : ',');
        } while (!verbatim && rest.length > 0);
        if (ends_in_comma)
            buffer_add_char(out, ',');
    }
}

static bool is_weighted(struct span name)
{
    return span_matches(name, ACCEPT_LANGUAGE) || span_matches(name, SPAN("accept-encoding")) ||
           span_matches(name, SPAN("accept-charset"));
}

/* An origin may take a credential from a field of any name, so the harmless fields are the ones
 * that are listed. Adding a name makes the hashed variants on existing disks unreachable. */
static bool is_harmless(struct span name)
{
    static const char *const names[] = {"accept",
                                        "user-agent",
                                        "origin",
                                        "host",
                                        "content-type",
                                        "access-control-request-headers",
                                        "access-control-request-method",
                                        "dnt",
                                        "dpr",
                                        "prefer",
                                        "save-data",
                                        "upgrade-insecure-requests",
                                        "viewport-width",
                                        "width",
                                        "x-forwarded-host",
                                        "x-forwarded-proto",
                                        "x-requested-with"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (span_matches(name, span_from(names[i])))
            return true;
    return is_weighted(name) || span_skip(&name, SPAN("sec-ch-")) ||
           span_skip(&name, SPAN("sec-fetch-"));
}

/* Replaces the bytes of `out` from `start` on with their hash. */
static void hash_tail(struct buffer *out, size_t start)
{
    ASSERT(start <= out->length);
    unsigned char digest[SHA256_DIGEST_LENGTH];
    const void *value = out->data + start;
    const unsigned char *hashed = SHA256(value, out->length - start, digest);
    ASSERT(hashed);
    out->length = start;
    for (size_t i = 0; i < 2 * sizeof digest; i++)
        buffer_add_char(out, "0123456789abcdef"[digest[i / 2] >> (i % 2 ? 0 : 4) & 15]);
}

/* Writes the part of a variant's line that follows the name. If the reply has a language, the
 * origin may have chosen it by the order of the request's languages, so that order is kept. */
static void write_value(struct buffer *out, const struct head *request, struct span name,
                        bool has_language)
{
    if (!head_has_name(request, name))
        return;
    buffer_add_char(out, ':');
    struct preferences list;
    if (is_weighted(name) && read_preferences(request, name, &list)) {
        write_preferences(out, &list, has_language);
        return;
    }
    size_t start = out->length;
    write_lines(out, request, name);
    if (!is_harmless(name))
        hash_tail(out, start);
}

void vary_write_variant(struct buffer *out, const struct head *request, const struct head *reply)
{
    struct span language = head_value(reply, FIELD_CONTENT_LANGUAGE);
    struct member_reader reader = head_members(reply, FIELD_VARY);
    for (struct span name; member_next(&reader, &name);) {
        bool has_language = span_matches(name, ACCEPT_LANGUAGE) && span_is_token(language);
        buffer_add_lower(out, name);
        if (has_language) {
            buffer_add_char(out, '=');
            buffer_add_lower(out, language);
        }
        write_value(out, request, name, has_language);
        buffer_add_char(out, '\n');
    }
}

/* One line of a variant. `value` includes its leading ':', and is empty for an absent field. */
struct line {
    struct span name, language, value;
};

static struct line cut_line(struct span *variant)
{
    struct span text = span_cut(variant, '\n');
    struct span prefix = span_first(text, span_find(text, ':'));
    struct line line = {.value = span_after(text, prefix.length)};
    line.name = span_cut(&prefix, '=');
    line.language = prefix;
    return line;
}

static bool is_secret(const struct line *line)
{
    return line->value.length > 0 && !is_harmless(line->name);
}

static bool is_clear_secret(const struct line *line)
{
    if (!is_secret(line))
        return false;
    char last = line->value.data[line->value.length - 1];
    return last == ',' || last == '\r';
}

bool vary_has_secret(struct span variant)
{
    while (variant.length > 0) {
        struct line line = cut_line(&variant);
        if (is_secret(&line))
            return true;
    }
    return false;
}

bool vary_has_clear_secret(struct span variant)
{
    while (variant.length > 0) {
        struct line line = cut_line(&variant);
        if (is_clear_secret(&line))
            return true;
    }
    return false;
}

void vary_write_hashed(struct buffer *out, struct span variant)
{
    while (variant.length > 0) {
        struct span text = span_first(variant, span_find(variant, '\n'));
        struct line line = cut_line(&variant);
        buffer_add(out, text);
        if (is_clear_secret(&line))
            hash_tail(out, out->length - line.value.length + strlen(":"));
        buffer_add_char(out, '\n');
    }
}

void vary_write_like(struct buffer *out, const struct head *request, struct span other)
{
    while (other.length > 0) {
        struct line line = cut_line(&other);
        buffer_add(out, line.name);
        write_value(out, request, line.name, line.language.length > 0);
        buffer_add_char(out, '\n');
    }
}

static void write_weights(struct buffer *out, struct span value)
{
    while (value.length > 0) {
        uint64_t weight = 0;
        buffer_add(out, span_cut(&value, '\r'));
        if (span_to_number(span_cut(&value, ','), &weight) && weight != 1000)
            buffer_printf(out, ";q=%u.%03u", (unsigned)(weight / 1000), (unsigned)(weight % 1000));
        buffer_add(out, value.length > 0 ? SPAN(", ") : SPAN(""));
    }
}

bool vary_write_fields(struct buffer *out, struct span variant)
{
    if (vary_has_secret(variant))
        return false;
    while (variant.length > 0) {
        struct line line = cut_line(&variant);
        if (!span_skip(&line.value, SPAN(":")))
            continue;
        bool has_marks = span_contains(line.value, '\r');
        do {
            buffer_printf(out, "%.*s: ", SPAN_ARGS(line.name));
            if (has_marks && is_weighted(line.name))
                write_weights(out, span_cut(&line.value, '\n'));
            else if (has_marks)
                buffer_add(out, span_cut(&line.value, '\r'));
            else if (line.value.length > 0)
                buffer_add(out, span_first(line.value, line.value.length - 1));
            buffer_add(out, SPAN("\r\n"));
        } while (has_marks && line.value.length > 0);
    }
    return true;
}

/* A variant in the client's most preferred language matches whatever else Accept-Language lists,
 * since the origin could not offer a better one. */
static bool is_preferred_language(const struct head *request, struct span language)
{
    struct preferences list;
    if (language.length == 0 || !read_preferences(request, ACCEPT_LANGUAGE, &list))
        return false;
    const struct preference *best = NULL;
    for (size_t i = 0; i < list.count; i++)
        if (list.items[i].weight > (best ? best->weight : 0))
            best = &list.items[i];
    return best && span_matches(best->token, language);
}

bool vary_matches(struct span variant, const struct head *request, struct buffer *scratch)
{
    while (variant.length > 0) {
        struct line line = cut_line(&variant);
        if (span_equals(line.name, SPAN(VARY_LOGIN_NAME)))
            return false;
        scratch->length = 0;
        write_value(scratch, request, line.name, line.language.length > 0);
        if (!span_equals(buffer_span(scratch), line.value) &&
            !is_preferred_language(request, line.language))
            return false;
    }
    return true;
}
