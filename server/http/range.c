/* Parses and writes Range and Content-Range. */
#include "server/http/range.h"

#include "shm/base/array.h"

/* Adds one "first-last", "first-" or "-count", unless it lies past the end. Returns false if `text`
 * is malformed or the list is full. */
static bool add_range(struct span text, uint64_t total, struct ranges *ranges)
{
    if (!span_contains(text, '-') || ranges->count == RANGES_MAX)
        return false;
    struct span first = span_cut(&text, '-');
    struct range range = {0, total};
    uint64_t last = UINT64_MAX;
    if ((text.length > 0 || first.length == 0) && !span_to_number(text, &last))
        return false;
    if (first.length == 0)
        range.start = last < total ? total - last : 0;
    else if (!span_to_number(first, &range.start) || last < range.start)
        return false;
    else if (last < total)
        range.end = last + 1;
    if (range.start < range.end)
        ARRAY_APPEND(ranges->items, ranges->count) = range;
    return true;
}

enum range_result ranges_of_request(const struct head *request, uint64_t total,
                                    struct ranges *ranges)
{
    struct span rest = head_value(request, FIELD_RANGE);
    ranges->count = 0;
    if (!span_skip(&rest, SPAN("bytes=")) || total == 0 || head_count(request, FIELD_RANGE) > 1)
        return RANGE_WHOLE;
    bool any = false;
    while (rest.length > 0) {
        struct span member = member_cut(&rest);
        if (member.length > 0 && !add_range(member, total, ranges))
            return RANGE_WHOLE;
        any |= member.length > 0;
    }
    /* Overlapping ranges must not let a small request fetch the object many times over. */
    uint64_t left = total;
    for (size_t i = 0; i < ranges->count; i++) {
        uint64_t length = ranges->items[i].end - ranges->items[i].start;
        if (length > left)
            return RANGE_WHOLE;
        left -= length;
    }
    return !any ? RANGE_WHOLE : ranges->count > 0 ? RANGE_PARTS : RANGE_UNSATISFIABLE;
}

bool range_of_reply(const struct head *reply, struct range *range, uint64_t *total)
{
    struct span rest = head_value(reply, FIELD_CONTENT_RANGE);
    uint64_t last;
    if (!span_skip(&rest, SPAN("bytes ")) || head_count(reply, FIELD_CONTENT_RANGE) > 1 ||
        !span_to_number(span_cut(&rest, '-'), &range->start) ||
        !span_to_number(span_cut(&rest, '/'), &last) || !span_to_number(rest, total))
        return false;
    range->end = last + 1;
    return range->start <= last && last < *total && *total <= INT64_MAX;
}

bool reply_hints_at_range(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_CONTENT_RANGE);
    for (struct span member; member_next(&reader, &member);)
        for (size_t i = 0; i < member.length; i++)
            if (is_digit(member.data[i]))
                return true;
    return false;
}

void write_content_range(struct buffer *out, struct range range, uint64_t total)
{
    ASSERT(range.start < range.end && range.end <= total);
    buffer_add(out, SPAN("Content-Range: bytes "));
    buffer_add_number(out, range.start);
    buffer_add_char(out, '-');
    buffer_add_number(out, range.end - 1);
    buffer_add_char(out, '/');
    buffer_add_number(out, total);
    buffer_add(out, SPAN("\r\n"));
}

void write_range(struct buffer *out, struct range range, uint64_t total)
{
    buffer_add(out, SPAN("Range: bytes="));
    buffer_add_number(out, range.start);
    buffer_add_char(out, '-');
    if (range.end < total)
        buffer_add_number(out, range.end - 1);
    buffer_add(out, SPAN("\r\n"));
}

struct range ranges_hull(const struct ranges *ranges)
{
    struct range hull = ranges->count ? ranges->items[0] : (struct range){0};
    for (size_t i = 1; i < ranges->count; i++) {
        hull.start = ranges->items[i].start < hull.start ? ranges->items[i].start : hull.start;
        hull.end = ranges->items[i].end > hull.end ? ranges->items[i].end : hull.end;
    }
    return hull;
}
