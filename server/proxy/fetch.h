/*
 * Asking a source on a request's behalf, and doing to the cache what the reply calls for. A fetch
 * has at most one client, its leader; others find what it stores. It goes on without its leader for
 * as long as the cache or anyone waiting has a use for it.
 */
#pragma once

#include "server/cache/lookup.h"
#include "server/cache/purge.h"
#include "server/cache/storing.h"
#include "server/cache/writer.h"
#include "server/log/transfers.h"
#include "shm/store/cache_lock.h"

enum fetch_state {
    FETCH_AWAITING,
    FETCH_STORING,  /* the body goes into `writer.entry` for as long as it can, and the leader reads
                       it there */
    FETCH_RENEWED,  /* `cached_entry` is still good, under the head `reply` */
    FETCH_RELAYING, /* the leader takes the body from the call */
    FETCH_SWITCHED,
    FETCH_USE_CACHED, /* the source has chosen a stored copy; see struct stored_choice */
    FETCH_FAILED,
};

struct fetch;

/* Called just before a fetch is freed. */
typedef void fetch_done(void *context, const struct fetch *fetch);

struct fetch {
    /* For the leader to read. */
    enum fetch_state state;
    struct upstream_request *upstream; /* may be replaced while the reply is awaited */
    const struct head *reply;
    struct entry *cached_entry; /* what the request's lookup found */
    struct range gap;           /* in that, which the origin is asked for; or empty */
    bool is_whole;              /* all of the body that is being stored comes from this call */
    bool hides_conditions; /* the request's own were not passed on, so the leader must judge them */
    struct writer writer;
    enum uncacheable_reason refusal;
    struct copy_age age;
    struct purge purge; /* that a write has led to */

    struct request *request;
    struct task *leader;
    bool background;
    bool may_outdate;    /* something is stored, or may be */
    bool must_not_widen; /* the client's range, to what the second tier can keep */
    bool conditional;    /* the origin is being asked about `cached_entry` */
    bool outlasts_head;  /* more came after the reply's head had been acted on */
    struct cache_lock lock;
    struct moment requested;
    struct head merged;
    struct transfer transfer; /* once it has no leader */
    fetch_done *done;
    void *context;
};

struct fetch_params {
    struct request *request;
    const struct lookup *lookup; /* or NULL if the cache was not asked */
    struct cache_lock lock;      /* which the fetch takes over */
    struct task *leader;         /* run at all progress; NULL to refresh in the background */
    fetch_done *done;            /* may be NULL */
    void *context;
};

/* Asks the first source that is fit for the order: that of a feature after `first`, which may be
 * NULL, or else the origin. */
struct feature;
struct upstream_request *upstream_open_after(const struct feature *first,
                                             struct request_params *params);

static inline struct upstream_request *upstream_open(struct request_params *params)
{
    return upstream_open_after(NULL, params);
}

struct fetch *fetch_start(const struct fetch_params *params);

/* Where the leader is to read the body, or NULL if it is only relayed. */
static inline struct entry *fetch_entry(const struct fetch *fetch)
{
    return fetch->state == FETCH_RENEWED ? fetch->cached_entry : fetch->writer.entry;
}

/* The leader has no more use for it. `sent_all` says whether the request's body went whole. */
void fetch_leave(struct fetch *fetch, bool sent_all);

/* Fetches under way in this worker. */
size_t fetch_count(void);
