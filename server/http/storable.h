/* Whether a shared cache may store a reply (RFC 9111 section 3), and whether it is worth it. */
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

/* Is the next reply for the same URL likely to be refused too? */
bool uncacheable_is_lasting(enum uncacheable_reason reason);

/* Could the reply be shared, were there a place for it here? */
bool uncacheable_is_for_space(enum uncacheable_reason reason);

/* Might it be meant for this one user, whatever its status? */
bool reply_is_personal(const struct head *request, const struct head *reply,
                       const struct directives *directives);

/* Looks at everything but the method and the size. */
enum uncacheable_reason storable(const struct head *request, const struct directives *requested,
                                 const struct head *reply, const struct directives *directives,
                                 const struct freshness *freshness);

/* May the fields of a 304, or of the reply to a HEAD, go into a stored head? They may be one user's
 * own, so they cannot borrow the stored reply's permission to be shared. */
enum uncacheable_reason storable_update(const struct head *request, const struct head *update);
