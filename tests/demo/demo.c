/*
 * A local origin, a small server, shifting traffic, and the console on top. Beside a steady stream
 * of popular objects come, by turns, a scan of objects wanted once and a run of objects wanted
 * twice. Large downloads and a tunnel run all the while.
 */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/base/sizes.h"
#include "tests/support/daemon.h"
#include "tests/support/origin.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

enum {
    CLIENTS = 4,
    PAUSE_US = 8000,
    PHASE_MS = 20 * 1000,
    POPULAR = 1500,
    POPULARITY_SHIFT_MS = 400,
    SECOND_USE_AFTER = 12,
    SLOW_CLIENTS = 3,
    SLOW_PIECE = 16 * 1024,
    SLOW_PIECES = 80,
    SLOW_PAUSE_US = 120 * 1000,
};

static struct daemon server;
static atomic_bool finished;
static volatile sig_atomic_t console;

static bool serve_slowly(struct wire *wire)
{
    bool goes_on = wire_send(wire, text("HTTP/1.1 200 OK\r\n" FRESH "Content-Length: %d\r\n\r\n",
                                        SLOW_PIECE * SLOW_PIECES));
    const char *piece = pattern(1, 0, SLOW_PIECE);
    for (int i = 0; i < SLOW_PIECES && goes_on; i++, usleep(SLOW_PAUSE_US))
        goes_on = wire_send(wire, piece) && !finished;
    return goes_on;
}

static bool serve(struct origin *origin, struct wire *wire, struct message *request)
{
    if (strstr(request->head, "/isos/"))
        return serve_slowly(wire);
    const char *number = strpbrk(request->head, "0123456789");
    uint64_t seed = scramble(number ? strtoull(number, NULL, 10) : 0);
    const char *fields = strstr(request->head, "/account/") ? "Cache-Control: private\r\n"
                         : strstr(request->head, "/live/")  ? "Cache-Control: no-store\r\n"
                                                            : FRESH
                             "Content-Type: application/octet-stream\r\n";
    usleep(1000 + (unsigned)(seed % 4000));
    return wire_send(
        wire, reply_with(200, fields,
                         pattern(seed, 0, size_in_memory(500 + seed % (2000U << seed % 5)))));
}

struct visitor {
    unsigned number;
    struct random random;
    unsigned serial;
    int64_t began_ms;
    pthread_t thread;
};

static const char *next_url(struct visitor *visitor)
{
    unsigned elapsed_ms = (unsigned)(clock_ms() - visitor->began_ms);
    unsigned phase = elapsed_ms / PHASE_MS % 3;
    unsigned roll = random_below(&visitor->random, 100);
    if (roll < 3)
        return text(roll ? "shop.example/account/%u" : "news.example/live/%u",
                    random_below(&visitor->random, 50));
    if (roll < (phase == 0 ? 45 : 10)) {
        unsigned turn = visitor->serial++;
        unsigned story = turn / 2 + (turn % 2 ? 0 : SECOND_USE_AFTER);
        return text("news.example/twice/story-%u.html", story * CLIENTS + visitor->number);
    }
    if (roll < (phase == 1 ? 45 : 14))
        return text("mirror.example/scan/package-%u.deb", random_below(&visitor->random, 9000000));
    uint32_t rank = random_skewed(&visitor->random, random_below(&visitor->random, POPULAR) + 1);
    /* Favourites slowly give way to new ones. */
    unsigned era = (elapsed_ms / POPULARITY_SHIFT_MS + rank * 37) / POPULAR;
    return text("%s.example/popular/item-%u.jpg", rank % 3 ? "shop" : "images",
                era * POPULAR + rank);
}

static void *visit(void *context)
{
    struct visitor *visitor = context;
    struct wire *wire = NULL;
    for (; !finished; usleep(PAUSE_US * (1 + visitor->number / 2)), text_forget()) {
        if (!wire)
            wire = wire_connect_between(text("127.0.0.%u", 11 + visitor->number), "127.0.0.1",
                                        server.site_port);
        const char *url = next_url(visitor);
        int host = (int)strcspn(url, "/");
        if (wire && !(wire_send(wire, text("GET %s HTTP/1.1\r\nHost: %.*s\r\n\r\n", url + host,
                                           host, url)) &&
                      wire_read_reply(wire).complete)) {
            wire_close(wire);
            wire = NULL;
        }
    }
    wire_close(wire);
    return NULL;
}

/* The first goes through a tunnel, and the others share each download. */
static void *download(void *context)
{
    struct visitor *visitor = context;
    bool tunnels = visitor->number == CLIENTS;
    for (; !finished; usleep(SLOW_PAUSE_US), text_forget()) {
        struct wire *wire =
            wire_connect_between(text("127.0.0.%u", 11 + visitor->number), "127.0.0.1",
                                 tunnels ? server.forward_port : server.site_port);
        if (wire && tunnels &&
            wire_send(wire,
                      text("CONNECT localhost:%u HTTP/1.1\r\nHost: a\r\n\r\n", server.origin_port)))
            wire_read_head(wire);
        if (wire &&
            wire_send(wire,
                      text("GET /isos/netinst-%u.iso HTTP/1.1\r\nHost: mirror.example\r\n\r\n",
                           visitor->serial++)))
            wire_read_reply(wire);
        wire_close(wire);
    }
    return NULL;
}

static void pass_to_console(int number)
{
    finished = true;
    if (console)
        kill(console, SIGTERM);
}

static int run_console(void)
{
    const char *path = program("cachectl");
    console = fork();
    if (console == 0) {
        execl(path, "cachectl", "-n", server.name, NULL);
        _exit(1);
    }
    int status = 1;
    waitpid(console, &status, 0);
    console = 0;
    return status != 0;
}

int main(void)
{
    static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++)
        sigaction(endings[i],
                  &(struct sigaction){.sa_handler = pass_to_console, .sa_flags = SA_RESTART}, NULL);
    struct origin *origin = origin_start();
    origin_handles(origin, serve);
    daemon_open(&server, origin_port(origin));
    snprintf(server.name, sizeof server.name, "demo-%d", getpid());
    daemon_configure(&server, "cache.size = 12M\naccess.connect_ports = all");
    int status = !daemon_start(&server);
    if (status)
        fputs(daemon_log(&server), stderr);
    struct visitor visitors[CLIENTS + SLOW_CLIENTS];
    for (unsigned i = 0; i < CLIENTS + SLOW_CLIENTS; i++) {
        visitors[i] = (struct visitor){i, random_seeded(i), 0, clock_ms()};
        require(pthread_create(&visitors[i].thread, NULL, i < CLIENTS ? visit : download,
                               &visitors[i]) == 0,
                "pthread_create");
    }
    if (!status && !finished)
        status = run_console();
    finished = true;
    for (unsigned i = 0; i < CLIENTS + SLOW_CLIENTS; i++)
        pthread_join(visitors[i].thread, NULL);
    daemon_close(&server);
    origin_stop(origin);
    return status;
}
