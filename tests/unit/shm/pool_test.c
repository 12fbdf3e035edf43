/* The allocator against a map of who owns each granule. */
#include "shm/object/pool.h"
#include "tests/support/testing.h"

enum {
    GRANULES = 20000,
    RUNS = 400
};

static uint64_t memory[GRANULES * GRANULE / 8];
static uint64_t edges[GRANULES / 64 + 2];
static struct pool_state pool_state;
static const struct pool pool = {&pool_state, edges, (char *)memory, GRANULES};
static bool taken[GRANULES];

static int reset(void **state)
{
    memset(edges, 0, sizeof edges);
    memset(taken, 0, sizeof taken);
    pool_state = (struct pool_state){0};
    pool_format(&pool);
    return 0;
}

static void mark(struct run run, bool value)
{
    assert_true(pool_holds(&pool, run));
    for (uint32_t at = run.start; at < run.start + run.granules; at++) {
        assert_true(taken[at] != value);
        taken[at] = value;
    }
}

/* A free run is free throughout, and has been merged with any free neighbour. */
static bool is_whole_gap(void *context, struct run run)
{
    uint32_t end = run.start + run.granules;
    *(uint32_t *)context += run.granules;
    return !memchr(taken + run.start, true, run.granules) &&
           (run.start == 1 || taken[run.start - 1]) && (end == GRANULES || taken[end]);
}

static void assert_sound(void)
{
    uint32_t free_granules = 0;
    assert_null(pool_check(&pool, is_whole_gap, &free_granules));
    for (uint32_t at = 1; at < GRANULES; at++)
        free_granules += taken[at];
    assert_int_equal(free_granules, GRANULES - 1);
}

static void give(struct run run)
{
    mark(run, false);
    pool_give_locked(&pool, run);
}

static void runs_never_overlap_and_all_space_comes_back(void **state)
{
    struct random random = random_seeded(1);
    struct run runs[RUNS] = {0};
    for (int step = 0; step < 100000; step++) {
        struct run *run = &runs[random_below(&random, RUNS)];
        if (run->start) {
            uint32_t kept = random_below(&random, 2) * random_below(&random, run->granules);
            give((struct run){run->start + kept, run->granules - kept});
            *run = (struct run){kept ? run->start : 0, kept};
        } else {
            uint32_t want = 1 + random_skewed(&random, 600);
            uint32_t least = 1 + random_below(&random, want);
            *run = pool_take_locked(&pool, least, want);
            if (run->start) {
                assert_in_range(run->granules, least, want);
                mark(*run, true);
                memset(pool_at(&pool, run->start), 0xff, (size_t)run->granules * GRANULE);
            }
        }
        if (step % 500 == 0)
            assert_sound();
    }
    for (size_t i = 0; i < RUNS; i++)
        if (runs[i].start)
            give(runs[i]);
    assert_int_equal(pool_take_locked(&pool, 1, GRANULES).granules, GRANULES - 1);
}

static void a_full_pool_gives_nothing(void **state)
{
    assert_int_equal(pool_take_locked(&pool, GRANULES, GRANULES).start, 0);
    assert_int_equal(pool_take_locked(&pool, 1, GRANULES).start, 1);
    assert_int_equal(pool_take_locked(&pool, 1, 1).start, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(runs_never_overlap_and_all_space_comes_back, reset),
        cmocka_unit_test_setup(a_full_pool_gives_nothing, reset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
