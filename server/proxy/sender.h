/*
 * The body bytes for one client: from the cache for as long as it has them, and then from the
 * client's own fetch, or from a refetch.
 */
#pragma once

#include "server/cache/waiting.h"
#include "server/proxy/fetch.h"
#include "server/request/reply.h"

struct sender {
    struct request *request;
    struct task *task;
    struct entry *entry; /* pinned, or NULL if nothing is stored */
    struct fetch *fetch; /* the client's own, or NULL */
    uint64_t offset;     /* of the next byte to send; the owner may move it */

    struct body_reader reader;
    struct waiter waiter;
    struct tier_reader *tier_reader;
    struct entry *outgrown; /* that it read from until the body moved to the second tier */
    struct promotion *promotion;
    struct sent_digest
        *sent; /* kept while it reads from the second tier without a strong validator */
    bool has_spliced, is_confirming;
    struct refetch *refetch;
    size_t extra_window; /* how much more than usual may wait to be sent */
    int64_t pumped_ms;
};

void sender_open(struct sender *sender, struct request *request, struct task *task,
                 struct entry *entry, struct fetch *fetch);

/* Counts a hit on the entry, which may then come up into memory. */
void sender_record_hit(struct sender *sender);

/* Call it until it is done before sending a head. If it is broken, the entry cannot answer after
 * all. */
enum flow sender_prepare(struct sender *sender);

/* May its ranges come in any order? */
bool sender_can_seek(const struct sender *sender);

/* Sends up to offset `end`, or with LENGTH_UNKNOWN to the end of the body. */
enum flow sender_pump(struct sender *sender, struct reply *reply, uint64_t end);

struct span sender_trailers(const struct sender *sender);

/* Call only once the kernel is done with what was sent. Harmless on a zeroed sender. */
void sender_close(struct sender *sender);
