/*
 * Leases, as cachectl-leases(7) defines them. A grantor, which stands beside an origin, promises to
 * tell a holder when an object changes, so the holder serves its copy without revalidating. A copy
 * without a lease is polled: revalidated at each read. A server may be a grantor, a holder or both.
 *
 * Workers ask for and grant leases in the Cache-Lease field of ordinary requests. Everything else
 * is done by the lease manager, a helper process that runs a worker's loop but has no clients. The
 * managers of a holder and a grantor talk over a channel, which is an upgraded HTTP connection.
 *
 *                  on a grantor                        on a holder
 *   in a worker    granting.c                          holding.c
 *   in the         grantor.c: messages and purges      holder_ranking.c: which leases to keep
 *   manager        origin_checks.c: finds changes      holder_renewals.c: which to renew now
 *                  table.c: who has which lease        holder_channels.c: pings, drops, renewals
 *                  session.c: each holder's drops      holder_copies.c: the stored copies
 *
 * A grantor's workers reach the manager through manager_link.c. A holder's workers share the table
 * of grantors (shm/features/leases.h) and each entry's lease tag with the manager instead.
 *
 * Calls go one way. feature.c, which has the hooks and the manager's loop, calls into the table.
 * A file there calls only files lower in its own column, and these shared files, which call no
 * other here: channel_lines.c, fields.c, fingerprint.c, manager_link.c and terms.c.
 */
#pragma once

#include "server/lease/fields.h"
#include "server/request/feature.h"

extern struct feature lease_feature;

enum granting_state {
    GRANTING_NONE,        /* the request is not from a holder */
    GRANTING_AWAITING,    /* the request waits for the manager's grant, in the list `pending` */
    GRANTING_UNCONFIRMED, /* the wait is over; `grant.term_ms` is 0 if there is to be no lease */
    GRANTING_CONFIRMED,   /* the manager has been told which version the reply carries */
};

/* A grantor's state for a request that a holder has sent. */
struct granting {
    enum granting_state state;
    struct lease_request lease_request;
    struct grant grant;

    /* These are used in GRANTING_AWAITING. */
    struct task *client_task;
    int64_t deadline_ms;
    uint64_t number; /* how many requests this worker had sent to the manager before */
    TAILQ_ENTRY(granting) link;
};

/* A holder's state for a request under a rule that asks for leases. */
struct holding {
    struct upstream_filter filter;
    const struct request *request;
    bool declined;    /* the object ranks too low to ask for a lease on it */
    int64_t asked_ns; /* when the upstream request was written, which is also its `ask` */
    int64_t held_ns;  /* when the stored copy was requested; 0 if there is none */
    struct grant grant;
};

/* This feature's state for one request; see feature_state(). */
struct lease_feature_state {
    struct granting granting;
    struct holding holding;
};

/* Returns NULL if the feature has no state for the request yet. */
static inline struct lease_feature_state *lease_feature_state_of(const struct request *request)
{
    return request->feature_states[lease_feature.index];
}
