/* The three exact policies on a plain array, top first: slow, and plainly right. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum {
    PLAIN_MAX = 4096
};

struct plain_stack {
    const char *policy;
    uint32_t capacity, count;
    struct plain_object {
        uint32_t key;
        bool climbing;
    } objects[PLAIN_MAX];
};

static inline bool plain_request(struct plain_stack *stack, uint32_t key)
{
    struct plain_object *objects = stack->objects;
    uint32_t at = 0;
    while (at < stack->count && objects[at].key != key)
        at++;
    bool hit = at < stack->count;
    uint32_t to;
    if (hit) {
        to = strcmp(stack->policy, "modified") == 0 && objects[at].climbing ? at / 2 : 0;
    } else {
        at = stack->count < stack->capacity ? stack->count++ : stack->count - 1;
        to = strcmp(stack->policy, "lru") == 0 ? 0 : at - at / 2;
    }
    memmove(objects + to + 1, objects + to, (at - to) * sizeof *objects);
    objects[to] = (struct plain_object){key, to != 0};
    return hit;
}
