/* Chooses a batch size from how many events, on how many descriptors, the last window had. */
#include "server/io/coalescing.h"

enum {
    /* With fewer events than this in a window, there is CPU to spare and little to gather. */
    BUSY_EVENTS = 64,
    BATCH_MIN = 4,
    BATCH_MAX = 32,
    /* A batch must be well below the number of peers, or all of them would be waiting for our
     * replies and the batch could never fill. Descriptors count the peers even if each request has
     * a new connection, since the lowest free number is used again. */
    DESCRIPTORS_PER_EVENT = 3,
};

void coalescing_count_input(struct coalescing *coalescing, int fd)
{
    unsigned place = (unsigned)fd % COALESCING_DESCRIPTORS;
    uint64_t *word = &coalescing->seen[place / 64], bit = UINT64_C(1) << place % 64;
    coalescing->events++;
    coalescing->descriptors += !(*word & bit);
    *word |= bit;
}

static unsigned suggest_batch(const struct coalescing *coalescing)
{
    unsigned batch = coalescing->descriptors / DESCRIPTORS_PER_EVENT;
    if (coalescing->events < BUSY_EVENTS || batch < BATCH_MIN)
        return 0;
    return batch < BATCH_MAX ? batch : BATCH_MAX;
}

unsigned coalescing_batch(struct coalescing *coalescing, int64_t now_ms)
{
    int64_t window = now_ms / COALESCING_WINDOW_MS;
    if (window != coalescing->window)
        *coalescing = (struct coalescing){
            .window = window,
            .batch = window == coalescing->window + 1 ? suggest_batch(coalescing) : 0};
    return coalescing->batch;
}
