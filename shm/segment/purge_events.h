/*
 * The latest purges, in a ring buffer from which helper processes pass them on to other machines.
 * This file has the ring's layout; shm/store/purge_ring.h adds and reads the events.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "shm/object/entry.h"
#include "shm/stats/slot.h"

enum {
    PURGE_RING_SIZE = 512 * 1024,
    PURGE_TEXT_MAX = 128 * 1024,
};

enum purge_kind {
    PURGE_OF_KEY,
    PURGE_OF_PATTERN,
    PURGE_OF_REFRESH,  /* a URL was purged, and the sender holds its new version */
    PURGE_OF_ANYTHING, /* the details are lost, so any object may have changed */
};

struct purge_event {
    uint32_t kind, pattern_kind;
    bool relayed; /* the purge came from another node */
    struct bytes text;
};

/* A position is a count of bytes since the segment was made, so positions never wrap. */
struct purge_ring {
    _Atomic uint64_t end;       /* the position after the newest event */
    _Atomic slot_set readers;   /* the processes to wake when an event is added */
    _Atomic uint32_t wants_own; /* the cluster reads the purges that began on this node */
    _Atomic uint32_t wants_all; /* the grantor of leases reads every purge, relayed or not */
    _Atomic uint64_t passed_on; /* the cluster has been sent the events before this position */
    /* Holders of leases may rely on hearing of purges until `promised_until_ms`, and have heard of
     * the events before `settled`. A purge is answered once either has passed. */
    _Atomic int64_t promised_until_ms;
    _Atomic uint64_t settled;
    char bytes[PURGE_RING_SIZE];
};

/* Returns true if other nodes would miss a purge, were the segment lost now. */
static inline bool purge_ring_has_unsent(const struct purge_ring *ring)
{
    return ring->wants_own && ring->passed_on != ring->end;
}
