#include "server/cache/storing.h"

#include "server/http/date.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/io/address.h"
#include "server/io/loop.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"
#include "shm/store/hit_for_miss.h"

enum {
    HIT_FOR_MISS_MS = 30 * 1000
};

/* Writes the head that every client of the entry gets. It is kept ready to send, so that a hit only
 * adds Age and its framing. A 206 is stored under the head of its whole. */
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

/* Sets which range of its whole a 206 holds. Returns false if the part cannot be stored. */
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

/* Writes the object's variant, head and URLs into `text`, and points the object to them. */
static void write_text(struct new_object *object, struct buffer *text,
                       const struct request *request, const struct head *reply,
                       const struct directives *directives, struct span redirects)
{
    ASSERT(text->length == 0);
    vary_write_variant(text, &request->head, reply);
    size_t head_start = text->length;
    write_shared_head(text, request, reply, directives);
    size_t urls_start = text->length;
    if (request->rule->key)
        url_write(text, &request->url);
    if (redirects.length > 0)
        buffer_printf(text, " %.*s", SPAN_ARGS(span_trim(redirects)));
    object->key = bytes_of(buffer_span(&request->key));
    object->variant = (struct bytes){text->data, head_start};
    object->head = (struct bytes){text->data + head_start, urls_start - head_start};
    object->urls = (struct bytes){text->data + urls_start, text->length - urls_start};
}

static void apply_provenance(struct new_object *object, const struct provenance *provenance)
{
    struct copy_age age = provenance->age;
    object->purged_hosts = provenance->purged_hosts;
    object->meta.from_loopback = provenance->zones >> ZONE_LOOPBACK & 1;
    object->meta.from_link_local = provenance->zones >> ZONE_LINK_LOCAL & 1;
    if (age.requested_ns == 0)
        return;
    /* A copy from another cache keeps its age and lifetime. If a rule's lifetime began again at
     * each hop, two caches could keep a copy fresh between them for ever. */
    object->meta.born_ms = age.born_ms;
    if (age.lifetime < object->meta.lifetime)
        object->meta.lifetime = age.lifetime;
    object->began_ns = object->meta.requested_ns; /* the object's cost is that of our own fetch */
    if (age.requested_ns < object->began_ns)
        object->meta.requested_ns = age.requested_ns;
}

enum uncacheable_reason storing_describe_object(const struct fetched_reply *fetched,
                                                struct new_object *object, struct buffer *text)
{
    const struct request *request = fetched->request;
    const struct head *reply = fetched->head;
    enum validity validity = fetched->provenance->validity;
    int64_t now_ms = clock_ms();
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    struct freshness freshness =
        lifetime_by_origin(request->rule, reply, &directives, fetched->requested);
    lifetime_apply_rule(request->rule, reply->status, &freshness);
    /* A reply whose lifetime is 0 even under the rule may differ for each user, so a lease on it
     * covers only requests without credentials. */
    bool has_no_lifetime = freshness.lifetime == 0;
    /* For storable(), a lease counts as a lifetime: either makes the reply worth keeping. */
    if (validity != VALID_BY_LIFETIME)
        freshness = (struct freshness){.age_ms = freshness.age_ms,
                                       .lifetime = validity == VALID_BY_LEASE,
                                       .never_stale = true};
    enum uncacheable_reason uncacheable_reason =
        storable(&request->head, &request->directives, reply, &directives, &freshness);
    bool shared_by_rule = uncacheable_reason && request->rule->share_private && reply->status < 400;
    if (shared_by_rule) {
        directives.private = directives.no_store = false;
        directives.public = true;
        uncacheable_reason =
            storable(&request->head, &request->directives, reply, &directives, &freshness);
    }
    if (uncacheable_reason || rules_are_outdated())
        return uncacheable_reason ? uncacheable_reason : UNCACHEABLE_OVERTAKEN;
    if (validity != VALID_BY_LIFETIME)
        freshness.lifetime = 0;
    *object = (struct new_object){.hash = request->hash,
                                  .scope = request->scope,
                                  .rule_mark = lifetime_settings_hash(request->rule),
                                  .meta = meta_of(reply, &freshness, fetched->requested, now_ms),
                                  .lease_tag.anonymous_only = has_no_lifetime,
                                  .length = fetched->length};
    object->meta.shared_by_rule = shared_by_rule;
    if (reply->status == 206 ? !place_part(request, reply, object)
                             : reply->status == 200 && reply_hints_at_range(reply))
        return UNCACHEABLE_PART;
    write_text(object, text, request, reply, &directives, fetched->provenance->redirects);
    apply_provenance(object, fetched->provenance);
    return CACHEABLE;
}

enum uncacheable_reason storing_check(const struct request *request,
                                      const struct upstream_request *upstream)
{
    SCRATCH_BUFFER(text);
    struct new_object object;
    ASSERT(upstream->has_reply);
    return storing_describe_object(&(struct fetched_reply){.request = request,
                                                           .head = &upstream->reply,
                                                           .provenance = &upstream->provenance,
                                                           .length = LENGTH_UNKNOWN,
                                                           .requested = moment_now()},
                                   &object, text);
}

void storing_record_hit_for_miss(const struct request *request,
                                 enum uncacheable_reason uncacheable_reason)
{
    if (uncacheable_reason)
        hit_for_miss_write(proxy.segment, request->hash, (uint8_t)uncacheable_reason,
                           loop_now_ms());
    else
        hit_for_miss_erase(proxy.segment, request->hash);
}

enum uncacheable_reason storing_hit_for_miss(const struct request *request)
{
    int64_t recorded_ms;
    uint8_t uncacheable_reason = hit_for_miss_read(proxy.segment, request->hash, &recorded_ms);
    return loop_now_ms() - recorded_ms < HIT_FOR_MISS_MS ? uncacheable_reason : CACHEABLE;
}
