/*
 * How an object lies in the pool. Its entry holds the key and the head, and points to a body. The
 * body is a chain of extents, and outlives the entry when a revalidation renews only the head.
 */
#pragma once

#include "shm/object/pool.h"
#include "shm/policy/ranking.h"
#include "shm/stats/slot.h"

typedef uint32_t entry_id; /* the entry's first granule; 0 for none */

/* Scopes up to this one are the forward proxy's. */
#define SCOPE_FORWARD_MAX 2
#define LENGTH_UNKNOWN UINT64_MAX
#define ALL_HOSTS UINT32_MAX /* in `purged_hosts` */

struct extent {
    _Atomic uint32_t next;
    _Atomic uint32_t granules;
};

enum body_state {
    BODY_FILLING,
    BODY_COMPLETE,
    BODY_ABANDONED, /* the bytes so far are right, but no more will come */
};

struct body {
    struct extent extent; /* the first, whose data follows this whole header */
    _Atomic uint64_t filled;
    _Atomic uint64_t length; /* may be LENGTH_UNKNOWN until it is complete */
    _Atomic slot_set waiters;
    _Atomic uint32_t state;
    uint32_t entries; /* that point to it */
    uint32_t checksum;
    char data[];
};

/* What the proxy works out once about a reply, so that a hit need not parse its head. */
struct object_meta {
    int64_t requested_ns; /* when the fetch began, which orders it against others and purges */
    int64_t born_ms;      /* when its age was zero */
    uint32_t lifetime;    /* in seconds, as are the next two */
    uint32_t stale_while_revalidate;
    uint32_t stale_if_error;
    uint16_t status;
    bool never_stale : 1;
    bool is_part : 1;
    /* Where it came from, since not every client may have things from there. */
    bool from_loopback : 1, from_link_local : 1;
    bool has_validator : 1;
    bool shared_by_rule : 1; /* against what the origin said */
    bool on_disk : 1; /* its body is only a slice map, which begins with the real one's length */
    bool has_lease_tag : 1;
    uint8_t filler; /* the slot that filled it */
};

/* Where a part lies within its whole. Zero for a whole. */
struct part {
    uint64_t offset, total;
};

/* What a grantor has said of an object that is leased or polled. */
struct lease_tag {
    uint64_t session; /* 0 for none */
    int64_t until_ms; /* 0 if it is polled */
    uint8_t grantor;  /* its place */
    uint8_t pushed, adaptive;
    uint8_t anonymous_only; /* the origin wants to see each request that has credentials */
};

/* An entry is in exactly one of three places. */
enum entry_state {
    ENTRY_FILLING = 1, /* in the list of fills */
    ENTRY_RANKED,      /* in the stack */
    ENTRY_RETIRED,     /* in the list of those to free when their last pin goes */
};

struct entry {
    union {
        struct rank rank;
        /* Outside the stack, only the rank's hits, size and hash mean anything. */
        struct {
            uint32_t rank_start[2];
            entry_id previous, next;
        };
    };
    _Atomic entry_id chain; /* the next in its bucket of the index */
    _Atomic uint32_t state;
    uint32_t listed; /* lookups can find it */
    uint32_t checksum;
    /* A Bloom filter of the hosts that may not be sent it any more without asking the origin. */
    _Atomic uint32_t purged_hosts;
    uint32_t rule_mark; /* of the rule that gave it its lifetime; 0 if that is not known */
    /* Nothing from here on changes once the entry can be found, but the word after a note. */
    struct object_meta meta;
    uint32_t body;
    uint32_t scope; /* keeps equal keys of different sites apart */
    uint32_t key_length, variant_length, head_length, urls_length;
    /* Those four; then a struct part if it is one, and any note with its word; see lease_note.h. */
    char text[];
};

struct bytes {
    const char *data;
    size_t length;
};

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.length == b.length && memcmp(a.data, b.data, a.length) == 0;
}

/* False for memory that holds no entry, such as a freed entry that has been overwritten. */
static inline bool entry_state_is_valid(const struct entry *entry)
{
    uint32_t state = entry->state;
    return state >= ENTRY_FILLING && state <= ENTRY_RETIRED;
}

static inline struct bytes entry_key(const struct entry *entry)
{
    return (struct bytes){entry->text, entry->key_length};
}

/* What tells it from other entries of the same key. */
static inline struct bytes entry_variant(const struct entry *entry)
{
    return (struct bytes){entry->text + entry->key_length, entry->variant_length};
}

static inline struct bytes entry_head(const struct entry *entry)
{
    return (struct bytes){entry->text + entry->key_length + entry->variant_length,
                          entry->head_length};
}

/* The URLs that led to it, where the key does not say it all. */
static inline struct bytes entry_urls(const struct entry *entry)
{
    return (struct bytes){entry_head(entry).data + entry->head_length, entry->urls_length};
}

static inline uint64_t entry_text_length(const struct entry *entry)
{
    return (uint64_t)entry->key_length + entry->variant_length + entry->head_length +
           entry->urls_length;
}

static inline uint64_t entry_lease_tag_offset(const struct entry *entry)
{
    return entry_text_length(entry) + (entry->meta.is_part ? sizeof(struct part) : 0);
}

/* Of all in `text` that never changes. */
static inline uint64_t entry_constant_length(const struct entry *entry)
{
    return entry_lease_tag_offset(entry) +
           (entry->meta.has_lease_tag ? sizeof(struct lease_tag) : 0);
}

static inline uint64_t entry_lease_word_offset(const struct entry *entry)
{
    return (entry_constant_length(entry) + sizeof(uint32_t) - 1) / sizeof(uint32_t) *
           sizeof(uint32_t);
}

static inline uint64_t entry_size(const struct entry *entry)
{
    return offsetof(struct entry, text) + (entry->meta.has_lease_tag
                                               ? entry_lease_word_offset(entry) + sizeof(uint32_t)
                                               : entry_constant_length(entry));
}

static inline bool entry_is_part(const struct entry *entry)
{
    return entry->meta.is_part;
}

static inline struct part entry_part(const struct entry *entry)
{
    struct part part = {0};
    if (entry_is_part(entry))
        memcpy(&part, entry->text + entry_text_length(entry), sizeof part);
    return part;
}

static inline struct entry *entry_at(const struct pool *pool, entry_id id)
{
    return pool_at(pool, id);
}

static inline entry_id entry_id_of(const struct pool *pool, const struct entry *entry)
{
    return (entry_id)(((const char *)entry - pool->memory) / GRANULE);
}

static inline struct body *entry_body(const struct pool *pool, const struct entry *entry)
{
    return pool_at(pool, entry->body);
}

/* Of the object's body, wherever that lies; LENGTH_UNKNOWN until it is known. */
static inline uint64_t entry_length(const struct pool *pool, const struct entry *entry)
{
    const struct body *body = entry_body(pool, entry);
    uint64_t length = LENGTH_UNKNOWN;
    if (!entry->meta.on_disk)
        return body->length;
    if (body->state == BODY_COMPLETE)
        memcpy(&length, body->data, sizeof length);
    return length;
}

/* Can the fixed part of an entry be read at `id`? */
static inline bool entry_in_bounds(const struct pool *pool, entry_id id)
{
    return pool_holds(pool, (struct run){id, granules_for(sizeof(struct entry))});
}
