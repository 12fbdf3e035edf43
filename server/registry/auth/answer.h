/* Turns a reply of the upstream into an enum answer: is the reply content at all, and if so, is it
 * the content that we have?
 *
 * An index (PATH_INDEX) is any document that changes with each release, such as npm's list of a
 * package's versions, or an image's manifest asked for by tag. */
#pragma once

#include "server/registry/auth/permission.h"
#include "server/registry/kinds/target.h"
#include "server/request/source.h"

/* The weakest evidence that is accepted to show that a reply has the same content as a copy. Each
 * level also accepts the stronger evidence before it. */
enum evidence {
    EVIDENCE_NONE, /* no reply can confirm the copy */
    /* The digests agree; or the path has the digest, and the length or the ETag agrees. */
    EVIDENCE_DIGEST,
    EVIDENCE_ETAG,
    /* Last-Modified, and a file's length. Two bodies can share those, so this level is only for a
     * copy that this client has been given before, or that is not private. */
    EVIDENCE_DATE,
};

/* What identifies some content: a stored copy, or a reply whose body has yet to be read. */
struct content_info {
    enum evidence evidence;
    const struct head *head;
    uint64_t length;        /* or LENGTH_UNKNOWN */
    struct span redirects;  /* the URLs that were followed to get the content */
    struct digest digest;   /* empty if no digest is known */
    bool has_listed_digest; /* an index has given this client the same digest */
    bool is_public;         /* the content has been given to an anonymous request */
};

/* Describes a 200, or the whole that a 206 is a part of. The result points into `upstream`. The
 * caller sets `evidence`, `has_listed_digest` and `is_public`. */
struct content_info content_of_reply(const struct upstream_request *upstream,
                                     const struct target *target);

/* Writes a list of redirects as it is stored. A query may hold a signature, so queries are left
 * out. For an index, the query may also select one login's view, so a hash of the query is kept. */
void redirects_write_for_storing(struct buffer *out, struct span redirects,
                                 const struct path_info *path);

/* Writes the conditional field to which a 304 would confirm `expected`. Writes nothing if
 * `expected` has no validator that its evidence level accepts. */
void content_write_condition(struct buffer *out, const struct content_info *expected,
                             const struct path_info *path);

/* Classifies the result of `upstream`, which must have a reply or have failed. `expected` may be
 * NULL. A 206 or a 304 that does not confirm `expected` is ANSWER_NEW_CONTENT, though such a reply
 * does not bring that content. */
enum answer answer_of(const struct upstream_request *upstream, const struct content_info *expected,
                      const struct target *target);

/* Why an answer was ANSWER_DENIED. */
enum denial {
    DENIAL_OTHER,    /* the reply says nothing about who may have the name */
    DENIAL_ABSENT,   /* 404 or 410, which some upstreams also use to hide private names */
    DENIAL_REDIRECT, /* a redirect that is left to the client, and may lead to a login page */
    DENIAL_REFUSED,  /* 401, 403, or a web page where a package belongs */
};

enum denial denial_of(const struct upstream_request *upstream, const struct path_info *path);

/* A 501 is about the request, not about the server. A 429 counts, as a rate limit stops a pull as
 * surely as an outage does. */
static inline bool status_is_outage(int status)
{
    return (status >= 500 && status != 501) || status == 429;
}

/* Might another login get another body? That is so if the reply's Vary lists anything but Origin
 * and fields whose names begin with Accept. */
bool reply_varies_by_login(const struct head *reply);
