/* The HTTP/1.1 head parser (RFC 9112). It is strict wherever two parsers could disagree. */
#pragma once

#include "server/http/head.h"

enum {
    HEAD_SIZE_MAX = 64 * 1024,
    CONNECTION_OPTIONS_MAX = 64,
};

/* Why a message is rejected. `reason` is NULL if the message is accepted. */
struct parse_error {
    int status; /* the status for the error reply, if the message is a request */
    const char *reason;
};

#define NO_PARSE_ERROR ((struct parse_error){0})

static inline struct parse_error malformed_message(const char *reason)
{
    return (struct parse_error){.status = 400, .reason = reason};
}

/* The progress of a search for the end of a head that arrives in pieces. Zero it for each head. */
struct head_scanner {
    uint32_t scanned;
    uint32_t first_line_length; /* 0 until that line has ended */
};

/* `input` begins at the start line, and must include all that earlier calls with this scanner saw.
 * Sets `length` to the length of the whole head, or to 0 if more input is needed. Returns an error
 * for input that can never become a head. */
struct parse_error scan_request(struct head_scanner *scanner, struct span input, size_t *length);
struct parse_error scan_reply(struct head_scanner *scanner, struct span input, size_t *length);

/* Returns the length of the empty lines before a request line. */
size_t leading_empty_lines(struct span input);
/* Returns the length of the empty lines, white space and byte order marks that scripts leave before
 * a status line. */
size_t leading_padding(struct span input);

/* Each of these copies `text` into `head`. The final empty line is optional. */
struct parse_error parse_request(struct head *head, struct span text);
struct parse_error parse_reply(struct head *head, struct span text);
struct parse_error parse_trailers(struct head *head, struct span text);

/* Did a parsed reply come from a radio server, with ICY in place of the HTTP version? */
bool reply_is_icy(const struct head *reply);
