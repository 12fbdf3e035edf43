/*
 * Choosing among variants (RFC 9111 section 4.1). A variant records, a line each, the request's
 * normalised value for every field that the reply varies on. It is empty if there is no Vary.
 *
 * Variants are stored, so they must not hold credentials. The value of any field that is not known
 * to be harmless counts as a secret, and is recorded as a hash.
 */
#pragma once

#include "server/http/head.h"

enum {
    VARY_NAMES_MAX = 32
};

/* Names a line that a feature may add to a variant, with a hash in hexadecimal as its value. No
 * reply can vary on this name, and vary_matches() matches the line with no request. */
#define VARY_LOGIN_NAME "cachectl-login"

/* Returns false if Vary holds "*", an invalid field name, VARY_LOGIN_NAME or too many names. */
bool vary_is_usable(const struct head *reply);

void vary_write_variant(struct buffer *out, const struct head *request, const struct head *reply);

/* Writes the variant that `request` would have under the same Vary as `other`. */
void vary_write_like(struct buffer *out, const struct head *request, struct span other);

/* Does `variant` record a secret? Only a client that knows the secret can fetch such a variant. */
bool vary_has_secret(struct span variant);

/* Version 0.1.0 recorded secrets in clear. vary_write_hashed() writes such a variant as it is
 * recorded now, and copies every other line unchanged. */
bool vary_has_clear_secret(struct span variant);
void vary_write_hashed(struct buffer *out, struct span variant);

/* Writes the fields of a request that would get `variant`. Returns false, and writes nothing, if
 * the variant records a secret. */
bool vary_write_fields(struct buffer *out, struct span variant);

/* Does `request` select `variant`? Overwrites `scratch`. */
bool vary_matches(struct span variant, const struct head *request, struct buffer *scratch);
