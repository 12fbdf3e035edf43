/* Resolves names to addresses, from the hosts file or else from DNS, and caches them for their
 * TTL. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

enum {
    ADDRESSES_MAX = 32
};

/* IPv4 addresses are held in their IPv4-mapped form. */
struct addresses {
    size_t count;
    struct in6_addr items[ADDRESSES_MAX];
};

struct resolution {
    /* `addresses` lasts only for the call. If it is NULL, `error` says why. If `name` is still set,
     * the other family's answer is yet to come, and `done` will be called again with all the
     * addresses. `done` must not call resolver_cancel(). */
    void (*done)(struct resolution *resolution, const struct addresses *addresses,
                 const char *error);
    struct cached_name *name;
    LIST_ENTRY(resolution) link;
};

/* `servers` is a list for ares_set_servers_ports_csv(3), or NULL for the system's. Returns NULL or
 * what went wrong. */
const char *resolver_open(const char *servers);

/* `host` may be an address literal. `done` may be called before this returns. */
void resolver_start(struct resolution *resolution, const char *host);
void resolver_cancel(struct resolution *resolution);

/* Returns true if the cached addresses of `host` no longer include `address`. An expired name is
 * looked up again in the background, for a later call to see. */
bool resolver_has_moved(const char *host, const struct in6_addr *address);
