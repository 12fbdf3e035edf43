/* Converts field blocks to HTTP/1.1 text and back. Received fields are checked for any byte that
 * would change the meaning of that text. */
#include "server/http/http2_head.h"

#include "server/http/url.h"

enum {
    FIELD_OVERHEAD = 32,
    REQUEST_PSEUDO_FIELDS = 4,
};

static struct http2_fields fields;

/* No value may hold CR, LF or NUL, or begin or end with white space. With `is_word`, it may hold no
 * byte up to and including the space. Most values are short, so one pass looks for any low byte
 * before the three searches are made. */
static bool value_is_valid(struct span value, bool is_word)
{
    bool has_low_byte = false;
    for (size_t i = 0; i < value.length; i++)
        has_low_byte |= (unsigned char)value.data[i] < (is_word ? '!' : '\r' + 1);
    if (has_low_byte && (is_word || span_contains(value, '\r') || span_contains(value, '\n') ||
                         span_contains(value, '\0')))
        return false;
    return span_trim(value).length == value.length;
}

void http2_head_begin(struct http2_head *head)
{
    for (size_t i = 0; i < PSEUDO_FIELDS; i++)
        head->pseudo[i].length = 0;
    head->lines.length = head->cookies.length = head->size = 0;
}

void http2_head_free(struct http2_head *head)
{
    for (size_t i = 0; i < PSEUDO_FIELDS; i++)
        buffer_free(&head->pseudo[i]);
    buffer_free(&head->lines);
    buffer_free(&head->cookies);
}

/* Pseudo-fields go into the start line between spaces, so each value must be a single word. */
static bool add_pseudo_field(struct http2_head *head, struct span name, struct span value)
{
    const struct span names[PSEUDO_FIELDS] = {
        [PSEUDO_METHOD] = SPAN(":method"),       [PSEUDO_SCHEME] = SPAN(":scheme"),
        [PSEUDO_AUTHORITY] = SPAN(":authority"), [PSEUDO_PATH] = SPAN(":path"),
        [PSEUDO_STATUS] = SPAN(":status"),
    };
    size_t i = 0;
    while (i < PSEUDO_FIELDS && !span_equals(name, names[i]))
        i++;
    if (i == PSEUDO_FIELDS || value.length == 0 || !value_is_valid(value, true))
        return false;
    buffer_add(&head->pseudo[i], value);
    if (i == PSEUDO_AUTHORITY)
        return !span_contains(value, '@') && !span_contains(value, '/');
    if (i == PSEUDO_PATH)
        return (value.data[0] == '/' && !span_contains(value, '#')) ||
               span_equals(value, SPAN("*"));
    return span_is_token(value);
}

/* Host must agree with :authority, or two servers could route one request differently. */
static bool add_host(struct http2_head *head, struct span value)
{
    struct buffer *authority = &head->pseudo[PSEUDO_AUTHORITY];
    return authority->length > 0 ? span_matches(buffer_span(authority), value)
                                 : add_pseudo_field(head, SPAN(":authority"), value);
}

bool http2_head_add(struct http2_head *head, struct span name, struct span value)
{
    head->size += name.length + value.length + FIELD_OVERHEAD;
    if (head->size > HEAD_SIZE_MAX)
        return true;
    if (span_starts_with(name, SPAN(":")))
        return add_pseudo_field(head, name, value);
    if (!value_is_valid(value, false))
        return false;
    bool is_request = head->pseudo[PSEUDO_METHOD].length > 0;
    if (is_request && span_equals(name, SPAN("host")))
        return add_host(head, value);
    if (is_request && span_equals(name, SPAN("cookie"))) {
        buffer_add(&head->cookies, head->cookies.length > 0 ? SPAN("; ") : SPAN(""));
        buffer_add(&head->cookies, value);
    } else {
        write_field(&head->lines, name, value);
    }
    return span_is_token(name);
}

static bool names_another_port(const struct http2_head *head, uint16_t own_port)
{
    struct authority authority;
    return own_port && !authority_parse(buffer_span(&head->pseudo[PSEUDO_AUTHORITY]), &authority) &&
           (authority.port ? authority.port : 80) != own_port;
}

