/* Decides how many events a busy loop waits for. Waking a process costs both sides more than a
 * small request does, and a worker that keeps up would be woken for nearly every event. */
#pragma once

#include <stdint.h>

enum {
    /* No event waits longer than this for the rest of its batch. */
    COALESCING_DELAY_US = 500,
    COALESCING_WINDOW_MS = 4,
    COALESCING_DESCRIPTORS = 1024,
};

/* Counts input in windows of COALESCING_WINDOW_MS. Zero the struct before use. */
struct coalescing {
    int64_t window;                             /* the number of the present window */
    unsigned events, descriptors;               /* counted in the present window */
    unsigned batch;                             /* as the previous window's counts suggest */
    uint64_t seen[COALESCING_DESCRIPTORS / 64]; /* a bit for each descriptor that was counted */
};

void coalescing_count_input(struct coalescing *coalescing, int fd);

/* Returns how many events to wait for, or 0 if the first event should end the wait. */
unsigned coalescing_batch(struct coalescing *coalescing, int64_t now_ms);
