#include "server/proxy/disk/answer.h"

#include <inttypes.h>

#include "server/http/validators.h"
#include "server/proxy/proxy.h"

/* The request as a server would get it, but only the fields that choose the answer. */
static const struct head *wishes_of(const struct order *order)
{
    static struct buffer text;
    static struct head head;
    text.length = 0;
    write_chosen_fields(&text, &order->request->head,
                        (CACHE_CONDITIONS | HAS(RANGE) | HAS(IF_RANGE)) & ~order->omit);
    buffer_add(&text, order->fields);
    parse_trailers(&head, buffer_span(&text));
    return &head;
}

static void write_head(struct buffer *text, int status, struct span reason, const struct head *head,
                       int64_t age)
{
    field_set omit =
        HAS(CONTENT_LENGTH) | (status == head->status && status != 206
                                   ? 0
                                   : HAS(CONTENT_RANGE) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST));
    /* A stored head ends in our own Via, which is about to be added again. */
    struct head without_via = *head;
    without_via.field_count -= age >= 0;
    write_status_line(text, status, reason);
    write_fields(text, &without_via, omit);
    if (age >= 0)
        write_number_field(text, SPAN("Age"), (uint64_t)age);
}

struct range answer_from_disk(const struct order *order, const struct head *head, uint64_t length,
                              int64_t age, struct buffer *text)
{
    const struct head *wishes = wishes_of(order);
    bool bodiless = order->request->method == METHOD_HEAD && !order->as_get;
    struct ranges ranges = {0};
    struct range range = {0, length};
    enum range_verdict verdict = (head->status == 200 || head->status == 206) && !bodiless &&
                                         validators_allow_range(wishes, head, time(NULL))
                                     ? ranges_of_request(wishes, length, &ranges)
                                     : RANGE_WHOLE;
    if (validators_say_not_modified(wishes, head, time(NULL))) {
        write_head(text, 304, SPAN("Not Modified"), head, age);
        return (struct range){0};
    }
    if (verdict == RANGE_UNSATISFIABLE) {
        buffer_printf(
            text, "HTTP/1.1 416 Range Not Satisfiable\r\nContent-Range: bytes */%" PRIu64 "\r\n",
            length);
        range.end = 0;
    } else if (verdict == RANGE_PARTS && ranges.count == 1) {
        write_head(text, 206, SPAN("Partial Content"), head, age);
        write_content_range(text, range = ranges.items[0], length);
    } else {
        write_head(text, head->status == 206 ? 200 : head->status,
                   head->status == 206 ? SPAN("OK") : head->reason, head, age);
    }
    write_number_field(text, SPAN("Content-Length"), range.end - range.start);
    return bodiless ? (struct range){0} : range;
}
