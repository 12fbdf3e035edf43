/*
 * A slot is the area of the segment that belongs to one process.
 *
 * This folder defines the statistics. Each worker writes its own into its slot, with no lock:
 * counters (counters.def), recent requests (traffic.h), tunnels (tunnels.h), transfers under way
 * (transfers.h) and counts by name (usage.h). From those and from the stack, the master derives the
 * figures in the segment's header: timeline.h, survey.h, losses.h and the top lists of traffic.h.
 * The console reads both kinds. All of them start from zero when the server starts.
 */
#pragma once

#include <stdalign.h>
#include <stdatomic.h>
#include <stdint.h>

#include "shm/stats/traffic.h"
#include "shm/stats/transfers.h"
#include "shm/stats/tunnels.h"
#include "shm/stats/usage.h"

enum {
    CACHE_LINE = 64,
    MASTER_SLOT = 0,
    SLOTS_MAX = 256,
    ADDRESS_BUCKETS = 2048,
    /* The size of a slot is fixed, so that a new field does not move the store behind the slots. */
    SLOT_ROOM = 132 * 1024,
};

/* The roles of the helper processes. Lower numbers are the roles of workers. */
enum helper_role {
    FIRST_HELPER_ROLE = 120,
    DISK_WRITER_ROLE = FIRST_HELPER_ROLE,
    REDIS_AGENT_ROLE,
    LEASE_MANAGER_ROLE,
    ROLES,
};

enum counter {
#define COUNTER(name, help) COUNT_##name,
#include "shm/stats/counters.def"
#undef COUNTER
    COUNTERS,
};

/* A change to these fields raises the version of the figures, in shm/segment/parts.h. */
struct slot {
    union {
        struct {
            /* The master writes these when it gives the slot to a process. */
            alignas(CACHE_LINE) _Atomic int32_t pid; /* 0 while the slot is free */
            _Atomic uint32_t role;     /* a worker's number from 0, or an enum helper_role */
            _Atomic uint32_t restarts; /* how often the process in that role has been replaced */
            _Atomic uint64_t earlier_requests; /* counted by the slot's previous processes */

            /* While the slot's process lives, only that process writes the rest. */
            alignas(CACHE_LINE) _Atomic uint32_t at_semaphore; /* see semaphore.h */
            _Atomic uint32_t retiring; /* the worker accepts no new connections */
            _Atomic uint32_t open_connections;
            _Atomic uint32_t queue; /* fetches from origins under way; counted only in a cluster */
            /* In the disk's index: the bytes reserved for bodies that the worker is writing. */
            _Atomic uint64_t downloading;
            _Atomic uint64_t cpu_us;
            _Atomic uint32_t load_permille, request_rate; /* over the last second */
            _Atomic int64_t heartbeat_ms;                 /* 0 until the process serves */
            _Atomic uint64_t heap_allocated;
            _Atomic uint64_t heap_resident;
            _Atomic uint64_t counters[COUNTERS];
            struct traffic traffic;
            struct tunnel_records tunnels;
            struct transfer_table transfers;
            alignas(CACHE_LINE) struct usage_table usage; /* the master writes here too */
            /* Open connections, by a hash of the client's address. */
            _Atomic uint32_t connections_by_address[ADDRESS_BUCKETS];
            char fields_end; /* stays last, to measure the fields by */
        };
        char room[SLOT_ROOM];
    };
};

/* Only the slot's own process may call this: one writer needs no locked instruction. */
static inline void slot_count(struct slot *slot, enum counter counter, uint64_t amount)
{
    _Atomic uint64_t *value = &slot->counters[counter];
    atomic_store_explicit(value, atomic_load_explicit(value, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

/* A set of slots to wake. Slots 64 apart share a bit, and are woken together. */
typedef uint64_t slot_set;

static inline slot_set slot_bit(uint32_t slot)
{
    return UINT64_C(1) << (slot % 64);
}
