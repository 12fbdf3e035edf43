/*
 * The Cachectl-Peer field. On a request it is a token, which signs the whole head; on the reply it
 * is a result, which is signed to that token. Times in both count back from when the
 * request was sent, so the nodes' clocks need not agree.
 */
#pragma once

#include <netinet/in.h>

#include "server/cluster/hmac.h"
#include "server/http/head.h"
#include "shm/features/node_table.h"

/* A node that is asked one of these asks others only for later ones, so no request can loop. */
enum peer_action {
    PEER_ACTION_OWN,   /* get it, as its owner */
    PEER_ACTION_RELAY, /* get it if a neighbour of yours has it */
    PEER_ACTION_TAKE,  /* get it from the origin, if you have room */
    PEER_ACTION_PEEK,  /* send it if you have it */
    PEER_ACTION_COUNT,
};

struct peer_token {
    enum peer_action action;
    char from[NODE_NAME_SIZE], region[NODE_NAME_SIZE], to[NODE_NAME_SIZE];
    int64_t sent_ms; /* by the cluster's clock */
    int64_t nonce;

    /* How the client came. An anonymous one has no address. */
    int64_t site_scope;
    struct in6_addr client, destination;
    int64_t destination_port;
    int64_t may_reach_loopback;

    /* A copy that is older than either will not do. 0 sets no bound. */
    int64_t max_age_ms, max_held_us;
    uint64_t purges_seen; /* the second does not bind a node that has read the stream this far */

    uint64_t rules; /* a digest of the access rules, if redirects are to be followed under them */
    int64_t keeps_private; /* the asker's rule has no share_private */
};

/* Ends `head`, but for its empty line, with the field. */
struct hmac peer_token_write(struct buffer *head, const struct peer_token *token,
                             const struct hmac_key *key);

/* False unless the head ends in a token that was signed with `key`. */
bool peer_token_read(const struct head *head, const struct hmac_key *key, struct peer_token *token,
                     struct hmac *hmac);

enum result_code {
    RESULT_HIT,
    RESULT_STORED,
    RESULT_PASSED,  /* fetched, and not stored */
    RESULT_FAILED,  /* in a way that asking again would only repeat */
    RESULT_REFUSED, /* the asker is on its own */
    RESULT_FULL,    /* as is everyone else */
    RESULT_COUNT,
};

struct peer_result {
    enum result_code result;
    int64_t is_dated; /* the next three are known */
    int64_t lifetime;
    int64_t age_ms;
    int64_t held_us; /* since the origin was asked for it */
    int64_t from_loopback;
    int64_t rule_mark; /* of its rule for the URL; 0 from a node that does not say */
    int64_t purged_hosts;
    struct span redirects; /* when read, it points into the reply */
};

void peer_result_write(struct buffer *head, const struct peer_result *peer_result, int status,
                       const struct hmac_key *key, const struct hmac *token);
bool peer_result_read(const struct head *reply, const struct hmac_key *key,
                      const struct hmac *token, struct peer_result *peer_result);
