/*
 * Runs each server on one core, with the load and the origin on another, in alternating rounds.
 * The cost is the server core's busy time, the kernel's included, for each request.
 *
 * usage: bench [SCENARIO...], with BENCH_SERVERS, BENCH_ROUNDS and BENCH_SECONDS in the environment
 */
#include <limits.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "tests/bench/bare.h"
#include "tests/bench/load.h"
#include "tests/support/process.h"
#include "tests/support/text.h"
#include "tests/support/wire.h"

enum {
    SERVERS_MAX = 8,
    ROUNDS_MAX = 25,
    NOT_FOR_THIS = 77
};

struct scenario {
    const char *name, *title;
    const char *mode; /* for the script that starts servers */
    size_t size;
    uint32_t objects;
    unsigned connections, cache_mb;
    enum {
        HITS,
        MISSES,
        MIXED,
        FILLS
    } outcome;
    bool reconnects, secure;
    unsigned rate; /* as in struct load */
};

static const struct scenario scenarios[] = {
    {"1k", "1 KiB hits", "cache", 1024, 1, 64, 256, HITS},
    {"16k", "16 KiB hits", "cache", 16384, 1, 64, 256, HITS},
    {"1m", "1 MiB hits", "cache", 1 << 20, 1, 64, 256, HITS},
    {"pass", "1 KiB, not storable", "pass", 1024, 1000000, 64, 256, MISSES},
    {"1k-steady", "1 KiB hits, 5,000 a second", "cache", 1024, 1, 64, 256, HITS, .rate = 5000},
    {"pass-steady", "1 KiB, not storable, 5,000 a second", "pass", 1024, 1000000, 64, 256, MISSES,
     .rate = 5000},
    {"zipf", "Zipf over 100,000 objects of 4 KiB, in 64 MiB", "mix", 4096, 100000, 64, 64, MIXED},
    {"connect", "1 KiB hits, a new connection each", "cache", 1024, 1, 64, 256, HITS, true},
    {"crowd", "1 KiB hits on 10,000 connections", "cache", 1024, 1, 10000, 256, HITS},
    {"tunnel", "16 KiB replies through a tunnel", "tunnel", 16384, 1, 64, 256, MISSES},
    {"tunnel-large", "100 MB replies through a tunnel", "tunnel", 100000000, 1, 4, 256, MISSES},
    {"inspected", "16 KiB hits in an inspected tunnel", "inspect", 16384, 1, 64, 256, HITS,
     .secure = true},
    {"disk", "64 KiB hits on the disk", "disk", 65536, 4000, 64, 1024, HITS},
    {"disk-large", "100 MB hits on the disk", "disk", 100000000, 1, 4, 1024, HITS},
    {"disk-large-tls", "100 MB hits on the disk, over TLS", "disk", 100000000, 1, 4, 1024, HITS,
     .secure = true},
    {"disk-fill", "filling the disk with objects of 1 MiB", "disk", 1 << 20, 100000000, 8, 1024,
     FILLS},
    {"thousand", "hits among a thousand objects", "alone", 128, 1000, 64, 1024, HITS},
    {"million", "hits among a million objects", "alone", 128, 1000000, 64, 1024, HITS},
};

struct server {
    const char *name;
    pid_t pid;
    int reservation;
    struct load load;
    double cost_us[ROUNDS_MAX], rate[ROUNDS_MAX], p99_us[ROUNDS_MAX];
    unsigned long requests, faults, fetches;
};

static int load_cpu, server_cpu;
static _Atomic unsigned long *served; /* by the origin, and by the bare contestant */
static const char *folder;

static const char *setting(const char *name, const char *usual)
{
    const char *value = getenv(name);
    return value && *value ? value : usual;
}

static void pin_to(int cpu)
{
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET((size_t)cpu, &set);
    require(sched_setaffinity(0, sizeof set, &set) == 0, "sched_setaffinity");
}

/* Idle time is kept exactly, while busy time is only sampled. Stolen time counts as idle. */
static double idle_seconds(void)
{
    char *at = strstr(read_file("/proc/stat"), text("\ncpu%d ", server_cpu));
    require(at, "/proc/stat");
    at = strchr(at, ' ');
    double ticks = 0;
    for (int column = 0; column < 8; column++) {
        double value = strtod(at, &at);
        ticks += column == 3 || column == 4 || column == 7 ? value : 0;
    }
    return ticks / (double)sysconf(_SC_CLK_TCK);
}

