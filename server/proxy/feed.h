/*
 * The body bytes for one client: from the segment for as long as it has them, and then from a
 * source. When another request's fill is abandoned, the feed fetches the object again, and goes on
 * only if the bytes so far turn out the same.
 */
#pragma once

#include "server/proxy/fetch.h"
#include "server/proxy/reply.h"
#include "server/proxy/waiting.h"
#include "shm/body.h"

struct feed {
    struct request *request;
    struct entry *entry;       /* pinned, or NULL if nothing is stored */
    const struct fetch *fetch; /* the client's own, or NULL */
    uint64_t offset;           /* of the next byte to send; the owner may move it */

    struct body_reader reader;
    struct waiter waiter;
    size_t window; /* how much of a call's body may wait to be sent */
    int64_t pumped_ms;
    struct call *rescue;
    uint64_t taken; /* from the call */
};

enum flow {
    FLOW_PAUSED, /* the client's stream will be notified when there is more to do */
    FLOW_DONE,
    FLOW_BROKEN,
};

void feed_open(struct feed *feed, struct request *request, struct entry *entry,
               const struct fetch *fetch);

/* Sends up to offset `end`, or with LENGTH_UNKNOWN to the end of the body. */
enum flow feed_pump(struct feed *feed, struct reply *reply, uint64_t end);

struct span feed_trailers(const struct feed *feed);

/* Call only once the kernel is done with what was sent. Harmless on a zeroed feed. */
void feed_close(struct feed *feed);
