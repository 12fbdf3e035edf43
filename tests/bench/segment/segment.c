/* The segment alone, with no sockets: what a hit and an insert cost, and how that scales. */
#include <sched.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/watch/inspect.h"
#include "tests/support/random.h"
#include "tests/support/scratch_store.h"
#include "tests/support/text.h"

enum {
    OBJECTS = 100000,
    HITS_PER_TURN = 32,
    RUN_NS = 2000 * 1000 * 1000,
};

static struct scratch_store scratch;

static void hit_for_a_while(uint32_t slot)
{
    static struct store store;
    struct random random = random_seeded(slot);
    require(store_open(&store, &scratch.segment, slot), "store_open");
    for (int64_t until_ns = clock_ns() + RUN_NS; clock_ns() < until_ns; store_apply_pending(&store))
        for (int i = 0; i < HITS_PER_TURN; i++)
            slot_count(store.slot, COUNT_hits,
                       scratch_hit(&store, random_skewed(&random, OBJECTS)));
    store_close(&store);
}

static double hits_a_second(uint32_t processes)
{
    uint64_t hits = inspect_counter(&scratch.segment, COUNT_hits);
    uint64_t unranked = inspect_counter(&scratch.segment, COUNT_hits_unranked);
    for (uint32_t i = 0; i < processes; i++) {
        if (fork() == 0) {
            hit_for_a_while(2 + i);
            _exit(0);
        }
    }
    while (wait(NULL) > 0)
        continue;
    double done = (double)(inspect_counter(&scratch.segment, COUNT_hits) - hits);
    printf("%u process%s: %.2f million hits a second, %.0f%% of them unranked\n", processes,
           processes > 1 ? "es" : "", done * 1000 / RUN_NS,
           100 * (double)(inspect_counter(&scratch.segment, COUNT_hits_unranked) - unranked) /
               done);
    return done;
}

static void time_hits(void)
{
    enum {
        TURNS = 50000
    };
    struct random random = random_seeded(0);
    int64_t locked_ns = 0;
    for (int turn = 0; turn < TURNS; turn++) {
        for (int i = 0; i < HITS_PER_TURN; i++)
            scratch_hit(&scratch.store, random_skewed(&random, OBJECTS));
        locked_ns -= clock_ns();
        store_apply_pending(&scratch.store);
        locked_ns += clock_ns();
    }
    printf("under the semaphore: %.0f ns a hit\n", (double)locked_ns / TURNS / HITS_PER_TURN);
}

/* The two calls that hold the semaphore also write the key and head, so this is an upper bound. */
static void time_inserts(void)
{
    enum {
        INSERTS = 400000,
        SIZE = 1024
    };
    int64_t locked_ns = 0;
    for (uint32_t key = OBJECTS; key < OBJECTS + 2 * INSERTS; key++) {
        struct new_object object = scratch_object(&scratch.store, key, SIZE);
        struct fill fill;
        locked_ns = (key > OBJECTS + INSERTS ? locked_ns : 0) - clock_ns();
        require(fill_begin(&fill, &scratch.store, &object), "fill_begin");
        locked_ns += clock_ns();
        scratch_append(&fill, key, SIZE);
        locked_ns -= clock_ns();
        fill_finish(&fill);
        locked_ns += clock_ns();
    }
    printf("under the semaphore: %.0f ns an insert with its eviction\n",
           (double)locked_ns / INSERTS);
}

static void measure_space(void)
{
    const struct segment *segment = &scratch.segment;
    const struct holdings *holdings = &segment->header->holdings;
    struct random random = random_seeded(0);
    double count = stack_count(&segment->ranking.stack);
    double in_pool =
        (double)(segment->pool.granules - segment->pool.state->free_granules) * GRANULE;
    double beside =
        (double)segment->ranking.stack.state->nodes_touched * sizeof(struct stack_node) / count +
        sizeof(struct index_bucket);
    printf("bookkeeping: %.0f bytes an object in the pool, and %.0f in the stack and the index\n",
           (in_pool - (double)(holdings->body_bytes + holdings->text_bytes)) / count, beside);
    for (int step = 0; step < 400000; step++) {
        uint32_t key = 10 * OBJECTS + random_skewed(&random, OBJECTS);
        if (!scratch_hit(&scratch.store, key))
            scratch_put(&scratch.store, key, scramble(key) % (256U << key % 11));
    }
    printf("after churn of mixed sizes, objects are %.1f%% of the cache and %.1f%% of the whole "
           "segment\n",
           100 * (double)(holdings->body_bytes + holdings->text_bytes) /
               (double)segment->header->identity.cache_size,
           100 * (double)(holdings->body_bytes + holdings->text_bytes) / (double)segment->size);
}

int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    puts("\nThe segment alone: 256 MiB, the adaptive policy");
    scratch_open(&scratch, 256 << 20, POLICY_ADAPTIVE);
    for (uint32_t key = 0; key < OBJECTS; key++)
        scratch_put(&scratch.store, key, 1024);
    double one = hits_a_second(1);
    printf("two do %.2f times the hits of one\n", hits_a_second(2) / one);
    time_hits();
    time_inserts();
    measure_space();
    scratch_close(&scratch);
    return 0;
}
