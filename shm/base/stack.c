/* Inserts into, removes from and searches the stack's B-tree. Levels count up from the leaves,
 * which are level 0. */
#include "shm/base/stack.h"

static uint32_t *counts_of(struct stack_node *branch)
{
    return branch->slots + STACK_BRANCH_SLOTS;
}

static uint32_t capacity_at(uint32_t level)
{
    return level ? STACK_BRANCH_SLOTS : STACK_LEAF_SLOTS;
}

/* Saves a node in the journal, and returns it for changing. */
static struct stack_node *journalled_node(const struct stack *stack, uint32_t node)
{
    journal_save(stack->journal, &stack->nodes[node], sizeof(struct stack_node));
    return &stack->nodes[node];
}

static uint32_t allocate_node(const struct stack *stack, uint32_t parent)
{
    struct stack_state *state = stack->state;
    uint32_t node = state->free_node;
    if (node) {
        JOURNAL_SET(stack->journal, state->free_node, stack->nodes[node].parent);
    } else {
        node = state->nodes_touched;
        ASSERT(node < stack->node_limit);
        JOURNAL_SET(stack->journal, state->nodes_touched, node + 1);
    }
    *journalled_node(stack, node) = (struct stack_node){.parent = parent};
    return node;
}

static void free_node(const struct stack *stack, uint32_t node)
{
    *journalled_node(stack, node) = (struct stack_node){.parent = stack->state->free_node};
    JOURNAL_SET(stack->journal, stack->state->free_node, node);
}

/* Records that `member` is now held by `node`, which is at `level`. The member is an item if the
 * level is 0, and otherwise a child node. */
static void set_parent(const struct stack *stack, uint32_t node, uint32_t level, uint32_t member)
{
    uint32_t *link = level ? &stack->nodes[member].parent : stack_item(stack, member);
    JOURNAL_SET(stack->journal, *link, node);
}

static void copy_slots(struct stack_node *to, uint32_t to_at, struct stack_node *from,
                       uint32_t from_at, uint32_t count, uint32_t level)
{
    memmove(to->slots + to_at, from->slots + from_at, count * sizeof(uint32_t));
    if (level)
        memmove(counts_of(to) + to_at, counts_of(from) + from_at, count * sizeof(uint32_t));
}

static void open_gap(struct stack_node *node, uint32_t level, uint32_t at, uint32_t width)
{
    copy_slots(node, at + width, node, at, node->used - at, level);
    node->used += width;
}

static void close_gap(struct stack_node *node, uint32_t level, uint32_t at, uint32_t width)
{
    node->used -= width;
    copy_slots(node, at, node, at + width, node->used - at, level);
}

/* Moves `width` slots between the neighbouring children `from` and `to` of `parent`. The children
 * are at `level`. The caller has saved `parent` in the journal. */
static void shift(const struct stack *stack, struct stack_node *parent, uint32_t from, uint32_t to,
                  uint32_t width, uint32_t level)
{
    struct stack_node *source = journalled_node(stack, parent->slots[from]);
    struct stack_node *target = journalled_node(stack, parent->slots[to]);
    uint32_t source_at = from < to ? source->used - width : 0;
    uint32_t target_at = from < to ? 0 : target->used;
    open_gap(target, level, target_at, width);
    copy_slots(target, target_at, source, source_at, width, level);
    close_gap(source, level, source_at, width);

    uint32_t items = 0;
    for (uint32_t i = target_at; i < target_at + width; i++) {
        set_parent(stack, parent->slots[to], level, target->slots[i]);
        items += level ? counts_of(target)[i] : 1;
    }
    counts_of(parent)[from] -= items;
    counts_of(parent)[to] += items;
}

static void split_child(const struct stack *stack, uint32_t node, uint32_t child, uint32_t level)
{
    uint32_t sibling = allocate_node(stack, node);
    struct stack_node *parent = journalled_node(stack, node);
    open_gap(parent, level + 1, child + 1, 1);
    parent->slots[child + 1] = sibling;
    counts_of(parent)[child + 1] = 0;
    shift(stack, parent, child, child + 1, capacity_at(level) / 2, level);
}

static void add_root(const struct stack *stack)
{
    ASSERT(stack->state->height < STACK_HEIGHT_MAX);
    struct stack_state *state = stack->state;
    uint32_t node = allocate_node(stack, 0);
    struct stack_node *root = &stack->nodes[node];
    root->used = 1;
    root->slots[0] = state->root;
    counts_of(root)[0] = state->count;
    set_parent(stack, node, state->height + 1, state->root);
    JOURNAL_SET(stack->journal, state->root, node);
    JOURNAL_SET(stack->journal, state->height, state->height + 1);
}

static void drop_root(const struct stack *stack)
{
    struct stack_state *state = stack->state;
    uint32_t old = state->root;
    JOURNAL_SET(stack->journal, state->root, stack->nodes[old].slots[0]);
    set_parent(stack, 0, state->height, state->root);
    JOURNAL_SET(stack->journal, state->height, state->height - 1);
    free_node(stack, old);
}

/* Returns the child of `node` that `*position` falls in, counts the new item there, and makes the
 * position relative to that child. A full child is split on the way down, so a split never has to
 * travel back up. */
