/* The lines of a squid.conf and of the files that it includes, and the notes on them. */
#pragma once

#include <stdio.h>

#include "tui/squid/scratch.h"

/* What an include may have hidden from us. */
enum unread {
    UNREAD_NOTHING,
    UNREAD_FOLDER, /* a wildcard's folder is not there, and may never have held anything */
    UNREAD_FILE,
};

struct squid_line {
    const char *place; /* FILE:LINE */
    const char *name;
    struct strings words; /* after the name, with their quotes */
    bool is_conditional;  /* on something that only a running Squid knows */
    bool is_taken;        /* by a part of the import */
    enum unread unread;
    struct strings notes;
};

struct squid_file {
    const char *folder;
    struct squid_lines ARRAY_OF(struct squid_line *) lines;
    unsigned files_read;
};

/* Returns NULL, or why the file itself cannot be read. */
const char *squid_read(struct squid_file *file, const char *path);

/* Gives the lines of a list that `line` names, trimmed and without comments. Returns as above. */
const char *squid_read_list(const char *path, struct strings *items);

/* Where a file that `line` names is found: a relative path starts from the folder of squid.conf,
 * which also stands in for /etc/squid if that lacks the file. The result is absolute. */
const char *squid_locate(const struct squid_file *file, struct squid_line *line, const char *path);

/* "" past the last. */
const char *squid_word(const struct squid_line *line, size_t index);
const char *squid_unquote(const char *word);

/* Tells the operator something about a line, once. `line` may be NULL. */
void squid_add_note(struct squid_line *line, const char *note);

/* Its place and text, printable and without passwords. */
const char *squid_quote(const struct squid_line *line);

void squid_print_notes(const struct squid_file *file, FILE *out);

const char *squid_printable(const char *text);
