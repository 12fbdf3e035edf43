/* Byte ranges (RFC 9110 section 14). */
#pragma once

#include "server/http/head.h"

#define RANGE_FIELDS (HAS(RANGE) | HAS(IF_RANGE))

enum {
    RANGES_MAX = 32
};

struct range {
    uint64_t start, end; /* `end` is one past the last byte */
};

struct ranges {
    size_t count;
    struct range items[RANGES_MAX];
};

enum range_verdict {
    RANGE_WHOLE, /* there is no Range, or one to ignore: malformed, too many, or overlapping */
    RANGE_PARTS,
    RANGE_UNSATISFIABLE,
};

static inline bool range_covers(struct range outer, struct range inner)
{
    return outer.start <= inner.start && inner.end <= outer.end;
}

/* What `request` asks of a representation of `total` bytes. */
enum range_verdict ranges_of_request(const struct head *request, uint64_t total,
                                     struct ranges *ranges);

/* The least range that holds all of them. */
struct range ranges_hull(const struct ranges *ranges);

/* Reads Content-Range. False unless it names one sound range of a known total. */
bool range_of_reply(const struct head *reply, struct range *range, uint64_t *total);

/* Has it a Content-Range that might mean a part, however it is spelled? One with no number in it
 * cannot. */
bool reply_hints_at_range(const struct head *reply);

void write_content_range(struct buffer *out, struct range range, uint64_t total);

/* The field that asks for `range` of a representation of `total` bytes. */
void write_range(struct buffer *out, struct range range, uint64_t total);
