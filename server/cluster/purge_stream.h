/* The Redis stream that carries purges, and its entries. An entry's id is held as one number. */
#pragma once

#include "server/cluster/agent.h"

enum {
    PURGE_BATCH = 256,
    PURGE_BLOCK_MS = 5000,
    KIND_HELLO = 255, /* beside the kinds of event */
};

/* On the wire: a line of these, the event's text, and an HMAC. */
struct stream_entry {
    struct purge_event purge;
    bool is_own;
    struct node source; /* of a refresh */
    /* In a hello: as in the sender's struct purges_read. `since` is 0 if it has no record, and
     * UINT64_MAX while it vouches for nothing. */
    uint64_t last_purge, since, redis_run;
    bool has_lost_segment; /* in a hello: and Redis says that the sender had not stopped cleanly */
};

/* The first two queue an entry. The third returns its id, or 0 on failure. */
void purge_stream_send(const struct purge_event *event);
void purge_stream_send_hello(bool has_lost_segment);
uint64_t purge_stream_receive_id(void);

/* Returns the entry's id. One that is not ours has the kind PURGE_OF_ANYTHING, and is not
 * `is_signed`.
 */
uint64_t purge_stream_parse(const redisReply *entry, struct stream_entry *event, bool *is_signed);

bool purge_stream_has(uint64_t id);
/* Have entries after `id` been trimmed away? A stream that is new begins with a hello. */
bool purge_stream_is_trimmed_past(uint64_t id);

/* Has the listener ask for the entries after `id`, and if `wait`, wait for some. */
void purge_stream_request_after(uint64_t id, bool wait);
