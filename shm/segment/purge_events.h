/*
 * A ring of the latest purges, for the helpers that pass them on to other machines. Each reader
 * keeps its own position. Nobody waits for a reader: one that is overtaken is told so.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "shm/object/entry.h"

enum {
    PURGE_RING_SIZE = 512 * 1024,
    PURGE_TEXT_MAX = 128 * 1024,
};

enum purge_kind {
    PURGE_OF_KEY,
    PURGE_OF_PATTERN,
    PURGE_OF_REFRESH,  /* of a URL, whose new version its sender holds */
    PURGE_OF_ANYTHING, /* may have changed */
};

struct purge_event {
    uint32_t kind, pattern_kind;
    bool relayed; /* it came from another node */
    struct bytes text;
};

struct purge_ring {
    _Atomic uint64_t end;                  /* how many bytes have ever been added */
    _Atomic slot_set readers;              /* that wait to be woken */
    _Atomic uint32_t wants_own, wants_all; /* some reader does: our purges, or relayed ones too */
    _Atomic uint64_t passed_on; /* the reader of our own has sent those before this position */
    /* Other machines may count on hearing of purges until this time, and have heard of those before
     * this position. A purge is answered once either has passed. */
    _Atomic int64_t promised_until_ms;
    _Atomic uint64_t settled;
    char bytes[PURGE_RING_SIZE];
};

struct store;

/* Would other machines miss a purge if the segment were lost now? */
static inline bool purge_ring_has_unsent(const struct purge_ring *ring)
{
    return ring->wants_own && ring->passed_on != ring->end;
}

/* Returns the position after it. */
uint64_t purge_ring_add(struct store *store, const struct purge_event *event);

/* Reads the event at `*position` and steps past it, unless there is none. Its text lasts until
 * the next call. A reader that has been overtaken gets one PURGE_OF_ANYTHING for all that it
 * missed.
 */
bool purge_ring_read(struct store *store, uint64_t *position, struct purge_event *event);
