#include "server/proxy/deliver.h"

#include <inttypes.h>
#include <sys/random.h>

#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "server/request/scratch.h"

/* The fields of a 304 (RFC 9110 section 15.4.5), and Set-Cookie, which is there only in a reply
 * that was fetched for this client. */
#define NOT_MODIFIED_FIELDS                                                                        \
    (HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(CONTENT_LOCATION) | HAS(DATE) |             \
     VALIDATORS | HAS(EXPIRES) | HAS(VARY) | HAS(VIA) | HAS(CACHE_STATUS) | HAS(AGE) |             \
     HAS(SET_COOKIE))
#define WHOLE_BODY_FIELDS (HAS(CONTENT_RANGE) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST))

/* The state of a multipart/byteranges body. */
struct multipart {
    struct ranges ranges;
    size_t next;          /* the index of the next range to send */
    uint64_t base, total; /* as in struct representation */
    uint64_t boundary;
    struct buffer type_line;
};

/* The stored or fetched reply that the client's answer is made from. */
struct representation {
    struct span text; /* the head, ready to send but for its ending */
    int64_t age;      /* in seconds; negative for a reply that has just come, which gets no Age */
    int status;
    uint64_t base;  /* the offset at which the sender's body begins; not 0 for a part */
    uint64_t total; /* the length of the whole, or LENGTH_UNKNOWN */
    bool seekable;  /* its ranges may be sent in any order */
};

/* Starts a head with another status than the representation's, and with only some of its fields. */
static void begin_head(struct buffer *out, const struct representation *content, int status,
                       const char *reason, const struct head *head, field_set fields)
{
    write_status_line(out, status, span_from(reason));
    write_chosen_fields(out, head, fields);
    if (content->age >= 0)
        write_number_field(out, SPAN("Age"), (uint64_t)content->age);
}

static void send_head(struct reply *reply, struct buffer *head, int status, uint64_t length)
{
    reply_send_head(reply, (struct reply_head){.rest = head, .status = status, .length = length});
}

static void send_whole(struct delivery *delivery, struct reply *reply,
                       const struct representation *content)
{
    SCRATCH_BUFFER(rest);
    struct reply_head head = {.rest = rest, .status = content->status, .length = content->total};
    ASSERT(content->base == 0);
    /* A stored head lasts as long as its entry is pinned, so it is sent from where it lies. */
    if (content->age >= 0) {
        head.stored = content->text;
        write_number_field(rest, SPAN("Age"), (uint64_t)content->age);
    } else {
        buffer_add(rest, content->text);
    }
    reply_send_head(reply, head);
    delivery->end = reply->has_body ? content->total : 0;
}

static void select_range(struct delivery *delivery, struct range range, uint64_t base)
{
    ASSERT(base <= range.start && range.start <= range.end);
    delivery->sender.offset = range.start - base;
    delivery->end = range.end - base;
}

/* Writes the lines that come before the range `index`, or after the last range. */
static void write_delimiter(struct buffer *out, const struct multipart *multipart, size_t index)
{
    ASSERT(index <= multipart->ranges.count);
    bool is_last = index == multipart->ranges.count;
    buffer_printf(out, "%s--%016" PRIx64 "%s\r\n", index ? "\r\n" : "", multipart->boundary,
                  is_last ? "--" : "");
    if (is_last)
        return;
    buffer_add(out, buffer_span(&multipart->type_line));
    write_content_range(out, multipart->ranges.items[index], multipart->total);
    buffer_add(out, SPAN("\r\n"));
}

static void send_multipart(struct delivery *delivery, struct reply *reply,
                           const struct representation *content, const struct head *head,
                           const struct ranges *ranges)
{
    struct multipart *multipart = delivery->multipart = must_allocate(sizeof *multipart);
    *multipart =
        (struct multipart){.ranges = *ranges, .base = content->base, .total = content->total};
    if (getrandom(&multipart->boundary, sizeof multipart->boundary, 0) < 0)
        multipart->boundary = reply->request->hash;
    write_chosen_fields(&multipart->type_line, head, HAS(CONTENT_TYPE));
    SCRATCH_BUFFER(delimiters);
    for (size_t i = 0; i <= ranges->count; i++)
        write_delimiter(delimiters, multipart, i);
    uint64_t length = delimiters->length;
    for (size_t i = 0; i < ranges->count; i++)
        length += ranges->items[i].end - ranges->items[i].start;
    SCRATCH_BUFFER(out);
    begin_head(out, content, 206, "Partial Content", head,
               ~(WHOLE_BODY_FIELDS | HAS(CONTENT_TYPE)));
    buffer_printf(out, "Content-Type: multipart/byteranges; boundary=%016" PRIx64 "\r\n",
                  multipart->boundary);
    send_head(reply, out, 206, length);
}