void http2_head_write_request(const struct http2_head *head, uint16_t own_port, struct buffer *out)
{
    struct span authority = buffer_span(&head->pseudo[PSEUDO_AUTHORITY]);
    struct span path = buffer_span(&head->pseudo[PSEUDO_PATH]);
    buffer_add(out, buffer_span(&head->pseudo[PSEUDO_METHOD]));
    buffer_add_char(out, ' ');
    if (path.length > 0 && names_another_port(head, own_port)) {
        buffer_printf(out, "%.*s://%.*s", SPAN_ARGS(buffer_span(&head->pseudo[PSEUDO_SCHEME])),
                      SPAN_ARGS(authority));
        span_skip(&path, SPAN("*"));
        buffer_add(out, path);
    } else {
        buffer_add(out, path.length > 0 ? path : authority); /* CONNECT has no path */
    }
    buffer_add(out, SPAN(" HTTP/1.1\r\n"));
    write_field(out, SPAN("Host"), authority);
    buffer_add(out, buffer_span(&head->lines));
    if (head->cookies.length > 0)
        write_field(out, SPAN("cookie"), buffer_span(&head->cookies));
}

void http2_head_write_reply(const struct http2_head *head, struct buffer *out)
{
    buffer_printf(out, "HTTP/1.1 %.*s \r\n", SPAN_ARGS(buffer_span(&head->pseudo[PSEUDO_STATUS])));
    buffer_add(out, buffer_span(&head->lines));
    buffer_add(out, SPAN("\r\n"));
}

/* The casts are safe although an nghttp2_nv has no const form: nghttp2 copies the name and the
 * value, and puts only its copy of the name in lower case. */
static void add_field(struct span name, struct span value)
{
    if (fields.count == fields.capacity) {
        fields.capacity = fields.capacity ? 2 * fields.capacity : 32;
        fields.items = buffer_resize_block(fields.items, fields.capacity * sizeof *fields.items);
    }
    fields.items[fields.count++] = (nghttp2_nv){.name = (uint8_t *)name.data,
                                                .value = (uint8_t *)value.data,
                                                .namelen = name.length,
                                                .valuelen = value.length};
}

static bool is_connection_specific(struct span name)
{
    return span_matches(name, SPAN("Connection")) || span_matches(name, SPAN("Keep-Alive")) ||
           span_matches(name, SPAN("Transfer-Encoding")) || span_matches(name, SPAN("Upgrade")) ||
           span_matches(name, SPAN("Proxy-Connection"));
}

static void add_lines(struct span lines)
{
    while (lines.length > 0) {
        struct span value = span_cut(&lines, '\n');
        value.length -= value.length > 0;
        struct span name = span_cut(&value, ':');
        if (name.length > 0 && !is_connection_specific(name))
            add_field(name, span_trim(value));
    }
}

/* Host must be the first field of `head`. */
const struct http2_fields *http2_fields_of_request(struct span head, bool is_secure)
{
    struct span first = span_cut(&head, '\n');
    struct span host = span_cut(&head, '\n');
    span_cut(&host, ' ');
    fields.count = 0;
    add_field(SPAN(":method"), span_cut(&first, ' '));
    add_field(SPAN(":scheme"), is_secure ? SPAN("https") : SPAN("http"));
    add_field(SPAN(":authority"), span_cut(&host, '\r'));
    add_field(SPAN(":path"), span_cut(&first, ' '));
    add_lines(head);
    /* Several clients share the connection, so their fields must stay out of the HPACK dynamic
     * table (RFC 9113 section 10.6). nghttp2 never indexes :path. */
    for (size_t i = REQUEST_PSEUDO_FIELDS; i < fields.count; i++)
        fields.items[i].flags = NGHTTP2_NV_FLAG_NO_INDEX;
    return &fields;
}

const struct http2_fields *http2_fields_of_reply(struct span start, struct span rest)
{
    struct span first = span_cut(start.length > 0 ? &start : &rest, '\n');
    span_cut(&first, ' ');
    fields.count = 0;
    add_field(SPAN(":status"), span_at_most(first, 3));
    add_lines(start);
    add_lines(rest);
    return &fields;
}

const struct http2_fields *http2_fields_of_trailers(struct span lines)
{
    fields.count = 0;
    add_lines(lines);
    return &fields;
}
