/*
 * Plays a trace against a live server, one request at a time, and sets its hit ratio beside that of
 * a replay. Without a trace it makes up a gateway's traffic.
 *
 * usage: bench-hits [TRACE CACHE_SIZE], where each line of the trace is "NUMBER SIZE"
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "tests/support/daemon.h"
#include "tests/support/origin.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

enum {
    DAYS = 60,
    MACHINES_MOST = 5,
    PACKAGES_MOST = 120, /* in a day */
    PAGES = 20000,
    PAGES_BETWEEN_MACHINES = 500,
    OBJECT_MOST = 8 << 20,
};

/* Its logarithm is spread like a bell, from `least` over this many doublings. */
static uint64_t size_of(uint32_t object, double least, double doublings)
{
    struct random random = {scramble(object)};
    double share = 0;
    for (int i = 0; i < 3; i++)
        share += random_fraction(&random) / 3;
    return (uint64_t)(least * exp2(share * doublings));
}

/* Each day brings new packages, which a few machines fetch in turn. People browse in between. */
static void make_up_traffic(const char *path)
{
    struct random random = random_seeded(0);
    FILE *file = fopen(path, "w");
    require(file, path);
    for (uint32_t day = 0; day < DAYS; day++) {
        uint32_t first = PAGES + day * PACKAGES_MOST;
        uint32_t end = first + 1 + random_below(&random, PACKAGES_MOST);
        for (uint32_t left = 1 + random_below(&random, MACHINES_MOST); left > 0; left--) {
            for (uint32_t package = first; package < end; package++)
                fprintf(file, "%u %" PRIu64 "\n", package, size_of(package, OBJECT_MOST >> 11, 11));
            for (int i = 0; i < PAGES_BETWEEN_MACHINES; i++) {
                uint32_t page = random_zipf(&random, PAGES, 0.8);
                fprintf(file, "%u %" PRIu64 "\n", page, size_of(page, 256, 10));
            }
        }
    }
    require(fclose(file) == 0, path);
}

struct totals {
    double requests, bytes, hits, hit_bytes;
};

static struct totals play(const struct daemon *server, struct origin *origin, const char *trace)
{
    struct totals totals = {0};
    FILE *file = fopen(trace, "r");
    struct wire *wire = wire_connect(server->site_port);
    require(file && wire, trace);
    for (char line[64]; fgets(line, sizeof line, file); text_forget()) {
        char *rest;
        uint64_t object = strtoull(line, &rest, 10);
        uint64_t size = strtoull(rest, NULL, 10);
        wire_send(wire, text("GET /body/%" PRIu64 "/%" PRIu64 " HTTP/1.1\r\nHost: a\r\n\r\n",
                             object, size));
        struct message reply = wire_read_reply(wire);
        require(reply.status == 200 && reply.length == size, "a whole reply");
        totals.requests++;
        totals.bytes += (double)size;
    }
    totals.hits = totals.requests - (double)origin_requests(origin, NULL);
    totals.hit_bytes = totals.bytes - (double)origin_body_bytes(origin);
    wire_close(wire);
    fclose(file);
    return totals;
}

static void print_row(const char *title, struct totals totals)
{
    printf("%-34s %5.1f%% %5.1f%%\n", title, 100 * totals.hits / totals.requests,
           100 * totals.hit_bytes / totals.bytes);
    fflush(stdout);
}

static void run_live(const char *title, const char *trace, const char *settings)
{
    struct daemon server;
    struct origin *origin = origin_start();
    daemon_open(&server, origin_port(origin));
    daemon_configure(&server, text("server.workers = 1\n%s", settings));
    require(daemon_start(&server), "the server to start");
    print_row(title, play(&server, origin, trace));
    daemon_close(&server);
    origin_stop(origin);
}

static double number_in(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static void run_replay(const char *title, const char *trace, const char *options)
{
    json_t *all = json_loads(
        shell("%s replay --json %s %s", program("cachectl"), options, trace).out, 0, NULL);
    const json_t *trial = json_array_get(all, 0);
    require(trial, "cachectl replay");
    print_row(title, (struct totals){number_in(trial, "requests"), number_in(trial, "bytes"),
                                     number_in(trial, "hits"), number_in(trial, "hit_bytes")});
    json_decref(all);
}

static void compare(const char *trace, const char *size)
{
    char settings[64];
    snprintf(settings, sizeof settings, "cache.size = %s\ncache.max_object = %s", size, size);
    printf("\n%-34s %6s %6s\n", size, "hits", "bytes");
    run_replay("lru, replayed", trace, text("--policy lru --size %s", size));
    run_replay("the default, replayed", trace, text("--policy adaptive --size %s", size));
    run_live("the default, in memory", trace, settings);
}

static void compare_on_made_up_traffic(const char *size)
{
    char trace[256];
    char folder[200];
    snprintf(folder, sizeof folder, "%s", make_scratch());
    snprintf(trace, sizeof trace, "%s/trace", folder);
    make_up_traffic(trace);
    compare(trace, size);
    run_live("on the disk, under 2M of memory", trace,
             text("cache.size = 2M\ncache.disk = store\ncache.disk_size = %s", size));
    remove_scratch(folder);
}

int main(int argc, char **argv)
{
    if (argc == 3) {
        compare(argv[1], argv[2]);
        return 0;
    }
    require(argc == 1, "usage: bench-hits [TRACE CACHE_SIZE]");
    puts("Made-up traffic of a gateway");
    compare_on_made_up_traffic("64M");
    compare_on_made_up_traffic("128M");
    return 0;
}
