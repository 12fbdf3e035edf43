/* Parses, writes and resolves URLs. */
#include "server/http/url.h"

#include <arpa/inet.h>

#include "shm/base/assertion.h"

/* Returns the offset of the first byte that is in `stops`, or the length if there is none. */
static size_t find_any(struct span text, struct span stops)
{
    for (size_t i = 0; i < stops.length; i++)
        text.length = span_find(text, stops.data[i]);
    return text.length;
}

static bool is_name(struct span host)
{
    for (size_t i = 0; i < host.length; i++) {
        char c = ascii_lower(host.data[i]);
        if (!(c >= 'a' && c <= 'z') && !is_digit(c) && c != '.' && c != '-' && c != '_' && c != '~')
            return false;
    }
    return true;
}

static bool is_ipv6_literal(const struct authority *authority)
{
    char text[HOST_LENGTH_MAX + 1];
    struct in6_addr address;
    authority_host_text(authority, text);
    return !span_contains(authority->host, '\0') && inet_pton(AF_INET6, text, &address) == 1;
}

const char *authority_parse(struct span text, struct authority *authority)
{
    if (span_contains(text, '@'))
        return "a user name or password may not stand before the host";
    bool bracketed = span_starts_with(text, SPAN("[")) && span_contains(text, ']');
    size_t length = bracketed ? span_find(text, ']') + 1 : span_find(text, ':');
    *authority = (struct authority){.host = span_first(text, length)};
    if (length == 0)
        return "the host is missing";
    if (length > HOST_LENGTH_MAX)
        return "the host is longer than 255 characters";
    if (bracketed ? !is_ipv6_literal(authority) : !is_name(authority->host))
        return "the host is not a name or an address";

    struct span rest = span_after(text, length);
    if (rest.length == 0 || span_equals(rest, SPAN(":")))
        return NULL;
    uint64_t port;
    if (!span_skip(&rest, SPAN(":")) || !span_to_number(rest, &port) || port == 0 ||
        port > UINT16_MAX)
        return "the port is not a number from 1 to 65535";
    authority->port = (uint16_t)port;
    return NULL;
}

static const char *parse_after_scheme(struct span text, struct url *url)
{
    text.length = span_find(text, '#');
    size_t length = find_any(text, SPAN("/?"));
    url->path = span_after(text, length);
    return authority_parse(span_first(text, length), &url->authority);
}

const char *url_parse(struct span text, struct url *url)
{
    url->secure = span_skip(&text, SPAN("https://"));
    if (!url->secure && !span_skip(&text, SPAN("http://")))
        return "it does not begin with http:// or https://";
    return parse_after_scheme(text, url);
}

bool url_same_origin(const struct url *a, const struct url *b)
{
    return a->secure == b->secure && url_port(a) == url_port(b) &&
           span_matches(a->authority.host, b->authority.host);
}

char url_next_decoded(struct span *path)
{
    const char *at = path->data;
    bool escaped = path->length >= 3 && at[0] == '%' && hex_digit_value(at[1]) >= 0 &&
                   hex_digit_value(at[2]) >= 0;
    *path = span_after(*path, escaped ? 3 : 1);
    return (char)(escaped ? hex_digit_value(at[1]) * 16 + hex_digit_value(at[2]) : at[0]);
}

bool path_has_dot_dot(struct span path)
{
    path.length = span_find(path, '?');
    size_t dots = 0;
    size_t length = 0;
    while (path.length > 0) {
        char c = url_next_decoded(&path);
        if (c != '/' && c != '\\' && c != ';') {
            dots += c == '.';
            length++;
        } else if (dots == 2 && length == 2) {
            break;
        } else {
            dots = length = 0;
        }
    }
    return dots == 2 && length == 2;
}

void authority_host_text(const struct authority *authority, char text[static HOST_LENGTH_MAX + 1])
{
    struct span host = authority->host;
    if (span_skip(&host, SPAN("[")))
        host.length--;
    ASSERT(host.length <= HOST_LENGTH_MAX);
    for (size_t i = 0; i < host.length; i++)
        text[i] = ascii_lower(host.data[i]);
    text[host.length] = '\0';
}

void url_write_authority(struct buffer *out, const struct url *url)
{
    buffer_add_lower(out, url->authority.host);
    if (url_port(url) != (url->secure ? 443 : 80)) {
        buffer_add_char(out, ':');
        buffer_add_number(out, url->authority.port);
    }
}

void url_write_path(struct buffer *out, const struct url *url)
{
    if (!span_starts_with(url->path, SPAN("/")))
        buffer_add_char(out, '/');
    buffer_add(out, url->path);
}

void url_write_origin(struct buffer *out, const struct url *url)
{
    buffer_add(out, url->secure ? SPAN("https://") : SPAN("http://"));
    url_write_authority(out, url);
}

void url_write(struct buffer *out, const struct url *url)
{
    url_write_origin(out, url);
    url_write_path(out, url);
}

/* Appends the segments of `path`, and applies "." and "..". The path in `out` begins at the offset
 * `root`. */
static void add_segments(struct buffer *out, size_t root, struct span path)
{
    ASSERT(out->length > root && out->data[root] == '/'); /* ".." stops at this slash */
    for (bool more = true; more;) {
        more = span_contains(path, '/');
        struct span segment = span_cut(&path, '/');
        if (span_equals(segment, SPAN(".."))) {
            if (out->length > root + 1)
                out->length--;
            while (out->data[out->length - 1] != '/')
                out->length--;
        } else if (!span_equals(segment, SPAN("."))) {
            buffer_add(out, segment);
            if (more)
                buffer_add_char(out, '/');
        }
    }
}

/* Sets `url` to the reference's origin, or else that of `base`, with the reference's own path and
 * query. Sets `relative` if that path is still to be merged with the path of `base`. */
static bool split_reference(const struct url *base, struct span reference, struct url *url,
                            bool *relative)
{
    *url = *base;
    *relative = false;
    if (span_skip(&reference, SPAN("//")))
        return !parse_after_scheme(reference, url);
    if (span_find(reference, ':') < find_any(reference, SPAN("/?#")))
        return !url_parse(reference, url);
    url->path = span_first(reference, span_find(reference, '#'));
    *relative = !span_starts_with(reference, SPAN("/"));
    return true;
}

bool url_resolve(struct buffer *out, const struct url *base, struct span reference)
{
    struct url url;
    bool relative;
    if (!split_reference(base, reference, &url, &relative))
        return false;
    if (relative && url.path.length == 0) {
        url_write(out, base);
        return true;
    }
    struct span path = span_first(url.path, span_find(url.path, '?'));
    struct span query = span_after(url.path, path.length);
    struct span kept = span_first(base->path, relative ? span_find(base->path, '?') : 0);
    while (path.length > 0 && kept.length > 0 && kept.data[kept.length - 1] != '/')
        kept.length--;

    url_write_origin(out, &url);
    size_t root = out->length;
    buffer_add_char(out, '/');
    span_skip(&kept, SPAN("/"));
    span_skip(&path, SPAN("/"));
    add_segments(out, root, kept);
    add_segments(out, root, path);
    buffer_add(out, query);
    return true;
}

struct span url_without_dot(struct span text, struct buffer *scratch)
{
    struct url url;
    if (url_parse(text, &url) ||
        host_without_dot(url.authority.host).length == url.authority.host.length)
        return text;
    url.authority.host.length--;
    scratch->length = 0;
    url_write(scratch, &url);
    return buffer_span(scratch);
}
