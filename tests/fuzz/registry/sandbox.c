/* The functions that replace the proxy's clock, resolver and connect(). */
#include "tests/fuzz/registry/sandbox.h"

#include <errno.h>
#include <sys/epoll.h>
#include <time.h>

#include "server/client/connection.h"
#include "server/io/address.h"
#include "server/io/resolver.h"

#define SECOND_NS INT64_C(1000000000)
#define START_NS (SECOND_NS * 86400 * 30)
#define REWIND_NS (SECOND_NS * 86400 * 365 * 100)

#define WRAPPED(name) __typeof__(name) __real_##name, __wrap_##name
WRAPPED(clock_gettime);
WRAPPED(epoll_wait);
WRAPPED(address_of_peer);
WRAPPED(resolver_start);
WRAPPED(resolver_has_moved);
int __real_connect(int fd, const struct sockaddr *address, socklen_t length);
int __wrap_connect(int fd, const union socket_address *address, socklen_t length);

static int64_t now_ns = START_NS;
static uint16_t allowed_port;
static const char *client_address;

/* libFuzzer's own calls come here too, so only the clock of the proxy's timers is simulated. */
int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    if (clock != CLOCK_BOOTTIME)
        return __real_clock_gettime(clock, time);
    now_ns += 1000;
    *time = (struct timespec){.tv_sec = now_ns / SECOND_NS, .tv_nsec = (long)(now_ns % SECOND_NS)};
    return 0;
}

int __wrap_epoll_wait(int fd, struct epoll_event *events, int capacity, int timeout_ms)
{
    int count = __real_epoll_wait(fd, events, capacity, 0);
    if (count == 0)
        now_ns += timeout_ms * (SECOND_NS / 1000);
    return count;
}

bool sandbox_rewind_clock_if_due(void)
{
    if (now_ns < REWIND_NS)
        return false;
    now_ns = START_NS;
    return true;
}

void sandbox_allow_port(uint16_t port)
{
    allowed_port = port;
}

int __wrap_connect(int fd, const union socket_address *address, socklen_t length)
{
    if (address->any.sa_family == AF_INET &&
        address->ipv4.sin_addr.s_addr == htonl(INADDR_LOOPBACK) &&
        address->ipv4.sin_port == htons(allowed_port))
        return __real_connect(fd, &address->any, length);
    errno = ECONNREFUSED;
    return -1;
}

void __wrap_resolver_start(struct resolution *resolution, const char *host)
{
    struct addresses found = {.count = 1};
    const char *domain = strrchr(host, '.');
    bool is_ours = domain && strcmp(domain, ".test") == 0;
    resolution->name = NULL;
    if (address_parse(is_ours ? "127.0.0.1" : host, found.items))
        resolution->done(resolution, &found, NULL);
    else
        resolution->done(resolution, NULL, "there is no such name");
}

bool __wrap_resolver_has_moved(const char *host, const struct in6_addr *address)
{
    return false;
}

bool __wrap_address_of_peer(int fd, struct in6_addr *address)
{
    return address_parse(client_address ? client_address : "127.0.0.1", address);
}

void sandbox_accept(int fd, const char *address, const struct listener *listener)
{
    client_address = address;
    client_accept(fd, listener);
    client_address = NULL;
}
