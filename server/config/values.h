/* The kinds of value that settings have, and questions to ask of them. */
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
    unsigned prefix; /* of 128 bits */
};

struct port_range {
    uint16_t first, last;
};

struct parent {
    struct url url;          /* its host is NULL if there is none */
    const char *credentials; /* "user:password", or NULL */
};

struct redis_address {
    const char *host; /* NULL if there is none; a socket's path if there is no port */
    const char *user, *password;
    const char *shown; /* without the password */
    uint32_t database;
    uint16_t port;
    bool is_secure;
};

#define LIST_OF(name, type)                                                                        \
    struct name {                                                                                  \
        size_t count;                                                                              \
        type *items;                                                                               \
    }

LIST_OF(authorities, struct authority);
LIST_OF(endpoints, struct endpoint);
LIST_OF(networks, struct network);
LIST_OF(ports, struct port_range);
LIST_OF(urls, struct url);
LIST_OF(words, const char *);

bool endpoints_equal(const struct endpoint *a, const struct endpoint *b);
/* An address, perhaps with a prefix length. It changes `text`. */
bool network_parse(char *text, struct network *network);
bool networks_contain(const struct networks *networks, const struct in6_addr *address);
bool ports_contain(const struct ports *ports, uint16_t port);

/* How closely one of the patterns "*", "*.example.org" or "example.org" fits `host`; 0 if none. */
size_t hosts_fit(const struct words *patterns, struct span host);

/* Is `host` one of the domains, or beneath one? */
bool domains_listed(const struct words *domains, struct span host);
