/*
 * The stack: an ordered list with exact positions, kept as a B-tree whose branches count the items
 * beneath them. Position 0 is the top. Every operation is O(log n). stack.c changes the tree, and
 * stack_read.c reads it without trusting it.
 *
 * Items live outside the tree, at `items + id * item_stride`. Each item begins with a uint32_t that
 * belongs to the stack: the number of the item's leaf, or 0 while the item is not in the stack.
 *
 * A stack in the segment has a journal, and whoever changes or searches it must hold the semaphore.
 * Replay and the shadow caches run stacks without a journal, which is why the names here lack the
 * `_locked` suffix.
 */
#pragma once

#include "shm/base/journal.h"

typedef uint32_t item_id; /* never 0 */

enum {
    STACK_LEAF_SLOTS = 62,
    STACK_BRANCH_SLOTS = STACK_LEAF_SLOTS / 2,
    /* The minimums are well under half full, so that a node does not split and merge by turns. */
    STACK_LEAF_MIN = 24,
    STACK_BRANCH_MIN = 12,
    STACK_HEIGHT_MAX = 9,
};

struct stack_node {
    uint32_t parent; /* in a free node, the next free node */
    uint32_t used;
    /* A leaf holds item ids. A branch holds its children in the first half, and the number of items
     * beneath each child in the second half. */
    uint32_t slots[STACK_LEAF_SLOTS];
};

struct stack_state {
    uint32_t count;
    uint32_t root;
    uint32_t height; /* 0 when the root is a leaf */
    uint32_t free_node;
    uint32_t nodes_touched; /* nodes from this number on have never been used */
};

/* One process's view of a stack. */
struct stack {
    struct stack_state *state;
    struct stack_node *nodes;
    uint32_t node_limit;
    char *items;
    size_t item_stride;
    item_id item_limit;
    struct journal *journal; /* NULL if changes need not be undone after a crash */
};

/* Returns the most nodes that a stack of up to `items` can need. */
uint32_t stack_nodes_needed(uint32_t items);

/* Makes the stack empty, without using the journal. */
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

/* Returns the position of the first item for which `is_above(item, key)` is false. The predicate
 * must be true for all items above that position and false for all from there on. */
uint32_t stack_search(const struct stack *stack,
                      bool (*is_above)(const void *item, const void *key), const void *key);

/* Inserts an item that is not in the stack. A `position` equal to the count is the bottom. */
void stack_insert(const struct stack *stack, item_id item, uint32_t position);

/* Removes an item that is in the stack, and returns the position that it had. */
uint32_t stack_remove(const struct stack *stack, item_id item);

/* The functions below only read, need no semaphore, and check every offset. While another process
 * changes the stack they may give wrong answers, but they never read out of bounds or loop
 * forever. */

/* Copies the ids from position `from` on, up to `count` of them. Returns how many there were. */
uint32_t stack_read(const struct stack *stack, uint32_t from, item_id *items, uint32_t count);

/* Returns the item at `position`, or 0 past the bottom. */
item_id stack_at(const struct stack *stack, uint32_t position);

/* Finds the position of `item`. Returns false if the item is not in the stack. */
bool stack_position(const struct stack *stack, item_id item, uint32_t *position);

/* Returns what is wrong with the tree, or NULL. */
const char *stack_check(const struct stack *stack);
