#include "server/io/address.h"

#include <string.h>

enum {
    IPV4_AT = 12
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

bool address_is_loopback(const struct in6_addr *address)
{
    return IN6_IS_ADDR_LOOPBACK(address) ||
           (IN6_IS_ADDR_V4MAPPED(address) && address->s6_addr[IPV4_AT] == IN_LOOPBACKNET);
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

const char *address_format(struct in6_addr address, char text[static INET6_ADDRSTRLEN])
{
    if (IN6_IS_ADDR_V4MAPPED(&address))
        return inet_ntop(AF_INET, address.s6_addr + IPV4_AT, text, INET6_ADDRSTRLEN);
    return inet_ntop(AF_INET6, &address, text, INET6_ADDRSTRLEN);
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
