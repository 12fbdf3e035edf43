/* HTTP dates (RFC 9110 section 5.6.7), as seconds since 1970. */
#pragma once

#include "server/http/head.h"

/* Accepts all three date formats. `now` decides the century of a two-digit year. */
bool date_parse(struct span text, int64_t now, int64_t *date);

/* Parses the first line of the field `id`. Returns false if that is missing or is not a date. */
bool head_date(const struct head *head, enum field_id id, int64_t now, int64_t *date);

void write_date_field(struct buffer *out, struct span name, int64_t date);
