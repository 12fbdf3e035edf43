#include "server/proxy/deliver.h"

#include <inttypes.h>
#include <sys/random.h>

#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/request/context.h"

/* What a 304 carries (RFC 9110 section 15.4.5), and what its one client alone is to have. */
#define NOT_MODIFIED_FIELDS                                                                        \
    (HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(CONTENT_LOCATION) | HAS(DATE) |             \
     VALIDATORS | HAS(EXPIRES) | HAS(VARY) | HAS(VIA) | HAS(CACHE_STATUS) | HAS(AGE) |             \
     HAS(SET_COOKIE))
#define WHOLE_BODY_FIELDS (HAS(CONTENT_RANGE) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST))

struct multipart {
    struct ranges ranges;
    size_t next;
    uint64_t base, total;
    uint64_t boundary;
    struct buffer type_line;
};

/* What there is to answer with. */
struct offer {
    struct span text; /* a head ready to send, but for its ending */
    int64_t age;      /* in seconds; negative for a reply that has just come */
    int status;
    uint64_t base, total; /* where the body begins in the representation, and how long that is */
    bool seekable;
};

static struct buffer *begin_head(const struct offer *offer, int status, const char *reason,
                                 const struct head *head, field_set fields)
{
    struct buffer *out = reply_scratch();
    write_status_line(out, status, span_from(reason));
    write_chosen_fields(out, head, fields);
    if (offer->age >= 0)
        write_number_field(out, SPAN("Age"), (uint64_t)offer->age);
    return out;
}

static void send_head(struct reply *reply, struct buffer *head, int status, uint64_t length)
{
    reply_send_head(reply, (struct reply_head){.rest = head, status, length});
}

static void send_whole(struct delivery *delivery, struct reply *reply, const struct offer *offer)
{
    struct reply_head head = {.rest = reply_scratch(), offer->status, offer->total};
    if (offer->age >= 0) {
        head.stored = offer->text;
        write_number_field(head.rest, SPAN("Age"), (uint64_t)offer->age);
    } else {
        buffer_add(head.rest, offer->text);
    }
    reply_send_head(reply, head);
    delivery->end = reply->has_body ? offer->total : 0;
}

static void aim_at(struct delivery *delivery, struct range range, uint64_t base)
{
    delivery->sender.offset = range.start - base;
    delivery->end = range.end - base;
}

/* The lines before the range `index`, or after the last one. */
static struct span part_delimiter(const struct multipart *multipart, size_t index)
{
    static struct buffer out;
    out.length = 0;
    bool last = index == multipart->ranges.count;
    buffer_printf(&out, "%s--%016" PRIx64 "%s\r\n", index ? "\r\n" : "", multipart->boundary,
                  last ? "--" : "");
    if (!last) {
        buffer_add(&out, buffer_span(&multipart->type_line));
        write_content_range(&out, multipart->ranges.items[index], multipart->total);
        buffer_add(&out, SPAN("\r\n"));
    }
    return buffer_span(&out);
}

static void send_multipart(struct delivery *delivery, struct reply *reply,
                           const struct offer *offer, const struct head *head,
                           const struct ranges *ranges)
{
    struct multipart *multipart = delivery->multipart = must_allocate(sizeof *multipart);
    *multipart = (struct multipart){.ranges = *ranges, .base = offer->base, .total = offer->total};
    if (getrandom(&multipart->boundary, sizeof multipart->boundary, 0) < 0)
        multipart->boundary = reply->request->hash;
    write_chosen_fields(&multipart->type_line, head, HAS(CONTENT_TYPE));
    uint64_t length = part_delimiter(multipart, ranges->count).length;
    for (size_t i = 0; i < ranges->count; i++)
        length +=
            part_delimiter(multipart, i).length + ranges->items[i].end - ranges->items[i].start;
    struct buffer *out =
        begin_head(offer, 206, "Partial Content", head, ~(WHOLE_BODY_FIELDS | HAS(CONTENT_TYPE)));
    buffer_printf(out, "Content-Type: multipart/byteranges; boundary=%016" PRIx64 "\r\n",
                  multipart->boundary);
    send_head(reply, out, 206, length);
}

