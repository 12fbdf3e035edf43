/* Cache directives: RFC 9111 section 5.2, RFC 5861, and CDN-Cache-Control of RFC 9213. */
#pragma once

#include "server/http/head.h"

#define SECONDS_MAX (INT64_C(1) << 31) /* larger numbers read as this (section 1.2.2) */
enum {
    ABSENT = -1
};

struct directives {
    enum field_id field; /* Cache-Control or CDN-Cache-Control */
    bool no_store, no_cache, private, public;
    bool must_revalidate, proxy_revalidate, must_understand, only_if_cached;
    /* Set by a qualified no-cache or private, such as private="Set-Cookie". That form leaves
     * `no_cache` and `private` false. */
    bool names_fields;
    /* Each of these is in seconds, or ABSENT. A malformed number reads as 0. Of two values, the
     * smaller counts in Cache-Control and the last in CDN-Cache-Control. */
    int64_t max_age, s_maxage, min_fresh, max_stale, stale_while_revalidate, stale_if_error;
};

struct directives directives_of_request(const struct head *request);

/* `site` says that the cache is a reverse proxy for the origin. A valid CDN-Cache-Control then
 * replaces Cache-Control and Expires. */
struct directives directives_of_reply(const struct head *reply, bool site);

/* Does a qualified no-cache or private keep the field `name` from other clients? */
bool directives_withhold(const struct directives *directives, const struct head *reply,
                         struct span name);
