/*
 * Choosing among variants (RFC 9111 section 4.1). A variant records, a line each, the request's
 * normalised value for every field that the reply varies on. It is empty if there is no Vary.
 */
#pragma once

#include "server/http/head.h"

enum {
    VARY_NAMES_MAX = 32
};

/* False for "*", for anything that is no field name, and for too many names. */
bool vary_is_usable(const struct head *reply);

void vary_write_variant(struct buffer *out, const struct head *request, const struct head *reply);

/* Writes the variant that `request` would have under the same Vary as `other`. */
void vary_write_like(struct buffer *out, const struct head *request, struct span other);

/* Writes the fields of a request that would get `variant`. */
void vary_write_fields(struct buffer *out, struct span variant);

/* Overwrites `scratch`. */
bool vary_matches(struct span variant, const struct head *request, struct buffer *scratch);
