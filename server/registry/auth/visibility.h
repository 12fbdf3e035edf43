/*
 * Whether a copy is public.
 *
 * A copy lists the names under which the upstream has given it to a request without credentials,
 * as NAME:TIME, parted by dots. NAME is "all" for a copy that has only one name. For a copy that
 * packages share, it is a hash of one package's name. TIME is when the upstream was asked, in
 * microseconds since 1970. Early releases wrote no TIME, and took weaker proof, so a name without
 * one must be confirmed.
 */
#pragma once

#include "server/registry/auth/permission.h"
#include "server/registry/auth/registry_meta.h"
#include "server/registry/kinds/target.h"

struct public_proof {
    enum visibility visibility;
    int64_t age_ms; /* only for VISIBILITY_PUBLIC */
};

/* Of a copy with `meta`, for a request for `target`. */
struct public_proof visibility_of(const struct registry_meta *meta, const struct target *target);

/* Writes `names` with that of `path` first, as proved by a request that was sent at `asked_ns`. */
void public_names_write_with(struct buffer *out, struct span names, const struct path_info *path,
                             int64_t asked_ns);
/* Writes `names` without that of `path`. Returns false if it was not among them. */
bool public_names_write_without(struct buffer *out, struct span names,
                                const struct path_info *path);

/* A package may have been made private: its public copies must be confirmed before their next use.
 */
void package_require_revalidation(const struct target *target);
/* A package has been made private: its copies count as private until they are confirmed. */
void package_mark_private(const struct target *target);
