/* Reads and checks the stack's B-tree without trusting it: another process may be changing the
 * tree, or the segment may be damaged. */
#include "shm/base/stack.h"

/* A value that another process may be changing is loaded once, then checked, then used. */
static uint32_t load(const volatile uint32_t *place)
{
    return *place;
}

/* Returns the node, and its slot count in `used`. Returns NULL if the node does not exist, or if
 * the count is too high for its level. */
static const struct stack_node *open_node(const struct stack *stack, uint32_t node, uint32_t level,
                                          uint32_t *used)
{
    if (node == 0 || node >= stack->node_limit || level > STACK_HEIGHT_MAX)
        return NULL;
    *used = load(&stack->nodes[node].used);
    return *used <= (level ? STACK_BRANCH_SLOTS : STACK_LEAF_SLOTS) ? &stack->nodes[node] : NULL;
}

/* Returns the leaf that holds `*position`, and makes the position relative to that leaf. Returns 0
 * if there is no such leaf. */
static uint32_t find_leaf(const struct stack *stack, uint32_t *position)
{
    uint32_t node = load(&stack->state->root);
    uint32_t rest = *position;
    for (uint32_t level = load(&stack->state->height); level > 0; level--) {
        uint32_t used;
        const struct stack_node *branch = open_node(stack, node, level, &used);
        if (!branch)
            return 0;
        uint32_t child = 0;
        while (child < used && rest >= branch->slots[STACK_BRANCH_SLOTS + child])
            rest -= branch->slots[STACK_BRANCH_SLOTS + child++];
        if (child == used)
            return 0;
        node = load(&branch->slots[child]);
    }
    *position = rest;
    return node;
}

uint32_t stack_read(const struct stack *stack, uint32_t from, item_id *items, uint32_t count)
{
    uint32_t copied = 0;
    while (copied < count) {
        uint32_t slot = from + copied;
        uint32_t used;
        const struct stack_node *leaf = open_node(stack, find_leaf(stack, &slot), 0, &used);
        if (!leaf || slot >= used)
            break;
        while (slot < used && copied < count) {
            item_id item = load(&leaf->slots[slot++]);
            if (item == 0 || item >= stack->item_limit)
                return copied;
            items[copied++] = item;
        }
    }
    return copied;
}

item_id stack_at(const struct stack *stack, uint32_t position)
{
    item_id item;
    return stack_read(stack, position, &item, 1) ? item : 0;
}

bool stack_position(const struct stack *stack, item_id item, uint32_t *position)
{
    if (item == 0 || item >= stack->item_limit)
        return false;
    uint32_t member = item;
    uint32_t above = load(stack_item(stack, item));
    *position = 0;
    for (uint32_t level = 0;; level++) {
        uint32_t used;
        const struct stack_node *node = open_node(stack, above, level, &used);
        if (!node)
            return false;
        uint32_t slot = 0;
        for (; slot < used && node->slots[slot] != member; slot++)
            *position += level ? node->slots[STACK_BRANCH_SLOTS + slot] : 1;
        if (slot == used)
            return false;
        if (above == load(&stack->state->root))
            return true;
        member = above;
        above = load(&node->parent);
    }
}

/* A node on the way from the root to the one being checked. */
struct visit {
    uint32_t node;
    uint32_t expected; /* how many items its parent says are beneath it */
    uint32_t next_slot;
};

static const char *check_node(const struct stack *stack, struct visit visit, uint32_t level,
                              uint32_t parent)
{
    uint32_t used;
    const struct stack_node *node = open_node(stack, visit.node, level, &used);
    if (!node || visit.node >= stack->state->nodes_touched || node->parent != parent)
        return "a node of the stack is misplaced";
    uint32_t least = level ? STACK_BRANCH_MIN : STACK_LEAF_MIN;
    if (parent ? used < least : level > 0 && used < 2)
        return "a node of the stack is underfull";
    uint64_t items = 0;
    for (uint32_t slot = 0; slot < used; slot++) {
        item_id item = node->slots[slot];
        items += level ? node->slots[STACK_BRANCH_SLOTS + slot] : 1;
        if (level == 0 &&
            (item == 0 || item >= stack->item_limit || load(stack_item(stack, item)) != visit.node))
            return "an object and the stack disagree on its place";
    }
    return items == visit.expected ? NULL : "a count in the stack is wrong";
}

static const char *check_free_nodes(const struct stack *stack, uint32_t in_use)
{
    uint32_t touched = stack->state->nodes_touched;
    uint32_t seen = 1 + in_use;
    for (uint32_t node = stack->state->free_node; node; node = stack->nodes[node].parent)
        if (node >= touched || stack->nodes[node].used != 0 || ++seen > touched)
            return "the stack's list of free nodes is broken";
    return seen == touched ? NULL : "the stack has lost a node";
}

const char *stack_check(const struct stack *stack)
{
    const struct stack_state *state = stack->state;
    uint32_t height = state->height;
    if (height > STACK_HEIGHT_MAX || state->nodes_touched > stack->node_limit)
        return "the stack's header is out of range";
    struct visit path[STACK_HEIGHT_MAX + 1];
    path[height] = (struct visit){.node = state->root, .expected = state->count};
    const char *fault = check_node(stack, path[height], height, 0);
    uint32_t in_use = 1;
    for (uint32_t level = height; !fault && level <= height;) {
        const struct stack_node *node = &stack->nodes[path[level].node];
        if (level == 0 || path[level].next_slot == node->used) {
            level++;
            continue;
        }
        uint32_t slot = path[level--].next_slot++;
        path[level] = (struct visit){.node = node->slots[slot],
                                     .expected = node->slots[STACK_BRANCH_SLOTS + slot]};
        fault = check_node(stack, path[level], level, path[level + 1].node);
        if (++in_use > state->nodes_touched)
            return "a node of the stack is used twice";
    }
    return fault ? fault : check_free_nodes(stack, in_use);
}
