/* What the segment keeps for each process that uses it. */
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

/* The roles before these are the workers'. */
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
            alignas(CACHE_LINE) _Atomic int32_t pid; /* 0 while the slot is free */
            _Atomic uint32_t role;                   /* which of the workers it is, from 0 */
            _Atomic uint32_t restarts;               /* at that role */
            _Atomic uint64_t
                earlier_requests; /* counted here by processes that had the slot before */

            /* Only the slot's own process writes from here on. */
            alignas(CACHE_LINE) _Atomic uint32_t at_semaphore; /* it holds it, or may be about to */
            _Atomic uint32_t retiring;                         /* it takes no new connections */
            _Atomic uint32_t open_connections;
            _Atomic uint32_t queue; /* fetches from origins, in a cluster */
            _Atomic uint64_t
                downloading; /* in the disk's index: the length of the bodies that it is writing */
            _Atomic uint64_t cpu_us;
            _Atomic uint32_t load_permille, request_rate; /* over the last second */
            _Atomic int64_t heartbeat_ms;                 /* 0 until it serves */
            _Atomic uint64_t heap_allocated;
            _Atomic uint64_t heap_resident;
            _Atomic uint64_t counters[COUNTERS];
            struct traffic traffic;
            struct tunnel_records tunnels;
            struct transfer_table transfers;
            alignas(CACHE_LINE) struct usage_table usage; /* the master writes here too */
            _Atomic uint32_t connections_by_address[ADDRESS_BUCKETS]; /* open connections, by a hash
                                                                         of their address */
            char fields_end; /* stays last, to measure the fields by */
        };
        char room[SLOT_ROOM];
    };
};

static inline void slot_count(struct slot *slot, enum counter counter, uint64_t amount)
{
    _Atomic uint64_t *value = &slot->counters[counter];
    atomic_store_explicit(value, atomic_load_explicit(value, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

/* Sets of slots that wait for something. Slots 64 apart share a bit, and are woken together. */
typedef uint64_t slot_set;

static inline slot_set slot_bit(uint32_t slot)
{
    return UINT64_C(1) << (slot % 64);
}
