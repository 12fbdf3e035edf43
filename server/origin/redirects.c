/* Collects the caching limits and fields of each redirect, and applies them to the final reply. */
#include "server/origin/redirects.h"

#include "server/request/lifetime.h"

static struct redirect_step step_of(const struct request *request, const struct head *reply,
                                    bool for_site)
{
    struct redirect_step step = {.request = &request->head,
                                 .reply = reply,
                                 .directives = directives_of_reply(reply, for_site)};
    step.freshness = lifetime_by_origin(request->rule, reply, &step.directives, moment_now());
    return step;
}

/* Returns the fields to drop from the present hop's reply. A cookie belongs to the host that set
 * it, and the client would take it for one of the host that it asked. */
static field_set cross_origin_fields(const struct route *route)
{
    return route->is_cross_origin ? HAS(SET_COOKIE) : 0;
}

void redirects_begin(struct redirects *redirects)
{
    redirects->limits = NO_REDIRECT_LIMITS;
}

void redirects_record_reply(struct redirects *redirects, const struct route *route,
                            const struct head *reply)
{
    struct head ours = *reply;
    ours.present &= ~cross_origin_fields(route);
    struct redirect_step step = step_of(route->request, &ours, route->request->site != NULL);
    if (route->redirects == 0)
        redirects_begin(redirects);
    redirect_limits_add(&redirects->limits, &step);
    write_chosen_fields(&redirects->fields, reply,
                        (HAS(VARY) | HAS(CACHE_TAG) | HAS(SURROGATE_KEY) | HAS(SET_COOKIE)) &
                            ~cross_origin_fields(route));
}

void redirects_record_target(struct redirects *redirects, const struct route *route)
{
    ASSERT(route->redirects > 0);
    redirect_urls_add(&redirects->urls, &route->url, route->on_site);
}

void redirects_finish(const struct redirects *redirects, const struct route *route,
                      struct head *reply)
{
    ASSERT(route->redirects > 0);
    const struct request *request = route->request;
    bool is_limited = redirect_limits_restrict(&redirects->limits);
    struct buffer text = {0};
    head_remove(reply, cross_origin_fields(route));
    buffer_printf(&text, "HTTP/1.%d %d %.*s\r\n", reply->minor_version, reply->status,
                  SPAN_ARGS(reply->reason));
    field_set replaced =
        is_limited ? HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(EXPIRES) : 0;
    for (const struct field *field = reply->fields; field < reply->fields + reply->field_count;
         field++)
        if (!field_is_in(field, replaced))
            write_field(&text, field->name, field->value);
    buffer_add(&text, buffer_span(&redirects->fields));

    /* A site obeys CDN-Cache-Control where other caches obey Cache-Control, so limit both. */
    struct redirect_step for_all = step_of(request, reply, false);
    struct redirect_step for_us = step_of(request, reply, request->site != NULL);
    if (is_limited)
        redirect_write_directives(&text, &redirects->limits, &for_all);
    if (is_limited && for_us.directives.field != for_all.directives.field)
        redirect_write_directives(&text, &redirects->limits, &for_us);
    /* A head with too many fields would lose its last ones, which may be those that keep the reply
     * private. Make the reply an error instead. */
    if (parse_reply(reply, buffer_span(&text)).reason)
        parse_reply(reply, SPAN("HTTP/1.1 502 Bad Gateway\r\nConnection: close\r\n"));
    buffer_free(&text);
}

void redirects_close(struct redirects *redirects)
{
    buffer_free(&redirects->fields);
    buffer_free(&redirects->urls);
}
