/*
 * How many events a busy loop waits for. Waking a process costs both sides more than a small
 * request does, and one that keeps up would be woken for nearly every event.
 */
#pragma once

#include <stdint.h>

enum {
    /* No event waits longer for the rest of its batch. */
    COALESCING_DELAY_US = 500,
    COALESCING_WINDOW_MS = 4,
    COALESCING_DESCRIPTORS = 1024,
};

/* Zero it before use. */
struct coalescing {
    int64_t window;
    unsigned events, descriptors; /* in that window */
    unsigned batch;               /* as the one before suggests */
    uint64_t seen[COALESCING_DESCRIPTORS / 64];
};

void coalescing_count_input(struct coalescing *coalescing, int fd);

/* 0 if the first event should end the wait. */
unsigned coalescing_batch(struct coalescing *coalescing, int64_t now_ms);
