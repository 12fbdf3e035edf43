/* Going round a stack a little at a time. */
#pragma once

#include "shm/watch/inspect.h"

/* Zeroed, it starts at the top. */
struct scan {
    uint32_t next_position;
    bool has_seen_all; /* at least once */
};

typedef void scan_visitor(void *context, const struct object_view *object);

/* Goes on for a few milliseconds. Returns true if it has reached the bottom, and starts again. */
bool scan_on(struct scan *scan, const struct segment *segment, scan_visitor *visit, void *context);

/* Points to the host within a key, and returns its length. */
size_t key_host(const char *key, const char **host);
