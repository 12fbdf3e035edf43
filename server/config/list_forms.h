/* Reading one line of a list of hosts, in any of the forms that publishers offer. */
#pragma once

#include <stdbool.h>

#include "server/config/list_table.h"

enum listing {
    LISTED,
    LISTED_ALWAYS,   /* whatever exception there is */
    EXCEPTED,        /* unless a domain beneath it is listed */
    EXCEPTED_ALWAYS, /* even then */
    OVERRULED,       /* even if it is LISTED_ALWAYS */
    WITHDRAWN,       /* as if this very entry had not been listed */
    LISTINGS,
};

/* Set the first two and zero the rest, which is what earlier lines have shown of the form. */
struct list_reader {
    /* Returns false if `word` is no domain, address or network. */
    bool (*add)(struct list_reader *reader, char *word, enum listing listing);
    bool is_allow_list;
    bool is_adblock, has_entries;
    struct list_table table;
    char zone[256]; /* the name of a response policy zone, with a dot before and after; or empty */
};

/* Returns false if the line is skipped, as a rule that is not about whole hosts is. A comment or a
 * title is not skipped, and adds nothing. */
bool list_read_line(struct list_reader *reader, char *line);

/* Why a file that begins so is no list, as when a download has saved an error page; or NULL. */
const char *list_wrong_kind(char *first_line);
