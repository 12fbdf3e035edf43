/* Finds the end of a head, and parses its start line and fields. Section numbers refer to RFC
 * 9112. */
#include "server/http/parse.h"

#include "shm/base/assertion.h"

/* Requests and trailers are parsed strictly. A malformed reply is repaired instead, as sections 5.1
 * and 5.2 say and as browsers do, provided that its framing stays unambiguous. */
enum parse_mode {
    STRICT,
    LENIENT,
};

/* A SHOUTcast radio server writes this in place of "HTTP/1.0 ". */
#define ICY_START SPAN("ICY ")

#define TOO_MANY_FIELDS                                                                            \
    ((struct parse_error){.status = 431, .reason = "there are more than 4096 fields"})

/* A bare LF ends a line too (section 2.2). */
static struct span cut_line(struct span *rest)
{
    struct span line = span_cut(rest, '\n');
    if (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    return line;
}

static bool has_forbidden_byte(struct span text)
{
    return span_contains(text, '\r') || span_contains(text, '\0');
}

/* Replaces CR and NUL with spaces (RFC 9110 section 5.5). `line` lies in the head's text. */
static void replace_forbidden_bytes(struct head *head, struct span line)
{
    size_t start = (size_t)(line.data - head->text.data);
    ASSERT(start <= head->text.length && line.length <= head->text.length - start);
    for (char *at = head->text.data + start; at < line.data + line.length; at++)
        if (*at == '\r' || *at == '\0')
            *at = ' ';
}

/* Might another parser, or the sender, take this malformed line to say where the body ends? */
static bool mentions_framing(struct span line)
{
    bool is_first_word = true;
    for (struct span rest = line; rest.length > 0; rest = span_after(rest, 1)) {
        struct span after = rest;
        if ((span_skip(&after, SPAN("Content-Length")) ||
             span_skip(&after, SPAN("Transfer-Encoding"))) &&
            (is_first_word || span_starts_with(span_trim(after), SPAN(":"))))
            return true;
        is_first_word &= span_token_length(span_first(rest, 1)) == 0;
    }
    return false;
}

/* Could replacing the forbidden bytes of `line` change the framing? Extra CRs at the end of the
 * line are harmless. */
static bool may_hide_framing(struct span line)
{
    while (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    return has_forbidden_byte(line) && mentions_framing(line);
}

static struct parse_error parse_version(struct span text, int *minor_version)
{
    if (text.length != 8 || !span_starts_with(text, SPAN("HTTP/")) || !is_digit(text.data[5]) ||
        text.data[6] != '.' || !is_digit(text.data[7]))
        return malformed_message("the first line has no HTTP version where one belongs");
    if (text.data[5] != '1')
        return (struct parse_error){.status = 505,
                                    .reason = "only HTTP/1.0 and HTTP/1.1 have such a first line"};
    *minor_version = text.data[7] != '0';
    return NO_PARSE_ERROR;
}

static struct parse_error parse_request_line(struct head *head, struct span line)
{
    head->method = span_cut(&line, ' ');
    head->target = span_cut(&line, ' ');
    if (!span_is_token(head->method) || head->target.length == 0)
        return malformed_message("the first line is not a method, a target and a version");
    for (size_t i = 0; i < head->target.length; i++)
        if ((unsigned char)head->target.data[i] < ' ' || head->target.data[i] == 0x7f)
            return malformed_message("the target holds a control character");
    return parse_version(line, &head->minor_version);
}

/* Scripts also write "http/1.1" and "HTTP/2". Any version from 1.1 up counts as 1.1, and may use
 * chunked framing. */
static struct parse_error parse_reply_version(struct span *line, int *minor_version)
{
    if (span_starts_with(*line, ICY_START)) {
        *minor_version = 0;
        *line = span_after(*line, ICY_START.length);
        return NO_PARSE_ERROR;
    }
    if (!span_skip(line, SPAN("HTTP/")) || line->length == 0 || !is_digit(line->data[0]))
        return malformed_message("the first line has no HTTP version where one belongs");
    size_t length = 0;
    while (length < line->length && (is_digit(line->data[length]) || line->data[length] == '.'))
        length++;
    struct span version = span_first(*line, length);
    uint64_t major = span_cut_number(&version, '.');
    *minor_version = major > 1 || (major == 1 && span_cut_number(&version, '.') > 0);
    *line = span_trim(span_after(*line, length));
    return NO_PARSE_ERROR;
}

static struct parse_error parse_status_line(struct head *head, struct span line)
{
    struct parse_error parse_error = parse_reply_version(&line, &head->minor_version);
    if (parse_error.reason)
        return parse_error;
    uint64_t status;
    if (line.length < 3 || !span_to_number(span_first(line, 3), &status) || status < 100 ||
        (line.length > 3 && is_digit(line.data[3])))
        return malformed_message("the status is not a number from 100 to 999");
    if (has_forbidden_byte(line)) {
        if (may_hide_framing(line))
            return malformed_message("the status line holds a stray CR or NUL");
        replace_forbidden_bytes(head, line);
    }
    head->status = (int)status;
    head->reason = span_trim(span_after(line, 3));
    return NO_PARSE_ERROR;
}

/* Appends the folded `line` to the last field, by overwriting the line break with spaces. */
static void unfold(struct head *head, struct span line)
{
    ASSERT(head->field_count > 0);
    struct span *value = &head->fields[head->field_count - 1].value;
    const char *gap = value->data + value->length;
    ASSERT(gap < line.data);
    memset(head->text.data + (gap - head->text.data), ' ', (size_t)(line.data - gap));
    *value = span_trim((struct span){value->data, (size_t)(line.data - value->data) + line.length});
}

/* `line` is not empty, and the caller has checked that it holds no CR or NUL. */
static struct parse_error parse_field_line(struct head *head, struct span line,
                                           enum parse_mode mode)
{
    if (is_blank(line.data[0]))
        return malformed_message("a field line begins with white space");
    struct span name = span_first(line, span_token_length(line));
    struct span rest = span_trim(span_after(line, name.length));
    if (name.length == 0 || rest.length == 0 || rest.data[0] != ':')
        return malformed_message("a field line is not a name, a colon and a value");
    if (mode == STRICT && rest.data != name.data + name.length)
        return malformed_message("there is white space before a field's colon");
    if (!head_add_field(head, name, span_trim(span_after(rest, 1))))
        return TOO_MANY_FIELDS;
    return NO_PARSE_ERROR;
}

/* Drops a malformed line and its continuation lines, unless it might affect the framing. `dropped`
 * carries whether the previous line was dropped. It starts as true, since there is no field to
 * continue yet. */
static struct parse_error parse_field_line_leniently(struct head *head, struct span line,
                                                     bool *dropped)
{
    if (is_blank(line.data[0]) && !*dropped) {
        if (span_trim(line).length > 0)
            unfold(head, line);
        return NO_PARSE_ERROR;
    }
    struct parse_error parse_error = parse_field_line(head, line, LENIENT);
    *dropped = parse_error.status == 400 && !mentions_framing(line);
    return *dropped ? NO_PARSE_ERROR : parse_error;
}

static struct parse_error mark_connection_options(struct head *head)
{
    /* These fields route or frame the message, so Connection must not be able to remove them. */
    const field_set always_end_to_end = HAS(HOST) | HAS(CONTENT_LENGTH) | HAS(VIA);
    struct member_reader reader = head_members(head, FIELD_CONNECTION);
    size_t options = 0;
    for (struct span option; member_next(&reader, &option);) {
        if (++options > CONNECTION_OPTIONS_MAX)
            return malformed_message("Connection names more than 64 options");
        for (struct field *field = head->fields; field < head->fields + head->field_count; field++)
            if (span_matches(field->name, option) && !field_is_in(field, always_end_to_end))
                field->hop_by_hop = true;
    }
    return NO_PARSE_ERROR;
}

static struct parse_error parse_fields(struct head *head, struct span rest, enum parse_mode mode)
{
    bool dropped = true;
    bool has_nul = span_contains(rest, '\0'); /* one search for all lines is faster */
    for (struct span line; (line = cut_line(&rest)).length > 0;) {
        if (has_nul ? has_forbidden_byte(line) : span_contains(line, '\r')) {
            if (mode == STRICT || may_hide_framing(line))
                return malformed_message("a field holds a stray CR or NUL");
            replace_forbidden_bytes(head, line);
        }
        struct parse_error parse_error = mode == STRICT
                                             ? parse_field_line(head, line, STRICT)
                                             : parse_field_line_leniently(head, line, &dropped);
        if (parse_error.reason)
            return parse_error;
    }
    return mark_connection_options(head);
}

static struct span reset_with_text(struct head *head, struct span text)
{
    head->text.length = 0;
    head_clear_fields(head);
    head->method = head->target = head->reason = SPAN("");
    head->status = 0;
    head->minor_version = 1;
    head->is_http2 = false;
    buffer_add(&head->text, text);
    return buffer_span(&head->text);
}

struct parse_error parse_request(struct head *head, struct span text)
{
    struct span rest = reset_with_text(head, text);
    struct parse_error parse_error = parse_request_line(head, cut_line(&rest));
    return parse_error.reason ? parse_error : parse_fields(head, rest, STRICT);
}

bool reply_is_icy(const struct head *reply)
{
    return span_starts_with(buffer_span(&reply->text), ICY_START);
}

/* Makes the head of a radio stream say in HTTP's terms that it is for one listener, and ends with
 * its connection. A rule can override no-store, but no cache on the way can reuse a reply that
 * varies on everything (RFC 9111 section 4.1). */
static struct parse_error convert_icy_reply(struct head *head)
{
    if (head->status != 200 && head->status != 302 && head->status < 400)
        return malformed_message("ICY has no such status");
    head_remove(head, HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(EXPIRES) | HAS(VARY) |
                          HAS(CONNECTION));
    return head_add_field(head, SPAN("Cache-Control"), SPAN("no-store")) &&
                   head_add_field(head, SPAN("Vary"), SPAN("*"))
               ? NO_PARSE_ERROR
               : TOO_MANY_FIELDS;
}

struct parse_error parse_reply(struct head *head, struct span text)
{
    struct span rest = reset_with_text(head, text);
    struct parse_error parse_error = parse_status_line(head, cut_line(&rest));
    if (!parse_error.reason)
        parse_error = parse_fields(head, rest, LENIENT);
    return parse_error.reason || !reply_is_icy(head) ? parse_error : convert_icy_reply(head);
}

struct parse_error parse_trailers(struct head *head, struct span text)
{
    return parse_fields(head, reset_with_text(head, text), STRICT);
}

size_t leading_empty_lines(struct span input)
{
    struct span rest = input;
    while (span_skip(&rest, SPAN("\r\n")) || span_skip(&rest, SPAN("\n")))
        continue;
    return input.length - rest.length;
}

size_t leading_padding(struct span input)
{
    struct span rest = input;
    while (span_skip(&rest, SPAN("\r")) || span_skip(&rest, SPAN("\n")) ||
           span_skip(&rest, SPAN(" ")) || span_skip(&rest, SPAN("\t")) ||
           span_skip(&rest, SPAN("\xef\xbb\xbf")))
        continue;
    return input.length - rest.length;
}

/* Returns the length of the head, or 0 if its end has not arrived or lies past HEAD_SIZE_MAX. */
static size_t find_end(struct head_scanner *scanner, struct span input)
{
    if (input.length > HEAD_SIZE_MAX)
        input.length = HEAD_SIZE_MAX;
    ASSERT(scanner->scanned <= input.length);
    size_t at = scanner->scanned;
    for (; (at += span_find(span_after(input, at), '\n')) < input.length; at++) {
        if (!scanner->first_line_length)
            scanner->first_line_length = (uint32_t)at + 1;
        else if (input.data[at - 1] == '\n' ||
                 (input.data[at - 1] == '\r' && input.data[at - 2] == '\n'))
            return at + 1;
    }
    scanner->scanned = (uint32_t)at;
    return 0;
}

/* Lets TLS and other protocols be rejected at their first bytes, without waiting for an empty
 * line. */
static bool may_begin_request(struct span input)
{
    struct span start = span_first(input, input.length < 16 ? input.length : 16);
    size_t method = span_token_length(start);
    return method == start.length || (method > 0 && start.data[method] == ' ') ||
           span_equals(input, SPAN("\r"));
}

struct parse_error scan_request(struct head_scanner *scanner, struct span input, size_t *length)
{
    bool had_first_line = scanner->first_line_length > 0;
    if ((*length = find_end(scanner, input)) > 0)
        return NO_PARSE_ERROR;
    if (!may_begin_request(input))
        return malformed_message("this is not an HTTP request");
    if (!had_first_line && scanner->first_line_length > 0) {
        struct span rest = input;
        struct parse_error parse_error = parse_request_line(&(struct head){0}, cut_line(&rest));
        if (parse_error.reason)
            return parse_error;
    }
    if (input.length < HEAD_SIZE_MAX)
        return NO_PARSE_ERROR;
    return scanner->first_line_length
               ? (struct parse_error){.status = 431, .reason = "the head is larger than 64 KiB"}
               : (struct parse_error){.status = 414, .reason = "the URL is longer than 64 KiB"};
}

struct parse_error scan_reply(struct head_scanner *scanner, struct span input, size_t *length)
{
    if ((*length = find_end(scanner, input)) > 0)
        return NO_PARSE_ERROR;
    if (input.length >= 5 && !span_matches(span_first(input, 5), SPAN("HTTP/")) &&
        !span_starts_with(input, ICY_START))
        return malformed_message("it does not begin with HTTP/");
    return input.length < HEAD_SIZE_MAX ? NO_PARSE_ERROR
                                        : malformed_message("the head is larger than 64 KiB");
}
