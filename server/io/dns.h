/* c-ares on the loop. */
#pragma once

#include <stddef.h>

#include "server/io/address.h"

enum {
    DNS_ADDRESSES_MAX = 16,
    DNS_NAME_SIZE = 512,
};

struct dns_answer {
    size_t count;
    struct in6_addr addresses[DNS_ADDRESSES_MAX];
    int ttl_seconds; /* the shortest of any record on the way */
    int family;      /* that was asked for */
    const char *error;
    bool is_absent;     /* the error is that there is no such record, */
    bool is_unanswered; /* or that no server has said anything */
};

typedef void dns_callback(void *context, const struct dns_answer *answer);

/* `servers` is as for resolver_open(). */
const char *dns_open(const char *servers);

/* Starts afresh if resolv.conf has changed, and then returns true. Queries under way go unanswered.
 */
bool dns_follow_settings(void);

/* Writes the full name that the search list has at `index` for `name`. False past its end. */
bool dns_search_name(const char *name, unsigned index, char out[static DNS_NAME_SIZE]);

/* For such a full name. Calls back exactly once, perhaps before it returns. */
void dns_query(const char *name, int family, dns_callback *callback, void *context);
