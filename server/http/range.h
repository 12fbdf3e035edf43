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

enum range_result {
    RANGE_WHOLE, /* there is no Range, or one to ignore: malformed, too many, or overlapping */
    RANGE_PARTS,
    RANGE_UNSATISFIABLE,
};

static inline bool range_covers(struct range outer, struct range inner)
{
    return outer.start <= inner.start && inner.end <= outer.end;
}

/* Resolves the request's Range against a representation of `total` bytes. */
enum range_result ranges_of_request(const struct head *request, uint64_t total,
                                    struct ranges *ranges);

/* Returns the smallest range that covers all of `ranges`. */
struct range ranges_hull(const struct ranges *ranges);

/* Reads Content-Range. Returns false unless it gives one valid range and a known total. */
bool range_of_reply(const struct head *reply, struct range *range, uint64_t *total);

/* Might the reply's Content-Range, even if malformed, mean that the body is partial? A value
 * without any digit cannot. */
bool reply_hints_at_range(const struct head *reply);

void write_content_range(struct buffer *out, struct range range, uint64_t total);

/* Writes a Range field that asks for `range` of a representation of `total` bytes. */
void write_range(struct buffer *out, struct range range, uint64_t total);
