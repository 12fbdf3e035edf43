/* The hooks of a worker for requests under a rule that asks for leases. */
#pragma once

#include "server/lease/feature.h"
#include "shm/store/fill.h"

/* Counts a client's read, once for each request, and decides whether the object is worth a
 * lease. */
void holding_count_read(struct request *request, struct lookup *lookup);

/* Has the upstream request ask for a lease, and read the grant in its reply. */
void holding_amend_params(struct upstream_params *params);

/* Gives a new object from a grantor its lease tag, which holds a lease or marks the object as
 * polled. The object gets no tag if the grant has no session or the table of grantors is full. */
void holding_add_lease_tag(const struct request *request, enum validity validity,
                           struct new_object *object);

/* Keeps a leased entry fresh for as long as its lease is valid, and no longer. */
void holding_check_freshness(const struct request *request, const struct entry *entry,
                             struct freshness *freshness);
