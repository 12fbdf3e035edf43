/* The part of the stack that is on the screen, and which object is chosen. */
#pragma once

#include "shm/watch/inspect.h"
#include "tui/console/matches.h"

enum {
    LISTING_ROWS_MAX = 256,
    TRAIL_LENGTH = 8
};

/* Lines count from 0: they are positions, or with a filter or another order, places among the
 * matches. */
struct listing {
    uint32_t lines, first, chosen;
    uint32_t room; /* how many rows fit */
    uint32_t row_count;
    struct object_view rows[LISTING_ROWS_MAX];
    int64_t read_ms;
    bool at_bottom; /* the selection stays on the last line as the stack grows */
    bool at_entry;  /* the selection stays on the D line, where new objects enter */
    bool filtered;  /* the lines are `matches`, filtered or sorted */
    struct matches matches;

    struct match followed; /* its id is 0 for none */
    uint32_t trail[TRAIL_LENGTH];
    uint32_t trail_length;
};

/* Returns false if the followed object has just left the cache. */
bool listing_read(struct listing *listing, const struct segment *segment);

/* Reads again only if the line is off the screen. */
void listing_choose(struct listing *listing, const struct segment *segment, int64_t line);

/* The line of a position or, in the stack's own order, the first at or below it. */
uint32_t listing_line_of(const struct listing *listing, uint32_t position);

/* NULL if the listing is empty. */
const struct object_view *listing_chosen(const struct listing *listing);

void listing_follow(struct listing *listing, const struct object_view *object);