static bool ranges_ascend(const struct ranges *ranges)
{
    for (size_t i = 1; i < ranges->count; i++)
        if (ranges->items[i].start < ranges->items[i - 1].end)
            return false;
    return true;
}

/* Returns false if the whole is to be sent instead. */
static bool send_ranges(struct delivery *delivery, struct reply *reply,
                        const struct representation *content, const struct head *head)
{
    const struct request *request = reply->request;
    struct ranges ranges;
    if (request->method != METHOD_GET || content->status != 200 ||
        content->total == LENGTH_UNKNOWN ||
        !validators_allow_range(&request->head, head, time(NULL)))
        return false;
    enum range_result verdict = ranges_of_request(&request->head, content->total, &ranges);
    if (verdict == RANGE_WHOLE || (!content->seekable && !ranges_ascend(&ranges)))
        return false;
    SCRATCH_BUFFER(out);
    if (verdict == RANGE_UNSATISFIABLE) {
        begin_head(out, content, 416, "Range Not Satisfiable", head,
                   HAS(DATE) | HAS(VIA) | VALIDATORS | HAS(SET_COOKIE));
        buffer_printf(out, "Content-Range: bytes */%" PRIu64 "\r\n", content->total);
        send_head(reply, out, 416, 0);
    } else if (ranges.count == 1) {
        begin_head(out, content, 206, "Partial Content", head, ~WHOLE_BODY_FIELDS);
        write_content_range(out, ranges.items[0], content->total);
        send_head(reply, out, 206, ranges.items[0].end - ranges.items[0].start);
        select_range(delivery, ranges.items[0], content->base);
    } else {
        send_multipart(delivery, reply, content, head, &ranges);
    }
    return true;
}

/* Returns false if the request's conditions call for no 304. */
static bool send_not_modified(struct reply *reply, const struct representation *content,
                              const struct head *head)
{
    if (!validators_say_not_modified(&reply->request->head, head, time(NULL)))
        return false;
    SCRATCH_BUFFER(out);
    begin_head(out, content, 304, "Not Modified", head, NOT_MODIFIED_FIELDS);
    send_head(reply, out, 304, 0);
    return true;
}

/* Applies the request's conditions and range to a reply that is stored, or is being stored. */
static void send_what_was_asked(struct delivery *delivery, struct reply *reply,
                                const struct representation *content)
{
    const struct request *request = reply->request;
    if (request->head.present & (CACHE_CONDITIONS | HAS(RANGE)) && request_is_cacheable(request)) {
        SCRATCH_HEAD(head);
        parse_reply(head, content->text);
        if (send_not_modified(reply, content, head) || send_ranges(delivery, reply, content, head))
            return;
    }
    send_whole(delivery, reply, content);
}

static void deliver_stored(struct delivery *delivery, struct reply *reply,
                           const struct entry *entry)
{
    const struct request *request = reply->request;
    struct freshness freshness = stored_freshness(entry, request);
    reply->outcome.stale = !is_fresh(&freshness);
    reply->outcome.ttl = freshness.lifetime - freshness.age_ms / 1000;
    reply->provenance = stored_provenance(entry);
    reply->provenance.age.lifetime = (uint32_t)freshness.lifetime;
    reply->content_head = span_of(entry_head(entry));
    send_what_was_asked(delivery, reply,
                        &(struct representation){.text = reply->content_head,
                                                 .age = freshness.age_ms / 1000,
                                                 .status = entry->meta.status,
                                                 .base = entry_part(entry).offset,
                                                 .total = stored_total(delivery->sender.entry),
                                                 .seekable = sender_can_seek(&delivery->sender)});
}

static uint64_t length_of_fetched(const struct fetch *fetch, const struct entry *entry)
{
    const struct upstream_request *upstream = fetch->upstream;
    uint64_t length;
    if (upstream->trailers.length > 0)
        return LENGTH_UNKNOWN; /* only a chunked body can carry trailers */
    if (entry && fetch->uncacheable_reason != UNCACHEABLE_PART)
        return stored_length(entry);
    if (upstream->framing.kind == FRAMING_NONE)
        return head_content_length(&upstream->reply, &length) ? length : LENGTH_UNKNOWN;
    return upstream->framing.kind == FRAMING_LENGTH ? upstream->framing.length : LENGTH_UNKNOWN;
}