static pid_t start_bare(int listener, const struct scenario *scenario, _Atomic unsigned long *count)
{
    char date[40]; /* without one, Squid stores nothing */
    strftime(date, sizeof date, "%a, %d %b %Y %T GMT", gmtime(&(time_t){time(NULL)}));
    const char *reply = text(
        "HTTP/1.1 200 OK\r\nDate: %s\r\nContent-Type: application/octet-stream\r\nCache-Control: "
        "%s\r\nETag: \"1\"\r\nContent-Length: %zu\r\n\r\n%s",
        date, scenario->outcome == MISSES ? "no-store" : "max-age=86400", scenario->size,
        pattern(1, 0, scenario->size));
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    require(listen(listener, 65535) == 0, "listen");
    pid_t pid = fork();
    if (pid == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0)
        bare_serve(&(struct bare){listener, reply, strlen(reply), count});
    return pid;
}

static bool await_port(const struct server *server)
{
    for (int tries = 0; tries < 3000 && process_is_alive(server->pid); tries++, usleep(10000)) {
        struct wire *wire = wire_connect(server->load.target.port);
        wire_close(wire);
        if (wire)
            return true;
    }
    if (finish(server->pid, SIGKILL) != NOT_FOR_THIS)
        printf("%s did not start:\n%s\n", server->name,
               read_file(text("%s/%s.log", folder, server->name)));
    close(server->reservation);
    return false;
}

static bool has_mode(const struct scenario *scenario, const char *mode)
{
    return strcmp(scenario->mode, mode) == 0;
}

static void spawn_server(struct server *server, const struct scenario *scenario, const char *mode,
                         uint16_t origin)
{
    server->pid =
        spawn(text("%s/%s.log", folder, server->name),
              text("exec tests/bench/serve %s %s %u %u %u %s/%s-%s-%s %s", server->name, mode,
                   server->load.target.port, origin, scenario->cache_mb, folder, scenario->name,
                   mode, server->name, scenario->secure ? text("%s/localhost.pem", folder) : ""));
}

static bool start_server(struct server *server, const struct scenario *scenario, uint16_t origin)
{
    bool bare = strcmp(server->name, "bare") == 0;
    bool tunnel = has_mode(scenario, "tunnel") || has_mode(scenario, "inspect");
    if (bare && (scenario->outcome != HITS || scenario->secure || has_mode(scenario, "disk")))
        return false;
    server->load = (struct load){.target.secure = scenario->secure,
                                 .connections = scenario->connections,
                                 .rate = scenario->rate,
                                 .reconnects = scenario->reconnects,
                                 .objects = scenario->objects,
                                 .zipf = scenario->outcome == MIXED,
                                 .body = pattern(1, 0, scenario->size),
                                 .body_length = scenario->size};
    if (tunnel && (strstr(server->name, "cachectl") || strcmp(server->name, "squid") == 0))
        server->load.target.tunnel_port = origin;
    server->reservation = bind_loopback("127.0.0.1", SOCK_STREAM, &server->load.target.port);
    pin_to(server_cpu);
    if (bare)
        server->pid = start_bare(server->reservation, scenario, served + 1);
    else
        spawn_server(server, scenario, scenario->mode, origin);
    pin_to(load_cpu);
    return await_port(server);
}

static void stop_server(const struct server *server)
{
    finish(server->pid, SIGTERM);
    close(server->reservation);
}

/* Puts TLS before the origin, and returns the port of that. */
static uint16_t secure_origin(struct server *front, const struct scenario *scenario,
                              uint16_t origin)
{
    front->reservation = bind_loopback("127.0.0.1", SOCK_STREAM, &front->load.target.port);
    spawn_server(front, scenario, "tunnel", origin);
    require(await_port(front), "an origin with TLS, for which HAProxy is needed");
    return front->load.target.port;
}

static void warm(const struct server *server, const struct scenario *scenario)
{
    struct load load = server->load;
    load.connections = load.objects > 1 && !has_mode(scenario, "disk") ? 16 : 1;
    load.in_order = scenario->outcome == HITS;
    struct load_run *run = load_begin(&load);
    load_drive(run, 300,
               scenario->outcome == HITS    ? load.objects
               : scenario->outcome == MIXED ? 60000
                                            : 100);
    /* A cache may pass some by while its disk is behind. */
    unsigned long fetches = 0;
    for (int pass = 0;
         pass < 50 && fetches != *served && load.in_order && has_mode(scenario, "disk"); pass++) {
        fetches = *served;
        usleep(100000);
        load_drive(run, 300, load.objects);
    }
    load_end(run);
}

