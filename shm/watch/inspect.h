/*
 * Reads a segment while the server changes it, for the console and for the master's statistics.
 *
 * Nothing in this folder writes to the segment or takes its semaphore, so a frozen reader cannot
 * slow the server. Any value may therefore change between two reads: each function copies what it
 * needs, and checks every offset in the copy. stack_survey.h builds on these functions.
 */
#pragma once

#include "shm/segment/segment.h"

/* A copy of one object's metadata. */
struct object_view {
    entry_id id;
    uint32_t position;
    struct rank rank;
    struct object_meta meta;
    uint64_t size; /* of the body */
    char *key;     /* a C string, perhaps without its query; NULL if `key_max` was 0 */
    bool jumped;   /* `jumped_from` is the object's position before its latest hit */
    uint32_t jumped_from;
    bool leased;
    int64_t fresh_until_ms;
};

/* Copies up to `count` objects from position `from` on, and returns how many it copied. The copies
 * are a consistent snapshot, unless the stack changed during every attempt. Keys are cut at
 * `key_max` bytes. Free them with inspect_release(). */
uint32_t inspect_stack(const struct segment *segment, uint32_t from, struct object_view *views,
                       uint32_t count, size_t key_max);

/* As inspect_stack(), in one attempt: an object that moves meanwhile may be missed or seen
 * twice. */
uint32_t inspect_stack_loosely(const struct segment *segment, uint32_t from,
                               struct object_view *views, uint32_t count, size_t key_max);

/* These four fail if the entry at `id` no longer has `hash`. The caller frees a returned string. */
bool inspect_object(const struct segment *segment, entry_id id, uint64_t hash,
                    struct object_view *view, size_t key_max);
bool inspect_position(const struct segment *segment, entry_id id, uint64_t hash,
                      uint32_t *position);
char *inspect_head(const struct segment *segment, entry_id id, uint64_t hash);
char *inspect_whole_key(const struct segment *segment, entry_id id, uint64_t hash);

/* Returns true if the entry's URL or head may hold a signature or token from an inspected tunnel,
 * which must not be shown. `entry` may be a copy of the fixed part; `text` is the rest. */
bool inspect_is_confidential(const struct segment *segment, const struct entry *entry,
                             const char *text);

/* Returns the newest object in the stack that has `hash`, and sets its position; or returns 0. */
entry_id inspect_find(const struct segment *segment, uint64_t hash, uint32_t *position);

/* Frees the keys of `count` views. */
void inspect_release(struct object_view *views, uint32_t count);

uint64_t object_idle_ms(const struct object_view *view, int64_t now_ms);

/* Returns a negative time for a stale object. */
int64_t object_fresh_for_ms(const struct object_view *view, int64_t now_ms);

const char *inspect_policy_name(const struct ranking *ranking);

/* Returns the sum of a counter over all slots. */
uint64_t inspect_counter(const struct segment *segment, enum counter counter);

/* Counts the pins of all processes. An entry that two processes pin counts twice. */
uint64_t inspect_pinned(const struct segment *segment);

extern const char *const counter_names[COUNTERS];

/* These return sums over all slots. */
uint64_t traffic_uncacheable(const struct segment *segment, unsigned kind);
struct latencies traffic_latencies(const struct segment *segment, enum latency_kind kind);
