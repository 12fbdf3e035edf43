/*
 * Nine nodes in three regions, arranged in several ways, under one seeded workload. Each gateway's
 * clients lean toward one topic, and part of each region's taste is its own.
 */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "tests/support/fleet.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

enum {
    REGIONS = 3,
    TOPICS = 3,
    NODES = REGIONS * TOPICS,
    CLIENTS = 4 * NODES,
    OBJECTS_PER_TOPIC = 10000,
    ORIGIN_DELAY_US = 30 * 1000,
    REQUEST_GAP_US = 20 * 1000, /* for each client, so that every arrangement gets the same rate */
    WARM_REQUESTS = 1000,       /* these three are for each client too */
    MEASURED_REQUESTS = 1000,
    DYING_REQUESTS = 200,
    VICTIM = 1,
};

static const char *const region_names[REGIONS] = {"east", "west", "north"};
static const char *const topic_names[TOPICS] = {"software", "media", "general"};

static const struct arrangement {
    const char *title;
    bool clustered, neighbours, topics;
} arrangements[] = {
    {"independent"},
    {"regions", true},
    {"regions, neighbours", true, true},
    {"topics", true, false, true},
    {"topics, neighbours", true, true, true},
};

struct client {
    pthread_t thread;
    struct random random;
    size_t home, node; /* the gateway that it belongs to, and the one that it uses */
    struct wire *wire;
    unsigned requests, errors;
    double delays_ms[MEASURED_REQUESTS];
};

static struct fleet fleet;
static struct client clients[CLIENTS];

static bool serve_slowly(struct origin *origin, struct wire *wire, struct message *request)
{
    usleep(ORIGIN_DELAY_US);
    return serve_pattern(origin, wire, request);
}

static uint32_t choose_object(struct client *client)
{
    struct random *random = &client->random;
    static const uint32_t by_share[] = {0, 0, 0, 0, 0, 1, 1, 1, 2, 2};
    uint32_t topic = random_below(random, 2) ? (uint32_t)client->home % TOPICS
                                             : by_share[random_below(random, 10)];
    uint32_t rank = random_zipf(random, OBJECTS_PER_TOPIC, 0.9);
    uint32_t shift =
        random_below(random, 10) < 3 ? (uint32_t)(client->home / TOPICS + 1) * 2500 : 0;
    return (rank + shift) % OBJECTS_PER_TOPIC * TOPICS + topic;
}

static bool fetch(struct client *client, uint32_t object)
{
    const struct daemon *node = &fleet.nodes[client->node];
    size_t size = (size_t)1024 << scramble(object) % 6;
    if (!client->wire && !(client->wire = wire_connect(node->forward_port)))
        return false;
    wire_send(client->wire, text("GET %s HTTP/1.1\r\nHost: a\r\n\r\n",
                                 node_url(node, text("/body/%u/%zu?%s", object, size,
                                                     topic_names[object % TOPICS]))));
    struct message reply = wire_read_reply(client->wire);
    bool right =
        reply.status == 200 && reply.length == size && pattern_matches(reply.body, object, 0, size);
    if (!right) {
        wire_close(client->wire);
        client->wire = NULL;
    }
    return right;
}

static void *run_client(void *context)
{
    struct client *client = context;
    int64_t due_ns = clock_ns() + random_below(&client->random, REQUEST_GAP_US) * INT64_C(1000);
    for (unsigned i = 0; i < client->requests; i++, due_ns += REQUEST_GAP_US * 1000) {
        int64_t early_us = (due_ns - clock_ns()) / 1000;
        usleep(early_us > 0 ? (unsigned)early_us : 0);
        int64_t began_ns = clock_ns();
        client->errors += !fetch(client, choose_object(client));
        client->delays_ms[i] = (double)(clock_ns() - began_ns) / 1e6;
        text_forget();
    }
    wire_close(client->wire);
    client->wire = NULL;
    return NULL;
}

static void start_clients(unsigned requests)
{
    for (struct client *client = clients; client < clients + CLIENTS; client++) {
        client->requests = requests;
        require(pthread_create(&client->thread, NULL, run_client, client) == 0, "pthread_create");
    }
}

static unsigned await_clients(void)
{
    unsigned errors = 0;
    for (struct client *client = clients; client < clients + CLIENTS; client++) {
        pthread_join(client->thread, NULL);
        errors += client->errors;
        client->errors = 0;
    }
    return errors;
}

