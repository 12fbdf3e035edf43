/*
 * What an image's tag has pointed to. A client may resolve a tag with HEAD and never GET it, or
 * look at a new manifest and never pull its layers. So the tag's own copy is not enough for an
 * outage.
 *
 * The history is a small public object under the tag's key. Its registry_meta lists the digests
 * that the upstream has given to anonymous requests, newest first. A history is stored only once
 * the tag has had another digest than that of its stored manifest. What a login's HEAD was told is
 * kept as a record, like a grant.
 */
#pragma once

#include "server/registry/copies.h"

/* Records the upstream's answer to an anonymous request that was sent at `asked_ns`. It must be
 * called before the tag's own copy is replaced. */
void tag_history_add(const struct request *request, const struct digest *digest, int64_t asked_ns);

void tag_record_for_login(const struct request *request, const struct digest *digest);
void tag_forget_for_login(const struct request *request);
/* Returns the digest that the request's login was last given for the tag, which may be empty. */
struct digest tag_digest_for_login(const struct request *request);

/* Returns the classified target of the tag's manifest by `digest`, which points into `text`. */
struct target tag_manifest_target(const struct request *request, const struct digest *digest,
                                  struct buffer *text);
