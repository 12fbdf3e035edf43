/* Makes an upstream's links lead through this gateway. */
#pragma once

#include "server/registry/registry_request.h"

/* The reply that a link is in. */
struct link_context {
    const struct request *request;
    struct url page; /* where the reply has come from, after any redirects */
    struct url base; /* what its links are relative to: `page`, unless the text names another URL */
};

/* The result points into `request` and `redirects`. */
struct link_context link_context_of(const struct request *request, struct span redirects);

/* Returns the target that a link leads to, which has no registry if the link leads past the
 * gateway. A section serves the files on its configured servers, and also linked files on the same
 * origin as their index. Each of those gets an alias, a path on the upstream that encodes the
 * file's URL. The target points into `text`, and is not classified. */
struct target link_target(const struct link_context *context, struct span link,
                          struct buffer *text);

/* Has an index lately linked to this file outside the section's servers? Only such a file may be
 * fetched, or the gateway would be an open proxy. */
bool alias_was_issued(const struct target *target);

/* Writes the replacement for `link`. Returns false, having written nothing, if the link can stay as
 * it is. */
bool link_rewrite(const struct link_context *context, struct span link, struct buffer *out);
/* Does the text of a head have a field that link_write_field() might change? */
bool head_may_have_link(struct span head);
/* Writes the field, with any link in it rewritten. */
void link_write_field(const struct request *request, const struct field *field, struct buffer *out);
