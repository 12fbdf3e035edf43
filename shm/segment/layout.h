/*
 * The header at the start of the segment; segment.h describes what follows the header.
 *
 * The header ends with the parts of parts.h, which have their own versions, as the slots do. The
 * rest of the segment is the store, and any change to the store's layout raises STORE_VERSION.
 */
#pragma once

#include <semaphore.h>

#include "shm/features/leases.h"
#include "shm/features/node_table.h"
#include "shm/features/registries.h"
#include "shm/segment/parts.h"
#include "shm/segment/purge_events.h"
#include "shm/stats/headroom.h"
#include "shm/stats/losses.h"
#include "shm/stats/survey.h"
#include "shm/stats/timeline.h"

#define LAYOUT_MAGIC UINT64_C(0x6c74636568636163) /* "cachectl" */

enum {
    STORE_VERSION = 10,
    CACHE_LOCKS = 4096,
    HIT_FOR_MISS_RECORDS = 8192,
    PURGE_MARKS = 2048,
    PURGE_PATTERNS = 64,
    PINS_PER_BUCKET = 16,
    BACKGROUND_FETCH_OUTCOMES = 64,
    CHECKPOINT_MAX = 256,
};

/* Written once, when the segment is made. `magic` and `version` keep their place in every version,
 * so that any server can tell a segment that it must replace. */
struct identity {
    uint64_t magic;
    uint32_t version;
    uint32_t slot_count;
    uint64_t cache_size;
    uint64_t seed;     /* of the hash that indexes keys */
    uint64_t instance; /* tells this cache from others in Via */
    uint64_t checksum;
};

struct daemon_state {
    _Atomic int32_t pid;         /* the master's, or 0 unless it is serving */
    _Atomic uint32_t slots_used; /* no process has had a slot at or above this */
    int64_t started_ms;
    char io[16];
};

/* Settings that workers read from the segment, so that a change reaches all of them at once. */
struct live_settings {
    _Atomic uint64_t max_object;
    _Atomic int64_t heuristic_max_ms, stale_grace_ms;
    /* An object that was requested before any of these three times must be revalidated. */
    _Atomic int64_t outdated_ns;    /* a purge was certainly missed */
    _Atomic int64_t unconfirmed_ns; /* a purge may have been missed */
    _Atomic int64_t unsure_ns;      /* set only until the node has caught up with its cluster */
    _Atomic uint64_t rules_digest, keys_digest; /* hashes of the configuration in force */
    _Atomic uint32_t heuristic, offline;
    _Atomic uint32_t ran_without_disk; /* a disk that is added later has missed purges */
    _Atomic uint32_t overpinned;       /* slow clients pin too many evicted bytes */
    /* When the inspecting CA expires, in seconds since 1970; 0 while nothing is inspected. */
    _Atomic int64_t authority_ends_at;
    _Atomic uint32_t hides_queries; /* the forward proxy's https URLs are shown without queries */
};

enum {
    AUTHORITY_WARNING_SECONDS = 90 * 86400
};

/* The `requested_ns` of an object on the disk that an earlier run had marked for forced
 * revalidation. The master keeps `outdated_ns` and `unconfirmed_ns` above these values, so the mark
 * stays in force. */
enum {
    LONG_OUTDATED_NS = 1,
    LONG_UNCONFIRMED_NS,
};

/* Returns the time before which a requested object must be revalidated. */
static inline int64_t live_confirmed_from_ns(const struct live_settings *live)
{
    int64_t from_ns =
        live->outdated_ns > live->unconfirmed_ns ? live->outdated_ns : live->unconfirmed_ns;
    return from_ns > live->unsure_ns ? from_ns : live->unsure_ns;
}

/* A feature's state that is saved in the disk's log, in order with the purges that it describes. */
struct checkpoint {
    uint32_t size;
    uint32_t has_unsent; /* purge_ring_has_unsent(), when the checkpoint was logged */
    char data[CHECKPOINT_MAX];
};

/* The disk's table. Only the segment that is a disk's index uses it. */
struct disk_state {
    _Atomic uint64_t capacity, used;
    /* Used bytes that cannot be freed until their readers or writers finish. */
    _Atomic uint64_t held;
    /* Bytes of downloads that the disk writer has yet to make room for. */
    _Atomic uint64_t uncounted;
    _Atomic int64_t full_since_ms; /* when a download began to wait for room; 0 if none waits */
    /* What memory has stored and the disk does not want, since the disk writer last looked. */
    _Atomic uint64_t unwanted_objects, unwanted_bytes;
    _Atomic uint64_t syncs_asked, syncs_done, last_failed_sync;
    _Atomic uint32_t loading;
    _Atomic int32_t failure; /* an errno, while nothing is being written */
    struct checkpoint checkpoint;
};

