#include <stdlib.h>

#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/measures_json.h"
#include "tui/remote.h"
#include "tui/savings.h"
#include "tui/summary.h"

static struct figure count_at(const json_t *object, const char *key)
{
    return format_count(json_count_at(object, key));
}

static struct phrase counted_at(const json_t *object, const char *key, const char *noun)
{
    return format_counted(json_count_at(object, key), noun);
}

static struct figure size_at(const json_t *object, const char *key)
{
    return format_size(json_count_at(object, key));
}

static struct figure share_at(const json_t *object, const char *key)
{
    const json_t *share = json_object_get(object, key);
    return format_ratio(json_number_value(share), json_is_number(share));
}

static int64_t saved_at(const json_t *object)
{
    return json_integer_value(json_object_get(object, "saved_bytes"));
}

static void print_attention(const json_t *stats)
{
    size_t index;
    const json_t *warning;
    json_array_foreach (json_object_get(stats, "warnings"), index, warning)
        printf("WARNING     %s\n", json_string_value(warning));
    if (json_is_object(json_object_get(stats, "advice")))
        printf("advice      %s\n", json_text_at(json_object_get(stats, "advice"), "text"));
}

static void print_traffic(const json_t *stats)
{
    printf("requests    %s: %s, %s miss%s, %s, %s\n", count_at(stats, "requests").text,
           counted_at(stats, "hits", "hit").text, count_at(stats, "misses").text,
           json_count_at(stats, "misses") == 1 ? "" : "es",
           counted_at(stats, "tunnels", "tunnel").text, counted_at(stats, "errors", "error").text);
    printf("hit ratio   %s of requests, %s of bytes; %s\n", share_at(stats, "hit_ratio").text,
           saved_at(stats) < 0 ? "none" : share_at(stats, "byte_hit_ratio").text,
           describe_saving(saved_at(stats)).text);
    printf("            %s shared a fetch, %s served stale, %s revalidated\n",
           count_at(stats, "collapsed").text, count_at(stats, "stale_hits").text,
           count_at(stats, "revalidated").text);
    printf("bytes       %s delivered; %s fetched, of which %s went undelivered\n",
           size_at(stats, "delivered_bytes").text, size_at(stats, "fetched_bytes").text,
           size_at(stats, "undelivered_bytes").text);
}

static void print_registries(const json_t *registries)
{
    size_t index;
    const json_t *each;
    json_array_foreach (registries, index, each)
        printf(saved_at(each) < 0 ? "%-11s %s has made %s on %s delivered\n"
                                  : "%-11s %s has saved %s of %s\n",
               index ? "" : "registries", json_text_at(each, "name"),
               saved_at(each) < 0 ? describe_saving(saved_at(each)).text
                                  : size_at(each, "saved_bytes").text,
               size_at(each, "bytes").text);
}

static void print_tunnels(const json_t *stats)
{
    enum {
        SHOWN = 3
    };
    const json_t *hosts = json_object_get(stats, "tunnel_hosts");
    const json_t *refusals = json_object_get(stats, "refusing_clients");
    for (size_t i = 0; i < SHOWN && i < json_array_size(hosts); i++)
        printf("%-11s %s to %s\n", i ? "" : "tunnelled",
               size_at(json_array_get(hosts, i), "bytes").text,
               json_text_at(json_array_get(hosts, i), "host"));
    for (size_t i = 0; i < SHOWN && i < json_array_size(refusals); i++)
        printf("%-11s %s has refused our certificate for %s; see cachectl-https(7)\n",
               i ? "" : "trouble", json_text_at(json_array_get(refusals, i), "client"),
               json_text_at(json_array_get(refusals, i), "host"));
}

static void print_cluster(const json_t *stats)
{
    const json_t *cluster = json_object_get(stats, "cluster");
    if (!json_is_object(cluster))
        return;
    printf(
        "cluster     %s of %s up%s; %s; %s of metadata\n", count_at(cluster, "nodes_up").text,
        counted_at(cluster, "nodes", "node").text,
        json_is_true(json_object_get(cluster, "connected")) ? "" : ", as last known without Redis",
        counted_at(stats, "peer_hits", "peer hit").text, size_at(cluster, "metadata_bytes").text);
}

static void print_consistency(const json_t *stats)
{
    const json_t *costs = json_object_get(stats, "consistency");
    printf("messages    %s in %s: %s, %s for control, %s\n", count_at(costs, "messages").text,
           size_at(costs, "bytes").text, counted_at(costs, "transfers", "transfer").text,
           count_at(costs, "control_messages").text,
           counted_at(costs, "needless_revalidations", "needless revalidation").text);
    if (json_object_get(json_object_get(stats, "helpers"), "clerk"))
        printf("leases      %s held; %s granted to %s, in %s of state\n",
               count_at(costs, "leases_held").text, count_at(costs, "leases_out").text,
               counted_at(costs, "holders", "holder").text, size_at(costs, "state_bytes").text);
}