static void start_fleet(const struct arrangement *arrangement)
{
    fleet_open(&fleet);
    origin_handles(fleet.origin, serve_slowly);
    fleet_start_redis(&fleet, "");
    for (size_t i = 0; i < NODES; i++) {
        size_t region = i / TOPICS;
        fleet_add(&fleet,
                  text("server.workers = 1\ncluster.region = "
                       "%s\ncluster.neighbours = %s\n%s%s",
                       region_names[region],
                       arrangement->neighbours
                           ? text("%s, %s", region_names[(region + 1) % REGIONS],
                                  region_names[(region + 2) % REGIONS])
                           : "off",
                       arrangement->clustered ? "" : "cluster.redis = off\n",
                       arrangement->topics ? text("topic software.match = software$\ntopic "
                                                  "media.match = media$\ncluster.topics = %s\n",
                                                  topic_names[i % TOPICS])
                                           : ""));
    }
    for (size_t i = 0; i < CLIENTS; i++)
        clients[i] =
            (struct client){.random = random_seeded(i), .home = i % NODES, .node = i % NODES};
}

static double mean_of_nodes(const char *key)
{
    double sum = 0;
    for (size_t i = 0; i < NODES; i++)
        sum += json_number_value(json_object_get(
            json_object_get(daemon_json(&fleet.nodes[i], "stats"), "cluster"), key));
    return sum / NODES;
}

static int compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void print_delays(void)
{
    static double all[CLIENTS * MEASURED_REQUESTS];
    size_t count = sizeof all / sizeof *all;
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += all[i] = clients[i % CLIENTS].delays_ms[i / CLIENTS];
    qsort(all, count, sizeof *all, compare);
    printf(" %7.1f %7.2f %7.1f", sum / (double)count, all[count / 2], all[count * 99 / 100]);
}

static unsigned measure(void)
{
    double fetches = (double)origin_requests(fleet.origin, NULL);
    double bytes = (double)origin_body_bytes(fleet.origin);
    double commands = mean_of_nodes("redis_commands");
    double redis_bytes = mean_of_nodes("redis_bytes");
    int64_t began_ms = clock_ms();
    start_clients(MEASURED_REQUESTS);
    unsigned errors = await_clients();
    double seconds = (double)(clock_ms() - began_ms) / 1000;
    printf(" %5.1f%% %9.1f",
           100 - 100 * ((double)origin_requests(fleet.origin, NULL) - fetches) /
                     (CLIENTS * MEASURED_REQUESTS),
           ((double)origin_body_bytes(fleet.origin) - bytes) / 1e6);
    print_delays();
    printf(" %7.1f %7.1f %7.1f", mean_of_nodes("metadata_bytes") / 1e3,
           (mean_of_nodes("redis_commands") - commands) / seconds,
           (mean_of_nodes("redis_bytes") - redis_bytes) / seconds / 1e3);
    return errors;
}

/* The victim's own clients have moved to its neighbour, as they would have to with any proxy. */
static unsigned errors_while_a_node_dies(void)
{
    for (struct client *client = clients; client < clients + CLIENTS; client++)
        client->node += client->node == VICTIM;
    start_clients(DYING_REQUESTS);
    usleep(DYING_REQUESTS * REQUEST_GAP_US / 4);
    daemon_stop(&fleet.nodes[VICTIM], SIGKILL);
    return await_clients();
}

int main(void)
{
    unsigned errors = 0;
    printf("%-20s %6s %9s %23s %7s %15s %7s\n", "", "", "origin", "delay, ms", "KB a",
           "Redis, a node-s", "errors");
    printf("%-20s %6s %9s %7s %7s %7s %7s %7s %7s %7s\n", "", "hits", "MB", "mean", "median", "p99",
           "node", "calls", "KB", "dying");
    for (size_t i = 0; i < sizeof arrangements / sizeof *arrangements; i++) {
        start_fleet(&arrangements[i]);
        start_clients(WARM_REQUESTS);
        errors += await_clients();
        printf("%-20s", arrangements[i].title);
        errors += measure();
        unsigned dying = errors_while_a_node_dies();
        printf(" %7u\n", dying);
        fflush(stdout);
        errors += dying;
        fleet_close(&fleet);
    }
    if (errors)
        printf("INVALID: %u replies were wrong or missing\n", errors);
    return errors > 0;
}
