/* What the segment keeps about leases: those that this server holds, and those that it grants. */
#pragma once

#include <stdbool.h>

#include "shm/features/popularity.h"
#include "shm/object/lease_tag.h"

enum {
    GRANTORS_MAX = 64,
    GRANTOR_URL_SIZE = 600,
};

/* A grantor of leases to us. A worker enters it, under the semaphore; the manager does the rest. */
struct grantor {
    _Atomic uint64_t session;         /* 0 where a place is vacant */
    _Atomic int64_t trusted_until_ms; /* by its last heartbeat */
    _Atomic int64_t needed_until_ms;  /* when the last of its leases ends */
    _Atomic uint32_t limit;
    _Atomic uint32_t renewal_ms;     /* the term of a renewal on the channel; 0 if it offers none */
    _Atomic uint32_t leased, polled; /* objects, at the last count */
    _Atomic float threshold;         /* the least utility that is worth a lease */
    uint32_t scope;
    char url[GRANTOR_URL_SIZE]; /* that leads to it */
};

struct lease_state {
    _Atomic uint32_t holding, granting; /* as configured */
    _Atomic uint32_t manager;           /* its slot */

    uint64_t holder; /* our name to grantors */
    struct grantor grantors[GRANTORS_MAX];
    struct popularity reads;

    _Atomic uint32_t holders, leases, objects;
    _Atomic uint64_t state_bytes;
};

/* Until when the grantor's heartbeat backs a note, as things stand; 0 if its session is over. */
static inline int64_t leases_trusted_until_ms(const struct lease_state *state,
                                              struct lease_tag note)
{
    const struct grantor *grantor = &state->grantors[note.grantor % GRANTORS_MAX];
    int64_t until_ms = grantor->session == note.session ? grantor->trusted_until_ms : 0;
    return grantor->session == note.session ? until_ms : 0;
}
