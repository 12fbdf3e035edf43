/*
 * What the newest index has said of a file: its listing. That is how a file without a digest in its
 * path is verified, and how a rebuilt one is noticed.
 *
 * A listing holds within its section, and for whoever could read the index. Each node of a cluster
 * reads indexes for itself, so one that asks a peer for a file passes the listing on:
 *
 *     Cachectl-Listing: age=MICROSECONDS, digest=ALGORITHM:HEX
 */
#pragma once

#include "server/registry/auth/registry_meta.h"
#include "server/registry/registry_request.h"

/* Writing listings, as an index is sent. `login_id` is 0 for a public index. */

/* Ignores a file that the index has no say about. `base` is what a link is relative to. */
void listing_add(const struct target *index, uint64_t login_id, const struct url *base,
                 const struct listed_file *file);
/* Must this body of an index be read, or has that been done lately? */
bool listing_needs_index(const struct target *index, uint64_t login_id, uint64_t body_id);
void listing_finish_index(const struct target *index, uint64_t login_id, uint64_t body_id);
/* An index that we cannot read is being sent. If it is new, any file of its server may be too. */
void listing_skip_index(const struct target *index, uint64_t body_id);

/* Reading them. A listing may have no digest. */

struct record listing_of_target(const struct target *target, uint64_t login_id);
/* The digest that the path, or a recent listing, says the body has; or none. */
struct digest listing_expected_digest(const struct registry_request *state);
/* The same, if it is sure enough to refuse a new body for. */
struct digest listing_enforced_digest(const struct registry_request *state);

enum digest_match {
    DIGEST_NOT_EXPECTED,
    DIGEST_MATCHES,
    DIGEST_NOT_COMPUTED, /* the copy has not been hashed with the expected digest's algorithm */
    DIGEST_DIFFERS,
};

/* Does a stored body have the expected digest? */
enum digest_match listing_match(const struct registry_request *state,
                                const struct registry_meta *meta);
/* Since `confirmed_ns`, may an index have announced another build of the file, or of the file that
 * this one is about? */
bool listing_has_changed(const struct registry_request *state, const struct registry_meta *meta,
                         int64_t confirmed_ns);
/* The upstream has just sent or confirmed this body, so it is taken to be the one that is listed.
 */
void listing_bind_to_body(const struct registry_request *state, const struct registry_meta *meta);

/* Writes nothing if no index has listed the file. */
void listing_write_for_peer(struct buffer *out, const struct registry_request *state);
/* What that field says, if the request is a peer's. */
struct record listing_from_peer(const struct request *request);
