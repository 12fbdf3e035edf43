/* The side of replication that makes the replica; replication.h has the side that orders it. */
#pragma once

#include "server/cluster/feature.h"

/* Takes a peer's request with PEER_ACTION_COPY, and queues a background fetch of the object from
 * that peer. Returns false if this node will not make the replica. */
bool replica_fetch_accept(const struct request *order, struct failure *failure);

/* Writes the fields by which `request` selects a variant of a registry's object. */
void replica_write_variant_fields(struct buffer *out, const struct request *request);
