/*
 * The downloads and tunnels under way, for the console. A request only joins and leaves a list. A
 * timer samples that list, and writes the fastest transfers to the worker's slot.
 */
#pragma once

#include "server/log/usage.h"
#include "shm/stats/transfers.h"

struct transfer_progress {
    uint64_t bytes;
    uint64_t total; /* may be LENGTH_UNKNOWN */
    enum transfer_source source;
};

struct transfer {
    /* The owner sets `request` and exactly one of the next two, and zeroes the rest. */
    const struct request *request;
    const struct reply *reply; /* for a transfer to a client */
    /* For a download that only fills the cache. */
    struct transfer_progress (*progress_without_client)(const struct transfer *transfer);

    LIST_ENTRY(transfer) link;
    int64_t began_ms;    /* 0 unless the transfer is in the list */
    int64_t measured_ms; /* when `moved` was last brought up to date */
    uint64_t moved;      /* bytes in both directions */
    uint64_t bytes_per_second;
    bool was_sampled; /* the timer has seen the transfer, which may therefore have a row */
    struct counted_bytes counted;
};

/* Adds the transfer to the list. It must stay in place until transfer_end(). */
void transfer_begin(struct transfer *transfer);

/* Counts the transfer's remaining usage, and takes it off the list. Does nothing if the transfer is
 * not in the list. */
void transfer_end(struct transfer *transfer);
