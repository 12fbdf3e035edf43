#include "tests/bench/load.h"

#include <errno.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/queue.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/stats/traffic.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

enum {
    EVENTS = 256,
    SILENCE_MS = 5000,
    COMPARED = 64,
    NS_PER_SECOND = 1000 * 1000 * 1000,
};

struct connection {
    struct link link;
    STAILQ_ENTRY(connection) next_idle;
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
    int64_t due_ns; /* of the next request, at a fixed rate */
    unsigned under_way;
    STAILQ_HEAD(, connection) idle;
    char host[32];
    struct load_result result;
    struct latencies latencies;
    struct connection connections[];
};

static char block[256 * 1024];

static void open_connection(struct load_run *run, struct connection *connection)
{
    connection->link = link_open(run->load.target);
    epoll_ctl(run->poller, EPOLL_CTL_ADD, connection->link.fd,
              &(struct epoll_event){EPOLLIN, {.ptr = connection}});
}

struct load_run *load_begin(const struct load *load)
{
    static uint64_t runs;
    struct load_run *run = calloc(1, sizeof *run + load->connections * sizeof *run->connections);
    require(run, "calloc");
    *run = (struct load_run){*load, epoll_create1(EPOLL_CLOEXEC), random_seeded(runs++)};
    if (load->target.tunnel_port && load->target.secure)
        snprintf(run->host, sizeof run->host, "localhost:%u", load->target.tunnel_port);
    else
        snprintf(run->host, sizeof run->host, "bench.test");
    for (unsigned i = 0; i < load->connections; i++)
        open_connection(run, &run->connections[i]);
    return run;
}

void load_end(struct load_run *run)
{
    for (unsigned i = 0; i < run->load.connections; i++)
        link_close(run->connections[i].link);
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

static bool wants_more(const struct load_run *run, int64_t at_ns)
{
    return run->asked < run->limit && at_ns < run->until_ns;
}

static void ask(struct load_run *run, int64_t at_ns)
{
    struct connection *connection = STAILQ_FIRST(&run->idle);
    STAILQ_REMOVE_HEAD(&run->idle, next_idle);
    char request[256];
    int length =
        snprintf(request, sizeof request,
                 "GET /objects/%u HTTP/1.1\r\nHost: %s\r\nUser-Agent: "
                 "bench\r\nAccept: */*\r\n%s\r\n",
                 next_object(run), run->host, run->load.reconnects ? "Connection: close\r\n" : "");
    run->asked++;
    run->under_way++;
    *connection = (struct connection){.link = connection->link, .asked_ns = at_ns};
    link_send(connection->link, request, (size_t)length);
}

/* At a fixed rate, a request's delay counts from when it was due, however late it is sent. */
static void ask_what_is_due(struct load_run *run)
{
    unsigned rate = run->load.rate;
    for (int64_t now_ns; !STAILQ_EMPTY(&run->idle) && wants_more(run, now_ns = clock_ns());) {
        if (rate && run->due_ns > now_ns)
            return;
        ask(run, rate ? run->due_ns : now_ns);
        if (rate)
            run->due_ns -= (int64_t)(log(1 - random_fraction(&run->random)) * NS_PER_SECOND / rate);
    }
}

enum progress {
    UNFINISHED,
    RIGHT,
    WRONG
};

static enum progress read_reply(const struct load *load, struct connection *connection)
{
    ssize_t got = link_receive(connection->link, block, sizeof block);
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

static void attend(struct load_run *run, struct connection *connection)
{
    enum progress progress = read_reply(&run->load, connection);
    if (progress == UNFINISHED)
        return;
    run->result.requests += progress == RIGHT;
    run->result.faults += progress == WRONG;
    if (connection->asked_ns) {
        latencies_add(&run->latencies, (uint32_t)((clock_ns() - connection->asked_ns) / 1000));
        connection->asked_ns = 0;
        run->under_way--;
        STAILQ_INSERT_TAIL(&run->idle, connection, next_idle);
    }
    if (progress == WRONG || run->load.reconnects) {
        link_close(connection->link);
        open_connection(run, connection);
    }
    ask_what_is_due(run);
}

/* Returns false if nothing more is to be expected. */
static bool attend_to_all(struct load_run *run)
{
    bool is_timed = run->load.rate && !STAILQ_EMPTY(&run->idle) && wants_more(run, clock_ns());
    int64_t left_ns = is_timed ? run->due_ns - clock_ns() : 0;
    if (left_ns > 0)
        ppoll(&(struct pollfd){run->poller, POLLIN}, 1,
              &(struct timespec){left_ns / NS_PER_SECOND, (long)(left_ns % NS_PER_SECOND)}, NULL);
    if (!is_timed && run->under_way == 0)
        return false;
    struct epoll_event events[EVENTS];
    int count = epoll_wait(run->poller, events, EVENTS, is_timed ? 0 : SILENCE_MS);
    for (int i = 0; i < count; i++)
        attend(run, events[i].data.ptr);
    return is_timed || count > 0;
}

struct load_result load_drive(struct load_run *run, double seconds, unsigned long most_requests)
{
    int64_t began_ns = clock_ns();
    run->until_ns = began_ns + (int64_t)(seconds * 1e9);
    run->limit = most_requests;
    run->asked = 0;
    run->result = (struct load_result){0};
    run->latencies = (struct latencies){0};
    run->due_ns = began_ns;
    run->under_way = 0;
    STAILQ_INIT(&run->idle);
    for (unsigned i = 0; i < run->load.connections; i++)
        STAILQ_INSERT_TAIL(&run->idle, &run->connections[i], next_idle);
    do
        ask_what_is_due(run);
    while (attend_to_all(run));
    run->result.faults += run->under_way;
    run->result.seconds = (double)(clock_ns() - began_ns) / 1e9;
    run->result.p99_us = (double)latencies_percentile(&run->latencies, 99);
    return run->result;
}
