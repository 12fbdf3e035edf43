/* The Redis stream that carries purges and hellos. Redis writes an entry's id as
 * "milliseconds-sequence"; here the two are packed into one number that sorts the same way. */
#pragma once

#include "server/cluster/agent.h"

enum {
    PURGE_BATCH = 256,     /* the most entries that are sent or read at a time */
    PURGE_BLOCK_MS = 5000, /* how long Redis holds a read that finds no new entry */
    KIND_HELLO = 255,      /* a `kind` of purge_event that exists only in the stream */
};

/* In Redis an entry is a line of these values, the purge's text, and an HMAC. */
struct stream_entry {
    uint64_t id;
    bool is_signed; /* if not, only `id` is known, and the kind is PURGE_OF_ANYTHING */
    bool is_own;    /* this node sent the entry, from its present segment */
    struct purge_event purge;
    struct node sender; /* only the name, address and `tls` are set */
    /* These matter only in a hello, and come from the sender's struct purges_read. `since` is 0 if
     * the sender has no record of the stream, and UINT64_MAX while it awaits a witness itself. */
    uint64_t last_purge, since, redis_run;
    bool has_lost_segment; /* the sender has no record, and did not stop cleanly */
};

/* These two queue an entry. Each call needs one purge_stream_receive_id(). */
void purge_stream_send(const struct purge_event *event);
void purge_stream_send_hello(bool has_lost_segment);

/* Returns the id that Redis gave the next queued entry, or 0 on failure. */
uint64_t purge_stream_receive_id(void);

/* Parses one entry of a reply, which may have any shape. The purge's text points into `reply`. */
struct stream_entry purge_stream_parse(const redisReply *reply);

/* Does the stream still have the entry with `id`? Returns false on failure too. */
bool purge_stream_has(uint64_t id);

/* Have entries after `id` been trimmed from the stream? A stream that Redis has lost and begun anew
 * does not count, and is told apart by the hello that it begins with. */
bool purge_stream_is_trimmed_past(uint64_t id);

/* Asks for the entries after `id` on the stream reader's connection, and does not read the reply.
 * With `wait`, Redis holds the reply until there is an entry or PURGE_BLOCK_MS have passed. */
void purge_stream_request_after(uint64_t id, bool wait);
