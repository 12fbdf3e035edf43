#include "server/io/dns.h"

#include <sys/select.h> /* before ares.h, which needs fd_set */

#include <ares.h>
#include <limits.h>
#include <poll.h>
#include <string.h>

#include "server/io/loop.h"
#include "server/io/memory.h"
#include "server/io/watch.h"

/* Newer c-ares frowns on calls that are the only ones which Debian 12's has. */
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum {
    TRY_TIMEOUT_MS = 1000,
    TRIES = 3,
};

struct query {
    dns_callback *callback;
    void *context;
};

struct dns_socket {
    int fd;
    struct watch *watch;
    LIST_ENTRY(dns_socket) link;
};

static ares_channel hosts_channel, dns_channel;
static LIST_HEAD(, dns_socket) sockets;
static struct timer retry;

static void schedule_retry(void)
{
    struct timeval wait;
    if (ares_timeout(dns_channel, NULL, &wait))
        timer_start(&retry, wait.tv_sec * 1000 + wait.tv_usec / 1000 + 1);
    else
        timer_stop(&retry);
}

static void on_retry(struct timer *timer)
{
    ares_process_fd(dns_channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    schedule_retry();
}

static void on_ready(void *context, int events)
{
    int fd = ((const struct dns_socket *)context)->fd;
    ares_process_fd(dns_channel, events & ~POLLOUT ? fd : ARES_SOCKET_BAD,
                    events & POLLOUT ? fd : ARES_SOCKET_BAD);
    schedule_retry();
}

static void on_socket_state(void *context, ares_socket_t fd, int readable, int writable)
{
    struct dns_socket *socket;
    LIST_FOREACH (socket, &sockets, link)
        if (socket->fd == fd)
            break;
    if (socket) {
        watch_stop(socket->watch);
        LIST_REMOVE(socket, link);
        free(socket);
    }
    if (!readable && !writable)
        return;
    socket = must_allocate(sizeof *socket);
    socket->fd = fd;
    socket->watch = watch_start(fd, writable ? POLLIN | POLLOUT : POLLIN, on_ready, socket);
    LIST_INSERT_HEAD(&sockets, socket, link);
}

static int open_channel(ares_channel *channel, char lookup)
{
    char lookups[] = {lookup, '\0'};
    struct ares_options options = {
        .timeout = TRY_TIMEOUT_MS,
        .tries = TRIES,
        .lookups = lookups,
        .sock_state_cb = on_socket_state,
    };
    return ares_init_options(channel, &options,
                             ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS |
                                 ARES_OPT_SOCK_STATE_CB);
}

const char *dns_open(const char *servers)
{
    retry.fire = on_retry;
    int status = open_channel(&hosts_channel, 'f');
    if (status == ARES_SUCCESS)
        status = open_channel(&dns_channel, 'b');
    if (status == ARES_SUCCESS && servers)
        status = ares_set_servers_ports_csv(dns_channel, servers);
    return status == ARES_SUCCESS ? NULL : ares_strerror(status);
}

void dns_close(void)
{
    timer_stop(&retry);
    ares_destroy(hosts_channel);
    ares_destroy(dns_channel);
}

static void read_records(const struct ares_addrinfo *records, struct dns_answer *answer)
{
    for (const struct ares_addrinfo_cname *alias = records->cnames; alias; alias = alias->next)
        if (alias->ttl < answer->ttl_seconds)
            answer->ttl_seconds = alias->ttl;
    for (const struct ares_addrinfo_node *node = records->nodes;
         node && answer->count < DNS_ADDRESSES_MAX; node = node->ai_next) {
        union socket_address address = {0};
        if (node->ai_addrlen > sizeof address)
            continue;
        memcpy(&address, node->ai_addr, node->ai_addrlen);
        answer->addresses[answer->count++] = address_from_socket(&address);
        if (node->ai_ttl < answer->ttl_seconds)
            answer->ttl_seconds = node->ai_ttl;
    }
}

static void on_records(void *context, int status, int timeouts, struct ares_addrinfo *records)
{
    struct query *query = context;
    struct dns_answer answer = {.ttl_seconds = INT_MAX};
    if (records) {
        read_records(records, &answer);
        ares_freeaddrinfo(records);
    }
    if (answer.count == 0)
        answer.error = ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status);
    query->callback(query->context, &answer);
    free(query);
}

static void ask(ares_channel channel, const char *name, int family, struct query query)
{
    struct ares_addrinfo_hints hints = {
        .ai_flags = ARES_AI_NOSORT | ARES_AI_ENVHOSTS,
        .ai_family = family,
        .ai_socktype = SOCK_STREAM,
    };
    struct query *kept = must_allocate(sizeof *kept);
    *kept = query;
    ares_getaddrinfo(channel, name, NULL, &hints, on_records, kept);
}

void dns_read_hosts_file(const char *name, dns_callback *callback, void *context)
{
    ask(hosts_channel, name, AF_UNSPEC, (struct query){callback, context});
}

void dns_query(const char *name, int family, dns_callback *callback, void *context)
{
    ask(dns_channel, name, family, (struct query){callback, context});
    schedule_retry();
}
