/*
 * A ring of the latest purges, for the helpers that pass them on to other machines. Each reader
 * keeps its own position. Nobody waits for a reader: one that is overtaken is told so.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "shm/entry.h"

enum {
    BULLETIN_SIZE = 512 * 1024,
    POSTING_TEXT_MAX = 128 * 1024,
};

enum posting_kind {
    POSTING_KEY,
    POSTING_PATTERN,
    POSTING_REFRESH,  /* of a URL, whose new version the poster holds */
    POSTING_ANYTHING, /* may have changed */
};

struct posting {
    uint32_t kind, pattern_kind;
    bool relayed; /* it came from another node */
    struct bytes text;
};

struct bulletin {
    _Atomic uint64_t end;     /* how many bytes have ever been posted */
    _Atomic slot_set readers; /* that wait to be woken */
    char ring[BULLETIN_SIZE];
};

struct store;

/* Returns the position after it. */
uint64_t bulletin_post(struct store *store, const struct posting *posting);

/* Reads the posting at `*position` and steps past it, unless there is none. Its text lasts until
 * the next call. A reader that has been overtaken gets one POSTING_ANYTHING for all that it missed.
 */
bool bulletin_read(struct store *store, uint64_t *position, struct posting *posting);
