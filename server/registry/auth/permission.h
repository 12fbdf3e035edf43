/*
 * Who may have a stored object of a registry.
 *
 * permission_decide() is the only place where that is decided. The other files of this folder
 * supply its facts:
 *
 *   credentials.h   which fields of a request are a login, and where they may be sent
 *   visibility.h    whether a copy is public, from the proof that object_meta.h stores with it
 *   answer.h        what a reply of the upstream says about a copy
 *   grants.h        which logins the upstream has lately accepted, for an outage
 *   tokens.h        the bearer tokens that an anonymous request may need
 */
#pragma once

#include <stdbool.h>

enum visibility {
    VISIBILITY_PRIVATE, /* also stands for no copy at all */
    /* The bytes were given to an anonymous request, but in another repository, or on an earlier
     * release's weaker proof, or before the upstream refused some other part of the package. */
    VISIBILITY_UNCONFIRMED,
    /* The upstream has given these bytes, under this name, to a GET without a credential. */
    VISIBILITY_PUBLIC,
    VISIBILITIES,
};

enum login {
    LOGIN_ABSENT,
    LOGIN_UNTRUSTED,
    LOGIN_TRUSTED, /* the upstream has let this login have this copy within `trust_login` */
    LOGINS,
};

/* What the upstream has just answered, about the copy in question. */
enum answer {
    ANSWER_NOT_ASKED,
    ANSWER_SAME_CONTENT,
    ANSWER_NEW_CONTENT,
    ANSWER_NO_CONTENT,      /* any answer but content, or a rule of ours against asking */
    ANSWER_REDIRECT_FAILED, /* a redirect that could not be followed to its end */
    ANSWER_OUTAGE,
    ANSWERS,
};

struct permission_inputs {
    enum visibility visibility;
    bool is_fresh; /* The copy needs no revalidation. */
    enum login login;
    bool may_differ_by_login;   /* A login may get other content than an anonymous client does. */
    bool skips_anonymous_probe; /* Asking without the login is unlikely to be of use. */
    enum answer anonymous;      /* the answer to a request without credentials */
    enum answer client;         /* the answer to a request with the client's credentials */
};

enum action {
    ACTION_SERVE_CANDIDATE, /* the client gets the copy that the facts are about */
    ACTION_ASK_ANONYMOUSLY,
    ACTION_ASK_AS_CLIENT,
    ACTION_FETCH,  /* the client gets the content that the upstream has just offered */
    ACTION_REFUSE, /* the client gets the upstream's refusal or error */
};

/* A pure function. After either ACTION_ASK, call it again with the answer. */
enum action permission_decide(const struct permission_inputs *inputs);
