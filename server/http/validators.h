/* Entity tags, modification dates and conditional requests (RFC 9110 sections 8.8 and 13). */
#pragma once

#include "server/http/head.h"

#define VALIDATORS (HAS(ETAG) | HAS(LAST_MODIFIED))
#define CACHE_CONDITIONS (HAS(IF_NONE_MATCH) | HAS(IF_MODIFIED_SINCE))

/* `now` is in seconds since 1970 throughout. */

/* Do the request's conditions call for 304 in place of `stored`? */
bool validators_say_not_modified(const struct head *request, const struct head *stored,
                                 int64_t now);

/* False if the request's If-Range calls for the whole of `stored`. */
bool validators_allow_range(const struct head *request, const struct head *stored, int64_t now);

/* What vouches for every byte of a reply: a strong ETag, or else a date that is old enough to be
 * strong. Empty if there is nothing. */
struct span validators_strong(const struct head *reply, int64_t now);

/* Are the two replies, byte for byte, of the same representation? */
bool validators_prove_same(const struct head *a, const struct head *b, int64_t now);

/* Is the 304 `update` about `stored`? (RFC 9111 section 4.3.4) */
bool validators_select(const struct head *update, const struct head *stored, int64_t now);

/* Has `stored` every validator that `reply` has, with the same value? (section 4.3.5) */
bool validators_repeat(const struct head *reply, const struct head *stored);

/* Could the 206 `rest`, which may leave out what If-Range made known, continue `stored`? */
bool validators_continue(const struct head *rest, const struct head *stored, int64_t now);

/* The fields that ask whether `stored` is still good. */
void write_conditions(struct buffer *out, const struct head *stored);

/* The head of `stored` with the fields of `update` in place of its own (RFC 9111 section 3.2). */
void write_updated_head(struct buffer *out, const struct head *stored, const struct head *update);