static void measure(struct server *server, int round)
{
    struct load_run *run = load_begin(&server->load);
    load_drive(run, 0.2, ULONG_MAX);
    unsigned long fetches = *served;
    double idle = idle_seconds();
    /* Idle time comes in hundredths of a second, so a core that is mostly idle needs longer. */
    double seconds = strtod(setting("BENCH_SECONDS", "2"), NULL) * (server->load.rate ? 2 : 1);
    struct load_result result = load_drive(run, seconds, ULONG_MAX);
    server->cost_us[round] =
        (result.seconds - (idle_seconds() - idle)) * 1e6 / (double)result.requests;
    server->rate[round] = (double)result.requests / result.seconds;
    server->p99_us[round] = result.p99_us;
    server->requests += result.requests;
    server->faults += result.faults;
    server->fetches += *served - fetches;
    load_end(run);
    usleep(server->load.connections * 50); /* so that its clearing up is not charged to the next */
}

static int compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values, int count)
{
    qsort(values, (size_t)count, sizeof *values, compare);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

/* Returns false if our own replies were not what they should be. */
static bool report(const struct scenario *scenario, struct server *servers, size_t count,
                   int rounds)
{
    bool sound = count > 0;
    printf("\n%s\n%-14s %10s %8s %12s %9s %7s\n", scenario->title, "", "CPU us", "ratio",
           "requests/s", "p99 ms", "hits");
    for (struct server *server = servers; server < servers + count; server++) {
        bool right = server->faults == 0 && (scenario->outcome != HITS || server->fetches == 0) &&
                     (scenario->outcome != MISSES || server->fetches >= server->requests);
        double cost = median(server->cost_us, rounds);
        printf("%-14s %10.1f %8.2f %12.0f %9.2f %6.1f%%%s\n", server->name, cost,
               cost / median(servers->cost_us, rounds), median(server->rate, rounds),
               median(server->p99_us, rounds) / 1000,
               100 - 100 * (double)server->fetches / (double)server->requests,
               right ? ""
                     : text("  INVALID: %lu wrong replies, %lu fetches", server->faults,
                            server->fetches));
        sound &= right || strcmp(server->name, "cachectl") != 0;
    }
    return sound;
}

static bool run_scenario(const struct scenario *scenario, int rounds)
{
    uint16_t origin_port = 0;
    int listener = bind_loopback("127.0.0.1", SOCK_STREAM, &origin_port);
    pid_t origin = start_bare(listener, scenario, served);
    struct server front = {"haproxy"};
    if (has_mode(scenario, "inspect"))
        origin_port = secure_origin(&front, scenario, origin_port);
    struct server servers[SERVERS_MAX];
    size_t count = 0;
    char *names = text(
        "%s", setting("BENCH_SERVERS", "cachectl bare haproxy nginx trafficserver varnish squid"));
    for (const char *name; count < SERVERS_MAX && (name = strsep(&names, " "));) {
        servers[count] = (struct server){name};
        if (start_server(&servers[count], scenario, origin_port))
            warm(&servers[count++], scenario);
    }
    for (int round = 0; round < rounds; round++)
        for (size_t i = 0; i < count; i++)
            measure(&servers[i], round);
    for (size_t i = 0; i < count; i++)
        stop_server(&servers[i]);
    if (front.pid)
        stop_server(&front);
    finish(origin, SIGKILL);
    close(listener);
    return report(scenario, servers, count, rounds);
}

static void prepare(void)
{
    cpu_set_t cpus;
    struct rlimit files;
    require(sched_getaffinity(0, sizeof cpus, &cpus) == 0 && CPU_COUNT(&cpus) >= 2,
            "the benchmark needs two cores");
    while (!CPU_ISSET((size_t)load_cpu, &cpus))
        load_cpu++;
    for (server_cpu = CPU_SETSIZE - 1; !CPU_ISSET((size_t)server_cpu, &cpus);)
        server_cpu--;
    pin_to(load_cpu);
    getrlimit(RLIMIT_NOFILE, &files);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    served =
        mmap(NULL, 2 * sizeof *served, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    folder = make_scratch();
    require(
        shell("cd %s && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
              "-subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout key -out chain && "
              "cat chain key >localhost.pem",
              folder)
                .status == 0,
        "a certificate");
    prctl(PR_SET_TIMERSLACK, 1); /* so that requests go when they are due */
    signal(SIGPIPE, SIG_IGN);
    setvbuf(stdout, NULL, _IOLBF, 0);
}

int main(int argc, char **argv)
{
    long rounds = strtol(setting("BENCH_ROUNDS", "3"), NULL, 10);
    require(rounds >= 1 && rounds <= ROUNDS_MAX, "BENCH_ROUNDS is from 1 to 25");
    prepare();
    bool sound = true;
    for (const struct scenario *scenario = scenarios;
         scenario < scenarios + sizeof scenarios / sizeof *scenarios; scenario++) {
        bool wanted = argc == 1;
        for (int i = 1; i < argc; i++)
            wanted |= strcmp(argv[i], scenario->name) == 0;
        if (wanted)
            sound &= run_scenario(scenario, (int)rounds);
    }
    remove_scratch(folder);
    return !sound;
}
