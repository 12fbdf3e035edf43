/*
 * An ordered list with exact positions: a B-tree whose branches count the items beneath them.
 * Position 0 is the top. Every operation is O(log n).
 *
 * Items live elsewhere, at `items + id * item_stride`. Each begins with a uint32_t that belongs to
 * the stack and names the item's leaf. In the segment, whoever changes a stack holds the semaphore.
 */
#pragma once

#include "shm/base/journal.h"

typedef uint32_t item_id; /* never 0 */

enum {
    STACK_LEAF_SLOTS = 62,
    STACK_BRANCH_SLOTS = STACK_LEAF_SLOTS / 2,
    /* Well under half, so that a node does not split and merge by turns. */
    STACK_LEAF_MIN = 24,
    STACK_BRANCH_MIN = 12,
    STACK_HEIGHT_MAX = 9,
};

struct stack_node {
    uint32_t parent; /* of a free node, the next free one */
    uint32_t used;
    /* A leaf holds items. A branch holds children, and in the second half their counts. */
    uint32_t slots[STACK_LEAF_SLOTS];
};

struct stack_state {
    uint32_t count;
    uint32_t root;
    uint32_t height; /* 0 when the root is a leaf */
    uint32_t free_node;
    uint32_t nodes_touched;
};

/* One process's view of a stack. */
struct stack {
    struct stack_state *state;
    struct stack_node *nodes;
    uint32_t node_limit;
    char *items;
    size_t item_stride;
    item_id item_limit;
    struct journal *journal;
};

/* How many nodes a stack of up to `items` can need. */
uint32_t stack_nodes_needed(uint32_t items);

void stack_format(const struct stack *stack);

static inline uint32_t stack_count(const struct stack *stack)
{
    return stack->state->count;
}

static inline void *stack_item(const struct stack *stack, item_id item)
{
    return stack->items + item * stack->item_stride;
}

static inline void stack_prefetch_leaf(const struct stack *stack, uint32_t leaf)
{
    for (size_t offset = 0; offset < sizeof(struct stack_node); offset += 64)
        __builtin_prefetch((const char *)&stack->nodes[leaf] + offset);
}

/* For a stack in which `is_above(item, key)` holds for some first items and no later ones: how many
 * those are. */
uint32_t stack_search(const struct stack *stack,
                      bool (*is_above)(const void *item, const void *key), const void *key);

/* `position` may equal the count: that is the bottom. */
void stack_insert(const struct stack *stack, item_id item, uint32_t position);

/* Returns the position that `item` had. */
uint32_t stack_remove(const struct stack *stack, item_id item);

/*
 * These only read, and check every offset. While another process changes the stack they may give
 * wrong answers, but never stray or loop.
 */

/* Copies the ids from position `from` on, up to `count` of them. Returns how many there were. */
uint32_t stack_read(const struct stack *stack, uint32_t from, item_id *items, uint32_t count);

/* Returns 0 past the bottom. */
item_id stack_at(const struct stack *stack, uint32_t position);

/* Returns false if `item` is not in the stack. */
bool stack_position(const struct stack *stack, item_id item, uint32_t *position);

/* Returns what is wrong with the tree, or NULL. */
const char *stack_check(const struct stack *stack);
