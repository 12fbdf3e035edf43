/* Parses one line of a block or allow list, in any of the formats that publishers offer. */
#pragma once

#include <stdbool.h>

#include "server/config/list_table.h"

/* What an entry says about a host. The order matters: all from EXCEPTED on count as exceptions. */
enum listing {
    LISTED,
    LISTED_ALWAYS,   /* listed despite the next two: an Adblock $important rule */
    EXCEPTED,        /* not listed, unless a narrower entry lists the host */
    EXCEPTED_ALWAYS, /* not listed, even by a narrower entry: an Adblock @@ rule */
    OVERRULED,       /* not listed, even if LISTED_ALWAYS: an @@ rule with $important */
    WITHDRAWN,       /* cancels the listing of exactly this entry: $badfilter */
    LISTINGS,
};

/* The caller sets `add` and `is_allow_list`, and zeroes the rest, which records what earlier lines
 * have shown about the format. */
struct list_reader {
    /* Adds an entry. Returns false if `word` is not a domain, an address or a network. */
    bool (*add)(struct list_reader *reader, char *word, enum listing listing);
    bool is_allow_list;
    bool is_adblock, has_entries;
    struct list_table table;
    char zone[256]; /* the name of a response policy zone, with a dot before and after; or empty */
};

/* Returns false if the line is skipped, such as a rule that is not about whole hosts. A comment or
 * a row of titles adds nothing, but does not count as skipped. Overwrites `line`. */
bool list_read_line(struct list_reader *reader, char *line);

/* Returns why a file with this first line is not a list, or NULL. A download may have saved an
 * error page, for example. */
const char *list_wrong_kind(char *first_line);
