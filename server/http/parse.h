/* The HTTP/1.1 head parser (RFC 9112): strict wherever two readers could disagree. */
#pragma once

#include "server/http/head.h"

enum {
    HEAD_SIZE_MAX = 64 * 1024,
    CONNECTION_OPTIONS_MAX = 64,
};

/* Why a message is refused. A null reason means that it is not. */
struct flaw {
    int status; /* to answer a request with */
    const char *reason;
};

#define NO_FLAW ((struct flaw){0})

static inline struct flaw malformed_message(const char *reason)
{
    return (struct flaw){.status = 400, .reason = reason};
}

/* Finds the end of a head that arrives bit by bit. Zero it for each head. */
struct head_scanner {
    uint32_t scanned;
    uint32_t first_line_length; /* 0 until that line has ended */
};

/* `input` begins at the start line, and holds all that earlier calls saw. Sets `length` to that of
 * the whole head, or to 0 if more is needed. Input that can never become a head is a flaw. */
struct flaw scan_request(struct head_scanner *scanner, struct span input, size_t *length);
struct flaw scan_reply(struct head_scanner *scanner, struct span input, size_t *length);

/* How many bytes of empty lines stand before a start line. */
size_t leading_empty_lines(struct span input);
/* Likewise for a reply, where scripts also leave white space and byte order marks. */
size_t leading_padding(struct span input);

/* Each copies `text`, which may lack its final empty line. */
struct flaw parse_request(struct head *head, struct span text);
struct flaw parse_reply(struct head *head, struct span text);
struct flaw parse_trailers(struct head *head, struct span text);
