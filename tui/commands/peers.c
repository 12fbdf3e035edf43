#include <stdlib.h>

#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/nodes.h"
#include "tui/remote.h"

static json_t *json_of(const struct node_view *view)
{
    const struct node *node = &view->node;
    json_t *topics = json_array();
    for (const char *at = node->topics; *at; at += *at == ',') {
        size_t length = strcspn(at, ",");
        json_array_append_new(topics, json_stringn(at, length));
        at += length;
    }
    return json_pack("{ss ss sb sI sb ss so sI sI sI sI sI sI sf}", "node", node->name, "region",
                     node->region, "up", node->up, "queue", (json_int_t)node->queue, "self",
                     view->is_self, "address", node->address, "topics", topics, "queue_limit",
                     (json_int_t)node->queue_limit, "weight", (json_int_t)node->weight, "objects",
                     (json_int_t)node->objects, "summary_bytes", (json_int_t)node->summary_bytes,
                     "hits", (json_int_t)view->hits, "misses", (json_int_t)view->misses,
                     "silent_seconds", (double)view->silent_ms / 1000);
}

static void print_table(const struct nodes *nodes)
{
    printf("%-*s  %-*s  %-5s %11s %11s %11s  %-21s %s\n", nodes->name_width, "NODE",
           nodes->region_width, "REGION", "STATE", "QUEUE", "OBJECTS", "PEER HITS", "ADDRESS",
           "TOPICS");
    for (const struct node_view *view = nodes->items; view < nodes->items + nodes->count; view++) {
        const struct node *node = &view->node;
        char queue[24];
        snprintf(queue, sizeof queue, "%u/%u", node->queue, node->queue_limit);
        printf("%-*s  %-*s  %-5s %11s %11s %11s  %-21s %s\n", nodes->name_width, node->name,
               nodes->region_width, node->region, node_state(view), queue,
               format_count(node->objects).text,
               view->is_self ? "-" : format_count(view->hits).text, node->address, node->topics);
    }
    if (!nodes->connected)
        puts("Redis cannot be reached, so these are the nodes last known.");
}

int run_peers(struct instance *instance, const struct arguments *arguments)
{
    static struct nodes nodes;
    if (!instance_attach_running(instance))
        return fail("%s", instance->problem);
    nodes_read(&nodes, &instance->segment);
    if (arguments->given & WITH(JSON)) {
        json_t *list = json_array();
        for (uint32_t i = 0; i < nodes.count; i++)
            json_array_append_new(list, json_of(&nodes.items[i]));
        return json_print(list);
    }
    if (nodes.count == 0)
        puts("This instance is in no cluster; see cachectl-cluster(7).");
    else
        print_table(&nodes);
    return EXIT_SUCCESS;
}
