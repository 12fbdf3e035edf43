/* A worker's part under a rule that asks for leases. */
#pragma once

#include "server/lease/feature.h"
#include "shm/store/fill.h"

/* Counts a read, and decides what to ask for if the request goes forward. */
void holding_count_read(struct request *request, struct lookup *lookup);

/* Has the order ask for a lease. */
void holding_amend_params(struct request_params *params);

/* Gives the draft the lease that the reply came with, or marks it as polled. */
void holding_add_lease_tag(const struct request *request, enum validity validity,
                           struct new_object *object);

/* Keeps a leased entry fresh for as long as its lease stands, and no longer. */
void holding_check_freshness(const struct request *request, const struct entry *entry,
                             struct freshness *freshness);
