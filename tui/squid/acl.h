/* Squid's ACLs, and the lists of allow and deny lines that use them. */
#pragma once

#include "tui/squid/ranges.h"
#include "tui/squid/urls.h"

enum acl_type {
    ACL_UNKNOWN,
    ACL_SOURCE,
    ACL_DESTINATION,
    ACL_PORT,
    ACL_METHOD,
    ACL_PROTOCOL,
    ACL_DOMAIN,
    ACL_HOST_REGEX,
    ACL_URL_REGEX,
    ACL_PATH_REGEX,
    ACL_LOGIN,
    ACL_ANY_OF,
    ACL_ALL_OF,
};

enum answer {
    ANSWER_NO,
    ANSWER_YES,
    ANSWER_UNSURE,
};

struct term {
    struct acl *acl;
    bool is_negated;
};

/* All of them must match. */
struct terms ARRAY_OF(struct term);

struct acl {
    const char *name;
    enum acl_type type;
    const char *uncertainty; /* why it may match more than its values say, or NULL */
    bool challenges;         /* a request that reaches it without a password is asked for one */
    bool is_used;            /* by a line that allows or denies */

    struct ranges ranges;
    enum answer for_loopback, for_others; /* whether a dst ACL holds such origins */
    struct strings words;                 /* methods, protocols or users */
    struct url_list surely, possibly;     /* the second is empty if it would be the same */
    struct ARRAY_OF(struct terms) groups; /* any of them may match */
    size_t example_count;
    size_t weight; /* how many ACLs it takes to evaluate */
};

struct access_line {
    struct squid_line *line; /* NULL at the end of a list that is otherwise empty */
    bool allows;
    struct terms terms;
};

struct access_list ARRAY_OF(struct access_line);

struct acls {
    const struct squid_file *file;
    struct ARRAY_OF(struct acl *) all;
    struct strings login_helpers; /* external ones that are given the user's name */
    struct examples examples;     /* of the first values of each ACL */
    bool quotes_are_literal;
};

/* Reads every acl line, so that each ACL has all its values. */
void acls_read(struct acls *acls, const struct squid_file *file);

/* NULL if there is none. */
struct acl *acl_find(const struct acls *acls, const char *name);

/* Returns an ACL that cannot be evaluated, for the reason given. */
struct acl *acl_unknown(const char *uncertainty);

/* Adds a line whose words from `first` on are ACLs. `uncertainty`, unless NULL, makes it
 * uncertain. */
void access_list_add(struct access_list *list, struct acls *acls, struct squid_line *line,
                     bool allows, size_t first, const char *uncertainty);

/* The same for a line whose word `action` is allow or deny. */
void access_list_add_line(struct access_list *list, struct acls *acls, struct squid_line *line,
                          size_t action);

/* Ends it with the opposite of its last line, as Squid does. */
void access_list_finish(struct access_list *list, bool allows_if_empty);