static void print_store(const json_t *stats)
{
    printf("objects     %s: %s stored, %s evicted, %s purged, %s pinned now\n",
           count_at(stats, "objects").text, count_at(stats, "stores").text,
           count_at(stats, "evictions").text, count_at(stats, "purged").text,
           count_at(stats, "pinned").text);
    printf("memory      %s used of %s, of which %s is bodies\n", size_at(stats, "used_bytes").text,
           size_at(stats, "capacity_bytes").text, size_at(stats, "body_bytes").text);
    const json_t *disk = json_object_get(stats, "disk");
    if (json_is_object(disk))
        printf("disk        %s used of %s, in %s; %s%s%s\n", size_at(disk, "used_bytes").text,
               size_at(disk, "capacity_bytes").text, counted_at(disk, "objects", "object").text,
               counted_at(stats, "disk_hits", "hit").text,
               *json_text_at(disk, "failure") ? "; NOT BEING WRITTEN: " : "",
               json_text_at(disk, "failure"));
    printf("policy      %s, at a distance of %s\n", json_text_at(stats, "policy"),
           share_at(stats, "distance").text);
}

static void print_aging(const json_t *stats)
{
    static const char *const classes[HIT_CLASSES] = {"never hit", "hit once", "hit more"};
    const json_t *cold = json_object_get(stats, "cold_pollution");
    const json_t *after = json_object_get(cold, "after_seconds");
    if (!json_is_true(json_object_get(cold, "cache_is_full")))
        puts("pollution   none: the cache is not full");
    else if (json_is_number(after))
        printf("pollution   %s of bytes and %s of objects are cold: idle for over %s\n",
               share_at(cold, "bytes").text, share_at(cold, "objects").text,
               format_duration((uint64_t)(json_number_value(after) * 1000)).text);
    else
        puts("pollution   too few hits yet to tell what is cold");
    fputs("linger     ", stdout);
    for (unsigned class = 0; class < HIT_CLASSES; class ++) {
        const json_t *linger =
            json_object_get(json_object_get(stats, "linger"), hit_class_names[class]);
        const json_t *seconds = json_object_get(linger, "seconds");
        printf(" %s %s%c", classes[class],
               json_is_number(seconds)
                   ? format_duration((uint64_t)(json_number_value(seconds) * 1000)).text
                   : "-",
               class + 1 < HIT_CLASSES ? ',' : '\n');
    }
}

static void print_what_if(const char *title, const json_t *what_if)
{
    if (!json_is_array(what_if)) {
        puts("what if     too little traffic yet to tell");
        return;
    }
    printf("\n%-22s %10s %11s\n", title, "HIT RATIO", "BYTE RATIO");
    size_t index;
    const json_t *row;
    json_array_foreach (what_if, index, row)
        printf("%-22s %10s %11s\n", json_text_at(row, "change"), share_at(row, "hit_ratio").text,
               share_at(row, "byte_hit_ratio").text);
}

static void print_workers(const json_t *workers)
{
    printf("\n%8s %14s %12s %9s %8s\n", "WORKER", "REQUESTS", "CONNECTIONS", "RESTARTS", "HEAP");
    size_t index;
    const json_t *worker;
    json_array_foreach (workers, index, worker)
        printf("%8lld %14s %12s %9s %8s\n", json_integer_value(json_object_get(worker, "pid")),
               count_at(worker, "requests").text, count_at(worker, "connections").text,
               count_at(worker, "restarts").text, size_at(worker, "heap_allocated").text);
}

int run_stats(struct instance *instance, const struct arguments *arguments)
{
    if (!instance_attach_running(instance))
        return fail("%s", instance->problem);
    json_t *stats = summary_of(instance);
    if (arguments->given & WITH(JSON))
        return json_print(stats);
    printf("instance    %s, up for %s on %s\n", instance->name,
           format_duration(json_count_at(stats, "uptime_seconds") * 1000).text,
           json_text_at(stats, "io"));
    print_attention(stats);
    print_traffic(stats);
    print_store(stats);
    print_consistency(stats);
    print_cluster(stats);
    print_registries(json_object_get(stats, "registries"));
    print_tunnels(stats);
    print_aging(stats);
    bool has_disk = json_is_object(json_object_get(stats, "disk"));
    const json_t *in_memory = json_object_get(stats, "memory_what_if");
    print_what_if(has_disk ? "WHAT IF, WITH THE DISK" : "WHAT IF",
                  json_object_get(stats, "what_if"));
    if (has_disk && json_is_array(in_memory))
        print_what_if("WHAT IF, MEMORY ALONE", in_memory);
    print_workers(json_object_get(stats, "workers"));
    json_decref(stats);
    return EXIT_SUCCESS;
}
