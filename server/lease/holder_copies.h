/* What the lines of a channel do to a holder's copies, in both tiers. An id is the hash of their
 * key. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Removes them, and fetches again those that are pushed. Returns true if a crash could bring one
 * back, until the second tier has made a commit. */
bool copies_drop(uint64_t id, uint64_t session);

/* Ends their leases, so that they are polled. */
void copies_release(uint64_t id, uint64_t session);

/* Call it before asking for a renewal, which holds only for the copies that are there by then. */
void copies_await_renewal(uint64_t id, uint64_t session);

void copies_renew(uint64_t id, uint64_t session, int64_t until_ms);
