/* Sets of URLs: lists of domains or patterns, and what "and", "or" and "not" make of them. Sets
 * that were made alike are the same object. */
#pragma once

#include "tui/squid/probes.h"
#include "tui/squid/reader.h"

/* Where in a URL an item of a list is looked for. */
enum url_form {
    FORM_WHOLE,
    FORM_DOMAIN, /* the host, or one that it lies beneath */
    FORM_HOST,
    FORM_IN_NAME,
    FORM_IN_IPV6,
    FORM_PATH,
    FORM_ANYWHERE,
    FORM_IN_HTTP,
    FORM_IN_HTTPS_HOST,
    FORM_BEFORE_443,
    FORM_IN_TUNNEL,
    URL_FORMS
};

struct url_list {
    const char *name;
    struct strings items[URL_FORMS]; /* PCRE2's patterns */
    bool has_root_path;              /* one of its path patterns matches "/" */

    /* These are for a dstdomain ACL. */
    struct squid_line *line; /* the first that defines it */
    struct strings domains;  /* all of them, in lower case */
    struct strings files;    /* that the server can read in place of some of the domains */
    struct strings inlined;  /* the domains that are in none of those files */
    bool suits_blocklist;    /* [access] blocklist would read its files as Squid does */
};

enum url_set_kind {
    URLS_NONE,
    URLS_ALL,
    URLS_LISTED,
    URLS_NOT,
    URLS_AND,
    URLS_OR,
};

struct url_set {
    enum url_set_kind kind;
    const struct url_list *list;
    struct url_set *left, *right;

    struct probe_set probes; /* those that it holds */
    size_t cost, part_cost;  /* of one pattern for it, and of the largest from urls_patterns() */
    size_t part_count;       /* at most */
    bool has_long_list;      /* of domains, which is to stay a list and not become patterns */
    size_t clause_count, negated_clause_count; /* at most; see clauses.h */
    struct squid_line *line; /* for the caller: what first made it a restriction */
};

extern struct url_set *const no_urls, *const all_urls;

/* Makes the probes. Call it before any set is made. */
void urls_begin(const struct examples *examples);

struct url_set *urls_listed(const struct url_list *list);
struct url_set *urls_not(struct url_set *set);
struct url_set *urls_and(struct url_set *a, struct url_set *b);
struct url_set *urls_or(struct url_set *a, struct url_set *b);

/* Later sets are new objects. Call it before the scratch memory is freed, too. */
void urls_forget(void);

/* May say no where it is so, and never the reverse. */
bool urls_within(const struct url_set *part, const struct url_set *whole);

bool urls_depend_on_path(const struct url_set *set);

/* Are its patterns small and few enough for rules? */
bool urls_fit(const struct url_set *set);

/* Patterns for [rule] match. A URL is in the set if any of them matches. The set must hold no
 * long list. */
struct strings urls_patterns(const struct url_set *set);

/* Made from the names of its lists. */
const char *urls_name(const struct url_set *set);
