#include "tests/bench/load.h"

#include <errno.h>
#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "shm/clock.h"
#include "shm/watch/traffic.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

enum {
    EVENTS = 256,
    SILENCE_MS = 5000,
    COMPARED = 64,
    SOURCES = 200
};

struct connection {
    int fd;
    bool has_head;
    size_t body_read;
    int64_t asked_ns;
};

struct load_run {
    struct load load;
    int poller;
    struct random random;
    unsigned long asked, limit;
    int64_t until_ns;
    struct load_result result;
    struct latencies latencies;
    struct connection connections[];
};

static char block[256 * 1024];

static void open_connection(struct load_run *run, struct connection *connection)
{
    static uint32_t serial;
    /* Many source addresses, so that ports in TIME_WAIT never run short. */
    struct sockaddr_in from = {.sin_family = AF_INET,
                               .sin_addr.s_addr = htonl(INADDR_LOOPBACK + serial++ % SOURCES)};
    struct sockaddr_in to = {AF_INET, htons(run->load.port), {htonl(INADDR_LOOPBACK)}};
    int fd = connection->fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    require(bind(fd, (struct sockaddr *)&from, sizeof from) == 0 &&
                connect(fd, (struct sockaddr *)&to, sizeof to) == 0,
            "connect");
    if (run->load.tunnel_port)
        require(dprintf(fd, "CONNECT 127.0.0.1:%1$u HTTP/1.1\r\nHost: 127.0.0.1:%1$u\r\n\r\n",
                        run->load.tunnel_port) > 0 &&
                    read(fd, block, sizeof block) > 12 && memcmp(block + 9, "200", 3) == 0,
                "CONNECT");
    epoll_ctl(run->poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.ptr = connection}});
}

struct load_run *load_begin(const struct load *load)
{
    static uint64_t runs;
    struct load_run *run = calloc(1, sizeof *run + load->connections * sizeof *run->connections);
    require(run, "calloc");
    *run = (struct load_run){*load, epoll_create1(EPOLL_CLOEXEC), random_seeded(runs++)};
    for (unsigned i = 0; i < load->connections; i++)
        open_connection(run, &run->connections[i]);
    return run;
}

void load_end(struct load_run *run)
{
    for (unsigned i = 0; i < run->load.connections; i++)
        close(run->connections[i].fd);
    close(run->poller);
    free(run);
}

static uint32_t next_object(struct load_run *run)
{
    const struct load *load = &run->load;
    if (load->in_order)
        return (uint32_t)(run->asked % load->objects);
    if (!load->zipf)
        return random_below(&run->random, load->objects);
    /* The inverse of the distribution, for an exponent of 1. */
    return (uint32_t)pow(load->objects + 1.0, random_fraction(&run->random)) - 1;
}

/* Returns false when the run has asked for enough. */
static bool ask(struct load_run *run, struct connection *connection, int64_t now_ns)
{
    if (run->asked >= run->limit || now_ns >= run->until_ns)
        return false;
    char request[256];
    int length = snprintf(request, sizeof request,
                          "GET /objects/%u HTTP/1.1\r\nHost: bench.test\r\nUser-Agent: "
                          "bench\r\nAccept: */*\r\n%s\r\n",
                          next_object(run), run->load.reconnects ? "Connection: close\r\n" : "");
    run->asked++;
    *connection = (struct connection){.fd = connection->fd, .asked_ns = now_ns};
    send(connection->fd, request, (size_t)length, MSG_NOSIGNAL);
    return true;
}

enum progress {
    UNFINISHED,
    RIGHT,
    WRONG
};

static enum progress read_reply(const struct load *load, struct connection *connection)
{
    ssize_t got = recv(connection->fd, block, sizeof block, MSG_DONTWAIT);
    if (got <= 0)
        return got < 0 && errno == EAGAIN ? UNFINISHED : WRONG;
    const char *body = block;
    if (!connection->has_head) {
        body = memmem(block, (size_t)got, "\r\n\r\n", 4);
        if (!body || memcmp(block + 9, "200", 3) != 0)
            return WRONG;
        body += 4;
        connection->has_head = true;
    }
    size_t length = (size_t)(block + got - body);
    if (length > load->body_length - connection->body_read ||
        memcmp(body, load->body + connection->body_read, length < COMPARED ? length : COMPARED) !=
            0)
        return WRONG;
    connection->body_read += length;
    return connection->body_read == load->body_length ? RIGHT : UNFINISHED;
}

/* Returns false if the connection has nothing under way any more. */
static bool attend(struct load_run *run, struct connection *connection)
{
    enum progress progress = read_reply(&run->load, connection);
    if (progress == UNFINISHED)
        return true;
    int64_t now_ns = clock_ns();
    run->result.requests += progress == RIGHT;
    run->result.faults += progress == WRONG;
    latencies_add(&run->latencies, (uint32_t)((now_ns - connection->asked_ns) / 1000));
    if (progress == WRONG || run->load.reconnects) {
        close(connection->fd);
        open_connection(run, connection);
    }
    return ask(run, connection, now_ns);
}

struct load_result load_drive(struct load_run *run, double seconds, unsigned long most_requests)
{
    int64_t began_ns = clock_ns();
    run->until_ns = began_ns + (int64_t)(seconds * 1e9);
    run->limit = most_requests;
    run->asked = 0;
    run->result = (struct load_result){0};
    run->latencies = (struct latencies){0};
    unsigned under_way = 0;
    for (unsigned i = 0; i < run->load.connections; i++)
        under_way += ask(run, &run->connections[i], clock_ns());
    struct epoll_event events[EVENTS];
    for (int count;
         under_way > 0 && (count = epoll_wait(run->poller, events, EVENTS, SILENCE_MS)) > 0;)
        for (int i = 0; i < count; i++)
            under_way -= !attend(run, events[i].data.ptr);
    run->result.faults += under_way;
    run->result.seconds = (double)(clock_ns() - began_ns) / 1e9;
    run->result.p99_us = (double)latencies_percentile(&run->latencies, 99);
    return run->result;
}
