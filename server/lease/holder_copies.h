/* A holder's stored copies, in every tier: what the lines of a channel do to them, and how much
 * each is worth a lease. An id is the hash of the copies' cache key. */
#pragma once

#include "shm/object/entry.h"

/* Removes the copies, and fetches again those whose rule says "push". Returns true if a crash could
 * bring a copy back until the bottom tier has made a commit. */
bool copies_drop(uint64_t id, uint64_t session);

/* Ends the copies' leases. The copies stay, and are polled. */
void copies_release(uint64_t id, uint64_t session);

/* Marks the copies that are stored now. Call it before asking for a renewal. */
void copies_await_renewal(uint64_t id, uint64_t session);

/* Extends the leases of the copies that copies_await_renewal() has marked. */
void copies_renew(uint64_t id, uint64_t session, int64_t until_ms);

/* Returns the entry's recent reads, times the cost of fetching it, over its size. */
float copies_utility(const struct entry *entry);
