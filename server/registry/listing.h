/*
 * What the newest index has said of a file. Each node of a cluster reads indexes for itself, so one
 * that asks a peer for a file tells it:
 *
 *     Cachectl-Listing: age=MICROSECONDS, digest=ALGORITHM:HEX
 */
#pragma once

#include "server/registry/slot.h"

/* It has no digest if that index gave none, or could not be read. */
struct note listing_of(const struct registry_slot *slot);
/* When a client last got a new list of that server's files which we cannot read. */
int64_t unread_list_ns(const struct target *target);

/* Writes nothing if no index has listed it. */
void listing_write_field(struct buffer *out, const struct registry_slot *slot);
/* Hides that field of a request, and returns what it says if a peer has sent it. */
struct note listing_take_field(struct request *request);
