/*
 * What the newest index has said of a file: its listing. That is how a file without a digest in its
 * path is verified, and how a rebuilt one is noticed.
 *
 * A listing holds within its section, and for whoever could read the index. Each node of a cluster
 * reads indexes for itself, so one that asks a peer for a file passes the listing on:
 *
 *     Cachectl-Listing: age=MICROSECONDS, digest=ALGORITHM:HEX, signed=1
 *
 * "signed" stands for QUERY_IS_PUBLIC_SIGNATURE.
 */
#pragma once

#include "server/registry/auth/registry_meta.h"
#include "server/registry/index_parser.h"
#include "server/registry/links.h"

/* These functions write listings while an index is sent. `login_id` is 0 for a public index. */

/* Records the listing of `file`, unless the index may not list that file. The index
 * is the reply to the context's request. */
void listing_add(const struct link_context *context, uint64_t login_id,
                 const struct listed_file *file);
/* Records the digest that a public index gives for `target`. */
void listing_add_target(const struct target *target, const struct digest *digest);
/* Must this body of an index be read for its digests, or has that been done lately? */
bool listing_needs_index(const struct served_index *index);
/* Is equal for requests that one reading of an index serves. */
uint64_t listing_reading_id(const struct served_index *index);
/* Returns when the last whole reading began, or INT64_MIN. */
int64_t listing_read_ns(const struct served_index *index);
void listing_finish_index(const struct served_index *index, int64_t began_ns);
/* Records that an unreadable index is being sent. If the index is new, any file on its server may
 * have changed. */
void listing_skip_index(const struct target *index, uint64_t body_id);

/* These functions read listings. A listing may have no digest. */

struct record listing_of_target(const struct target *target, uint64_t login_id);
/* Returns the digest that the path or a recent listing gives for the body, which may be empty. */
struct digest listing_expected_digest(const struct registry_request *state);

/* Says what the query of a file's URL means, by the index that has listed the URL. */
enum query_role listing_query_role(const struct request *request);

enum digest_match {
    DIGEST_NOT_EXPECTED,
    DIGEST_MATCHES,
    DIGEST_NOT_COMPUTED, /* the copy has not been hashed with the expected digest's algorithm */
    DIGEST_DIFFERS,
};

/* Does a stored body have the expected digest? */
enum digest_match listing_match(const struct registry_request *state,
                                const struct registry_meta *meta);
/* Does the same, but in a cluster too goes by what this node's signed index says of a list. */
enum digest_match listing_match_in_outage(const struct registry_request *state,
                                          const struct registry_meta *meta);
/* Since `confirmed_ns`, may an index have announced another build of the file, or of the file that
 * this one is about? */
bool listing_has_changed(const struct registry_request *state, const struct registry_meta *meta,
                         int64_t confirmed_ns);
/* Records that the upstream has just sent or confirmed this body, which is therefore taken to be
 * the listed one. */
void listing_bind_to_body(const struct registry_request *state, const struct registry_meta *meta);

/* For a kind whose digests are advisory: takes note of a body that has been downloaded, and has the
 * digest `found`. If that is not the expected digest, the body is fetched once more, since it may
 * have been damaged on its way. The same bytes twice count as the listed file. */
void listing_record_advisory_download(const struct request *request, uint64_t body_id,
                                      const struct digest *found);

/* Writes the Cachectl-Listing field, or nothing if no index has listed the file. */
void listing_write_for_peer(struct buffer *out, const struct registry_request *state);
/* Reads the Cachectl-Listing field of a peer's request. Returns NO_RECORD for any other client. */
struct record listing_from_peer(const struct request *request);
