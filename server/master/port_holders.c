/* Lists the machine's listening sockets as ss does (sock_diag(7)), and marks our own. */
#include "server/master/port_holders.h"

#include <inttypes.h>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/un.h>
#include <unistd.h>
#include <xxhash.h>

#include "server/io/address.h"

struct search {
    const struct endpoint *endpoint;
    port_holder_visitor *visit;
    void *context;
};

/* Does a socket that is bound to `bound` get connections for `address`? */
static bool covers(const struct in6_addr *bound, bool is_ipv6_only, const struct in6_addr *address)
{
    if (!address_is_wildcard(bound))
        return IN6_ARE_ADDR_EQUAL(bound, address);
    return IN6_IS_ADDR_V4MAPPED(bound) ? IN6_IS_ADDR_V4MAPPED(address)
                                       : !is_ipv6_only || !IN6_IS_ADDR_V4MAPPED(address);
}

/* `attributes` follow a socket's description. */
static bool says_ipv6_only(struct span attributes)
{
    for (struct rtattr header; attributes.length > sizeof header;) {
        memcpy(&header, attributes.data, sizeof header);
        if (header.rta_type == INET_DIAG_SKV6ONLY)
            return attributes.data[sizeof header] != 0;
        if (header.rta_len < sizeof header || RTA_ALIGN(header.rta_len) > attributes.length)
            break;
        attributes = span_after(attributes, RTA_ALIGN(header.rta_len));
    }
    return false;
}

static void consider_socket(const struct search *search, struct span payload)
{
    struct inet_diag_msg description;
    if (payload.length < sizeof description)
        return;
    memcpy(&description, payload.data, sizeof description);
    struct port_holder holder = {.endpoint.port = ntohs(description.id.idiag_sport),
                                 .uid = description.idiag_uid};
    struct in6_addr *address = &holder.endpoint.address;
    if (description.idiag_family == AF_INET)
        *address = address_from_ipv4((struct in_addr){description.id.idiag_src[0]});
    else
        memcpy(address, description.id.idiag_src, sizeof *address);
    bool is_ipv6_only = says_ipv6_only(span_after(payload, sizeof description));
    const struct in6_addr *wanted = &search->endpoint->address;
    if (holder.endpoint.port == search->endpoint->port &&
        (covers(address, is_ipv6_only, wanted) || covers(wanted, false, address)))
        search->visit(search->context, &holder);
}

static bool search_family(const struct search *search, int fd, uint8_t family)
{
    struct {
        struct nlmsghdr header;
        struct inet_diag_req_v2 body;
    } request = {.header = {.nlmsg_len = sizeof request,
                            .nlmsg_type = SOCK_DIAG_BY_FAMILY,
                            .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP},
                 .body = {.sdiag_family = family,
                          .sdiag_protocol = IPPROTO_TCP,
                          .idiag_states = 1 << TCP_LISTEN}};
    if (send(fd, &request, sizeof request, 0) < 0)
        return false;
    char space[32 * 1024];
    for (ssize_t length; (length = recv(fd, space, sizeof space, 0)) > 0;) {
        struct nlmsghdr header;
        for (struct span rest = {space, (size_t)length}; rest.length >= sizeof header;
             rest = span_after(rest, size_at_most(rest.length, NLMSG_ALIGN(header.nlmsg_len)))) {
            memcpy(&header, rest.data, sizeof header);
            if (header.nlmsg_type != SOCK_DIAG_BY_FAMILY || header.nlmsg_len < sizeof header)
                return header.nlmsg_type == NLMSG_DONE;
            consider_socket(search,
                            span_after(span_at_most(rest, header.nlmsg_len), sizeof header));
        }
    }
    return false;
}

bool port_holders_visit(const struct endpoint *endpoint, port_holder_visitor *visit, void *context)
{
    const struct search search = {.endpoint = endpoint, .visit = visit, .context = context};
    int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
    if (fd < 0)
        return false;
    bool is_listed = search_family(&search, fd, AF_INET) && search_family(&search, fd, AF_INET6);
    close(fd);
    return is_listed;
}

union marker {
    struct sockaddr any;
    struct sockaddr_un local;
};

/* The name is a hash, since the instance's name and an address might not fit. */
static union marker marker_for(const char *instance, const struct endpoint *endpoint)
{
    union marker marker = {.local.sun_family = AF_UNIX};
    uint64_t seed =
        endpoint ? XXH64(&endpoint->address, sizeof endpoint->address, endpoint->port) : 0;
    uint64_t hash = XXH64(instance, strlen(instance), seed);
    snprintf(marker.local.sun_path + 1, sizeof marker.local.sun_path - 1, "cachectl.%016" PRIx64,
             hash);
    return marker;
}

int listener_marker_open(const char *instance, const struct endpoint *endpoint)
{
    union marker marker = marker_for(instance, endpoint);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    /* A marker takes no messages. */
    if (fd < 0 || (shutdown(fd, SHUT_RD) == 0 && bind(fd, &marker.any, sizeof marker) == 0))
        return fd;
    close(fd);
    return -1;
}

bool listener_marker_exists(const char *instance, const struct endpoint *endpoint)
{
    union marker marker = marker_for(instance, endpoint);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    bool exists = connect(fd, &marker.any, sizeof marker) == 0;
    close(fd);
    return exists;
}
