/*
 * The Cachectl-Peer field. On a request it holds a token, which signs the whole head. On the reply
 * it holds a result, whose signature is bound to that token. Ages in both count back from the
 * moment of the request, so the nodes' clocks need not agree.
 */
#pragma once

#include <netinet/in.h>

#include "server/cluster/hmac.h"
#include "server/http/head.h"
#include "shm/features/node_table.h"

/* What the sender asks the receiver to do. The receiver asks other nodes only for actions that come
 * later in this list, so no request can loop. */
enum peer_action {
    PEER_ACTION_COPY,  /* answer at once, and then get a replica of the object from the sender */
    PEER_ACTION_OWN,   /* get the object, as its owner */
    PEER_ACTION_RELAY, /* get the object if a neighbour has it */
    PEER_ACTION_TAKE,  /* get the object from the origin, if the queue has room */
    PEER_ACTION_PEEK,  /* send the object if it is stored */
    PEER_ACTION_COUNT,
};

/* Here and in struct peer_result, flags are integers because they travel as numbers. */
struct peer_token {
    enum peer_action action;
    char from[NODE_NAME_SIZE], region[NODE_NAME_SIZE]; /* of the sender */
    char to[NODE_NAME_SIZE];
    int64_t sent_ms; /* by the cluster's clock, which is that of Redis */
    int64_t nonce;   /* lets the receiver refuse a replay */

    /* How the client reached the sender; see struct client_info. */
    int64_t site_scope;     /* 0 for the forward proxy */
    struct in6_addr client; /* unspecified if the client is to stay anonymous */
    struct in6_addr destination;
    int64_t destination_port;
    int64_t may_reach_loopback;

    /* The sender accepts no copy that is older than `max_age_ms`, or that was requested from the
     * origin more than `max_held_us` ago. 0 sets no bound. With PEER_ACTION_COPY, `max_age_ms` is
     * the age of the sender's copy. */
    int64_t max_age_ms, max_held_us;
    /* A receiver that has read the stream of purges up to this position knows of every purge that
     * the sender does, and may ignore `max_held_us`. With 0, no receiver may. */
    uint64_t purges_seen;

    uint64_t rules; /* a digest of the access rules, if redirects are to be followed under them */
    int64_t keeps_private; /* the sender's rule has no share_private */
};

/* Appends the field to `head`, which must be complete but for its empty line. Returns the
 * signature, which is needed to check the result. */
struct hmac peer_token_write(struct buffer *head, const struct peer_token *token,
                             const struct hmac_key *key);

/* Returns false unless the head's last field is a token that was signed with `key` and has a known
 * action. Sets `hmac` to the token's signature. */
bool peer_token_read(const struct head *head, const struct hmac_key *key, struct peer_token *token,
                     struct hmac *hmac);

/* What the receiver did with the request. The order matters, since codes are compared. */
enum result_code {
    RESULT_HIT,     /* it, or a node that it asked, had a copy */
    RESULT_STORED,  /* it has fetched the object, and stores it */
    RESULT_PASSED,  /* it has fetched the object, and does not store it */
    RESULT_FAILED,  /* the origin timed out, and asking again would only repeat the wait */
    RESULT_REFUSED, /* the sender must get the object some other way */
    RESULT_FULL,    /* its queue is full, and so is that of each node that it tried */
    RESULT_COUNT,
};

/* Both nodes must agree on this, for the body to count as fetched at just one of them. */
static inline bool result_is_miss(enum result_code result)
{
    return result == RESULT_STORED || result == RESULT_PASSED;
}

struct peer_result {
    enum result_code result;
    int64_t is_dated; /* `lifetime`, `age_ms` and `held_us` are known */
    int64_t lifetime; /* in seconds */
    int64_t age_ms;
    int64_t held_us;       /* the time since the origin was asked for the copy */
    int64_t from_loopback; /* the copy came from a loopback address */
    int64_t rule_mark;     /* of the receiver's rule for the URL; 0 from an older node */
    int64_t purged_hosts;  /* this and `redirects` are as in struct provenance */
    struct span redirects; /* after peer_result_read(), this points into the reply */
};

/* Appends the field to `head`. The result is valid only in a reply with `status`, to the request
 * whose signature is `token`. */
void peer_result_write(struct buffer *head, const struct peer_result *peer_result, int status,
                       const struct hmac_key *key, const struct hmac *token);

/* Returns false unless the reply has a result that is valid for its status and for `token`. */
bool peer_result_read(const struct head *reply, const struct hmac_key *key,
                      const struct hmac *token, struct peer_result *peer_result);
