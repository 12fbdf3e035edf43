/*
 * The Cachectl-Peer field. On a request it is a pass, which seals the whole head; on the reply it
 * is a receipt, which is sealed to that pass. Times in both count back from when the request was
 * sent, so the nodes' clocks need not agree.
 */
#pragma once

#include <netinet/in.h>

#include "server/cluster/hmac.h"
#include "server/http/head.h"
#include "shm/node_table.h"

/* A node that is asked one of these asks others only for later ones, so no request can loop. */
enum ask {
    ASK_OWN,   /* get it, as its owner */
    ASK_RELAY, /* get it if a neighbour of yours has it */
    ASK_TAKE,  /* get it from the origin, if you have room */
    ASK_PEEK,  /* send it if you have it */
    ASKS,
};

struct pass {
    enum ask ask;
    char from[NODE_NAME_SIZE], region[NODE_NAME_SIZE], to[NODE_NAME_SIZE];
    int64_t sent_ms; /* by the cluster's clock */
    int64_t nonce;

    /* How the client came. An anonymous one has no address. */
    int64_t site_scope;
    struct in6_addr client, destination;
    int64_t destination_port;
    int64_t may_reach_loopback;

    /* A copy that is older than either will not do. 0 sets no bound. */
    int64_t most_age_ms, most_held_us;
    uint64_t purges_seen; /* the second does not bind a node that has read the stream this far */

    uint64_t rules; /* a digest of the access rules, if redirects are to be followed under them */
    int64_t keeps_private; /* the asker's rule has no share_private */
};

/* Ends `head`, but for its empty line, with the field. */
struct seal pass_write(struct buffer *head, const struct pass *pass, const struct seal_key *key);

/* False unless the head ends in a pass that was sealed with `key`. */
bool pass_read(const struct head *head, const struct seal_key *key, struct pass *pass,
               struct seal *seal);

enum result {
    RESULT_HIT,
    RESULT_STORED,
    RESULT_PASSED,  /* fetched, and not stored */
    RESULT_FAILED,  /* in a way that asking again would only repeat */
    RESULT_REFUSED, /* the asker is on its own */
    RESULT_FULL,    /* as is everyone else */
    RESULTS,
};

struct receipt {
    enum result result;
    int64_t is_dated; /* the next three are known */
    int64_t lifetime;
    int64_t age_ms;
    int64_t held_us; /* since the origin was asked for it */
    int64_t from_loopback;
    int64_t rule_mark; /* of its rule for the URL; 0 from a node that does not say */
    int64_t purged_hosts;
    struct span redirects; /* when read, it points into the reply */
};

void receipt_write(struct buffer *head, const struct receipt *receipt, int status,
                   const struct seal_key *key, const struct seal *pass);
bool receipt_read(const struct head *reply, const struct seal_key *key, const struct seal *pass,
                  struct receipt *receipt);
