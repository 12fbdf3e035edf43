/* What a reply of the upstream says: whether it is content at all, and whether of a known copy. */
#pragma once

#include "server/registry/auth/permission.h"
#include "server/registry/kinds/target.h"
#include "server/request/source.h"

/* What may show that a reply is of the same content as a copy. Each includes those before it. */
enum evidence {
    EVIDENCE_NONE,
    EVIDENCE_DIGEST,
    EVIDENCE_ETAG,
    /* Last-Modified, and a file's length. Two bodies can share those, so this is only for a copy
     * that this client has been given before, or that is public. */
    EVIDENCE_DATE,
};

/* What is known of a copy, or of a reply whose body has yet to be read. */
struct content_info {
    enum evidence evidence;
    const struct head *head;
    uint64_t length; /* or LENGTH_UNKNOWN */
    struct span redirects;
    struct digest digest;   /* may be none */
    bool has_listed_digest; /* the one that an index gives this client for this name */
    bool is_public;
};

/* Describes a 200, or the whole that a 206 is a part of. The caller sets the evidence. */
struct content_info content_of_reply(const struct upstream_request *upstream,
                                     const struct target *target);

/* Writes a list of redirects as it is stored. A query may hold a signature, so it is left out. An
 * index's may also say whose view this is, so a hash of it is kept. */
void redirects_write_for_storing(struct buffer *out, struct span redirects,
                                 const struct path_info *path);

/* Writes the condition to which a 304 would confirm `expected`, if there is one. */
void content_write_condition(struct buffer *out, const struct content_info *expected,
                             const struct path_info *path);

/* For a call that has a reply or has failed. `expected` may be NULL. A 206 or a 304 that does not
 * confirm `expected` is ANSWER_NEW_CONTENT, though it does not bring that content. */
enum answer answer_of(const struct upstream_request *upstream, const struct content_info *expected,
                      const struct target *target);

/* Why an answer was ANSWER_NO_CONTENT. */
enum denial {
    DENIAL_OTHER,    /* it says nothing about who may have the name */
    DENIAL_ABSENT,   /* some upstreams say that of all that a client may not have */
    DENIAL_REDIRECT, /* one that is left to the client, and may lead to a login page */
    DENIAL_REFUSED,  /* 401, 403, or a web page where a package belongs */
};

enum denial denial_of(const struct upstream_request *upstream, const struct path_info *path);

static inline bool status_is_outage(int status)
{
    return (status >= 500 && status != 501) || status == 429;
}

/* Does a reply's Vary say that another login would get another body? */
bool reply_varies_by_login(const struct head *reply);
