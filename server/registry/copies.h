/*
 * The copies that are stored under one key.
 *
 * For each variant that Accept selects, one copy has no owner. It is the public copy, and stays
 * without an owner if it turns private. Content that is named by its digest has no other copy.
 * Any other private copy is owned by the login that fetched it, so that no client's fetch replaces
 * what another is given. The core's lookup never finds owned copies: they are chosen here. owners.h
 * has the other owners. A "proof" records that the upstream gave a copy to an anonymous request,
 * and when; see auth/visibility.h.
 */
#pragma once

#include "server/registry/auth/visibility.h"
#include "server/registry/owners.h"

struct cached_copy {
    struct entry *entry; /* pinned; NULL if there is no copy, and then the rest is zero */
    struct registry_meta meta;
    struct public_proof proof;
    enum copy_owner owner;
    bool is_granted; /* the upstream has given this copy to this login before */
};

enum copy_purpose {
    COPY_TO_CONFIRM_ANONYMOUSLY,
    COPY_TO_CONFIRM_AS_CLIENT,
    COPY_FOR_OUTAGE, /* of any form that the client accepts, and any spelling of its path */
    /* These are the copy with that owner, of the request's own form. They may hold a 404. */
    COPY_CURRENT, /* has no owner */
    COPY_SUPERSEDED,
    COPY_TAG_HISTORY,
};

/* Returns the best copy for `purpose`, pinned, or none. Whether the client may have that copy is
 * not decided here. */
struct cached_copy copies_choose(const struct request *request, enum copy_purpose purpose);
/* Does the same for another target than the request's, whatever the copy's form. */
struct cached_copy copies_choose_at(const struct request *request, const struct target *target,
                                    enum copy_purpose purpose);
/* Returns a pinned copy whose body has `digest` and whose validators are those of `reply`,
 * or none. */
struct cached_copy copies_find_duplicate(const struct request *request, const struct digest *digest,
                                         const struct head *reply);
void copy_release(struct cached_copy *copy);
/* Has all of the copy's body come? The last of it may still be on its way to the disk. */
bool copy_is_whole(const struct cached_copy *copy);

/* Is an entry that the core's lookup has found of any use to the request? */
bool copy_is_usable(const struct request *request, const struct entry *entry);
/* Does some copy under the key hold content, and not a 404, and have such an owner? */
bool copies_have_content(const struct request *request, enum copy_owner owner);

/* Returns a pinned entry under the request's key that has this body, or will have it; or NULL. */
struct entry *copies_find_body(const struct request *request, uint64_t body_id);

/* Does any copy of another target hold content? */
bool copies_exist_at(const struct target *target);

/* Stores the proof that the upstream has confirmed `copy` to an anonymous request that was sent at
 * `asked_ns`, and points `copy` at the renewed entry. */
void copy_make_public(const struct request *request, struct cached_copy *copy, int64_t asked_ns);
/* Stores such a proof in a copy of any target. Does nothing if `copy` is none, or is not complete.
 */
void copy_add_proof(const struct target *target, const struct cached_copy *copy, int64_t asked_ns);
/* Gives a complete public `copy` to OWNER_SUPERSEDED, with a proof that dates from `asked_ns`. */
void copy_mark_superseded(const struct request *request, const struct cached_copy *copy,
                          int64_t asked_ns);
/* Removes the proofs for the request's name, which the upstream has denied to an anonymous request.
 * The copies stay, as private ones. With `is_absence`, the denial may say only that the name is in
 * no form that the request accepts, and copies of other forms are left alone. Returns true if any
 * copy has lost a proof. */
bool copies_make_private(const struct request *request, bool is_absence);

/* Selects which of a login's grants for the copies under a key are to end. */
struct grant_ending {
    int64_t made_before_ns;
    /* The body that the login has just been given, or 0. If set, the grants for that body and for
     * other variants stay. */
    uint64_t given_body_id;
    /* A download is about to replace the login's own copy, but may yet fail. */
    bool spares_own_copy;
};

void copies_end_grants(const struct request *request, const struct grant_ending *ending);
