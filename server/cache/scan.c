#include "server/cache/scan.h"

#include "server/io/memory.h"
#include "shm/base/sizes.h"

enum {
    BYTES_PER_TURN = 512 * 1024
};

static void on_task(struct task *task)
{
    struct scan *scan = CONTAINER_OF(task, struct scan, task);
    scan->notify(scan->owner);
}

static void on_next_turn(struct timer *timer)
{
    struct scan *scan = CONTAINER_OF(timer, struct scan, next_turn);
    scan->read_this_turn = 0;
    /* If the owner ran now, the timer that it starts again would fire in this same turn. */
    task_defer(&scan->task);
}

void scan_open(struct scan *scan, struct entry *entry, void (*notify)(void *owner), void *owner)
{
    *scan = (struct scan){.entry = entry_hold(entry),
                          .task.run = on_task,
                          .next_turn.fire = on_next_turn,
                          .notify = notify,
                          .owner = owner};
    scan->reader = tier_of(entry)->reader_open(entry, &scan->task);
}

enum tier_result scan_next(struct scan *scan, uint64_t end, struct span *data)
{
    ASSERT(scan->offset < end);
    if (scan->read_this_turn >= BYTES_PER_TURN) {
        if (!timer_is_running(&scan->next_turn))
            timer_start(&scan->next_turn, 0);
        return TIER_WAIT;
    }
    size_t most = size_at_most(BYTES_PER_TURN, end - scan->offset);
    enum tier_result result =
        tier_of(scan->entry)->read(scan->reader, (struct range){scan->offset, scan->offset + most});
    if (result != TIER_READY)
        return result;
    *data = span_at_most(scan->reader->data, most);
    scan->offset += data->length;
    scan->read_this_turn += data->length;
    return TIER_READY;
}

void scan_close(struct scan *scan)
{
    if (!scan->entry)
        return;
    tier_of(scan->entry)->reader_close(scan->reader);
    task_cancel(&scan->task);
    timer_stop(&scan->next_turn);
    entry_drop(&scan->entry);
}
