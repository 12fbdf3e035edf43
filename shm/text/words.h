/* Taking apart what people type, and showing text that others chose. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* These three change `text` in place, and return where it now starts. */

/* Takes off white space, no-break spaces included. */
char *text_trim(char *text);

/* Trims, and cuts off a '#' or ';' that starts the line or follows white space outside quotes. */
char *text_uncomment(char *text);

/* Trims, and takes off one pair of straight or curly quotes around the whole. */
char *text_unquote(char *text);

/* Cuts the next cell off a row, trimmed and unquoted. A separator between quotes does not count.
 * `*rest` becomes NULL after the last. */
char *text_next_cell(char **rest, const char *separators);

/* Ends `text` within its `size`, and puts '?' for each byte that is not printable ASCII. */
void text_keep_ascii(char *text, size_t size);
/* Overwrites the query of each URL in `text`, since it may be a signature or a token. */
void text_hide_queries(char *text);
/* The same for a head, and the value of each field whose name suggests a secret. */
void text_hide_secrets(char *head);
bool name_suggests_secret(const char *name, size_t length);

/* The best suggestion so far for a mistyped word. */
struct suggestion {
    const char *typed;
    const char *best; /* NULL while nothing is close */
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *candidate);

/* Returns a copy to free, that is valid UTF-8 and safe for a terminal: other bytes become %XX. */
char *text_printable(const char *text, size_t length, bool ascii_only);
