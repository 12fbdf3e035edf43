/* The C types of settings' values, and functions that match addresses, ports and hosts against
 * them. */
#pragma once

#include <netinet/in.h>

#include "server/http/url.h"

/* IPv4 addresses are held in their IPv4-mapped form. */
struct endpoint {
    struct in6_addr address;
    uint16_t port;
    const char *text;
};

struct network {
    struct in6_addr address;
    unsigned prefix; /* a length out of 128 bits, even for IPv4 */
};

struct port_range {
    uint16_t first, last;
};

struct parent {
    struct url url;          /* the host's data is NULL if there is no parent */
    const char *credentials; /* "user:password", or NULL */
};

struct redis_address {
    const char *host; /* NULL if there is none; a socket's path if there is no port */
    const char *user, *password;
    const char *shown; /* the address without its login, for messages */
    uint32_t database;
    uint16_t port;
    bool is_secure;
};

/* A rule's condition that the host is on a [list], or is not. */
struct list_condition {
    const char *name;
    bool is_negated;
    const struct domains *domains; /* NULL until host_lists_load() has run */
};

#define LIST_OF(name, type)                                                                        \
    struct name {                                                                                  \
        size_t count;                                                                              \
        type *items;                                                                               \
    }

LIST_OF(authorities, struct authority);
LIST_OF(endpoints, struct endpoint);
LIST_OF(list_conditions, struct list_condition);
LIST_OF(networks, struct network);
LIST_OF(ports, struct port_range);
LIST_OF(urls, struct url);
LIST_OF(words, const char *);

bool endpoints_equal(const struct endpoint *a, const struct endpoint *b);
/* Parses an address with an optional prefix length. Overwrites `text`. */
bool network_parse(char *text, struct network *network);
bool networks_contain(const struct networks *networks, const struct in6_addr *address);
bool ports_contain(const struct ports *ports, uint16_t port);

/* Scores the best match of `host` among patterns such as "*", "*.example.org" and "example.org".
 * The score is 0 for no match and 1 for "*". A longer suffix scores more, and an exact name
 * most. */
size_t hosts_fit(const struct words *patterns, struct span host);

/* Is `host` one of the domains, or a subdomain of one? */
bool domains_listed(const struct words *domains, struct span host);
