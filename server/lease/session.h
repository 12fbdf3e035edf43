/* A grantor's session with each holder. */
#pragma once

#include <netinet/in.h>
#include <sys/queue.h>

#include "server/http/buffer.h"

struct invalidation {
    uint64_t id;
    uint64_t position;   /* purges from here on in the purge ring wait for it, */
    int64_t deadline_ms; /* until the holder can no longer be using the lease anyway */
};

struct session {
    LIST_ENTRY(session) link;
    uint64_t id, holder;
    struct in6_addr address;
    bool is_over;  /* it stays in the table until its leases have gone */
    void *channel; /* the owner's; NULL while there is none */
    int64_t heard_ms, trusts_until_ms;
    uint32_t lease_count;

    /* Invalidations are numbered from 1. The queue has those after `acknowledged`. */
    struct invalidation *queue;
    size_t queued, capacity;
    uint64_t acknowledged, sent;
};

struct sessions {
    LIST_HEAD(, session) all;
    uint32_t live_count;
    uint64_t seed, made;
};

/* Finds or begins the session of a holder. NULL if there are too many. */
struct session *sessions_admit(struct sessions *sessions, uint64_t holder,
                               const struct in6_addr *address, int64_t now_ms);

/* NULL if it is over, or is not that holder's. */
struct session *sessions_find(const struct sessions *sessions, uint64_t id, uint64_t holder);

/* Ends those whose holders have gone quiet or fallen far behind. The owner closes their channels.
 */
void sessions_sweep(struct sessions *sessions, int64_t now_ms);

/* The place in the purge ring up to which no purge need wait; at most `position`. */
uint64_t sessions_settled(const struct sessions *sessions, uint64_t position, int64_t now_ms);

uint64_t sessions_bytes(const struct sessions *sessions);

void session_queue(struct session *session, uint64_t id, uint64_t position, int64_t lease_until_ms);

/* Writes "drop" lines for what has not been sent, and returns how many. */
unsigned session_write_drops(struct session *session, struct buffer *out);

void session_acknowledge(struct session *session, uint64_t number);
