/* An origin that serves one file at every path, and whose first reply stalls part of the way. */
#pragma once

#include "tests/support/origin.h"

enum {
    STALL_AT = 1024 * 1024,
    /* Once the file has stalled, too much of this length remains for `finish = auto`. */
    LENGTH_NOT_FINISHED = 18 * 1024 * 1024,
};

#define TAGGED "ETag: \"1\"\r\n"

/* A test sets the first group, and reads the second. */
extern struct stalling_file {
    size_t length;
    const char *fields; /* whole lines; a string literal */
    bool ignores_ranges;
    bool is_chunked;
    bool needs_login;       /* any Authorization will do */
    bool has_wrong_start;   /* the reply that stalls has other bytes than all later ones */
    _Atomic bool may_go_on; /* ends the stall */

    _Atomic bool was_given_up;   /* the stalled reply's connection has been closed */
    _Atomic unsigned replies;    /* that had a body, of more than one byte */
    _Atomic uint64_t sent_later; /* the lengths of those bodies but the first */
} stalling_file;

void stalling_file_serve(struct origin *origin, struct stalling_file file);

/* The whole file. */
const char *stalling_file_body(void);

/* Reads a reply's head and the bytes before the stall, and returns the head. */
struct message read_until_stall(struct wire *wire);

/* Reads on from there. Returns true if all the rest has come, and is right. */
bool read_after_stall(struct wire *wire);
