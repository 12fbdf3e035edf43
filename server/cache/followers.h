/*
 * A follower is a client that reads a body which may still be arriving. A download without a
 * leader goes on for its followers.
 *
 * A follower is recorded as a pin on the body, beside the one on its entry. Such a pin holds for
 * every entry that shares the body, and is taken back if the follower's worker dies. Fetches and
 * lookups pin only entries, so they never pass for clients.
 */
#pragma once

#include "server/cache/tier.h"

/* A zeroed follower follows nothing. */
struct follower {
    struct store *store;
    uint32_t body;
};

/* Leaves the last body, and follows that of `entry`, which the caller keeps pinned. If the table of
 * pins is full, the follower is not counted. */
void follower_join(struct follower *follower, const struct entry *entry);
void follower_leave(struct follower *follower);

bool body_has_followers(const struct entry *entry);
