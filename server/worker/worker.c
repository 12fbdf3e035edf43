/* A worker's start, its loop, and its orderly end. */
#include "server/worker/worker.h"

#include <poll.h>
#include <sys/signalfd.h>
#include <unistd.h>
#ifdef WITH_JEMALLOC
#include <jemalloc/jemalloc.h>
#endif

#include "server/cache/attach.h"
#include "server/cache/waiting.h"
#include "server/client/connection.h"
#include "server/io/acceptor.h"
#include "server/io/address.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/io/resolver.h"
#include "server/io/watch.h"
#include "server/log/access_log.h"
#include "server/origin/http2_pool.h"
#include "server/origin/pool.h"
#include "server/proxy/background_fetch.h"
#include "server/proxy/fetch.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"

enum {
    GAUGE_MS = 1000,
    RETRY_SETTLE_MS = 1,
};

struct worker_acceptor {
    struct acceptor acceptor;
    const struct listener *listener;
};

static struct worker_acceptor *acceptors;
static size_t acceptor_count;
static bool drain_timed_out;

static void on_accepted(struct acceptor *acceptor, int fd)
{
    client_accept(fd, CONTAINER_OF(acceptor, struct worker_acceptor, acceptor)->listener);
}

static void on_drain_timeout(struct timer *timer)
{
    drain_timed_out = true;
    clients_reset_all();
}

/* Stops taking new work. A retiring worker may still be told to stop, but never the reverse. */
static void wind_down(enum phase phase)
{
    static struct timer drain = {.fire = on_drain_timeout};
    ASSERT(phase != PHASE_SERVING);
    if (phase <= proxy.phase)
        return;
    proxy.phase = phase;
    for (size_t i = 0; i < acceptor_count; i++)
        acceptor_stop(&acceptors[i].acceptor);
    clients_wind_down();
    background_fetches_stop();
    if (phase == PHASE_STOPPING)
        timer_start(&drain, proxy.config->server.drain_timeout);
}

static void on_signal(void *context, int events)
{
    const int *signals = context;
    for (struct signalfd_siginfo info; read(*signals, &info, sizeof info) > 0;)
        wind_down(info.ssi_signo == SIGTERM ? PHASE_STOPPING : PHASE_RETIRING);
}

/* Returns true when the worker may exit. Once the worker can accept no more connections, this also
 * tells the master so, through `retiring` in the process slot. */
static bool is_finished(void)
{
    if (proxy.phase == PHASE_SERVING)
        return false;
    for (size_t i = 0; i < acceptor_count; i++)
        if (!acceptor_is_idle(&acceptors[i].acceptor))
            return false;
    proxy.store.slot->retiring = true;
    /* A fetch is finished even with no client here: other workers' clients may be reading it. */
    return client_count() == 0 && (fetch_count() == 0 || drain_timed_out);
}

#ifdef WITH_JEMALLOC
static uint64_t heap_figure(const char *name)
{
    size_t value = 0;
    mallctl(name, &value, &(size_t){sizeof value}, NULL, 0);
    return value;
}
#endif

static void measure_load(struct slot *slot)
{
    static int64_t last_ms;
    static uint64_t last_requests;
    struct timespec cpu;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
    uint64_t cpu_us = (uint64_t)cpu.tv_sec * 1000000 + (uint64_t)cpu.tv_nsec / 1000;
    uint64_t requests = slot->counters[COUNT_requests];
    uint64_t elapsed_ms = (uint64_t)(loop_now_ms() - last_ms);
    slot->load_permille = (uint32_t)((cpu_us - slot->cpu_us) / elapsed_ms);
    slot->request_rate = last_ms ? (uint32_t)((requests - last_requests) * 1000 / elapsed_ms) : 0;
    slot->cpu_us = cpu_us;
    last_requests = requests;
    last_ms = loop_now_ms();
}

/* Publishes the worker's load and heap size in its process slot, for the console. Also
 * notices a new limit on open files. */
