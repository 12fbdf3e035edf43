/* Entity tags, modification dates and conditional requests (RFC 9110 sections 8.8 and 13). */
#pragma once

#include "server/http/head.h"

#define VALIDATORS (HAS(ETAG) | HAS(LAST_MODIFIED))
#define CACHE_CONDITIONS (HAS(IF_NONE_MATCH) | HAS(IF_MODIFIED_SINCE))

/* `now` is in seconds since 1970 throughout. */

/* Should the request get 304 instead of `stored`, given its conditions? */
bool validators_say_not_modified(const struct head *request, const struct head *stored,
                                 int64_t now);

/* Returns false if the request's If-Range does not match, so that all of `stored` must be sent. */
bool validators_allow_range(const struct head *request, const struct head *stored, int64_t now);

/* Returns the reply's strong validator, or an empty span. That is its ETag unless the ETag is weak.
 * Without an ETag, it is a Last-Modified that is earlier than Date. */
struct span validators_strong(const struct head *reply, int64_t now);

/* Do strong validators show that the two replies have the same representation, byte for byte? */
bool validators_prove_same(const struct head *a, const struct head *b, int64_t now);

/* Does the 304 `update` apply to `stored`? (RFC 9111 section 4.3.4) */
bool validators_select(const struct head *update, const struct head *stored, int64_t now);

/* Does `stored` have each validator of `reply`, with the same value? (RFC 9111 section 4.3.5) */
bool validators_match_stored(const struct head *reply, const struct head *stored);

/* Is the 206 `rest` a part of the same representation as `stored`? Unlike validators_prove_same(),
 * this lets `rest` omit Content-Encoding, as a reply to If-Range may. */
bool validators_allow_resume(const struct head *rest, const struct head *stored, int64_t now);

/* Writes the conditional fields that revalidate `stored`. */
void write_conditions(struct buffer *out, const struct head *stored);

/* Writes the head of `stored`, updated with the fields of `update` (RFC 9111 section 3.2). */
void write_updated_head(struct buffer *out, const struct head *stored, const struct head *update);
