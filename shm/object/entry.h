/*
 * How a cached object is laid out in the segment.
 *
 * An object is an entry and a body, both allocated from the pool (pool.h). The entry is one run
 * that holds the object's rank, its metadata, its key and its reply head. The body is a chain of
 * extents, which is written once and read in place (body.h). A revalidation makes a new entry that
 * shares the old entry's body, so a body counts the entries that point to it.
 *
 * An entry may also carry a lease (lease_tag.h). poison.h catches the use of a freed object in test
 * builds. shm/store/ creates, finds and frees objects.
 */
#pragma once

#include "shm/object/pool.h"
#include "shm/policy/ranking.h"
#include "shm/stats/slot.h"

typedef uint32_t entry_id; /* the entry's first granule; 0 for none */

/* Scopes up to this number belong to the forward proxy. */
#define SCOPE_FORWARD_MAX 2
#define LENGTH_UNKNOWN UINT64_MAX
#define ALL_HOSTS UINT32_MAX /* a `purged_hosts` filter that matches every host */

/* The header of one run of a body. The data follows it. */
struct extent {
    _Atomic uint32_t next; /* the first granule of the next extent; 0 for none */
    _Atomic uint32_t granules;
};

enum body_state {
    BODY_FILLING,
    BODY_COMPLETE,
    BODY_ABANDONED, /* the bytes so far are right, but no more will come */
};

struct body {
    struct extent extent;     /* the first extent, whose data follows this whole struct */
    _Atomic uint64_t filled;  /* how many bytes may be read */
    _Atomic uint64_t length;  /* may be LENGTH_UNKNOWN until the body is complete */
    _Atomic slot_set waiters; /* the processes to wake when `filled` or `state` changes */
    _Atomic uint32_t state;   /* an enum body_state */
    uint32_t entries;         /* how many entries point to this body */
    uint32_t checksum;
    char data[];
};

/* What the proxy works out once about a reply, so that a hit need not parse its head. */
struct object_meta {
    /* When the fetch began. The time orders the object against other fetches and against purges. */
    int64_t requested_ns;
    int64_t born_ms;   /* when the reply's age was zero */
    uint32_t lifetime; /* in seconds, as are the next two */
    uint32_t stale_while_revalidate;
    uint32_t stale_if_error;
    uint16_t status;
    bool never_stale : 1; /* must be revalidated once it is stale */
    bool is_part : 1;     /* holds only a byte range; see struct part */
    /* The kind of address that the reply came from. Not every client may be served from those. */
    bool from_loopback : 1, from_link_local : 1;
    bool has_validator : 1;
    bool shared_by_rule : 1; /* stored only because a rule overrides the origin's directives */
    /* The object's bytes are on the disk. The body in the pool is only a slice map, which begins
     * with the object's real length. */
    bool on_disk : 1;
    bool has_lease_tag : 1;
    uint8_t filler; /* the slot of the process that wrote the object */
};

/* Where a partial object starts within the whole, and the whole's length. Both are 0 for a whole
 * object. */
struct part {
    uint64_t offset, total;
};

/* The terms that a grantor sent with a reply. An object without a lease is polled: it is
 * revalidated like any other. */
struct lease_tag {
    uint64_t session;       /* 0 for none */
    int64_t until_ms;       /* when the lease expires; 0 if the object is polled */
    uint8_t grantor;        /* the grantor's index in the table of grantors */
    uint8_t pushed;         /* the object is fetched again as soon as it is invalidated */
    uint8_t adaptive;       /* the lease may be given up in favour of a more useful object */
    uint8_t anonymous_only; /* the origin wants to see each request that has credentials */
};

/* An entry's state says which of three containers holds it. */
enum entry_state {
    ENTRY_FILLING = 1, /* being written; in the list of fills */
    ENTRY_RANKED,      /* complete; in the stack */
    ENTRY_RETIRED,     /* removed; in the retired list until its last pin is dropped */
};

struct entry {
    union {
        struct rank rank;
        /* While the entry is not in the stack, only the rank's hits, size and hash have meaning,
         * and the links of a list overlay part of the rest. */
        struct {
            uint32_t rank_start[2];
            entry_id previous, next;
        };
    };
    _Atomic entry_id chain; /* the next entry in the same bucket of the index */
    _Atomic uint32_t state; /* an enum entry_state */
    uint32_t listed;        /* the entry is in the index, so lookups can find it */
    uint32_t checksum;
    /* Several hosts can share one entry when a rule rewrites their keys. This is a Bloom filter of
     * the hosts that have been purged, whose requests must go to the origin again. */
    _Atomic uint32_t purged_hosts;
    /* A hash of the rule that gave the object its lifetime; 0 if that is not known. */
    uint32_t rule_mark;
    /* Once the entry is in the index, nothing from here on changes, except for the lease word. */
    struct object_meta meta;
    uint32_t body;
    uint32_t scope; /* keeps equal keys of different sites apart */
    uint32_t key_length, variant_length, head_length, urls_length;
    /* The key, the variant, the head and the URLs; then a struct part if `meta.is_part`; then a
     * struct lease_tag and the aligned lease word if `meta.has_lease_tag`. */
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

/* A derived object is made from another, and its body is sent in place of that one's. Its key is
 * the original's with this suffix, which no URL can have. */
#define DERIVED_KEY_SUFFIX " (rewritten)"

static inline bool entry_is_derived(const struct entry *entry)
{
    size_t length = strlen(DERIVED_KEY_SUFFIX);
    return entry->key_length > length &&
           memcmp(entry->text + entry->key_length - length, DERIVED_KEY_SUFFIX, length) == 0;
}

/* The variant tells an entry from others with the same key. It holds the request fields that Vary
 * names. */
static inline struct bytes entry_variant(const struct entry *entry)
{
    return (struct bytes){entry->text + entry->key_length, entry->variant_length};
}

static inline struct bytes entry_head(const struct entry *entry)
{
    return (struct bytes){entry->text + entry->key_length + entry->variant_length,
                          entry->head_length};
}

/* Returns the URLs that led to the object, if a rewritten key or a redirect hides them. */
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

/* Returns the length of everything in `text` that never changes, which is all but the lease
 * word. */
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

/* Returns the length of the object's body, whether that is in memory or on the disk. The result may
 * be LENGTH_UNKNOWN until the body is complete. */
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

/* Tells whether the fixed part of an entry at `id` would lie within the pool. */
static inline bool entry_in_bounds(const struct pool *pool, entry_id id)
{
    return pool_holds(pool, (struct run){id, granules_for(sizeof(struct entry))});
}
