/* Following the downloads and tunnels under way, for those who watch. A request pays only for
 * joining a list; the rest is done on a timer. */
#pragma once

#include "server/log/usage.h"
#include "shm/stats/transfers.h"

struct progress {
    uint64_t bytes, total; /* the second may be LENGTH_UNKNOWN */
    enum transfer_source source;
};

/* Zero it, and set `request` and one of the next two. */
struct transfer {
    const struct request *request;
    const struct reply *reply;
    struct progress (*progress_without_client)(
        const struct transfer *transfer); /* it has no client */

    LIST_ENTRY(transfer) link;
    int64_t began_ms, measured_ms; /* the first is 0 unless it is in the list */
    uint64_t moved, bytes_per_second;
    bool was_sampled; /* by the timer, so it may have a row */
    struct counted_bytes counted;
};

void transfer_begin(struct transfer *transfer);

/* Harmless on one that has not begun. */
void transfer_end(struct transfer *transfer);
