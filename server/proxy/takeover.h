/*
 * A takeover lets the clients of a body that has broken off share one more fetch, as when the
 * worker that was fetching it has died. Each client looks for a successor, which is an entry that
 * has the missing bytes or is getting them. If there is none, the client that gets the cache lock
 * starts a fetch without a leader, and all wait for that lock and look again.
 */
#pragma once

#include "server/cache/followers.h"
#include "server/cache/scan.h"
#include "server/cache/waiting.h"
#include "server/proxy/fetch.h"
#include "server/proxy/sent_digest.h"

enum takeover_state {
    TAKEOVER_SEARCHING, /* includes waiting for the cache lock */
    TAKEOVER_COMPARING, /* the successor's bytes are compared with those that have been sent */
    TAKEOVER_READY,     /* the client can continue reading from `successor` */
    TAKEOVER_DIFFERS,   /* the origin now sends other bytes than the client has */
    TAKEOVER_FAILED,    /* the client needs a fetch of its own; see refetch.h */
};

struct takeover_params {
    struct request *request;
    struct entry *broken; /* the caller keeps this pinned */
    /* The caller keeps this too. It is NULL only for an entry on the disk that has a strong
     * validator. */
    const struct sent_digest *sent;
    uint64_t offset; /* of the first byte that is missing */
    /* For a fetch that this takeover starts; see struct fetch_params. */
    struct fetch **requester_handle;
    struct task *task; /* is run when takeover_advance() should be called again */
};

struct takeover {
    enum takeover_state state;
    struct entry *successor; /* pinned, or NULL while searching */

    struct takeover_params params;
    struct waiter waiter;
    unsigned waits_left, broken_successors;
    struct follower follower; /* of the successor */
    struct scan scan;         /* of the successor */
    XXH3_state_t *digest;     /* of the scanned bytes */
};

struct takeover *takeover_new(const struct takeover_params *params);
enum takeover_state takeover_advance(struct takeover *takeover);
/* Does nothing for NULL. */
void takeover_free(struct takeover *takeover);
