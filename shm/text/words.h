/*
 * Parses text that people type, and makes text from the network safe to show.
 *
 * The rest of shm/text/ also serves both programs, and none of it touches the segment: lines.h
 * reads files by line, with unpack.h beneath it; units.h handles numbers with units; logins.h keeps
 * passwords out of messages.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The next three functions change `text` in place, and return where it now starts. */

/* Removes white space from both ends, no-break spaces included. */
char *text_trim(char *text);

/* Trims, and cuts off a comment. A comment begins with a '#' or ';' outside quotes that starts the
 * line, or follows white space or a section's closing bracket. */
char *text_uncomment(char *text);

/* Trims, and takes off one pair of straight or curly quotes around the whole. */
char *text_unquote(char *text);

/* Cuts the next cell off the row at `*rest`, and returns it trimmed and unquoted. A separator
 * between quotes does not count. `*rest` becomes NULL after the last cell. */
char *text_next_cell(char **rest, const char *separators);

/* Terminates `text` within its `size`, and replaces each byte that is not printable ASCII with
 * '?'. */
void text_keep_ascii(char *text, size_t size);
/* Overwrites the query of each URL in `text`, since a query may hold a signature or a token. */
void text_hide_queries(char *text);
/* Overwrites the queries in an HTTP head, and the value of each field whose name suggests a
 * secret. */
void text_hide_secrets(char *head);
bool name_suggests_secret(const char *name, size_t length);

/* The best suggestion so far for a mistyped word. */
struct suggestion {
    const char *typed;
    const char *best; /* NULL while nothing is close */
    size_t distance;
};

/* Makes `candidate` the best suggestion if it is close to the typed word, and closer than any
 * before. */
void suggestion_consider(struct suggestion *suggestion, const char *candidate);

/* Returns a copy that is valid UTF-8 and safe for a terminal: every other byte becomes %XX. The
 * caller frees the copy. */
char *text_printable(const char *text, size_t length, bool ascii_only);
