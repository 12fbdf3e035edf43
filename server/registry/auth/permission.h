/*
 * Who may have a stored object of a registry. permission_decide() is the only place where that is
 * decided, and it follows two rules:
 *
 * - A copy is public only if the upstream has given those bytes, in that package, to a request
 *   without credentials. A fresh public copy is served without asking the upstream, unless the
 *   request has a login that might be given other content.
 * - Any other copy goes only to a request for which the upstream has just confirmed the same
 *   content, anonymously or with that request's credentials. In an outage, any copy that is not
 *   VISIBILITY_PRIVATE goes to anyone. A private one goes to a login whose grant is younger than
 *   `trust_login`, unless the failure came after a redirect.
 *
 * A package is the unit to which an upstream gives access. For images, that is a repository.
 *
 * The other files of this folder supply the inputs. They do not call permission.c or each other,
 * except that answer.c reads ETags through registry_meta.c.
 *
 *   credentials.h    which fields of a request are a login, and where they may be sent
 *   registry_meta.h  the field of a stored head that identifies the body and holds its proofs
 *   visibility.h     whether those proofs make a copy public
 *   answer.h         what a reply of the upstream says about a copy
 *   grants.h         which logins the upstream has lately accepted, for use in an outage
 *   tokens.h         the bearer tokens that even a request without credentials may need
 *
 * Take a layer of a private image, GET /v2/team/app/blobs/sha256:..., with a bearer token:
 *
 * 1. ../locate.c moves the token out of the request, and hashes it to a login id. The cache key
 *    has the digest but not the repository, so all repositories share one copy.
 * 2. Nothing is stored yet, and ../source.c gets ACTION_ASK_ANONYMOUSLY. The upstream says 401,
 *    even to an anonymous token, which is ANSWER_DENIED.
 * 3. Next comes ACTION_ASK_AS_CLIENT. The upstream offers the layer to the client's token, which
 *    is ANSWER_NEW_CONTENT and leads to ACTION_FETCH. The body is verified against the digest and
 *    stored with no proof of being public, and the login gets a grant for that body.
 * 4. A later request finds the copy, but ../freshness.c does not let a private copy be a hit, even
 *    for the same login. The upstream is asked for the first byte with that request's credentials,
 *    and redirects are followed to their end. (For ten minutes after step 3, a request with a
 *    login skips the anonymous probe in that repository.)
 * 5. ANSWER_SAME_CONTENT leads to ACTION_SERVE_CANDIDATE, and the body comes from the cache.
 *    ANSWER_DENIED leads to ACTION_REFUSE: the client gets the upstream's own reply, and a 401
 *    or 403 ends all of that login's grants. Knowing the digest is never enough.
 * 6. On ANSWER_OUTAGE, only a login whose grant is younger than `trust_login` gets the copy.
 *
 * If the upstream ever confirms the layer to an anonymous probe, the copy gains a proof, and is
 * VISIBILITY_PUBLIC for that repository alone.
 */
#pragma once

#include <stdbool.h>

enum visibility {
    VISIBILITY_PRIVATE, /* this also stands for having no copy at all */
    /* The bytes were given to an anonymous request, but in another package, or on the weaker
     * proof of an older cachectl, or before the upstream refused some other part of the package.
     * Such a copy must be confirmed before use, but may stand in for anyone during an outage. */
    VISIBILITY_UNCONFIRMED,
    /* The upstream has given these bytes, in this package, to a GET without a credential. */
    VISIBILITY_PUBLIC,
    VISIBILITIES,
};

/* Whether the request has credentials for the registry, and how far they count in an outage. */
enum login_trust {
    LOGIN_ABSENT,
    LOGIN_UNTRUSTED, /* there are credentials, but no recent grant for this copy */
    LOGIN_TRUSTED,   /* the upstream has let this login have this copy within `trust_login` */
    LOGINS,
};

/* What the upstream has just answered. "Same" and "new" are relative to the candidate, which is the
 * stored copy, or the unread reply, that we will send if the upstream confirms it (../candidate.h).
 * Code relies on the order: successes come before failures. */
enum answer {
    ANSWER_NOT_ASKED,
    ANSWER_SAME_CONTENT,
    ANSWER_NEW_CONTENT,
    ANSWER_DENIED,          /* neither content nor an outage; or a rule of ours forbids asking */
    ANSWER_REDIRECT_FAILED, /* as ANSWER_OUTAGE, but after a redirect */
    ANSWER_OUTAGE,          /* no reply, a timeout, or a status that status_is_outage() accepts */
    ANSWERS,
};

/* All that the decision depends on. The first two members describe the candidate. */
struct permission_inputs {
    enum visibility visibility;
    bool is_fresh; /* the copy needs no revalidation */
    enum login_trust login;
    bool may_differ_by_login;   /* a login may get other content than an anonymous client does */
    bool skips_anonymous_probe; /* asking without the login is unlikely to be of use */
    enum answer anonymous;      /* the answer to a request without credentials */
    enum answer client;         /* the answer to a request with the client's credentials */
};

enum action {
    ACTION_SERVE_CANDIDATE, /* the client gets the content that the inputs describe */
    ACTION_ASK_ANONYMOUSLY,
    ACTION_ASK_AS_CLIENT,
    ACTION_FETCH,  /* the client gets what the upstream has just offered, asked for again after a
                      probe */
    ACTION_REFUSE, /* the client gets the upstream's refusal or error */
};

/* Returns what to do next, and has no side effects. After ACTION_ASK_ANONYMOUSLY or
 * ACTION_ASK_AS_CLIENT, the caller adds the answer to `inputs` and calls again. */
enum action permission_decide(const struct permission_inputs *inputs);
