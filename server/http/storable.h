/* Decides whether a shared cache may store a reply (RFC 9111 section 3), and whether that is
 * useful. */
#pragma once

#include "server/http/freshness.h"

enum uncacheable_reason {
    CACHEABLE,
#define UNCACHEABLE(id, name, explanation) UNCACHEABLE_##id,
#include "server/http/uncacheable_reasons.def"
#undef UNCACHEABLE
    UNCACHEABLE_REASONS,
};

const char *uncacheable_name(enum uncacheable_reason reason);
const char *uncacheable_explanation(enum uncacheable_reason reason);

/* Is the next reply for the same URL likely to be uncacheable too? */
bool uncacheable_may_recur(enum uncacheable_reason reason);

/* Is the reply shareable, and left unstored only because this node gives it no space? */
bool uncacheable_is_for_space(enum uncacheable_reason reason);

/* Might the reply be meant for this one user? The status is not considered. */
bool reply_is_personal(const struct head *request, const struct head *reply,
                       const struct directives *directives);

/* Returns CACHEABLE, or why the reply must not be stored. The caller checks the method and the
 * size. `requested` holds the request's directives, and `directives` the reply's. */
enum uncacheable_reason storable(const struct head *request, const struct directives *requested,
                                 const struct head *reply, const struct directives *directives,
                                 const struct freshness *freshness);

/* May the fields of a 304, or of the reply to a HEAD, be merged into a stored head? They may be
 * specific to one user, so the update itself must allow sharing if the request had credentials. */
enum uncacheable_reason storable_update(const struct head *request, const struct head *update);