static uint32_t descend_to_insert(const struct stack *stack, uint32_t node, uint32_t level,
                                  uint32_t *position)
{
    struct stack_node *branch = &stack->nodes[node];
    uint32_t *counts = counts_of(branch);
    uint32_t rest = *position;
    uint32_t child = 0;
    while (rest > counts[child])
        rest -= counts[child++];
    if (stack->nodes[branch->slots[child]].used == capacity_at(level - 1)) {
        split_child(stack, node, child, level - 1);
        if (rest > counts[child])
            rest -= counts[child++];
    }
    JOURNAL_SET(stack->journal, counts[child], counts[child] + 1);
    *position = rest;
    return branch->slots[child];
}

void stack_insert(const struct stack *stack, item_id item, uint32_t position)
{
    ASSERT(semaphore_is_held_for(stack->journal));
    ASSERT(item > 0 && item < stack->item_limit);
    struct stack_state *state = stack->state;
    ASSERT(position <= state->count);
    if (stack->nodes[state->root].used == capacity_at(state->height))
        add_root(stack);
    uint32_t node = state->root;
    for (uint32_t level = state->height; level > 0; level--)
        node = descend_to_insert(stack, node, level, &position);

    struct stack_node *leaf = journalled_node(stack, node);
    ASSERT(leaf->used < STACK_LEAF_SLOTS && position <= leaf->used);
    open_gap(leaf, 0, position, 1);
    leaf->slots[position] = item;
    set_parent(stack, node, 0, item);
    JOURNAL_SET(stack->journal, state->count, state->count + 1);
}

static uint32_t slot_of(const struct stack_node *node, uint32_t member)
{
    uint32_t slot = 0;
    while (slot < node->used && node->slots[slot] != member)
        slot++;
    ASSERT(slot < node->used);
    return slot;
}

/* Merges the underfull `node` with a neighbour, or evens the two out if one node cannot hold
 * both. */
static void merge_or_borrow(const struct stack *stack, uint32_t node, uint32_t level)
{
    struct stack_node *parent = journalled_node(stack, stack->nodes[node].parent);
    uint32_t child = slot_of(parent, node);
    uint32_t neighbour = child ? child - 1 : 1;
    uint32_t own = stack->nodes[node].used;
    uint32_t theirs = stack->nodes[parent->slots[neighbour]].used;
    if (own + theirs > capacity_at(level)) {
        shift(stack, parent, neighbour, child, (theirs - own) / 2, level);
        return;
    }
    shift(stack, parent, child, neighbour, own, level);
    close_gap(parent, level + 1, child, 1);
    free_node(stack, node);
}

static void rebalance(const struct stack *stack, uint32_t node)
{
    const struct stack_state *state = stack->state;
    for (uint32_t level = 0; level < state->height; level++) {
        if (stack->nodes[node].used >= (level ? STACK_BRANCH_MIN : STACK_LEAF_MIN))
            return;
        uint32_t parent = stack->nodes[node].parent;
        merge_or_borrow(stack, node, level);
        node = parent;
    }
    if (state->height > 0 && stack->nodes[state->root].used == 1)
        drop_root(stack);
}

uint32_t stack_remove(const struct stack *stack, item_id item)
{
    ASSERT(semaphore_is_held_for(stack->journal));
    ASSERT(item > 0 && item < stack->item_limit);
    const uint32_t *leaf_link = stack_item(stack, item);
    uint32_t leaf = *leaf_link;
    ASSERT(leaf > 0 && leaf < stack->node_limit);
    uint32_t position = slot_of(&stack->nodes[leaf], item);
    close_gap(journalled_node(stack, leaf), 0, position, 1);
    set_parent(stack, 0, 0, item);

    for (uint32_t node = leaf; node != stack->state->root; node = stack->nodes[node].parent) {
        struct stack_node *parent = &stack->nodes[stack->nodes[node].parent];
        uint32_t *counts = counts_of(parent);
        uint32_t child = 0;
        while (parent->slots[child] != node)
            position += counts[child++];
        JOURNAL_SET(stack->journal, counts[child], counts[child] - 1);
    }
    JOURNAL_SET(stack->journal, stack->state->count, stack->state->count - 1);
    rebalance(stack, leaf);
    return position;
}

/* Returns the first item beneath `member`, which is held by a node at `level`. */
static item_id first_beneath(const struct stack *stack, uint32_t member, uint32_t level)
{
    for (; level > 0; level--)
        member = stack->nodes[member].slots[0];
    return member;
}

uint32_t stack_search(const struct stack *stack,
                      bool (*is_above)(const void *item, const void *key), const void *key)
{
    ASSERT(semaphore_is_held_for(stack->journal));
    uint32_t position = 0;
    struct stack_node *node = &stack->nodes[stack->state->root];
    for (uint32_t level = stack->state->height;; level--) {
        uint32_t low = level > 0;
        for (uint32_t high = node->used; low < high;) {
            uint32_t middle = (low + high) / 2;
            if (is_above(stack_item(stack, first_beneath(stack, node->slots[middle], level)), key))
                low = middle + 1;
            else
                high = middle;
        }
        if (level == 0)
            return position + low;
        for (uint32_t child = 0; child + 1 < low; child++)
            position += counts_of(node)[child];
        node = &stack->nodes[node->slots[low - 1]];
    }
}

uint32_t stack_nodes_needed(uint32_t items)
{
    uint32_t leaves = items / STACK_LEAF_MIN + 1;
    return 1 + leaves + leaves / (STACK_BRANCH_MIN - 1) + STACK_HEIGHT_MAX;
}

void stack_format(const struct stack *stack)
{
    *stack->state = (struct stack_state){.root = 1, .nodes_touched = 2};
    stack->nodes[1] = (struct stack_node){0};
}
