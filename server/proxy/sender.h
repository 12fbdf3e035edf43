/*
 * A sender supplies one client with the bytes of a body. It reads them from the cache for as long
 * as the cache has them. Bytes that are not stored are relayed from the client's own fetch. If
 * there is none, the clients that lack them share one (takeover.h), and failing that each has its
 * own (refetch.h).
 */
#pragma once

#include "server/cache/followers.h"
#include "server/cache/waiting.h"
#include "server/proxy/fetch.h"
#include "server/request/reply.h"

/* Spliced bytes go from a tier's file to the socket unread, and must be confirmed afterwards. */
enum splice_state {
    SPLICE_NONE,        /* all that has been sent is known to be sound */
    SPLICE_UNCONFIRMED, /* some bytes have been spliced since */
    SPLICE_CONFIRMING,  /* no more is sent until the tier has confirmed those */
};

enum {
    /* How often a sender may switch to another entry. */
    FORMER_ENTRIES_MAX = 4
};

struct sender {
    struct request *request;
    struct task *task;   /* is run when there is more to send */
    struct entry *entry; /* pinned, or NULL if the body is only relayed */
    struct fetch *fetch; /* the fetch that the client leads, or NULL */
    uint64_t offset;     /* of the next byte to send; the owner moves this to send a range */

    const struct tier *tier; /* of `entry` */
    struct tier_reader *reader;
    struct follower follower;
    /* The entries that were read before. The first stays pinned since the head came from it, and
     * those in memory since bytes that they have lent may still be on their way. */
    struct entry *former[FORMER_ENTRIES_MAX];
    size_t former_count;
    struct promotion *promotion; /* or NULL */
    enum splice_state splice;

    struct takeover *takeover;   /* NULL unless one is under way */
    struct fetch *started_fetch; /* the fetch that the last takeover has started, or NULL */
    uint64_t next_takeover_at;   /* no takeover is tried for a byte before this offset */
    struct refetch *refetch;     /* or NULL */
    /* Proves that a takeover or a refetch has got the same body. It is kept from the start for an
     * entry on the disk that has no strong validator, and is made when needed for an entry in
     * memory. */
    struct sent_digest *sent_digest;

    size_t extra_window; /* how many more bytes than usual may wait to go to the client */
    int64_t drained_ms;  /* when the client last had no backlog */
};

/* `entry` or `fetch` may be NULL, but not both. */
void sender_open(struct sender *sender, struct request *request, struct task *task,
                 struct entry *entry, struct fetch *fetch);

/* Counts a hit on the entry, which may then be promoted to memory while it is sent. */
void sender_record_hit(struct sender *sender);

/* Checks that the wanted bytes can be read. Call it until it returns FLOW_DONE before sending a
 * head. FLOW_BROKEN means that the entry cannot answer the request after all. */
enum flow sender_prepare(struct sender *sender);

/* After FLOW_BROKEN, returns an errno if the cause was a lack of descriptors, and otherwise 0. */
int sender_shortage(const struct sender *sender);

/* May ranges of the body be sent in any order? */
bool sender_can_seek(const struct sender *sender);

/* Sends the bytes up to offset `end` or, with LENGTH_UNKNOWN, to the end of the body. */
enum flow sender_pump(struct sender *sender, struct reply *reply, uint64_t end);

struct span sender_trailers(const struct sender *sender);

/* The kernel must be done with what was sent. Closing a zeroed sender does nothing. */
void sender_close(struct sender *sender);
