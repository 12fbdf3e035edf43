/* The nodes that an instance knows, ready to show. */
#pragma once

#include "shm/segment/segment.h"

struct node_view {
    struct node node; /* with only printable ASCII in its texts */
    bool is_self;
    uint64_t hits, misses; /* that it has answered for us */
    uint64_t silent_ms;
};

/* By region, ours first; then by topics and name. There are none outside a cluster. */
struct nodes {
    uint32_t count;
    bool connected;
    uint64_t metadata_bytes; /* that is held about other nodes */
    int name_width, region_width;
    struct node_view items[NODES_MAX];
};

void nodes_read(struct nodes *nodes, const struct segment *segment);

static inline const char *node_state(const struct node_view *view)
{
    return view->is_self ? "self" : view->node.up ? "up" : "down";
}
