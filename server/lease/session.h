/* A grantor's session with each holder, and the queue of invalidations that the holder has yet to
 * acknowledge. A channel carries invalidations in "drop" lines. */
#pragma once

#include <netinet/in.h>
#include <sys/queue.h>

#include "server/http/buffer.h"

/* Purges from `position` on in the purge ring wait until the invalidation is acknowledged, or until
 * `deadline_ms`, when the holder can no longer be using the lease anyway. */
struct invalidation {
    uint64_t id;
    uint64_t position;
    int64_t deadline_ms;
};

struct session {
    LIST_ENTRY(session) link;
    uint64_t id, holder;
    struct in6_addr address;
    bool is_over;     /* the session is kept only until its leases, channel and trust have ended */
    void *channel;    /* set by the table's owner; NULL while there is no channel */
    int64_t heard_ms; /* when the holder last sent a request or a ping */
    int64_t trusts_until_ms; /* the holder may rely on our last pong until this time */
    uint32_t lease_count;

    /* Invalidations are numbered from 1. The queue has those after `acknowledged`, and those up to
     * `sent` have been written to the present channel. */
    struct invalidation *queue;
    size_t queued, capacity;
    uint64_t acknowledged, sent;
};

struct sessions {
    LIST_HEAD(, session) all;
    uint32_t live_count; /* sessions that are not over */
    uint64_t seed, made; /* an id is a seeded hash of how many sessions have been made */
};

/* Finds or begins the session of a holder at an address. Returns NULL if there are too many. */
struct session *sessions_admit(struct sessions *sessions, uint64_t holder,
                               const struct in6_addr *address, int64_t now_ms);

/* Returns NULL if the session is unknown, is over, or belongs to another holder. */
struct session *sessions_find(const struct sessions *sessions, uint64_t id, uint64_t holder);

/* Ends the sessions whose holders have gone quiet or fallen far behind, and frees those that are no
 * longer needed. The table's owner must close the channel of a session that is over. */
void sessions_sweep(struct sessions *sessions, int64_t now_ms);

/* Returns the position in the purge ring up to which no purge need wait; at most `position`. */
uint64_t sessions_settled(const struct sessions *sessions, uint64_t position, int64_t now_ms);

/* Returns the memory that the sessions take. */
uint64_t sessions_bytes(const struct sessions *sessions);

/* Queues an invalidation of the lease on `id`. */
void session_queue(struct session *session, uint64_t id, uint64_t position, int64_t lease_until_ms);

/* Writes "drop" lines for the invalidations that have not been sent. Returns the number of
 * lines. */
unsigned session_write_drops(struct session *session, struct buffer *out);

/* Removes the invalidations up to `number`. The number comes from the holder, and is ignored if it
 * is old or has not been sent. */
void session_acknowledge(struct session *session, uint64_t number);
