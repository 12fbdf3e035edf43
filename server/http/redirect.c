/* Combines the caching terms of a chain of redirects, and compares the URLs at which chains end. */
#include "server/http/redirect.h"

#include <inttypes.h>
#include <xxhash.h>

#include "server/http/storable.h"

bool status_is_followed(int status)
{
    return (status >= 301 && status <= 303) || status == 307 || status == 308;
}

static int64_t minimum(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

void redirect_limits_add(struct redirect_limits *limits, const struct redirect_step *redirect)
{
    const struct freshness *freshness = &redirect->freshness;
    bool is_permanent = status_allows_heuristic(redirect->reply->status) &&
                        !redirect->directives.no_cache &&
                        !has_explicit_lifetime(redirect->reply, &redirect->directives);
    int64_t left = freshness->lifetime - freshness->age_ms / 1000;
    if (!is_permanent) {
        limits->fresh_for = minimum(limits->fresh_for, left > 0 ? left : 0);
        limits->stale_while_revalidate =
            minimum(limits->stale_while_revalidate, freshness->stale_while_revalidate);
        limits->stale_if_error = minimum(limits->stale_if_error, freshness->stale_if_error);
    }
    limits->never_stale |= freshness->never_stale;
    limits->no_store |= redirect->directives.no_store;
    limits->private |=
        reply_is_personal(redirect->request, redirect->reply, &redirect->directives) ||
        directives_withhold(&redirect->directives, redirect->reply, SPAN("Location"));
}

bool redirect_limits_restrict(const struct redirect_limits *limits)
{
    return limits->fresh_for < SECONDS_MAX || limits->never_stale || limits->private ||
           limits->no_store;
}

static bool is_rewritten_directive(struct span member)
{
    const struct span names[] = {
        SPAN("max-age"),        SPAN("s-maxage"),  SPAN("stale-while-revalidate"),
        SPAN("stale-if-error"), SPAN("immutable"), SPAN("must-understand")};
    struct span name = span_trim(span_cut(&member, '='));
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (span_matches(name, names[i]))
            return true;
    return false;
}

static void add_seconds(struct buffer *out, const char *name, int64_t seconds)
{
    buffer_printf(out, "%s=%" PRId64 ", ", name, seconds);
}

static void add_lifetimes(struct buffer *out, const struct redirect_limits *limits,
                          const struct redirect_step *result)
{
    const struct directives *own = &result->directives;
    int64_t most = limits->fresh_for ? result->freshness.age_ms / 1000 + limits->fresh_for : 0;
    add_seconds(out, "max-age",
                minimum(most, own->max_age != ABSENT ? own->max_age : result->freshness.lifetime));
    if (own->s_maxage != ABSENT)
        add_seconds(out, "s-maxage", minimum(most, own->s_maxage));
    if (own->stale_while_revalidate > 0 && limits->stale_while_revalidate > 0)
        add_seconds(out, "stale-while-revalidate",
                    minimum(own->stale_while_revalidate, limits->stale_while_revalidate));
    if (own->stale_if_error > 0 && limits->stale_if_error > 0)
        add_seconds(out, "stale-if-error", minimum(own->stale_if_error, limits->stale_if_error));
}

void redirect_write_directives(struct buffer *out, const struct redirect_limits *limits,
                               const struct redirect_step *result)
{
    const struct head *reply = result->reply;
    const struct directives *own = &result->directives;
    /* The added max-age must not allow sharing that the final reply did not allow itself. */
    bool private = limits->private || reply_is_personal(result->request, reply, own);
    bool is_timed = has_explicit_lifetime(reply, own) || status_allows_heuristic(reply->status) ||
                    reply->status == 304;
    buffer_add_text(out,
                    own->field == FIELD_CACHE_CONTROL ? "Cache-Control: " : "CDN-Cache-Control: ");
    struct member_reader reader = head_members(reply, own->field);
    for (struct span member; member_next(&reader, &member);)
        if (!is_rewritten_directive(member) && !(private && span_matches(member, SPAN("public"))))
            buffer_printf(out, "%.*s, ", SPAN_ARGS(member));
    if (limits->no_store && !own->no_store)
        buffer_add_text(out, "no-store, ");
    if (private && !own->private)
        buffer_add_text(out, "private, ");
    if (limits->never_stale && !own->must_revalidate)
        buffer_add_text(out, "must-revalidate, ");
    if (is_timed)
        add_lifetimes(out, limits, result);
    else
        buffer_add_text(out, "no-cache, ");
    out->length -= strlen(", ");
    buffer_add(out, SPAN("\r\n"));
}

void redirect_urls_add(struct buffer *urls, const struct url *url, bool trusted)
{
    buffer_add_text(urls, trusted ? " +" : " ");
    url_write(urls, url);
}

bool redirect_urls_next(struct span *urls, struct url *url, bool *trusted)
{
    *urls = span_trim(*urls);
    *trusted = span_skip(urls, SPAN("+"));
    return urls->length > 0 && !url_parse(span_cut(urls, ' '), url);
}

struct url redirect_urls_last(struct span urls, const struct url *requested)
{
    struct url last = *requested;
    struct url url;
    for (bool trusted; redirect_urls_next(&urls, &url, &trusted);)
        last = url;
    return last;
}

/* An entry of `list` that ends in '-' matches every name with that prefix. */
static bool is_listed_parameter(struct span name, const char *const *list)
{
    for (; *list; list++) {
        struct span rest = name;
        bool is_prefix = (*list)[strlen(*list) - 1] == '-';
        if (span_skip(&rest, span_from(*list)) && (is_prefix || rest.length == 0))
            return true;
    }
    return false;
}

/* Writes the last URL of the list, without the parameters that S3, Google, Azure and CDNs sign it
 * with. The companions of a signature are left out only if there is a signature. */
static void write_last_resource(struct buffer *out, struct span urls)
{
    static const char *const signatures[] = {"Signature",        "sig",    "X-Amz-Signature",
                                             "X-Goog-Signature", "verify", NULL};
    static const char *const companions[] = {"X-Amz-",
                                             "X-Goog-",
                                             "Expires",
                                             "Policy",
                                             "Key-Pair-Id",
                                             "AWSAccessKeyId",
                                             "GoogleAccessId",
                                             "st",
                                             "se",
                                             "skt",
                                             "ske",
                                             "jwt",
                                             NULL};
    if (urls.length == 0)
        return;
    while (span_contains(urls, ' '))
        span_cut(&urls, ' ');
    buffer_add(out, span_cut(&urls, '?'));
    bool is_signed = false;
    for (struct span rest = urls, pair; (pair = span_cut(&rest, '&')).length + rest.length > 0;)
        is_signed |= is_listed_parameter(span_cut(&pair, '='), signatures);
    while (urls.length > 0) {
        struct span pair = span_cut(&urls, '&');
        struct span name = span_first(pair, span_find(pair, '='));
        if (!is_signed ||
            (!is_listed_parameter(name, signatures) && !is_listed_parameter(name, companions)))
            buffer_printf(out, " %.*s", SPAN_ARGS(pair));
    }
}

uint64_t redirect_url_hash(struct span url)
{
    struct buffer resource = {0};
    write_last_resource(&resource, url);
    uint64_t hash = XXH3_64bits(resource.data, resource.length);
    buffer_free(&resource);
    return hash;
}

bool redirect_urls_end_at_same_resource(struct span a, struct span b)
{
    struct buffer first = {0};
    struct buffer second = {0};
    write_last_resource(&first, a);
    write_last_resource(&second, b);
    bool alike = span_equals(buffer_span(&first), buffer_span(&second));
    buffer_free(&first);
    buffer_free(&second);
    return alike;
}
