#include "server/cache/storing.h"

#include "server/http/date.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/io/address.h"
#include "server/io/loop.h"
#include "server/request/context.h"
#include "shm/base/clock.h"
#include "shm/store/hit_for_miss.h"

enum {
    RECALL_MS = 30 * 1000
};

/* The head is kept ready to send, so that a hit only adds Age and its framing. */
static void write_shared_head(struct buffer *out, const struct request *request,
                              const struct head *reply, const struct directives *directives)
{
    field_set omit = HAS(AGE) | HAS(CONTENT_LENGTH) | HAS(SET_COOKIE) | HAS(TRAILER);
    if (reply->status == 206) {
        omit |= HAS(CONTENT_RANGE) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST);
        write_status_line(out, 200, SPAN("OK"));
    } else {
        write_status_line(out, reply->status, reply->reason);
    }
    for (const struct field *field = reply->fields; field < reply->fields + reply->field_count;
         field++)
        if (!field->hop_by_hop && !field_is_in(field, omit) &&
            !directives_withhold(directives, reply, field->name))
            write_field(out, field->name, field->value);
    if (!(reply->present & HAS(DATE)))
        write_date_field(out, SPAN("Date"), time(NULL));
    request_write_via(out, request, head_version(reply));
}

static bool place_part(const struct request *request, const struct head *reply,
                       struct new_object *object)
{
    struct range range;
    uint64_t total;
    /* After If-Range, an origin may leave out what the client is taken to know already, such as
     * Content-Encoding (RFC 9110 section 15.3.7). */
    bool abridged = request->head.present & HAS(IF_RANGE) && !(reply->present & HAS(CONTENT_TYPE));
    if (abridged || !(request->head.present & HAS(RANGE)) ||
        !range_of_reply(reply, &range, &total) ||
        (object->length != LENGTH_UNKNOWN && object->length != range.end - range.start))
        return false;
    object->length = range.end - range.start;
    object->meta.status = 200;
    object->part.offset = range.start;
    object->part.total = object->length < total ? total : 0;
    return true;
}

static struct object_meta meta_of(const struct head *reply, const struct freshness *freshness,
                                  struct moment requested, int64_t now_ms)
{
    return (struct object_meta){
        .requested_ns = requested.boot_ns,
        .born_ms = now_ms - freshness->age_ms,
        .lifetime = (uint32_t)freshness->lifetime,
        .stale_while_revalidate = (uint32_t)freshness->stale_while_revalidate,
        .stale_if_error = (uint32_t)freshness->stale_if_error,
        .status = (uint16_t)reply->status,
        .never_stale = freshness->never_stale,
        .has_validator = reply->present & VALIDATORS,
    };
}

static void write_text(const struct request *request, const struct head *reply,
                       const struct directives *directives, struct new_object *object)
{
    static struct buffer variant;
    static struct buffer head;
    variant.length = head.length = 0;
    vary_write_variant(&variant, &request->head, reply);
    write_shared_head(&head, request, reply, directives);
    object->key = bytes_of(buffer_span(&request->key));
    object->variant = bytes_of(buffer_span(&variant));
    object->head = bytes_of(buffer_span(&head));
}

static void date_copy(struct new_object *object, struct copy_age age)
{
    if (age.requested_ns == 0)
        return;
    object->meta.born_ms = age.born_ms;
    /* Or a rule's lifetime would begin again at each hop, and two nodes could keep a copy for ever.
     */
    if (age.lifetime < object->meta.lifetime)
        object->meta.lifetime = age.lifetime;
    object->began_ns = object->meta.requested_ns;
    if (age.requested_ns < object->began_ns)
        object->meta.requested_ns = age.requested_ns;
}

static void add_provenance(struct new_object *object, const struct request *request,
                           const struct provenance *provenance)
{
    static struct buffer urls;
    urls.length = 0;
    if (request->rule->key)
        url_write(&urls, &request->url);
    if (provenance->redirects.length > 0)
        buffer_printf(&urls, " %.*s", SPAN_ARGS(span_trim(provenance->redirects)));
    object->urls = bytes_of(buffer_span(&urls));
    object->purged_hosts = provenance->purged_hosts;
    object->meta.from_loopback = provenance->zones >> ZONE_LOOPBACK & 1;
    object->meta.from_link_local = provenance->zones >> ZONE_LINK_LOCAL & 1;
    date_copy(object, provenance->age);
}

enum uncacheable_reason storing_describe_object(const struct request *request,
                                                const struct head *reply,
                                                const struct provenance *provenance,
                                                uint64_t length, struct moment requested,
                                                struct new_object *object)
{
    int64_t now_ms = clock_ms();
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    struct freshness freshness = lifetime_by_origin(request->rule, reply, &directives, requested);
    lifetime_apply_rule(request->rule, reply->status, &freshness);
    bool has_no_lifetime = freshness.lifetime == 0;
    if (provenance->validity != VALID_BY_LIFETIME)
        freshness = (struct freshness){
            freshness.age_ms, provenance->validity == VALID_WHILE_VOUCHED, .never_stale = true};
    enum uncacheable_reason refusal =
        storable(&request->head, &request->asked, reply, &directives, &freshness);
    bool shared_by_rule = refusal && request->rule->share_private && reply->status < 400;
    if (shared_by_rule) {
        directives.private = directives.no_store = false;
        directives.public = true;
        refusal = storable(&request->head, &request->asked, reply, &directives, &freshness);
    }
    if (refusal || rules_are_outdated())
        return refusal ? refusal : UNCACHEABLE_OVERTAKEN;
    if (provenance->validity != VALID_BY_LIFETIME)
        freshness.lifetime = 0;
    *object = (struct new_object){.hash = request->hash,
                                  .scope = request->scope,
                                  .rule_mark = lifetime_mark(request->rule),
                                  .meta = meta_of(reply, &freshness, requested, now_ms),
                                  .lease_tag.anonymous_only = has_no_lifetime,
                                  .length = length};
    object->meta.shared_by_rule = shared_by_rule;
    if (reply->status == 206 ? !place_part(request, reply, object)
                             : reply->status == 200 && reply_hints_at_range(reply))
        return UNCACHEABLE_PART;
    write_text(request, reply, &directives, object);
    add_provenance(object, request, provenance);
    return CACHEABLE;
}

void storing_remember(const struct request *request, enum uncacheable_reason refusal)
{
    if (refusal)
        hit_for_miss_write(proxy.segment, request->hash, (uint8_t)refusal, loop_now_ms());
    else
        hit_for_miss_erase(proxy.segment, request->hash);
}

enum uncacheable_reason storing_recall(const struct request *request)
{
    int64_t noted_ms;
    uint8_t refusal = hit_for_miss_read(proxy.segment, request->hash, &noted_ms);
    return loop_now_ms() - noted_ms < RECALL_MS ? refusal : CACHEABLE;
}
