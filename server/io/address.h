/* IP addresses of both families in one type: an IPv4 address is held as ::ffff:a.b.c.d. */
#pragma once

#include <arpa/inet.h>
#include <stdbool.h>
#include <stdint.h>

union socket_address {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

struct in6_addr address_from_ipv4(struct in_addr ipv4);
struct in6_addr address_from_socket(const union socket_address *socket_address);

/* Where an address leads. Access rules keep clients from the last two unless they allow them. */
enum zone {
    ZONE_OUTSIDE,
    ZONE_LOOPBACK,   /* also 0.0.0.0/8, and IPv6 forms that embed either */
    ZONE_LINK_LOCAL, /* where clouds keep their metadata services */
};

enum {
    ANY_ZONE = 7 /* a set of zones has the bit 1 << zone for each */
};

enum zone address_zone(const struct in6_addr *address);

bool address_is_wildcard(const struct in6_addr *address);
/* Parses a literal of either family, without brackets. */
bool address_parse(const char *text, struct in6_addr *address);

/* Returns the length of the socket address that it wrote to `out`. */
socklen_t address_to_socket(struct in6_addr address, uint16_t port, union socket_address *out);

/* Returns `text`. */
const char *address_format(struct in6_addr address, char text[static INET6_ADDRSTRLEN]);

enum {
    ADDRESS_HOST_SIZE = INET6_ADDRSTRLEN + 2
};

/* Formats an address as the host of a URL, which for IPv6 has brackets. Returns `text`. */
const char *address_format_host(struct in6_addr address, char text[static ADDRESS_HOST_SIZE]);
/* Returns false if the peer has gone. */
bool address_of_peer(int fd, struct in6_addr *address);

/* Finds where a connection was going before the firewall redirected it to us. Returns false if it
 * was not redirected. */
bool address_before_redirect(int fd, struct in6_addr *address, uint16_t *port);
