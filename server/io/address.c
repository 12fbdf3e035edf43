/* Parses, formats and classifies IP addresses, and reads them from sockets. */
#include "server/io/address.h"

#include <stdio.h>
#include <string.h>

enum {
    IPV4_AT = 12 /* the offset of an IPv4 address that is embedded in an IPv6 one */
};

struct in6_addr address_from_ipv4(struct in_addr ipv4)
{
    struct in6_addr address = {.s6_addr = {[IPV4_AT - 2] = 0xff, 0xff}};
    memcpy(address.s6_addr + IPV4_AT, &ipv4, sizeof ipv4);
    return address;
}

struct in6_addr address_from_socket(const union socket_address *socket_address)
{
    if (socket_address->any.sa_family == AF_INET)
        return address_from_ipv4(socket_address->ipv4.sin_addr);
    return socket_address->ipv6.sin6_addr;
}

static enum zone zone_of_ipv4(const uint8_t *bytes)
{
    if (bytes[0] == IN_LOOPBACKNET || bytes[0] == 0)
        return ZONE_LOOPBACK;
    return bytes[0] == 169 && bytes[1] == 254 ? ZONE_LINK_LOCAL : ZONE_OUTSIDE;
}

enum zone address_zone(const struct in6_addr *address)
{
    static const uint8_t compatible[IPV4_AT];
    static const uint8_t nat64[IPV4_AT] = {0, 0x64, 0xff, 0x9b};
    if (IN6_IS_ADDR_V4MAPPED(address) || memcmp(address, compatible, IPV4_AT) == 0 ||
        memcmp(address, nat64, IPV4_AT) == 0)
        return zone_of_ipv4(address->s6_addr + IPV4_AT);
    return IN6_IS_ADDR_LINKLOCAL(address) ? ZONE_LINK_LOCAL : ZONE_OUTSIDE;
}

bool address_parse(const char *text, struct in6_addr *address)
{
    struct in_addr ipv4;
    if (inet_pton(AF_INET, text, &ipv4) != 1)
        return inet_pton(AF_INET6, text, address) == 1;
    *address = address_from_ipv4(ipv4);
    return true;
}

socklen_t address_to_socket(struct in6_addr address, uint16_t port, union socket_address *out)
{
    if (!IN6_IS_ADDR_V4MAPPED(&address)) {
        out->ipv6 = (struct sockaddr_in6){
            .sin6_family = AF_INET6, .sin6_port = htons(port), .sin6_addr = address};
        return sizeof out->ipv6;
    }
    out->ipv4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
    memcpy(&out->ipv4.sin_addr, address.s6_addr + IPV4_AT, sizeof out->ipv4.sin_addr);
    return sizeof out->ipv4;
}

/* This is faster than inet_ntop(3), which goes through sprintf. A site writes an address in each
 * request that it forwards. */
static const char *format_ipv4(const uint8_t bytes[static 4], char *text)
{
    char *end = text;
    for (int i = 0; i < 4; i++) {
        for (int unit = 100; unit > 0; unit /= 10)
            if (bytes[i] >= unit || unit == 1)
                *end++ = "0123456789"[bytes[i] / unit % 10];
        *end++ = i < 3 ? '.' : '\0';
    }
    return text;
}

const char *address_format(struct in6_addr address, char text[static INET6_ADDRSTRLEN])
{
    if (IN6_IS_ADDR_V4MAPPED(&address))
        return format_ipv4(address.s6_addr + IPV4_AT, text);
    return inet_ntop(AF_INET6, &address, text, INET6_ADDRSTRLEN);
}

const char *address_format_host(struct in6_addr address, char text[static ADDRESS_HOST_SIZE])
{
    char bare[INET6_ADDRSTRLEN];
    snprintf(text, ADDRESS_HOST_SIZE, IN6_IS_ADDR_V4MAPPED(&address) ? "%s" : "[%s]",
             address_format(address, bare));
    return text;
}

bool address_is_wildcard(const struct in6_addr *address)
{
    struct in6_addr any_ipv4 = address_from_ipv4((struct in_addr){INADDR_ANY});
    return IN6_IS_ADDR_UNSPECIFIED(address) || IN6_ARE_ADDR_EQUAL(address, &any_ipv4);
}

bool address_of_peer(int fd, struct in6_addr *address)
{
    union socket_address peer = {0};
    socklen_t length = sizeof peer;
    if (getpeername(fd, &peer.any, &length) < 0)
        return false;
    *address = address_from_socket(&peer);
    return true;
}

bool address_before_redirect(int fd, struct in6_addr *address, uint16_t *port)
{
    enum {
        ORIGINAL_DESTINATION = 80
    }; /* SO_ORIGINAL_DST, whose header clashes with libc's */
    union socket_address local = {0};
    union socket_address original = {0};
    if (getsockname(fd, &local.any, &(socklen_t){sizeof local}) < 0)
        return false;
    struct in6_addr here = address_from_socket(&local);
    if (getsockopt(fd, IN6_IS_ADDR_V4MAPPED(&here) ? SOL_IP : SOL_IPV6, ORIGINAL_DESTINATION,
                   &original, &(socklen_t){sizeof original}) < 0)
        return false;
    *address = address_from_socket(&original);
    *port = ntohs(original.ipv4.sin_port);
    return !IN6_ARE_ADDR_EQUAL(address, &here) || original.ipv4.sin_port != local.ipv4.sin_port;
}
