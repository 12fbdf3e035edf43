/* Drives c-ares from the loop: watches its sockets, runs its retries, and follows changes to
 * resolv.conf. */
#include "server/io/dns.h"

#include <sys/select.h> /* before ares.h, which needs fd_set */

#include <ares.h>
#include <limits.h>
#include <poll.h>
#include <resolv.h>
#include <string.h>
#include <sys/stat.h>

#include "server/io/loop.h"
#include "server/io/memory.h"
#include "server/io/watch.h"
#include "shm/base/array.h"

/* Newer c-ares deprecates calls for which Debian 12's version has no replacement. */
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum {
    TRY_TIMEOUT_MS = 1000,
    TRIES = 4, /* each twice as long as the last, so an answer may take 15 seconds */
    RETRY_CHECK_MS = 50,
    SLOW_AFTER_MS = 250,
    SLOW_TIMEOUT_MS = 10 * 1000,
    SETTINGS_CHECK_MS = 1000,
};

struct channel {
    ares_channel ares; /* NULL while the channel is closed */
    size_t under_way;
};

struct query {
    dns_callback *callback; /* NULL once it has been called */
    void *context;
    int family;
    int copies;         /* how many channels the query is under way on */
    int64_t slow_at_ms; /* when to send it on `slow`; 0 unless it is in `recent` */
    TAILQ_ENTRY(query) link;
    char name[];
};

struct dns_socket {
    int fd;
    struct channel *channel;
    struct watch *watch;
    LIST_ENTRY(dns_socket) link;
};

/* From 1.32 on, c-ares fits its timeouts to the answers so far, and some versions drop an answer to
 * any try but the latest. So a slow query is sent once more on the `slow` channel, which makes one
 * long try. That channel is closed when idle, so that it never learns a shorter timeout. */
static struct channel primary, slow;
static bool needs_slow_channel;
static TAILQ_HEAD(, query) recent = TAILQ_HEAD_INITIALIZER(recent);
static char *own_servers;
static struct __res_state search; /* from the C library, since c-ares does not show its list */
static struct stat settings;      /* of resolv.conf, when it was last read */
static LIST_HEAD(, dns_socket) sockets;
static struct timer retry;

/* Polls c-ares while queries are under way. ares_timeout() would say when to, but in a time_t that
 * may not be of our size. */
static void schedule_retry(void)
{
    if (primary.under_way == 0 && !slow.ares)
        timer_stop(&retry);
    else if (!timer_is_running(&retry))
        timer_start(&retry, RETRY_CHECK_MS);
}

static void on_ready(void *context, int events)
{
    const struct dns_socket *socket = context;
    ares_process_fd(socket->channel->ares, events & ~POLLOUT ? socket->fd : ARES_SOCKET_BAD,
                    events & POLLOUT ? socket->fd : ARES_SOCKET_BAD);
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
    socket->channel = context;
    socket->watch = watch_start(fd, writable ? POLLIN | POLLOUT : POLLIN, on_ready, socket);
    LIST_INSERT_HEAD(&sockets, socket, link);
}

static struct stat settings_status(void)
{
    struct stat status = {0};
    stat("/etc/resolv.conf", &status);
    return status;
}

static struct ares_options options_of(struct channel *channel)
{
    static char lookups[] = "b";
    struct ares_options options = {.timeout = channel == &slow ? SLOW_TIMEOUT_MS : TRY_TIMEOUT_MS,
                                   .tries = channel == &slow ? 1 : TRIES,
                                   .lookups = lookups,
                                   .sock_state_cb = on_socket_state,
                                   .sock_state_cb_data = channel};
#ifdef ARES_OPT_QUERY_CACHE
    /* Versions with this option cut a try to as little as 250 ms, so they get more tries. Their own
     * cache stays off. */
    options.tries *= channel == &slow ? 1 : 2;
    options.maxtimeout = channel == &slow ? SLOW_TIMEOUT_MS : 2 * TRY_TIMEOUT_MS;
#endif
    return options;
}