static void on_gauge(struct timer *timer)
{
    struct slot *slot = proxy.store.slot;
    measure_load(slot);
    descriptors_follow_limit();
#ifdef WITH_JEMALLOC
    mallctl("epoch", NULL, NULL, &(uint64_t){1}, sizeof(uint64_t));
    slot->heap_allocated = heap_figure("stats.allocated");
    slot->heap_resident = heap_figure("stats.resident");
#endif
    timer_start(timer, GAUGE_MS);
}

void worker_turn(void)
{
    /* If the last turn left work for the cache undone, wait only briefly before trying again. */
    static bool settled = true;
    atomic_store_explicit(&proxy.store.slot->heartbeat_ms, loop_now_ms(), memory_order_relaxed);
    loop_turn(settled ? HEARTBEAT_MS : RETRY_SETTLE_MS);
    settled = cache_apply_pending();
}

static void serve_clients(void)
{
    background_fetches_listen();
    while (!is_finished())
        worker_turn();
}

/* With no `servers`, the system's name servers are used. Returns NULL, or why it failed. */
static const char *open_resolver(const struct endpoints *servers)
{
    struct buffer list = {0};
    for (size_t i = 0; i < servers->count; i++) {
        char text[INET6_ADDRSTRLEN];
        const struct endpoint *server = &servers->items[i];
        buffer_printf(&list, IN6_IS_ADDR_V4MAPPED(&server->address) ? "%s%s:%u" : "%s[%s]:%u",
                      i ? "," : "", address_format(server->address, text), server->port);
    }
    const char *fault = resolver_open(servers->count ? buffer_text(&list) : NULL);
    buffer_free(&list);
    return fault;
}

/* Opens the event loop and the resolver. Returns NULL, or why the worker cannot start. */
static const char *set_up(const struct worker_setup *setup)
{
    int error = loop_open(setup->loop);
    if (error && setup->loop == LOOP_IO_URING && proxy.config->server.io == IO_AUTO) {
        report("worker %d uses epoll, since it cannot have an io_uring: %s", getpid(),
               strerror(error));
        error = loop_open(LOOP_EPOLL);
    }
    return error ? strerror(error) : open_resolver(&proxy.config->server.dns);
}

static void start_accepting(const struct worker_setup *setup)
{
    acceptor_count = setup->socket_count;
    acceptors = must_allocate(acceptor_count * sizeof *acceptors);
    for (size_t i = 0; i < acceptor_count; i++) {
        acceptors[i].listener = setup->sockets[i].listener;
        acceptor_start(&acceptors[i].acceptor, setup->sockets[i].fd, on_accepted);
    }
}

/* Runs the loop until the closed streams are freed. A stream is freed only after the kernel has
 * confirmed its cancellation, which can take more than one turn. */
static void finish_closing_streams(void)
{
    enum {
        TURNS_MAX = 100,
        TURN_MS = 10,
    };
    loop_turn(0);
    for (int turn = 0; turn < TURNS_MAX && streams_are_closing(); turn++)
        loop_turn(TURN_MS);
}

int worker_run(const struct worker_setup *setup)
{
    static struct timer gauge = {.fire = on_gauge};
    ASSERT(proxy.store.slot_index != MASTER_SLOT);
    ASSERT(proxy.phase == PHASE_SERVING);
    const char *fault = set_up(setup);
    if (fault) {
        report("a worker cannot start: %s", fault);
        return EXIT_FAILURE;
    }
    sigset_t handled;
    sigemptyset(&handled);
    sigaddset(&handled, SIGTERM);
    sigaddset(&handled, SIGNAL_RETIRE);
    int signals = signalfd(-1, &handled, SFD_NONBLOCK | SFD_CLOEXEC);
    struct watch *signal_watch = watch_start(signals, POLLIN, on_signal, &signals);
    waiting_open();
    log_open(setup->logger);
    descriptors_open();
    start_accepting(setup);
    on_gauge(&gauge);

    (setup->serve ? setup->serve : serve_clients)();

    watch_stop(signal_watch);
    waiting_close();
    connection_pool_close_all();
    http2_pool_close_idle();
    finish_closing_streams();
    log_close();
    store_close(&proxy.store);
    return EXIT_SUCCESS;
}
