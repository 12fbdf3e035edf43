/* What the upstreams would answer. The mocks serve these answers, and the oracle expects them. */
#pragma once

#include "tests/model/registry/catalog.h"

struct package {
    bool is_private;
    bool is_granted[LOGINS];
    unsigned version; /* the newest */
    unsigned changes; /* Last-Modified follows this count */
};

struct upstreams {
    enum health health;
    bool is_mirror_down;
    struct package packages[SECTIONS][PACKAGES];
    bool is_disabled[SECTIONS][LOGINS];
    bool is_damaged[NAMES];
};

struct query {
    struct name name;
    enum hop hop;
    enum login login;
    enum accept accept;
    bool is_head, is_write;
    bool is_at_mirror;
};

enum outcome {
    OUTCOME_CONTENT,
    OUTCOME_REDIRECT,
    OUTCOME_WRITTEN,
    OUTCOME_REFUSED, /* 401 or 403 */
    OUTCOME_LOGIN_PAGE,
    OUTCOME_NOT_FOUND,
    OUTCOME_TYPE_NOT_ACCEPTED, /* a 404 that says nothing to other requests */
    OUTCOME_NOT_MIRRORED,      /* a mirror's 404, which withdraws nothing */
    OUTCOME_TOKEN_NEEDED,      /* the 401 that begins every pull, and refuses nobody */
    OUTCOME_STORE_CHALLENGE,
    OUTCOME_HEAD_NOT_ALLOWED,
    OUTCOME_DOWN,
};

struct answer {
    enum outcome outcome;
    int status; /* 0 if the connection is closed instead */
    unsigned content;
    struct query query; /* that was answered, or after a redirect the next one */
};

static inline bool answer_fails_after_redirect(struct answer answer)
{
    return answer.outcome == OUTCOME_DOWN && answer.query.hop != HOP_FIRST;
}

void upstreams_open(struct upstreams *upstreams, const struct setup *setup);
/* Applies the health of a round, and its event if that happens to an upstream. */
void upstreams_change(struct upstreams *upstreams, const struct round *round);

/* The answer to one request. Conditions and ranges are left to the caller. */
struct answer upstreams_answer(const struct upstreams *upstreams, struct query query);
/* The last answer that a client gets if it follows every redirect. */
struct answer upstreams_follow(const struct upstreams *upstreams, struct query query);
