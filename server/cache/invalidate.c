#include "server/cache/invalidate.h"

#include "server/cache/pattern.h"
#include "server/http/freshness.h"
#include "server/request/context.h"
#include "server/request/feature.h"

/* Resolves the URL in field `id` of the reply, using `text` for storage. Returns false if there is
 * none, or if it is of another origin, which the reply may not invalidate. */
static bool url_named_by(const struct request *request, const struct head *reply, enum field_id id,
                         struct buffer *text, struct url *url)
{
    struct span reference = head_value(reply, id);
    text->length = 0;
    return reference.data && url_resolve(text, &request->url, reference) &&
           !url_parse(buffer_span(text), url) && url_same_origin(url, &request->url);
}

void invalidate_url(struct purge *purge, const struct url *url)
{
    struct buffer text = {0};
    struct purge_sweep sweep;
    url_write(&text, url);
    purge_url(purge, buffer_span(&text));
    /* After a reload that changes keys, an old worker does not know the key that new workers give
     * the URL. It purges by prefix instead, which also looks at the URL that each entry was fetched
     * by. */
    if (live_settings()->keys_digest != proxy.config->keys_digest &&
        purge_pattern_begin(&sweep, PATTERN_PREFIX,
                            span_at_most(buffer_span(&text), sizeof sweep.sweep.pattern.text)))
        while (purge_pattern_step(&sweep, purge))
            continue;
    purge_publish_url(purge, buffer_span(&text));
    buffer_free(&text);
}

static void invalidate_written(struct purge *purge, const struct request *request,
                               const struct head *reply, const struct url *url)
{
    FOR_EACH_HOOK (feature, skips_invalidation)
        if (feature->skips_invalidation(request, reply, url))
            return;
    invalidate_url(purge, url);
}

void invalidate_after(struct purge *purge, const struct request *request, const struct head *reply)
{
    if (reply && reply->status >= 400)
        return;
    struct buffer text = {0};
    struct url url;
    invalidate_written(purge, request, reply, &request->url);
    if (reply && url_named_by(request, reply, FIELD_LOCATION, &text, &url))
        invalidate_written(purge, request, reply, &url);
    if (reply && url_named_by(request, reply, FIELD_CONTENT_LOCATION, &text, &url))
        invalidate_written(purge, request, reply, &url);
    buffer_free(&text);
}

bool post_reply_is_storable(const struct request *request, const struct head *reply)
{
    if (request->method != METHOD_POST || request->bypasses_cache ||
        rule_asks_for_leases(request->rule) || reply->status != 200)
        return false;
    struct directives directives = directives_of_reply(reply, request->site != NULL);
    struct buffer text = {0};
    struct url url;
    bool storable = has_explicit_lifetime(reply, &directives) &&
                    url_named_by(request, reply, FIELD_CONTENT_LOCATION, &text, &url) &&
                    span_equals(url.path, request->url.path);
    buffer_free(&text);
    return storable;
}
