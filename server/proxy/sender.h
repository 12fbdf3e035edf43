/*
 * The body bytes for one client: from the cache for as long as it has them, and then from the
 * client's own fetch, or from a rescue.
 */
#pragma once

#include "server/cache/waiting.h"
#include "server/proxy/fetch.h"
#include "server/request/reply.h"

struct feed {
    struct request *request;
    struct stream *client;
    struct entry *entry; /* pinned, or NULL if nothing is stored */
    struct fetch *fetch; /* the client's own, or NULL */
    uint64_t offset;     /* of the next byte to send; the owner may move it */

    struct body_reader reader;
    struct waiter waiter;
    struct tier_reader *tier_reader;
    struct entry *outgrown; /* that it read from until the body moved to the second tier */
    struct fill *promotion;
    struct proof *proof; /* kept while it reads from the second tier without a strong validator */
    struct rescue *rescue;
    size_t extra_window; /* how much more than usual may wait to be sent */
    int64_t pumped_ms;
};

enum flow {
    FLOW_PAUSED, /* the client's stream will be notified when there is more to do */
    FLOW_DONE,
    FLOW_BROKEN,
};

void feed_open(struct feed *feed, struct request *request, struct stream *client,
               struct entry *entry, struct fetch *fetch);

/* Counts a hit on the entry, which may then come up into memory. */
void feed_note_hit(struct feed *feed);

/* Call it until it is done before sending a head. If it is broken, the entry cannot answer after
 * all. */
enum flow feed_prepare(struct feed *feed);

/* May its ranges come in any order? */
bool feed_can_seek(const struct feed *feed);

/* Sends up to offset `end`, or with LENGTH_UNKNOWN to the end of the body. */
enum flow feed_pump(struct feed *feed, struct reply *reply, uint64_t end);

struct span feed_trailers(const struct feed *feed);

/* Call only once the kernel is done with what was sent. Harmless on a zeroed feed. */
void feed_close(struct feed *feed);
