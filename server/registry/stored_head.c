/* Writes a stored head from an upstream's head. */
#include "server/registry/stored_head.h"

#include <inttypes.h>

#include "server/config/registries.h"
#include "server/http/date.h"
#include "server/http/validators.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"

/* A field is left out if it is about the client who fetched the object, or is written anew. */
static bool is_left_out(const struct field *field, const struct target *target)
{
    static const char *const prefixes[] = {"Cachectl-", "RateLimit-", "X-RateLimit-",
                                           "Docker-RateLimit-", "Authentication-Info"};
    const char *digest_field = kind_of(target->registry)->digest_field;
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++)
        if (span_skip(&(struct span){field->name.data, field->name.length}, span_from(prefixes[i])))
            return true;
    if (target->path.class == PATH_DIGEST &&
        (field->id == FIELD_ETAG ||
         (digest_field && span_matches(field->name, span_from(digest_field)))))
        return true;
    return field->hop_by_hop ||
           field_is_in(field, HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(EXPIRES) |
                                  HAS(PRAGMA) | HAS(AGE) | HAS(DATE) | HAS(VARY) | HAS(SET_COOKIE) |
                                  HAS(SURROGATE_KEY));
}

/* The digest makes the best ETag, since it is the same at every mirror and blob store. */
static void write_digest_fields(struct buffer *out, const struct stored_head_params *params)
{
    const char *digest_field = kind_of(params->target->registry)->digest_field;
    struct buffer name = {0};
    digest_write_named(&name, &params->target->path.digest);
    buffer_printf(out, "ETag: \"%s\"\r\n", buffer_text(&name));
    if (digest_field)
        write_field(out, span_from(digest_field), buffer_span(&name));
    if (upstream_etag(params->reply).length > 0)
        write_field(out, SPAN(UPSTREAM_ETAG_FIELD), upstream_etag(params->reply));
    buffer_free(&name);
}

/* `cachectl purge --registry` must reach the object from each section that serves it. */
static void write_tags(struct buffer *out, const struct stored_head_params *params)
{
    const struct registries *all = &proxy.config->registries;
    buffer_add(out, SPAN("Surrogate-Key:"));
    for (const struct registry *registry = all->items; registry < all->items + all->count;
         registry++) {
        struct target there = target_within(registry, params->url);
        if (there.registry && there.rest.length <= params->target->rest.length)
            buffer_printf(out, " " REGISTRY_TAG "%s", registry->name);
    }
    buffer_add(out, SPAN("\r\n"));
}

void stored_head_write(struct buffer *out, const struct stored_head_params *params)
{
    /* These lifetimes are for caches downstream. freshness.c decides how long we use a copy. */
    static const char *const lifetimes[] = {[PATH_INDEX] = "max-age=0",
                                            [PATH_FILE] = "max-age=86400",
                                            [PATH_DIGEST] = "max-age=31536000, immutable"};
    ASSERT(path_is_stored(&params->target->path));
    const struct head *reply = params->reply;
    enum path_class class =
        reply->status == 200 || reply->status == 206 ? params->target->path.class : PATH_INDEX;
    write_status_line(out, reply->status, reply->reason);
    for (const struct field *field = reply->fields; field < reply->fields + reply->field_count;
         field++)
        if (!is_left_out(field, params->target))
            write_field(out, field->name, field->value);
    write_date_field(out, SPAN("Date"), time(NULL));
    /* The core would store no error that is marked private, and no cache reuses one unasked. */
    const char *sharing = params->meta->public_names.length > 0 ? "public, "
                          : reply->status < 400                 ? "private, "
                                                                : "";
    buffer_printf(out, "Cache-Control: %s%s\r\n", sharing, lifetimes[class]);
    write_tags(out, params);
    if (params->varies_by_accept)
        buffer_add(out, SPAN("Vary: Accept\r\n"));
    if (class == PATH_DIGEST)
        write_digest_fields(out, params);
    const char *digest_field = kind_of(params->target->registry)->digest_field;
    if (path_is_tag(&params->target->path) && params->meta->digest.algorithm &&
        !head_has_name(reply, span_from(digest_field))) {
        buffer_printf(out, "%s: ", digest_field);
        digest_write_named(out, &params->meta->digest);
        buffer_add(out, SPAN("\r\n"));
    }
    /* The core stores nothing that has neither a lifetime nor a validator. A reply that supplies a
     * damaged copy's lost bytes must get no ETag of its own, or it would pass for another version.
     */
    if (class == PATH_INDEX && !(reply->present & VALIDATORS) && !params->is_only_relayed)
        buffer_printf(out, "ETag: " MADE_UP_ETAG_PREFIX "%" PRIu64 "\"\r\n", params->meta->body_id);
    registry_meta_write(out, params->meta);
}
