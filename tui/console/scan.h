/* Scans a stack from top to bottom, a little at a time, and then starts again. */
#pragma once

#include "shm/watch/inspect.h"

/* A zeroed scan starts at the top. */
struct scan {
    uint32_t next_position;
    bool has_seen_all; /* at least once */
};

typedef void scan_visitor(void *context, const struct object_view *object);

/* Scans for a few milliseconds. Returns true on reaching the bottom; the next call starts at the
 * top. */
bool scan_on(struct scan *scan, const struct segment *segment, scan_visitor *visit, void *context);

/* Points to the host within a key, and returns its length. */
size_t key_host(const char *key, const char **host);
