/* Whether a shared cache may store a reply (RFC 9111 section 3), and whether it is worth it. */
#pragma once

#include "server/http/freshness.h"

enum refusal {
    REFUSAL_NONE,
#define REFUSAL(id, name, explanation) REFUSAL_##id,
#include "server/http/refusals.def"
#undef REFUSAL
    REFUSALS,
};

const char *refusal_name(enum refusal refusal);
const char *refusal_explanation(enum refusal refusal);

/* Is the next reply for the same URL likely to be refused too? */
bool refusal_is_lasting(enum refusal refusal);

/* Could the reply be shared, were there a place for it here? */
bool refusal_is_for_space(enum refusal refusal);

/* Might it be meant for this one user, whatever its status? */
bool reply_is_personal(const struct head *request, const struct head *reply,
                       const struct directives *directives);

/* Looks at everything but the method and the size. */
enum refusal storable(const struct head *request, const struct directives *asked,
                      const struct head *reply, const struct directives *directives,
                      const struct freshness *freshness);

/* May the fields of a 304, or of the reply to a HEAD, go into a stored head? They may be one user's
 * own, so they cannot borrow the stored reply's permission to be shared. */
enum refusal storable_update(const struct head *request, const struct head *update);
