/* Watching a segment from outside. Nothing here writes, locks, or trusts an offset. */
#pragma once

#include "shm/segment.h"

/* A copy of what is known of one object. */
struct object_view {
    entry_id id;
    uint32_t position;
    struct rank rank;
    struct facts facts;
    uint64_t size; /* of the body */
    char *key;     /* NUL-terminated */
};

/* Copies up to `count` objects from position `from` on, and returns how many there were. They are
 * of one moment unless the stack never held still for long enough. Keys are cut at `key_max`. */
uint32_t inspect_stack(const struct segment *segment, uint32_t from, struct object_view *views,
                       uint32_t count, size_t key_max);

/* Copies one object, without its key. False if there is none, or the stack changed beneath it. */
bool inspect_object_at(const struct segment *segment, uint32_t position, struct object_view *view);

/* Frees the keys of `count` views. */
void inspect_release(struct object_view *views, uint32_t count);

uint64_t object_idle_ms(const struct object_view *view, int64_t now_ms);

/* Negative once it is stale. */
int64_t object_fresh_for_ms(const struct object_view *view, int64_t now_ms);

const char *inspect_policy_name(const struct ranking *ranking);

/* The sum over all slots. */
uint64_t inspect_counter(const struct segment *segment, enum counter counter);

/* Entries that processes hold at this moment. One held by two counts twice. */
uint64_t inspect_pinned(const struct segment *segment);

extern const char *const counter_names[COUNTERS];
