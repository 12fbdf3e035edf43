/* The table of leases: the servers that grant leases to this one, and figures on those it
 * grants. */
#pragma once

#include <stdbool.h>

#include "shm/features/popularity.h"
#include "shm/object/lease_tag.h"

enum {
    GRANTORS_MAX = 64,
    GRANTOR_URL_SIZE = 600,
};

/* A server that grants leases to this one. A worker adds the record, under the semaphore, and the
 * lease manager keeps it up to date. */
struct grantor {
    _Atomic uint64_t session;         /* 0 in a free place */
    _Atomic int64_t trusted_until_ms; /* set by the grantor's last heartbeat */
    _Atomic int64_t needed_until_ms;  /* when the last lease from this grantor ends */
    _Atomic uint32_t limit;
    _Atomic uint32_t renewal_ms;     /* the term of a renewal on the channel; 0 if it offers none */
    _Atomic uint32_t leased, polled; /* how many objects, at the last count */
    _Atomic float threshold;         /* the least utility that is worth a lease */
    uint32_t scope;
    char url[GRANTOR_URL_SIZE]; /* a URL whose requests reach the grantor */
};

struct lease_state {
    _Atomic uint32_t holding, granting; /* as configured */
    _Atomic uint32_t manager;           /* the lease manager's slot */

    uint64_t holder; /* this server's id in messages to grantors */
    struct grantor grantors[GRANTORS_MAX];
    struct popularity reads;

    /* Figures on the leases that this server grants. */
    _Atomic uint32_t holders, leases, objects;
    _Atomic uint64_t state_bytes;
};

/* Returns the time until which the grantor's heartbeat keeps the lease of `tag` valid, or 0 if the
 * lease's session has ended. */
static inline int64_t leases_trusted_until_ms(const struct lease_state *state, struct lease_tag tag)
{
    const struct grantor *grantor = &state->grantors[tag.grantor % GRANTORS_MAX];
    int64_t until_ms = grantor->session == tag.session ? grantor->trusted_until_ms : 0;
    /* The session is read again, in case another grantor has taken the place meanwhile. */
    return grantor->session == tag.session ? until_ms : 0;
}
