/* c-ares on the loop. */
#pragma once

#include <stddef.h>

#include "server/io/address.h"

enum {
    DNS_ADDRESSES_MAX = 16
};

struct dns_answer {
    size_t count;
    struct in6_addr addresses[DNS_ADDRESSES_MAX];
    int ttl_seconds; /* the shortest of any record on the way */
    const char *error;
};

typedef void dns_callback(void *context, const struct dns_answer *answer);

const char *dns_open(const char *servers);

/* Queries under way fail. */
void dns_close(void);

/* Calls back before it returns. */
void dns_read_hosts_file(const char *name, dns_callback *callback, void *context);

/* Calls back exactly once, perhaps before it returns. */
void dns_query(const char *name, int family, dns_callback *callback, void *context);
