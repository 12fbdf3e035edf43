/* Binds the listening sockets, keeps them across reloads, and deals them out to the workers. */
#include "server/master/sockets.h"

#include <errno.h>
#include <linux/filter.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "server/io/address.h"
#include "server/io/memory.h"
#include "server/master/port_holders.h"
#include "shm/base/array.h"

enum {
    BACKLOG = 65535,
    /* The kernel takes a while to tear down the rings of a server that was killed, and the rings
     * hold that server's sockets. A master that is already serving cannot wait as long. */
    BUSY_TRIES_AT_START = 300,
    BUSY_TRIES = 50,
    BUSY_PAUSE_US = 10 * 1000,
};

/* The sockets that share one address and port. */
struct socket_group {
    struct endpoint endpoint; /* `text` is NULL, since a group outlives the configuration */
    uint32_t count;
    uint32_t committed; /* `count` as of the last sockets_commit() */
    int fds[WORKERS_MAX];
    int marker; /* from listener_marker_open(), or -1 */
    struct socket_group *next;
};

static struct socket_group *groups;

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

/* `shared` sets SO_REUSEPORT. Returns a descriptor, or a negative errno. */
static int bind_socket(const struct endpoint *endpoint, bool shared)
{
    union socket_address address;
    socklen_t length = address_to_socket(endpoint->address, endpoint->port, &address);
    int fd = socket(address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, true);
    set_option(fd, SOL_SOCKET, SO_REUSEPORT, shared);
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, true); /* accepted sockets inherit TCP_NODELAY */
    if (address.any.sa_family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, false);
    if (bind(fd, &address.any, length) == 0)
        return fd;
    int error = errno;
    close(fd);
    return -error;
}

int socket_try_bind(const struct endpoint *endpoint)
{
    /* With SO_REUSEPORT, the socket would quietly join those of another server. */
    int fd = bind_socket(endpoint, false);
    return fd < 0 ? -fd : close(fd);
}

/* Checks that no other program has the address. A port that this master already holds cannot be
 * probed, and passes. Returns 0 or an errno. */
static int probe(const struct endpoint *endpoint)
{
    for (const struct socket_group *group = groups; group; group = group->next)
        if (group->endpoint.port == endpoint->port && group->count > 0)
            return 0;
    int error = socket_try_bind(endpoint);
    for (int tries = groups ? BUSY_TRIES : BUSY_TRIES_AT_START; error == EADDRINUSE && tries > 0;
         tries--) {
        usleep(BUSY_PAUSE_US);
        error = socket_try_bind(endpoint);
    }
    return error;
}

/* Returns the group of `endpoint`, adding an empty one if there is none. */
static struct socket_group *group_of(const struct endpoint *endpoint)
{
    struct socket_group *group = groups;
    while (group && !endpoints_equal(&group->endpoint, endpoint))
        group = group->next;
    if (!group) {
        group = must_allocate(sizeof *group);
        *group = (struct socket_group){
            .endpoint = {.address = endpoint->address, .port = endpoint->port},
            .marker = -1,
            .next = groups};
        groups = group;
    }
    return group;
}

static const char *advice_on(int error)
{
    switch (error) {
    case EADDRINUSE:
        return "stop the program that has it (ss -ltnp shows which), or choose another port";
    case EACCES:
        return "ports below 1024 need root or CAP_NET_BIND_SERVICE";
    case EMFILE:
        return "raise the limit on open files";
    default:
        return "use an address that this machine has (ip address lists them)";
    }
}

bool fail_to_listen(const struct endpoint *endpoint, int error, struct error *failure)
{
    return fail_because(failure, "cannot listen on %s: %s; %s", endpoint->text, strerror(error),
                        advice_on(error));
}

bool sockets_probe(const struct config *config, struct error *failure)
{
    for (size_t i = 0; i < config->listeners.count; i++) {
        int error = probe(&config->listeners.items[i].endpoint);
        if (error)
            return fail_to_listen(&config->listeners.items[i].endpoint, error, failure);
    }
    return true;
}

static void close_uncommitted(void)
{
    for (struct socket_group *group = groups; group; group = group->next)
        while (group->count > group->committed)
            close(group->fds[--group->count]);
}

bool sockets_open(const struct config *config, struct error *failure)
{
    for (size_t i = 0; i < config->listeners.count; i++) {
        const struct endpoint *endpoint = &config->listeners.items[i].endpoint;
        for (struct socket_group *group = group_of(endpoint);
             group->count < config_workers(config);) {
            int fd = bind_socket(endpoint, true);
            if (fd >= 0)
                ARRAY_APPEND(group->fds, group->count) = fd;
            int error = fd < 0 ? -fd : listen(fd, BACKLOG) < 0 ? errno : 0;
            if (error) {
                close_uncommitted();
                return fail_to_listen(endpoint, error, failure);
            }
            /* Accepted sockets inherit this, but listen() resets it; see `delays_first_ack`. */
            set_option(fd, IPPROTO_TCP, TCP_QUICKACK, false);
        }
    }
    return true;
}

/* Has the kernel give new connections only to the first `workers` sockets of the group. When a
 * reload lowers the number of workers, the spare sockets stay open, because closing a socket would
 * reset the connections queued on it. */
static void steer(const struct socket_group *group, uint32_t workers)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_RANDOM)),
        BPF_STMT(BPF_ALU | BPF_MOD | BPF_K, workers),
        BPF_STMT(BPF_RET | BPF_A, 0),
    };
    struct sock_fprog program = {.len = sizeof code / sizeof *code, .filter = code};
    if (group->count > workers)
        setsockopt(group->fds[0], SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program, sizeof program);
    else
        set_option(group->fds[0], SOL_SOCKET, SO_DETACH_REUSEPORT_BPF, 0);
}

static bool is_wanted(const struct socket_group *group, const struct config *config)
{
    for (size_t i = 0; i < config->listeners.count; i++)
        if (endpoints_equal(&config->listeners.items[i].endpoint, &group->endpoint))
            return true;
    return false;
}

void sockets_commit(const struct config *config)
{
    static int instance_marker = -1;
    if (config && instance_marker < 0)
        instance_marker = listener_marker_open(config->server.name, NULL);
    for (struct socket_group **link = &groups, *group; (group = *link);) {
        if (config && is_wanted(group, config)) {
            steer(group, config_workers(config));
            group->committed = group->count;
            if (group->marker < 0)
                group->marker = listener_marker_open(config->server.name, &group->endpoint);
            link = &group->next;
            continue;
        }
        while (group->count > 0)
            close(group->fds[--group->count]);
        if (group->marker >= 0)
            close(group->marker);
        *link = group->next;
        free(group);
    }
}

struct listen_socket *sockets_for_role(const struct config *config, uint32_t role, size_t *count)
{
    size_t capacity = config->listeners.count * WORKERS_MAX;
    struct listen_socket *sockets = must_allocate(capacity * sizeof *sockets);
    *count = 0;
    for (size_t i = 0; i < config->listeners.count; i++) {
        const struct listener *listener = &config->listeners.items[i];
        const struct socket_group *group = group_of(&listener->endpoint);
        /* Spare sockets are dealt out too, since connections may still be queued on them. */
        for (uint32_t at = role; at < group->count; at += config_workers(config))
            ARRAY_APPEND_WITHIN(sockets, *count, capacity) =
                (struct listen_socket){group->fds[at], listener};
    }
    return sockets;
}
