#include "tui/replay/optimal.h"

#include <stdlib.h>

#include "tui/replay/progress.h"

#define NEVER UINT32_MAX

/* The stack is kept in order of next use, so the victim is at its bottom like any other. */
struct item {
    uint32_t leaf;
    uint32_t next_use;
    uint64_t room;
};

static bool is_wanted_sooner(const void *item, const void *other)
{
    return ((const struct item *)item)->next_use < ((const struct item *)other)->next_use;
}

/* For each request, the number of the next one for the same object. Leaves `items` scribbled on. */
static uint32_t *find_next_uses(const struct trace *trace, struct item *items)
{
    uint32_t *next_uses = replay_resize(NULL, trace->request_count, sizeof *next_uses);
    for (uint32_t id = 1; id <= trace->object_count; id++)
        items[id].next_use = NEVER;
    for (uint32_t i = trace->request_count; i-- > 0;) {
        next_uses[i] = items[trace->requests[i].object].next_use;
        items[trace->requests[i].object].next_use = i;
    }
    return next_uses;
}

static void play_all(struct trial *trial, const struct trace *trace, const struct stack *stack,
                     struct item *items)
{
    uint32_t *next_uses = find_next_uses(trace, items);
    uint64_t used = 0;
    for (uint32_t i = 0; i < trace->request_count; i++) {
        const struct trace_request *request = &trace->requests[i];
        struct item *item = &items[request->object];
        if (i % PROGRESS_STEP == 0)
            progress_show("optimal", i, trace->request_count);
        if (item->leaf) {
            trial->hits++;
            trial->hit_bytes += request->size;
            stack_remove(stack, request->object);
            used -= item->room;
        } else if ((item->room = trial_room_for(trial, request)) > trial->capacity) {
            continue;
        }
        while (item->room > trial->capacity - used) {
            item_id victim = stack_at(stack, stack_count(stack) - 1);
            stack_remove(stack, victim);
            used -= items[victim].room;
        }
        used += item->room;
        item->next_use = next_uses[i];
        stack_insert(stack, request->object, stack_search(stack, is_wanted_sooner, item));
    }
    free(next_uses);
}

void run_optimal(struct trial *trial, const struct trace *trace)
{
    size_t items_size = (trace->object_count + (size_t)1) * sizeof(struct item);
    uint32_t nodes = stack_nodes_needed(trace->object_count);
    void *items = replay_map(items_size);
    struct stack_state state;
    struct stack stack = {&state,
                          replay_map(nodes * sizeof(struct stack_node)),
                          nodes,
                          items,
                          sizeof(struct item),
                          trace->object_count + 1,
                          NULL};
    stack_format(&stack);
    play_all(trial, trace, &stack, items);
    replay_unmap(stack.nodes, nodes * sizeof(struct stack_node));
    replay_unmap(items, items_size);
}
