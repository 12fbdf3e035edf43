/*
 * Whether a copy is public.
 *
 * A copy's `public_names` lists the names under which the upstream has given the copy to a request
 * without credentials. Each item is a proof, written NAME:TIME, and dots separate the items. NAME
 * is the fixed word "all" for a copy that belongs to one package. For a copy that packages share,
 * such as a layer, NAME is a hash of one package's name. TIME is when the upstream was asked, in
 * microseconds since 1970. Older versions of cachectl wrote no TIME, and took weaker proof, so a
 * name without a TIME must be confirmed.
 *
 * The two functions at the end overrule all older proofs for a package, without visiting its
 * copies.
 */
#pragma once

#include "server/registry/auth/permission.h"
#include "server/registry/auth/registry_meta.h"
#include "server/registry/kinds/target.h"

struct public_proof {
    enum visibility visibility;
    /* The time of the proof, and its age, are set only for VISIBILITY_PUBLIC. */
    int64_t proved_ns, age_ms;
};

/* Says how visible the copy with `meta` is to a request for `target`. */
struct public_proof visibility_of(const struct registry_meta *meta, const struct target *target);

/* Writes `names` with a new proof for `path` in front, from an anonymous request that was sent at
 * `asked_ns`. `out` must be empty. */
void public_names_write_with(struct buffer *out, struct span names, const struct path_info *path,
                             int64_t asked_ns);
/* Writes `names` without the proof for `path`. Returns false if there was no such proof. */
bool public_names_write_without(struct buffer *out, struct span names,
                                const struct path_info *path);

/* Records that the package may have become private. Its public copies must be confirmed before
 * their next use. */
void package_require_revalidation(const struct target *target);
/* Records that the package has become private. That voids its earlier proofs. A shared copy that
 * has another package's proof is left unconfirmed, and any other copy private. */
void package_mark_private(const struct target *target);