struct semaphore_state {
    sem_t posix;
    _Atomic uint32_t under_repair;
    _Atomic uint32_t version; /* odd while the semaphore is held, for readers that take no lock */
};

struct entry_list {
    entry_id first, last;
    uint32_t count;
};

/* The entries that are not in the stack, and the sizes of those that are. */
struct holdings {
    struct entry_list filling, retired;
    uint64_t body_bytes; /* of the objects in the stack */
    uint64_t text_bytes; /* of the same objects' keys and heads */
};

struct cache_lock_cell {
    _Atomic uint64_t lock; /* 0 while free */
    _Atomic slot_set waiters;
};

/* Records that a key's latest reply could not be stored, so that its requests need not wait for
 * each other. */
struct hit_for_miss {
    _Atomic uint64_t key_and_reason;
    _Atomic int64_t recorded_ms;
};

/* When a key was last purged, so that a fetch which began earlier is not stored. */
struct purge_mark {
    uint64_t hash;
    int64_t at_ns;
    int64_t others_at_ns; /* the latest purge of any other key that shares this mark */
};

/* The target of a purge by prefix, host, tag or the like. Only the server interprets `kind`. */
struct purge_pattern {
    int64_t at_ns;
    uint32_t kind, length;
    char text[1008];
};

struct purge_marks {
    int64_t everything_at_ns; /* the time of the latest pattern that was overwritten */
    uint64_t pattern_count;
    struct purge_pattern patterns[PURGE_PATTERNS];
    struct purge_mark keys[PURGE_MARKS];
};

struct header {
    struct identity identity;
    struct daemon_state daemon;
    struct live_settings live;
    struct part_stamp stamps[PART_COUNT];
    alignas(CACHE_LINE) struct semaphore_state semaphore;

    /* Guarded by the semaphore. */
    alignas(CACHE_LINE) struct holdings holdings;
    struct ranking_state ranking;
    struct pool_state pool;
    struct journal journal;
    struct purge_marks purge_marks;
    struct purge_ring purge_ring;

    /* Changed with atomic operations alone. */
    alignas(CACHE_LINE) struct cache_lock_cell cache_locks[CACHE_LOCKS];
    struct hit_for_miss hit_for_miss[HIT_FOR_MISS_RECORDS];
    _Atomic uint64_t background_fetch_outcomes[BACKGROUND_FETCH_OUTCOMES];

    /* The parts. Each union is as large as its room, whatever the part's present size. */
    union {
        alignas(CACHE_LINE) char disk_room[DISK_ROOM];
        struct disk_state disk;
    };
    union {
        alignas(CACHE_LINE) char cluster_room[CLUSTER_ROOM];
        struct cluster_state cluster;
    };
    union {
        alignas(CACHE_LINE) char leases_room[LEASES_ROOM];
        struct lease_state leases;
    };
    union {
        alignas(CACHE_LINE) char registries_room[REGISTRIES_ROOM];
        struct registry_figures registries[REGISTRIES_MAX];
    };
    union {
        alignas(CACHE_LINE) char figures_room[FIGURES_ROOM];
        struct {
            struct measures measures; /* guarded by the semaphore, but not journalled */

            /* Only the master writes the rest. */
            alignas(CACHE_LINE) struct survey survey;
            struct timeline timeline;
            struct top_list hosts, clients;
            struct losses losses;
            struct headroom headroom;
            struct uncacheable_text uncacheable_texts[UNCACHEABLE_REASONS_MAX];
            char figures_end; /* stays last, to measure the figures by */
        };
    };
};

struct pin_bucket {
    alignas(CACHE_LINE) _Atomic entry_id entries[PINS_PER_BUCKET];
};

struct index_bucket {
    _Atomic entry_id first;
    _Atomic uint32_t version; /* rises before any entry that was in this bucket is freed */
};

static_assert(offsetof(struct header, identity.version) == 8, "no version may move this field");
static_assert(sizeof(struct header) - offsetof(struct header, disk_room) ==
                  DISK_ROOM + CLUSTER_ROOM + LEASES_ROOM + REGISTRIES_ROOM + FIGURES_ROOM,
              "a part has outgrown its room: enlarge the room, and raise STORE_VERSION");
static_assert(sizeof(struct slot) == SLOT_ROOM,
              "a slot has outgrown its room: enlarge the room, and raise STORE_VERSION");
static_assert(ATOMIC_LLONG_LOCK_FREE == 2, "atomics must work between processes");
static_assert(sizeof(struct stack_node) == 256, "raise STORE_VERSION");
static_assert(offsetof(struct body, data) == 44, "raise STORE_VERSION");
static_assert(offsetof(struct entry, text) == 128, "raise STORE_VERSION");
static_assert(offsetof(struct entry, previous) == offsetof(struct rank, used_at),
              "raise STORE_VERSION");
static_assert(sizeof(struct pin_bucket) == CACHE_LINE, "raise STORE_VERSION");
