/* A binary heap of timers. Most timers are pushed back again and again and never fire. So a timer
 * keeps its place in the heap when its deadline moves later, and is sorted anew only when that
 * place comes due. */
#include "server/io/timers.h"

#include "server/io/loop.h"
#include "server/io/memory.h"

struct heap_entry {
    int64_t due_ms; /* never later than the timer's deadline */
    struct timer *timer;
};

static struct heap_entry *heap; /* the root is at index 1 */
static uint32_t count, capacity;

static void put(uint32_t at, struct heap_entry entry)
{
    heap[at] = entry;
    entry.timer->place = at;
}

/* Moves `entry` up or down to where it belongs, starting from the vacant index `at`. */
static void sift(uint32_t at, struct heap_entry entry)
{
    for (; at > 1 && heap[at / 2].due_ms > entry.due_ms; at /= 2)
        put(at, heap[at / 2]);
    for (uint32_t child; (child = 2 * at) <= count; at = child) {
        if (child < count && heap[child + 1].due_ms < heap[child].due_ms)
            child++;
        if (heap[child].due_ms >= entry.due_ms)
            break;
        put(at, heap[child]);
    }
    put(at, entry);
}

void timers_schedule(struct timer *timer, int64_t deadline_ms)
{
    timer->deadline_ms = deadline_ms;
    if (timer->place && heap[timer->place].due_ms <= deadline_ms)
        return;
    if (!timer->place && count + 1 >= capacity) {
        capacity = 2 * capacity + 64;
        heap = must_resize(heap, capacity * sizeof *heap);
    }
    sift(timer->place ? timer->place : ++count,
         (struct heap_entry){.due_ms = deadline_ms, .timer = timer});
}

void timer_stop(struct timer *timer)
{
    uint32_t hole = timer->place;
    if (!hole)
        return;
    ASSERT(hole <= count && heap[hole].timer == timer); /* a running timer must not be moved */
    timer->place = 0;
    struct heap_entry last = heap[count--];
    if (hole <= count)
        sift(hole, last);
}

int timers_sleep_ms(int64_t now_ms, int most_ms)
{
    if (count == 0 || heap[1].due_ms - now_ms >= most_ms)
        return most_ms;
    return heap[1].due_ms > now_ms ? (int)(heap[1].due_ms - now_ms) : 0;
}

void timers_fire(int64_t now_ms)
{
    while (count > 0 && heap[1].due_ms <= now_ms) {
        struct timer *timer = heap[1].timer;
        if (timer->deadline_ms > now_ms) {
            sift(1, (struct heap_entry){.due_ms = timer->deadline_ms, .timer = timer});
        } else {
            timer_stop(timer);
            timer->fire(timer);
        }
    }
}

void timers_close(void)
{
    free(heap);
    heap = NULL;
    count = capacity = 0;
}
