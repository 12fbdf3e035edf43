/* The rules for storing a reply, and the names of the reasons for not storing one. */
#include "server/http/storable.h"

#include "server/http/vary.h"

static const struct {
    const char *name, *explanation;
} reasons[UNCACHEABLE_REASONS] = {
#define UNCACHEABLE(id, word, text) [UNCACHEABLE_##id] = {.name = (word), .explanation = (text)},
#include "server/http/uncacheable_reasons.def"
#undef UNCACHEABLE
};

const char *uncacheable_name(enum uncacheable_reason reason)
{
    return reasons[reason].name;
}

const char *uncacheable_explanation(enum uncacheable_reason reason)
{
    return reasons[reason].explanation;
}

bool uncacheable_may_recur(enum uncacheable_reason reason)
{
    switch (reason) {
    case CACHEABLE:
    case UNCACHEABLE_CUT:
    case UNCACHEABLE_OVERTAKEN:
    case UNCACHEABLE_REQUEST_NO_STORE:
    case UNCACHEABLE_ERROR:
    case UNCACHEABLE_ELSEWHERE:
    case UNCACHEABLE_LARGE_NEWCOMER:
        return false;
    default:
        return true;
    }
}

bool uncacheable_is_for_space(enum uncacheable_reason reason)
{
    return reason == UNCACHEABLE_TOO_LARGE || reason == UNCACHEABLE_NO_ROOM ||
           reason == UNCACHEABLE_LARGE_NEWCOMER || reason == UNCACHEABLE_ELSEWHERE;
}

/* Apart from interim and invalid codes, these statuses answer one request's conditions, range,
 * credentials or rate, and say nothing about the URL. RFC 6585 forbids storing the last four. */
static bool status_is_never_stored(int status)
{
    return status < 200 || status > 599 || status == 304 || status == 407 || status == 412 ||
           status == 416 || status == 417 || status == 428 || status == 429 || status == 431 ||
           status == 511;
}

/* For must-understand, the cache understands the statuses that RFC 9110 defines. */
static bool status_is_understood(int status)
{
    return (status >= 200 && status <= 206) ||
           (status >= 300 && status <= 308 && status != 305 && status != 306) ||
           (status >= 400 && status <= 417) || status == 421 || status == 422 || status == 426 ||
           (status >= 500 && status <= 505);
}

static enum uncacheable_reason reason_for_status(int status)
{
    bool is_transient = status >= 500 || (status >= 400 && status_is_never_stored(status));
    return is_transient ? UNCACHEABLE_ERROR : UNCACHEABLE_STATUS;
}

static bool authorization_forbids_sharing(const struct head *request,
                                          const struct directives *directives)
{
    return request->present & HAS(AUTHORIZATION) && !directives->public &&
           !directives->must_revalidate && directives->s_maxage == ABSENT;
}

static bool has_cookie(const struct head *request, const struct head *reply)
{
    return request->present & HAS(COOKIE) || reply->present & HAS(SET_COOKIE);
}

bool reply_is_personal(const struct head *request, const struct head *reply,
                       const struct directives *directives)
{
    return directives->private || authorization_forbids_sharing(request, directives) ||
           (has_cookie(request, reply) && !directives->public &&
            !has_explicit_lifetime(reply, directives));
}

static enum uncacheable_reason check_permission(const struct head *request,
                                                const struct head *reply,
                                                const struct directives *directives)
{
    if (status_is_never_stored(reply->status) ||
        (directives->must_understand && !status_is_understood(reply->status)))
        return reason_for_status(reply->status);
    if (directives->no_store && !directives->must_understand)
        return UNCACHEABLE_NO_STORE;
    if (directives->private)
        return UNCACHEABLE_PRIVATE;
    if (authorization_forbids_sharing(request, directives))
        return UNCACHEABLE_AUTHORIZATION;
    if (directives->public || has_explicit_lifetime(reply, directives))
        return CACHEABLE;
    if (!status_allows_heuristic(reply->status))
        return reason_for_status(reply->status);
    /* The RFC allows a heuristic lifetime here, but pages with cookies are too often personal. */
    return has_cookie(request, reply) ? UNCACHEABLE_COOKIE : CACHEABLE;
}

enum uncacheable_reason storable_update(const struct head *request, const struct head *update)
{
    field_set stated =
        update->present & (HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(EXPIRES));
    if (request->present & HAS(AUTHORIZATION) && !(stated & ~HAS(EXPIRES)))
        return UNCACHEABLE_AUTHORIZATION;
    return request->present & HAS(COOKIE) && !stated ? UNCACHEABLE_COOKIE : CACHEABLE;
}

enum uncacheable_reason storable(const struct head *request, const struct directives *requested,
                                 const struct head *reply, const struct directives *directives,
                                 const struct freshness *freshness)
{
    enum uncacheable_reason reason = check_permission(request, reply, directives);
    if (reason)
        return reason;
    if (requested->no_store)
        return UNCACHEABLE_REQUEST_NO_STORE;
    if (!vary_is_usable(reply))
        return UNCACHEABLE_VARY;
    bool usable_stale = !freshness->never_stale &&
                        (freshness->stale_while_revalidate > 0 || freshness->stale_if_error > 0);
    if (freshness->lifetime == 0 && !usable_stale &&
        !(reply->present & (HAS(ETAG) | HAS(LAST_MODIFIED))))
        return UNCACHEABLE_NO_LIFETIME;
    return CACHEABLE;
}
