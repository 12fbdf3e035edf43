/* A stack's objects, added up by host. */
#pragma once

#include <jansson.h>

#include "tui/console/matches.h"
#include "tui/console/screen.h"

enum {
    HOST_GROUPS_MAX = 4000
};

struct host_group {
    char name[ANSWER_MAX];
    uint64_t objects, bytes, hits, idle_ms; /* `idle_ms` is of the most recently used object */
};

/* A zeroed struct has no groups. */
struct host_groups {
    struct scan scan;
    json_t *places; /* maps each name to its index in `counting` */
    size_t counting_count, count;
    struct host_group counting[HOST_GROUPS_MAX], items[HOST_GROUPS_MAX];
    int chosen, first;
};

void host_groups_begin(struct host_groups *groups);

/* BY_POSITION stands for the number of objects. */
void host_groups_update(struct host_groups *groups, const struct segment *segment,
                        enum sort_order order);

void host_groups_draw(struct host_groups *groups, struct area area);
