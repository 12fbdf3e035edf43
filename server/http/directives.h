/* Cache directives: RFC 9111 section 5.2, RFC 5861, and CDN-Cache-Control of RFC 9213. */
#pragma once

#include "server/http/head.h"

#define SECONDS_MAX (INT64_C(1) << 31) /* larger numbers read as this (section 1.2.2) */
enum {
    ABSENT = -1
};

struct directives {
    enum field_id field; /* that they came from */
    bool no_store, no_cache, private, public;
    bool must_revalidate, proxy_revalidate, must_understand, only_if_cached;
    bool names_fields; /* a qualified no-cache or private, which leaves the two above false */
    /* In seconds, or ABSENT. A malformed number reads as 0, and of two the lesser counts. */
    int64_t max_age, s_maxage, min_fresh, max_stale, stale_while_revalidate, stale_if_error;
};

struct directives directives_of_request(const struct head *request);

/* For a `site`, a valid CDN-Cache-Control stands in for Cache-Control and Expires. */
struct directives directives_of_reply(const struct head *reply, bool site);

/* Does a qualified no-cache or private keep the field `name` from other clients? */
bool directives_withhold(const struct directives *directives, const struct head *reply,
                         struct span name);
