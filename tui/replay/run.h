/* Playing a trace through one policy at one size. */
#pragma once

#include "shm/policy/measures.h"
#include "shm/policy/shadows.h"
#include "tui/replay/trace.h"

/* Belady's rule, which knows the future, is offered beside the real policies. */
enum {
    POLICY_OPTIMAL = POLICY_COUNT
};

struct trial {
    struct tuning tuning;
    uint64_t capacity;   /* of memory */
    uint64_t max_object; /* the largest object in memory; without a disk, 0 means no limit */
    uint64_t disk_size;  /* 0 for no disk */
    uint64_t disk_index;
    bool by_bytes; /* or else by objects */
    bool with_what_if;

    uint64_t hits, hit_bytes;
    uint64_t disk_hits; /* those of `hits` that memory missed */
    /* With a disk, the rest describes the disk's stack. */
    uint32_t final_distance;
    struct measures measures;
    bool can_tell;
    struct what_if what_if[SHADOWS];
};

static inline const char *trial_policy_name(const struct trial *trial)
{
    return trial->tuning.policy == POLICY_OPTIMAL ? "optimal" : policy_names[trial->tuning.policy];
}

static inline uint64_t trial_room_for(const struct trial *trial,
                                      const struct trace_request *request)
{
    if (trial->max_object && request->size > trial->max_object)
        return UINT64_MAX;
    return trial->by_bytes ? request->size : 1;
}

void trial_run(struct trial *trial, const struct trace *trace);