/* Opens or reopens a channel. Queries on the old one end unanswered. If c-ares cannot make a new
 * one, the old one stays. */
static int open_channel(struct channel *channel)
{
    struct ares_options options = options_of(channel);
    int mask = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS | ARES_OPT_SOCK_STATE_CB;
#ifdef ARES_OPT_QUERY_CACHE
    mask |= ARES_OPT_MAXTIMEOUTMS | ARES_OPT_QUERY_CACHE;
#endif
    ares_channel old = channel->ares;
    ares_channel opened;
    int status = ares_init_options(&opened, &options, mask);
    if (status != ARES_SUCCESS)
        return status;
    channel->ares = opened;
    status = *own_servers ? ares_set_servers_ports_csv(opened, own_servers) : ARES_SUCCESS;
    if (old)
        ares_destroy(old);
    return status;
}

static void close_slow_channel(void)
{
    if (slow.ares)
        ares_destroy(slow.ares);
    slow.ares = NULL;
}

static int read_settings(void)
{
    settings = settings_status();
    if (search.options & RES_INIT)
        res_nclose(&search);
    search = (struct __res_state){0};
    res_ninit(&search);
    int status = open_channel(&primary);
    close_slow_channel(); /* last, so that its queries are retried on the new servers */
    return status;
}

static void on_retry(struct timer *timer);

const char *dns_open(const char *servers)
{
    retry.fire = on_retry;
    own_servers = must_have(strdup(servers ? servers : ""));
    int version;
    ares_version(&version);
    needs_slow_channel = version >= 0x012000;
    int status = read_settings();
    return status == ARES_SUCCESS ? NULL : ares_strerror(status);
}

bool dns_follow_settings(void)
{
    static int64_t next_ms;
    if (loop_now_ms() < next_ms)
        return false;
    next_ms = loop_now_ms() + SETTINGS_CHECK_MS;
    struct stat now = settings_status();
    bool is_same = now.st_ino == settings.st_ino && now.st_ctim.tv_sec == settings.st_ctim.tv_sec &&
                   now.st_ctim.tv_nsec == settings.st_ctim.tv_nsec;
    return !is_same && read_settings() == ARES_SUCCESS;
}

/* As in resolv.conf(5), a name with at least `ndots` dots is tried as it is first, and any other
 * name is tried as it is last. */
bool dns_search_name(const char *name, unsigned index, char out[static DNS_NAME_SIZE])
{
    if (name[strlen(name) - 1] == '.')
        return index == 0 && snprintf(out, DNS_NAME_SIZE, "%s", name) > 0;
    unsigned dots = 0;
    unsigned count = 0;
    for (const char *at = name; *at; at++)
        dots += *at == '.';
    while (count < MAXDNSRCH && search.dnsrch[count])
        count++;
    unsigned own_index = dots >= search.ndots ? 0 : count;
    if (index == own_index)
        snprintf(out, DNS_NAME_SIZE, "%s.", name);
    if (index == own_index || index > count)
        return index <= count;
    const char *domain = search.dnsrch[index - (index > own_index)];
    bool has_dot = !*domain || domain[strlen(domain) - 1] == '.';
    snprintf(out, DNS_NAME_SIZE, "%s.%s%s", name, strcmp(domain, ".") == 0 ? "" : domain,
             has_dot ? "" : ".");
    return true;
}

