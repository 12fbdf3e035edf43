#include "tui/nodes.h"

#include <stdlib.h>
#include <strings.h>

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/text/words.h"

static int compare(const void *left, const void *right, void *own_region)
{
    const struct node *a = left;
    const struct node *b = right;
    int order = (strcasecmp(a->region, own_region) != 0) - (strcasecmp(b->region, own_region) != 0);
    order = order ? order : strcasecmp(a->region, b->region);
    order = order ? order : strcmp(a->topics, b->topics);
    return order ? order : strverscmp(a->name, b->name);
}

static int wider(int width, const char *text)
{
    return (int)strlen(text) > width ? (int)strlen(text) : width;
}

/* Our own record is only as new as the last beat, and there is none while Redis is away. */
static void update_self(struct node_view *view, const struct segment *segment)
{
    view->node.queue = segment_queue(segment);
    view->silent_ms = 0;
}

static void add(struct nodes *nodes, const struct segment *segment, const struct node_table *table,
                uint32_t place)
{
    const struct cluster_state *state = &segment->header->cluster;
    struct node_view *view = &ARRAY_APPEND(nodes->items, nodes->count);
    struct node *node = &view->node;
    *view = (struct node_view){table->nodes[place], place == OWN_PLACE,
                               state->peer_stats[place].hits, state->peer_stats[place].misses,
                               (uint64_t)clock_ms() - (uint64_t)table->nodes[place].heard_ms};
    node->up = node_is_up(state, table, place, clock_ms());
    for (char **text = (char *[]){node->name, node->region, node->address, node->topics, NULL};
         *text; text++)
        text_keep_ascii(*text, strlen(*text) + 1);
    nodes->name_width = wider(nodes->name_width, node->name);
    nodes->region_width = wider(nodes->region_width, node->region);
    if (view->is_self)
        update_self(view, segment);
    else
        nodes->metadata_bytes += sizeof *node + node->summary_bytes;
}

void nodes_read(struct nodes *nodes, const struct segment *segment)
{
    static struct node_table table;
    const struct cluster_state *state = &segment->header->cluster;
    nodes->count = 0;
    nodes->metadata_bytes = 0;
    nodes->connected = state->connected;
    nodes->name_width = wider(0, "NODE");
    nodes->region_width = wider(0, "REGION");
    if (!state->enabled)
        return;
    node_table_read(state, &table);
    for (uint32_t place = 0; place < table.places; place++)
        if (table.nodes[place].name[0])
            add(nodes, segment, &table, place);
    qsort_r(nodes->items, nodes->count, sizeof *nodes->items, compare,
            table.nodes[OWN_PLACE].region);
}
