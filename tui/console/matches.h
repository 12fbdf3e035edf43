/* The objects whose URLs hold some text. The stack is searched a little at a time, so that a large
 * one neither holds up the keys nor keeps a core busy. */
#pragma once

#include "shm/segment.h"

enum {
    MATCHES_MAX = 4000
};

struct match {
    entry_id id;
    uint32_t position;
    uint64_t hash;
};

struct matches {
    const char *text;
    bool searched_all; /* at least once */
    uint32_t next_position;
    uint32_t count;
    struct match items[MATCHES_MAX]; /* top first */
};

/* `text` must last. */
void matches_begin(struct matches *matches, const char *text);

/* Searches on, drops those that have left, and brings positions up to date. */
void matches_update(struct matches *matches, const struct segment *segment);