/* The TTLs that c-ares gives already allow for those of any aliases. */
static int read_records(const unsigned char *packet, int length, int family,
                        struct dns_answer *answer)
{
    struct ares_addrttl ipv4[DNS_ADDRESSES_MAX];
    struct ares_addr6ttl ipv6[DNS_ADDRESSES_MAX];
    int count = DNS_ADDRESSES_MAX;
    int status = family == AF_INET ? ares_parse_a_reply(packet, length, NULL, ipv4, &count)
                                   : ares_parse_aaaa_reply(packet, length, NULL, ipv6, &count);
    for (int i = 0; status == ARES_SUCCESS && i < count; i++) {
        struct in6_addr *address = &ARRAY_APPEND(answer->addresses, answer->count);
        int ttl = family == AF_INET ? ipv4[i].ttl : ipv6[i].ttl;
        if (family == AF_INET)
            *address = address_from_ipv4(ipv4[i].ipaddr);
        else
            memcpy(address, &ipv6[i].ip6addr, sizeof *address);
        answer->ttl_seconds = ttl < answer->ttl_seconds ? ttl : answer->ttl_seconds;
    }
    return status == ARES_SUCCESS && count == 0 ? ARES_ENODATA : status;
}

static void leave_recent(struct query *query)
{
    if (query->slow_at_ms)
        TAILQ_REMOVE(&recent, query, link);
    query->slow_at_ms = 0;
}

static enum dns_outcome outcome_of(int status)
{
    switch (status) {
    case ARES_SUCCESS:
        return DNS_FOUND;
    case ARES_ENODATA:
    case ARES_ENOTFOUND:
        return DNS_ABSENT;
    case ARES_ETIMEOUT:
    case ARES_EDESTRUCTION:
        return DNS_UNANSWERED;
    default:
        return DNS_FAILED;
    }
}

/* Calls back with the first final answer of either channel, or else with the last answer. */
static void take_reply(struct channel *channel, struct query *query, int status,
                       const unsigned char *packet, int length)
{
    struct dns_answer answer = {.ttl_seconds = INT_MAX, .family = query->family};
    if (status == ARES_SUCCESS)
        status = read_records(packet, length, query->family, &answer);
    answer.error = status == ARES_SUCCESS ? NULL : ares_strerror(status);
    answer.outcome = outcome_of(status);
    ASSERT(channel->under_way > 0 && query->copies > 0);
    channel->under_way--;
    query->copies--;
    leave_recent(query);
    bool is_final = channel == &primary
                        ? answer.outcome != DNS_UNANSWERED
                        : answer.outcome == DNS_FOUND || answer.outcome == DNS_ABSENT;
    dns_callback *callback = is_final || query->copies == 0 ? query->callback : NULL;
    void *context = query->context;
    if (query->copies == 0)
        free(query);
    else if (callback)
        query->callback = NULL;
    if (callback)
        callback(context, &answer);
}

static void on_primary_reply(void *query, int status, int timeouts, unsigned char *packet,
                             int length)
{
    take_reply(&primary, query, status, packet, length);
}

static void on_slow_reply(void *query, int status, int timeouts, unsigned char *packet, int length)
{
    take_reply(&slow, query, status, packet, length);
}

static void send_on(struct channel *channel, struct query *query)
{
    channel->under_way++;
    query->copies++;
    ares_query(channel->ares, query->name, ns_c_in, query->family == AF_INET ? ns_t_a : ns_t_aaaa,
               channel == &slow ? on_slow_reply : on_primary_reply, query);
}

static void on_retry(struct timer *timer)
{
    for (struct query *query;
         (query = TAILQ_FIRST(&recent)) && query->slow_at_ms <= loop_now_ms();) {
        leave_recent(query);
        if (slow.ares || open_channel(&slow) == ARES_SUCCESS)
            send_on(&slow, query);
    }
    ares_process_fd(primary.ares, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    if (slow.under_way > 0)
        ares_process_fd(slow.ares, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    else
        close_slow_channel();
    schedule_retry();
}

void dns_query(const char *name, int family, dns_callback *callback, void *context)
{
    struct query *query = must_allocate(sizeof *query + strlen(name) + 1);
    *query = (struct query){.callback = callback, .context = context, .family = family};
    memcpy(query->name, name, strlen(name) + 1);
    if (needs_slow_channel) {
        query->slow_at_ms = loop_now_ms() + SLOW_AFTER_MS;
        TAILQ_INSERT_TAIL(&recent, query, link);
    }
    send_on(&primary, query);
    schedule_retry();
}
