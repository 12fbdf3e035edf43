/*
 * A fetch asks a source on a request's behalf, and does to the cache what the reply calls for. It
 * has at most one client, its leader. Other clients wait for its cache lock, and then find in the
 * cache what it stores. A fetch may go on without its leader.
 *
 * fetch.c is the state machine. fetch_request.c builds the upstream request, fetch_storing.c
 * stores the reply or renews the cached entry, and fetch_leaderless.c decides how long a fetch goes
 * on without a leader.
 */
#pragma once

#include "server/cache/lookup.h"
#include "server/cache/purge.h"
#include "server/cache/storing.h"
#include "server/cache/writer.h"
#include "server/log/transfers.h"
#include "server/proxy/sources.h"
#include "server/request/machine.h"
#include "shm/store/cache_lock.h"

enum fetch_state {
    FETCH_AWAITING, /* the reply's head has not come */

    /* These act on the reply's head and move on at once, so the leader never sees them. */
    FETCH_PASSING, /* no stored reply could answer the request. An unsafe one invalidates its URL,
                      though the reply to a POST may then be stored */
    FETCH_VALIDATING,        /* the reply may confirm the cached entry */
    FETCH_FILLING_GAP,       /* the reply should hold the bytes that the cached entry lacks */
    FETCH_CHECKING_STORABLE, /* the reply is a new object, which may be stored */

    FETCH_STORING,     /* the body is going into `writer.entry`, where the leader reads it */
    FETCH_STORE_ENDED, /* storing is over; if it failed, the writer relays the rest to the leader */
    FETCH_REVALIDATED, /* the origin has confirmed the cached entry, whose new head is `reply` */
    FETCH_RELAYING,    /* nothing is stored, and the leader takes the body from the upstream */
    FETCH_SWITCHED,    /* the upstream connection has become a tunnel */
    FETCH_USE_CACHED,  /* the source has chosen a stored copy; see struct stored_choice */
    FETCH_FAILED,      /* no reply has come */
    FETCH_STATES,
};

extern const struct machine fetch_machine;

/* What the upstream request asks. */
enum fetch_kind {
    FETCH_KIND_PLAIN,       /* the cache has added no condition */
    FETCH_KIND_CONDITIONAL, /* it carries the validators of the cached entry */
    FETCH_KIND_GAP,         /* it has a Range for the gap, and an If-Range */
};

struct fetch;

/* Is called just before a fetch is freed. */
typedef void fetch_done(void *context, const struct fetch *fetch);

struct fetch {
    enum fetch_state state;
    struct request *request;
    struct task *leader;    /* NULL once the leader has left, or if there never was one */
    bool never_had_leader;  /* it was started as a background fetch */
    struct cache_lock lock; /* held until the reply's head has been acted on, if it was acquired */

    /* What the lookup has found. */
    struct entry *cached_entry; /* pinned, or NULL */
    struct range gap;           /* the bytes that the cached entry lacks; or empty */
    bool may_have_older_copies; /* copies may be stored that a new reply's head must remove */

    /* The upstream request, which is replaced if the fetch asks again. */
    struct upstream_request *upstream;
    enum fetch_kind kind;
    struct moment requested;
    /* The client's conditions were left out, so the leader must apply them. */
    bool hides_conditions;
    /* After a retry, a 206 must not go to a sparse tier, which could retry without end. */
    bool skips_sparse_tier;

    /* The reply, and what has become of it. */
    const struct head *reply; /* that of the upstream, or `merged`; NULL while it is awaited */
    struct head merged;       /* the cached entry's head, updated by a 304 or a 206 */
    struct copy_age age;
    struct writer writer;
    enum uncacheable_reason uncacheable_reason; /* why the reply is not stored */
    bool fetches_full_body; /* the writer's entry gets all of its body from this upstream request */
    /* Some of the body came in a later notification than the head. */
    bool reply_was_streamed;
    struct purge purge; /* the invalidation that an unsafe request has led to */

    /* fetch_leaderless.c decides by these whether the fetch goes on. */
    bool always_finishes;            /* as in struct fetch_params */
    struct fetch **requester_handle; /* likewise; NULL once the requester has left */
    bool knows_finish; /* `finish` has been looked up, which takes a search of the rules */
    enum finish finish;
    bool had_waiters;      /* other requests were waiting when the cache lock was released */
    uint64_t counted_to;   /* the writer's offset when `unread_bytes` was last brought up to date */
    uint64_t unread_bytes; /* how much has been stored while no client was reading the entry */

    struct transfer transfer; /* shows the fetch in the console while it has no leader */
    fetch_done *done;
    void *context;
};

struct fetch_params {
    struct request *request;
    const struct lookup *lookup; /* NULL if the cache was not searched */
    struct cache_lock lock;      /* the fetch takes this over; zero for none */
    struct task *leader;         /* is run at each step of progress; NULL for a background fetch */
    /* The body is stored to its end even if nobody reads it. */
    bool always_finishes;
    /* A requester is a client that wants the stored bytes, but does not lead the fetch. The
     * fetch goes on for its sake. `*requester_handle` points to the fetch until that ends, or until
     * fetch_detach_requester(). */
    struct fetch **requester_handle;
    fetch_done *done; /* may be NULL */
    void *context;
};

/* The new fetch is in FETCH_AWAITING. A leader must call fetch_leave() in the end; a background
 * fetch frees itself. */
struct fetch *fetch_start(const struct fetch_params *params);

/* Returns the entry from which the leader is to read the body, or NULL if the body is only
 * relayed. */
static inline struct entry *fetch_entry(const struct fetch *fetch)
{
    return fetch->state == FETCH_REVALIDATED ? fetch->cached_entry : fetch->writer.entry;
}

/* The leader has no more use for the fetch, which may be freed. `sent_all` says whether all of the
 * request's body went out; if not, no reply is worth waiting for. */
void fetch_leave(struct fetch *fetch, bool sent_all);

/* Does nothing if `*requester_handle` is NULL. */
void fetch_detach_requester(struct fetch **requester_handle);

/* How many fetches are under way in this process. */
size_t fetch_count(void);
