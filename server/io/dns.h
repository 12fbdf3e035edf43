/* DNS queries by c-ares, on the loop. Only resolver.c makes them, and it caches the answers. */
#pragma once

#include <stddef.h>

#include "server/io/address.h"

enum {
    DNS_ADDRESSES_MAX = 16,
    DNS_NAME_SIZE = 512,
};

enum dns_outcome {
    DNS_FOUND,
    DNS_ABSENT,     /* there is no such name, or no record of that family */
    DNS_UNANSWERED, /* no server has said anything */
    DNS_FAILED,
};

struct dns_answer {
    enum dns_outcome outcome;
    size_t count;
    struct in6_addr addresses[DNS_ADDRESSES_MAX];
    int ttl_seconds;   /* the shortest of any record, aliases included */
    int family;        /* AF_INET or AF_INET6, as in the query */
    const char *error; /* NULL for DNS_FOUND */
};

typedef void dns_callback(void *context, const struct dns_answer *answer);

/* The argument and the result are as for resolver_open(). */
const char *dns_open(const char *servers);

/* Reloads resolv.conf if it has changed, and then returns true. Queries under way end as
 * DNS_UNANSWERED. */
bool dns_follow_settings(void);

/* Writes the full name to try at step `index` of the search list for `name`. Returns false past the
 * list's end. */
bool dns_search_name(const char *name, unsigned index, char out[static DNS_NAME_SIZE]);

/* Queries a full name from dns_search_name(). Calls back exactly once, perhaps before it
 * returns. */
void dns_query(const char *name, int family, dns_callback *callback, void *context);