static bool ascend(const struct ranges *ranges)
{
    for (size_t i = 1; i < ranges->count; i++)
        if (ranges->items[i].start < ranges->items[i - 1].end)
            return false;
    return true;
}

/* Returns false if the whole is to be sent instead. */
static bool send_ranges(struct delivery *delivery, struct reply *reply, const struct offer *offer,
                        const struct head *head)
{
    const struct request *request = reply->request;
    struct ranges ranges;
    if (request->method != METHOD_GET || offer->status != 200 || offer->total == LENGTH_UNKNOWN ||
        !validators_allow_range(&request->head, head, time(NULL)))
        return false;
    enum range_verdict verdict = ranges_of_request(&request->head, offer->total, &ranges);
    if (verdict == RANGE_WHOLE || (!offer->seekable && !ascend(&ranges)))
        return false;
    if (verdict == RANGE_UNSATISFIABLE) {
        struct buffer *out = begin_head(offer, 416, "Range Not Satisfiable", head,
                                        HAS(DATE) | HAS(VIA) | VALIDATORS | HAS(SET_COOKIE));
        buffer_printf(out, "Content-Range: bytes */%" PRIu64 "\r\n", offer->total);
        send_head(reply, out, 416, 0);
    } else if (ranges.count == 1) {
        struct buffer *out = begin_head(offer, 206, "Partial Content", head, ~WHOLE_BODY_FIELDS);
        write_content_range(out, ranges.items[0], offer->total);
        send_head(reply, out, 206, ranges.items[0].end - ranges.items[0].start);
        aim_at(delivery, ranges.items[0], offer->base);
    } else {
        send_multipart(delivery, reply, offer, head, &ranges);
    }
    return true;
}

/* Returns false if the request's conditions call for no 304. */
static bool send_not_modified(struct reply *reply, const struct offer *offer,
                              const struct head *head)
{
    if (!validators_say_not_modified(&reply->request->head, head, time(NULL)))
        return false;
    send_head(reply, begin_head(offer, 304, "Not Modified", head, NOT_MODIFIED_FIELDS), 304, 0);
    return true;
}

static void send_what_was_asked(struct delivery *delivery, struct reply *reply,
                                const struct offer *offer)
{
    static struct head head;
    const struct request *request = reply->request;
    if (request->head.present & (CACHE_CONDITIONS | HAS(RANGE)) && request_is_cacheable(request)) {
        parse_reply(&head, offer->text);
        if (send_not_modified(reply, offer, &head) || send_ranges(delivery, reply, offer, &head))
            return;
    }
    ASSERT(offer->base == 0);
    send_whole(delivery, reply, offer);
}

static void deliver_stored(struct delivery *delivery, struct reply *reply,
                           const struct entry *entry)
{
    const struct request *request = reply->request;
    struct freshness freshness = stored_freshness(entry, request);
    reply->outcome.stale = !is_fresh(&freshness);
    reply->outcome.ttl = freshness.lifetime - freshness.age_ms / 1000;
    if (request->client.by_peer) {
        reply->provenance = stored_provenance(entry);
        reply->provenance.age.lifetime = (uint32_t)freshness.lifetime;
    }
    reply->content_head = span_of(entry_head(entry));
    send_what_was_asked(delivery, reply,
                        &(struct offer){.text = reply->content_head,
                                        .age = freshness.age_ms / 1000,
                                        .status = entry->meta.status,
                                        .base = entry_part(entry).offset,
                                        .total = stored_total(entry),
                                        .seekable = sender_can_seek(&delivery->sender)});
}

