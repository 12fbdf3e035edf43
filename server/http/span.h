/* A span is a pointer and a length: a view of bytes that it does not own, with no NUL at the
 * end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "shm/base/sizes.h"

struct span {
    const char *data;
    size_t length;
};

#define SPAN(literal) ((struct span){literal "", sizeof(literal) - 1})

/* The arguments for "%.*s". No span that is printed comes near INT_MAX bytes. */
#define SPAN_ARGS(span) (int)(span).length, (span).data

static inline struct span span_from(const char *text)
{
    return (struct span){text, strlen(text)};
}

/* span_first() and span_after() do not check `length`, which must be at most that of the span. */
static inline struct span span_first(struct span span, size_t length)
{
    return (struct span){span.data, length};
}

static inline struct span span_at_most(struct span span, uint64_t length)
{
    return span_first(span, size_at_most(span.length, length));
}

static inline struct span span_after(struct span span, size_t length)
{
    return (struct span){span.data + length, span.length - length};
}

static inline bool span_equals(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

static inline bool span_starts_with(struct span span, struct span prefix)
{
    return span.length >= prefix.length && span_equals(span_first(span, prefix.length), prefix);
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline bool is_blank_or_newline(char c)
{
    return is_blank(c) || c == '\r' || c == '\n';
}

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Are the spans equal, ignoring the case of ASCII letters? */
static inline bool span_matches(struct span a, struct span b)
{
    if (a.length != b.length)
        return false;
    for (size_t i = 0; i < a.length; i++)
        if (a.data[i] != b.data[i] && ascii_lower(a.data[i]) != ascii_lower(b.data[i]))
            return false;
    return true;
}

static inline struct span span_trim(struct span span)
{
    while (span.length > 0 && is_blank(span.data[0]))
        span = span_after(span, 1);
    while (span.length > 0 && is_blank(span.data[span.length - 1]))
        span.length--;
    return span;
}

/* Returns the offset of the first `c`, or the length if there is none. */
static inline size_t span_find(struct span span, char c)
{
    const char *found = span.length ? memchr(span.data, c, span.length) : NULL;
    return found ? (size_t)(found - span.data) : span.length;
}

static inline bool span_contains(struct span span, char c)
{
    return span_find(span, c) < span.length;
}

static inline bool span_includes(struct span span, struct span part)
{
    return span.length > 0 && memmem(span.data, span.length, part.data, part.length);
}

/* Returns what comes before the first `separator`, and leaves what follows it in `rest`. If there
 * is no separator, returns all of `rest` and leaves it empty. */
static inline struct span span_cut(struct span *rest, char separator)
{
    struct span before = span_first(*rest, span_find(*rest, separator));
    *rest = span_after(*rest, before.length + (before.length < rest->length));
    return before;
}

/* Removes `prefix` from the start of `span`, ignoring case. Returns false if it is not there. */
static inline bool span_skip(struct span *span, struct span prefix)
{
    if (span->length < prefix.length || !span_matches(span_first(*span, prefix.length), prefix))
        return false;
    *span = span_after(*span, prefix.length);
    return true;
}

/* Returns the length of the token that `span` begins with (RFC 9110 section 5.6.2). */
size_t span_token_length(struct span span);

static inline bool span_is_token(struct span span)
{
    return span.length > 0 && span_token_length(span) == span.length;
}

/* Accepts only decimal digits, at least one. A number that overflows reads as UINT64_MAX. */
bool span_to_number(struct span span, uint64_t *number);

/* Like span_cut(), but returns the piece as a number, or 0 if it is not one. */
static inline uint64_t span_cut_number(struct span *rest, char separator)
{
    uint64_t number = 0;
    return span_to_number(span_cut(rest, separator), &number) ? number : 0;
}

/* Returns -1 if `c` is not a hexadecimal digit. */
int hex_digit_value(char c);

/* Reads up to four bytes as a big-endian number. */
static inline uint32_t span_big_endian(struct span bytes)
{
    uint32_t number = 0;
    for (size_t i = 0; i < bytes.length; i++)
        number = number << 8 | (unsigned char)bytes.data[i];
    return number;
}
