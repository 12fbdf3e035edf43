/* The objects whose URLs hold some text, in some order. The stack is searched a little at a time,
 * so that a large one neither holds up the keys nor keeps a core busy. */
#pragma once

#include "tui/console/scan.h"

enum {
    MATCHES_MAX = 4000
};

enum sort_order {
    BY_POSITION,
    BY_SIZE,
    BY_HITS,
    BY_IDLE_TIME,
    ORDERS
};

struct match {
    entry_id id;
    uint32_t position;
    uint64_t hash;
    uint64_t weight; /* the heaviest come first */
};

struct matches {
    const char *text;
    bool is_host; /* the text is the whole host of each */
    enum sort_order order;
    struct scan scan;
    uint64_t least_weight; /* that a newcomer must exceed, once the list is full */
    uint32_t count;
    struct match items[2 * MATCHES_MAX]; /* the second half is room for newcomers */
};

/* The caller keeps `text` alive for as long as the search runs. */
void matches_begin(struct matches *matches, const char *text, bool is_host, enum sort_order order);

/* Continues the search, drops the objects that have left the cache, and updates the rest. */
void matches_update(struct matches *matches, const struct segment *segment);
