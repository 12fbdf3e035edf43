/*
 * Temporary buffers and heads that a function borrows until the end of its block. They come from a
 * stack that each thread keeps, so a steady load allocates nothing, and nested uses never share one
 * as they would a static variable. Nothing that points into one may outlive the block.
 */
#pragma once

#include "server/http/buffer.h"
#include "server/http/head.h"
#include "shm/base/assertion.h"

/* Declares `name` as a pointer to an empty buffer. */
#define SCRATCH_BUFFER(name)                                                                       \
    struct buffer *const name __attribute__((cleanup(scratch_return_buffer))) =                    \
        scratch_borrow_buffer()

/* Declares `name` as a pointer to a head that is ready to be parsed into. */
#define SCRATCH_HEAD(name)                                                                         \
    struct head *const name __attribute__((cleanup(scratch_return_head))) = scratch_borrow_head()

enum {
    SCRATCH_DEPTH_MAX = 32
};

struct scratch {
    size_t buffers_in_use, heads_in_use;
    struct buffer buffers[SCRATCH_DEPTH_MAX];
    struct head heads[SCRATCH_DEPTH_MAX];
};

extern _Thread_local struct scratch scratch_stack;

static inline struct buffer *scratch_borrow_buffer(void)
{
    ASSERT(scratch_stack.buffers_in_use < SCRATCH_DEPTH_MAX);
    struct buffer *buffer = &scratch_stack.buffers[scratch_stack.buffers_in_use++];
    buffer->length = 0;
    return buffer;
}

static inline void scratch_return_buffer(struct buffer *const *buffer)
{
    scratch_stack.buffers_in_use--;
    ASSERT(*buffer == &scratch_stack.buffers[scratch_stack.buffers_in_use]);
}

static inline struct head *scratch_borrow_head(void)
{
    ASSERT(scratch_stack.heads_in_use < SCRATCH_DEPTH_MAX);
    return &scratch_stack.heads[scratch_stack.heads_in_use++];
}

static inline void scratch_return_head(struct head *const *head)
{
    scratch_stack.heads_in_use--;
    ASSERT(*head == &scratch_stack.heads[scratch_stack.heads_in_use]);
}
