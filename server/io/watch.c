/* A watch is a poll operation that restarts itself. A stopped watch is freed when its last poll
 * completes. */
#include "server/io/watch.h"

#include <poll.h>

#include "server/io/backend.h"
#include "server/io/memory.h"

struct watch {
    struct op op;
    void (*ready)(void *context, int events); /* NULL once stopped */
    void *context;
};

static void on_poll(struct op *op, int result, const char *data)
{
    struct watch *watch = CONTAINER_OF(op, struct watch, op);
    if (watch->ready)
        watch->ready(watch->context, result < 0 ? POLLERR : result);
    if (watch->ready)
        op_start(op);
    else
        free(watch);
}

struct watch *watch_start(int fd, short events, void (*ready)(void *context, int events),
                          void *context)
{
    struct watch *watch = must_allocate(sizeof *watch);
    *watch = (struct watch){
        .op = {.kind = OP_POLL, .fd = fd, .events = events, .done = on_poll},
        .ready = ready,
        .context = context,
    };
    op_start(&watch->op);
    return watch;
}

void watch_stop(struct watch *watch)
{
    ASSERT(watch->ready);
    watch->ready = NULL;
    op_cancel(&watch->op);
}
