/* Takes a set of URLs apart, so that its long lists need not become patterns. */
#pragma once

#include "tui/squid/urls.h"

struct list_term {
    const struct url_list *list; /* a long one */
    bool is_negated;
};

/* What one rule can say: the URLs in `rest` whose host meets every term. */
struct clause {
    struct ARRAY_OF(struct list_term) terms;
    struct url_set *rest; /* holds no long list */
};

struct clauses ARRAY_OF(struct clause);

/* A URL is in the set if it is in any of the clauses. The set must pass urls_fit(). */
struct clauses clauses_of(struct url_set *set);
