/* Reads a stored body for the proxy's own use, as in hashing it. A scan pauses often enough for the
 * worker's other clients not to notice it. */
#pragma once

#include "server/cache/tier.h"

struct scan {
    uint64_t offset; /* of the next byte; the owner may move this forward */

    struct entry *entry; /* pinned */
    struct tier_reader *reader;
    size_t read_this_turn;
    struct task task;
    struct timer next_turn;
    void (*notify)(void *owner);
    void *owner;
};

/* The scan must stay in place until scan_close(). */
void scan_open(struct scan *scan, struct entry *entry, void (*notify)(void *owner), void *owner);

/* On TIER_READY, sets `data` to the next bytes before offset `end`, which last until the next call.
 * After TIER_WAIT, the owner is notified when to call again. */
enum tier_result scan_next(struct scan *scan, uint64_t end, struct span *data);

/* Closing a zeroed scan does nothing. */
void scan_close(struct scan *scan);
