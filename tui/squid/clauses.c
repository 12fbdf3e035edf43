/* Brings a set of URLs into disjunctive normal form over its long lists. */
#include "tui/squid/clauses.h"

/* Returns false if the clause already has the opposite term. */
static bool add_term(struct clause *clause, struct list_term term)
{
    for (size_t i = 0; i < clause->terms.count; i++)
        if (clause->terms.items[i].list == term.list)
            return clause->terms.items[i].is_negated == term.is_negated;
    APPEND(&clause->terms, term);
    return true;
}

static void add_conjunction(struct clauses *clauses, struct clause a, struct clause b)
{
    struct clause both = {.rest = urls_and(a.rest, b.rest)};
    for (size_t i = 0; i < a.terms.count; i++)
        APPEND(&both.terms, a.terms.items[i]);
    for (size_t i = 0; i < b.terms.count; i++)
        if (!add_term(&both, b.terms.items[i]))
            return;
    APPEND(clauses, both);
}

static void add_clauses(struct clauses *clauses, struct url_set *set, bool is_negated)
{
    if (!set->has_long_list) {
        APPEND(clauses, {.rest = is_negated ? urls_not(set) : set});
    } else if (set->kind == URLS_LISTED) {
        struct clause clause = {.rest = all_urls};
        APPEND(&clause.terms, {set->list, is_negated});
        APPEND(clauses, clause);
    } else if (set->kind == URLS_NOT) {
        add_clauses(clauses, set->left, !is_negated);
    } else if ((set->kind == URLS_OR) != is_negated) {
        add_clauses(clauses, set->left, is_negated);
        add_clauses(clauses, set->right, is_negated);
    } else {
        struct clauses left = {0};
        struct clauses right = {0};
        add_clauses(&left, set->left, is_negated);
        add_clauses(&right, set->right, is_negated);
        for (size_t i = 0; i < left.count; i++)
            for (size_t j = 0; j < right.count; j++)
                add_conjunction(clauses, left.items[i], right.items[j]);
    }
}

struct clauses clauses_of(struct url_set *set)
{
    struct clauses clauses = {0};
    add_clauses(&clauses, set, false);
    return clauses;
}