static bool asks_for_connection_login(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_WWW_AUTHENTICATE);
    for (struct span challenge; member_next(&reader, &challenge);)
        if (auth_scheme_is_connection_based(challenge))
            return true;
    return false;
}

/* Sends a reply that is relayed, or is a part. If the client's conditions were kept from the
 * origin, they are applied here. */
static void send_as_fetched(struct delivery *delivery, struct reply *reply,
                            const struct representation *content, const struct fetch *fetch)
{
    const struct request *request = reply->request;
    if (fetch->hides_conditions && request->head.present & CACHE_CONDITIONS &&
        request_is_cacheable(request)) {
        SCRATCH_HEAD(head);
        parse_reply(head, content->text);
        if (send_not_modified(reply, content, head))
            return;
    }
    send_whole(delivery, reply, content);
}

static void deliver_fetched(struct delivery *delivery, struct reply *reply,
                            const struct fetch *fetch)
{
    SCRATCH_BUFFER(text);
    const struct entry *entry = delivery->sender.entry;

    write_origin_head(text, fetch->request, fetch->reply);
    /* Without this field, a browser begins no NTLM or Negotiate login through a proxy (RFC 4559
     * section 6). */
    if (fetch->reply->status == 401 && !fetch->request->site &&
        asks_for_connection_login(fetch->reply))
        buffer_add(text, SPAN("Proxy-Support: Session-Based-Authentication\r\n"));
    struct representation content = {.text = buffer_span(text),
                                     .age = -1,
                                     .status = fetch->reply->status,
                                     .total = length_of_fetched(fetch, entry),
                                     .seekable = sender_can_seek(&delivery->sender)};
    reply->provenance = fetch->upstream->provenance;
    reply->provenance.age = fetch->age;
    reply->content_head = content.text;
    reply->uncacheable_reason = fetch->uncacheable_reason;
    if (entry && content.status != 206)
        send_what_was_asked(delivery, reply, &content);
    else
        send_as_fetched(delivery, reply, &content, fetch);
    reply->content_head = SPAN(""); /* it pointed into `text` */
}

void delivery_open_stored(struct delivery *delivery, struct reply *reply, struct entry *entry)
{
    struct entry *derived = NULL;
    FOR_EACH_HOOK (feature, find_derived)
        derived = derived ? derived : feature->find_derived(reply->request, entry);
    struct entry *sent = derived ? derived : entry;
    reply->outcome.from_lower_tier = tier_of(sent) != tier_top();
    sender_open(&delivery->sender, reply->request, &reply->downstream->task, sent, NULL);
    sender_record_hit(&delivery->sender);
    if (!derived)
        return;
    /* A derived object is of no use once its original has been evicted. */
    store_record_hit(store_of(entry), entry);
    delivery->original = entry_hold(entry);
    entry_drop(&derived);
}

void delivery_begin(struct delivery *delivery, struct reply *reply)
{
    struct entry *entry = delivery->original ? delivery->original : delivery->sender.entry;
    reply->entry = entry;
    reply->sends_derived = delivery->original != NULL;
    if (delivery->sender.fetch)
        deliver_fetched(delivery, reply, delivery->sender.fetch);
    else
        deliver_stored(delivery, reply, entry);
}

/* Returns false after the last part. */
static bool begin_next_part(struct delivery *delivery, struct reply *reply)
{
    struct multipart *multipart = delivery->multipart;
    size_t index = multipart->next++;
    SCRATCH_BUFFER(delimiter);
    write_delimiter(delimiter, multipart, index);
    reply_write(reply, buffer_span(delimiter));
    if (index == multipart->ranges.count)
        return false;
    select_range(delivery, multipart->ranges.items[index], multipart->base);
    return true;
}

enum flow delivery_pump(struct delivery *delivery, struct reply *reply)
{
    if (reply_filter_is_busy(reply))
        reply->filter->resume(reply->filter, reply);
    do {
        enum flow flow = delivery->sender.offset == delivery->end ||
                                 (reply->filter && reply->filter->needs_no_more)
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
    entry_drop(&delivery->original);
    if (!delivery->multipart)
        return;
    buffer_free(&delivery->multipart->type_line);
    free(delivery->multipart);
}
