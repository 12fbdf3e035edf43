/* Watching a segment from outside. Nothing here writes, locks, or trusts an offset. */
#pragma once

#include "shm/segment/segment.h"

/* A copy of what is known of one object. */
struct object_view {
    entry_id id;
    uint32_t position;
    struct rank rank;
    struct object_meta meta;
    uint64_t size; /* of the body */
    char *key;     /* NUL-terminated, and perhaps without its query; NULL if `key_max` was 0 */
    bool jumped;   /* its latest hit is known to have moved it, */
    uint32_t jumped_from;
    bool leased;
    int64_t fresh_until_ms;
};

/* Copies up to `count` objects from position `from` on, and returns how many there were. They are
 * of one moment unless the stack never held still for long enough. Keys are cut at `key_max`. */
uint32_t inspect_stack(const struct segment *segment, uint32_t from, struct object_view *views,
                       uint32_t count, size_t key_max);

/* The same in one attempt, so that objects which move meanwhile may be missed or seen twice. */
uint32_t inspect_stack_loosely(const struct segment *segment, uint32_t from,
                               struct object_view *views, uint32_t count, size_t key_max);

/* These fail if the object at `id` no longer has that hash. */
bool inspect_object(const struct segment *segment, entry_id id, uint64_t hash,
                    struct object_view *view, size_t key_max);
bool inspect_position(const struct segment *segment, entry_id id, uint64_t hash,
                      uint32_t *position);
char *inspect_head(const struct segment *segment, entry_id id, uint64_t hash);      /* to free */
char *inspect_whole_key(const struct segment *segment, entry_id id, uint64_t hash); /* likewise */
/* May it hold a signature or token from inside a tunnel? `text` is the entry's, of which `entry`
 * may be a copy. */
bool inspect_is_confidential(const struct segment *segment, const struct entry *entry,
                             const char *text);

/* The newest object in the stack with that hash, or 0. */
entry_id inspect_find(const struct segment *segment, uint64_t hash, uint32_t *position);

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

/* Sums over all slots. */
uint64_t traffic_uncacheable(const struct segment *segment, unsigned kind);
struct latencies traffic_latencies(const struct segment *segment, enum latency_kind kind);