static uint64_t length_of_fetched(const struct fetch *fetch, const struct entry *entry)
{
    const struct upstream_request *upstream = fetch->upstream;
    uint64_t length;
    if (upstream->trailers.length > 0)
        return LENGTH_UNKNOWN; /* only chunks can carry them */
    if (entry && fetch->refusal != UNCACHEABLE_PART)
        return stored_length(entry);
    if (upstream->framing.kind == FRAMING_NONE)
        return head_content_length(&upstream->reply, &length) ? length : LENGTH_UNKNOWN;
    return upstream->framing.kind == FRAMING_LENGTH ? upstream->framing.length : LENGTH_UNKNOWN;
}

static bool asks_for_connection_login(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_WWW_AUTHENTICATE);
    for (struct span challenge; member_next(&reader, &challenge);)
        if (scheme_logs_connection_in(challenge))
            return true;
    return false;
}

/* A reply that is passed on as it is may still be one that the client has. */
static void send_as_fetched(struct delivery *delivery, struct reply *reply,
                            const struct offer *offer, const struct fetch *fetch)
{
    static struct head head;
    const struct request *request = reply->request;
    if (fetch->hides_conditions && request->head.present & CACHE_CONDITIONS &&
        request_is_cacheable(request)) {
        parse_reply(&head, offer->text);
        if (send_not_modified(reply, offer, &head))
            return;
    }
    send_whole(delivery, reply, offer);
}

static void deliver_fetched(struct delivery *delivery, struct reply *reply,
                            const struct fetch *fetch)
{
    static struct buffer text;
    const struct entry *entry = delivery->sender.entry;
    text.length = 0;
    write_origin_head(&text, fetch->request, fetch->reply);
    /* Without this, a browser begins no such login through a proxy (RFC 4559 section 6). */
    if (fetch->reply->status == 401 && !fetch->request->site &&
        asks_for_connection_login(fetch->reply))
        buffer_add(&text, SPAN("Proxy-Support: Session-Based-Authentication\r\n"));
    struct offer offer = {.text = buffer_span(&text),
                          .age = -1,
                          .status = fetch->reply->status,
                          .total = length_of_fetched(fetch, entry),
                          .seekable = sender_can_seek(&delivery->sender)};
    reply->provenance = fetch->upstream->provenance;
    reply->provenance.age = fetch->age;
    reply->content_head = offer.text;
    reply->refusal = fetch->refusal;
    if (entry && offer.status != 206)
        send_what_was_asked(delivery, reply, &offer);
    else
        send_as_fetched(delivery, reply, &offer, fetch);
}

void delivery_begin(struct delivery *delivery, struct reply *reply)
{
    reply->entry = delivery->sender.entry;
    if (delivery->sender.fetch)
        deliver_fetched(delivery, reply, delivery->sender.fetch);
    else
        deliver_stored(delivery, reply, delivery->sender.entry);
}

/* Returns false after the last part. */
static bool begin_next_part(struct delivery *delivery, struct reply *reply)
{
    struct multipart *multipart = delivery->multipart;
    size_t index = multipart->next++;
    reply_write(reply, part_delimiter(multipart, index));
    if (index == multipart->ranges.count)
        return false;
    aim_at(delivery, multipart->ranges.items[index], multipart->base);
    return true;
}

enum flow delivery_pump(struct delivery *delivery, struct reply *reply)
{
    if (reply_filter_is_busy(reply))
        reply->filter->resume(reply->filter, reply);
    do {
        enum flow flow = delivery->sender.offset == delivery->end
                             ? FLOW_DONE
                             : sender_pump(&delivery->sender, reply, delivery->end);
        if (flow != FLOW_DONE)
            return flow;
    } while (delivery->multipart && begin_next_part(delivery, reply));
    return reply_end(reply, sender_trailers(&delivery->sender));
}

void delivery_close(struct delivery *delivery)
{
    sender_close(&delivery->sender);
    if (!delivery->multipart)
        return;
    buffer_free(&delivery->multipart->type_line);
    free(delivery->multipart);
}
