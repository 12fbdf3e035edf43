/* Where each policy puts things, and what the measures and shadows make of it. */
#include "shm/policy/measures.h"
#include "shm/policy/shadows.h"
#include "tests/support/plain_stack.h"
#include "tests/support/testing.h"

enum {
    LIMIT = 20000
};

static struct model cache;
static struct shadows shadows;
static struct measures measures;
static double capacity;

static void begin(enum policy_id policy, uint32_t distance, double size)
{
    static void *blocks[2];
    for (size_t i = 0; i < 2 && !blocks[i]; i++)
        blocks[i] = aligned_alloc(64, i ? shadows_size() : model_size(LIMIT));
    model_attach(&cache, blocks[0], LIMIT);
    model_format(&cache, (struct tuning){policy, distance, OPTIMISE_BOTH, 2});
    shadows_attach(&shadows, blocks[1], RANKING_MEMORY);
    measures = (struct measures){0};
    cache.ranking.measures = &measures;
    cache.ranking.shadows = &shadows;
    shadows_format(&cache.ranking, capacity = size, 1);
}

static bool ask_for(uint32_t key, float size, uint16_t cost)
{
    return model_request(
        &cache, &(struct rank){.hash = scramble(key + 1), .size = size, .cost = cost}, 1, capacity);
}

static bool ask(uint32_t key)
{
    return ask_for(key, 1, 1);
}

static void ask_range(uint32_t from, uint32_t to)
{
    while (from < to)
        ask(from++);
}

static uint32_t position_of(uint32_t key)
{
    for (uint32_t position = 0; position < model_count(&cache); position++)
        if (ranking_rank(&cache.ranking, stack_at(&cache.ranking.stack, position))->hash ==
            scramble(key + 1))
            return position;
    return UINT32_MAX;
}

static void fixed_policies_match_the_plain_array(void **state)
{
    static const enum policy_id policies[] = {POLICY_MODIFIED, POLICY_LRU_DISTANCE, POLICY_LRU};
    static const uint32_t capacities[] = {1, 2, 3, 50, 701};
    static struct plain_stack plain;
    struct random random = random_seeded(1);
    for (size_t i = 0; i < COUNT_OF(policies) * COUNT_OF(capacities); i++) {
        plain = (struct plain_stack){policy_names[policies[i % 3]], capacities[i / 3]};
        begin(policies[i % 3], SHARE_AUTO, plain.capacity);
        for (int step = 0; step < 10000; step++) {
            uint32_t key = random_skewed(&random, 5 * plain.capacity);
            assert_int_equal(ask(key), plain_request(&plain, key));
        }
        for (uint32_t position = 0; position < plain.count; position++)
            assert_int_equal(position_of(plain.objects[position].key), position);
    }
}

static void distance_says_where_newcomers_enter(void **state)
{
    static const uint32_t rows[][2] = {{0, 100}, {250000, 75}, {SHARE_WHOLE, 0}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        begin(POLICY_MODIFIED, rows[i][0], 1000);
        ask_range(0, 101);
        assert_int_equal(position_of(100), rows[i][1]);
    }
}

static void slru_promotes_on_the_second_hit(void **state)
{
    begin(POLICY_SLRU, SHARE_AUTO, 101);
    ask_range(0, 220);
    ask(200);
    assert_int_equal(position_of(200), 50);
    ask(200);
    assert_int_equal(position_of(200), 0);
}

static void gdsp_evicts_the_least_worth(void **state)
{
    begin(POLICY_GDSP, SHARE_AUTO, 300);
    ask_for(1, 100, 1);
    ask_for(2, 100, 5);
    ask_for(3, 50, 1);
    assert_true(position_of(2) == 0 && position_of(3) == 1 && position_of(1) == 2);
    ask_for(4, 100, 3);
    assert_int_equal(position_of(1), UINT32_MAX);
    ask_for(1, 100, 2); /* L = 0.02 by now, and its frequency is remembered: H = 0.06 */
    assert_int_equal(position_of(1), 0);
}

static void adaptive_ignores_a_burst_and_then_halves_at_most(void **state)
{
    begin(POLICY_ADAPTIVE, 200000, 2000);
    ask_range(0, 1001);
    assert_int_equal(position_of(1000), 800);
    ask(1000);
    assert_int_equal(position_of(1000), 800);
    ask_range(2000, 2100);
    uint32_t before = position_of(1000);
    ask(1000);
    assert_int_equal(position_of(1000), before / 2);
    ask_range(2100, 2200);
    ask(1000);
    assert_int_equal(position_of(1000), 0);
}

static void adaptive_keeps_what_is_used_through_a_scan(void **state)
{
    for (uint32_t earlier = 0; earlier <= 2000; earlier += 2000) {
        begin(POLICY_ADAPTIVE, SHARE_AUTO, 1000);
        ask_range(50000, 50000 + earlier);
        for (int round = 0; round < 3; round++)
            ask_range(0, 500);
        ask_range(1000, 21000);
        unsigned kept = 0;
        for (uint32_t key = 0; key < 500; key++)
            kept += position_of(key) != UINT32_MAX;
        assert_in_range(kept, 485, 500); /* the rest lay below the line when the scan began */
    }
}

static void adaptive_lets_a_returning_object_enter_higher(void **state)
{
    begin(POLICY_ADAPTIVE, 200000, 1001);
    ask_range(0, 2000);
    assert_int_equal(position_of(1999), 800);
    assert_false(ask(1700));
    assert_int_equal(position_of(1700), 0);
}

static void begin_optimising(enum optimise aim, uint32_t distance, double size)
{
    begin(POLICY_ADAPTIVE, distance, size);
    ranking_retune(&cache.ranking, (struct tuning){POLICY_ADAPTIVE, distance, aim, 2});
}

static void a_small_newcomer_enters_higher_unless_bytes_alone_count(void **state)
{
    static const uint32_t rows[][2] = {
        {OPTIMISE_HITS, 0}, {OPTIMISE_BOTH, 0}, {OPTIMISE_BYTES, 800}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        begin_optimising(rows[i][0], 200000, 1e9);
        for (uint32_t key = 0; key < 1000; key++)
            ask_for(key, 1024, 1);
        ask_for(1000, 256, 1);
        assert_int_equal(position_of(1000), rows[i][1]);
        ask_for(1001, 4096, 1);
        assert_int_equal(position_of(1001), 801);
    }
}

static void a_large_newcomer_displaces_others_only_when_it_returns(void **state)
{
    static const uint32_t rows[][2] = {{OPTIMISE_HITS, 3}, {OPTIMISE_BOTH, 1}, {OPTIMISE_BYTES, 0}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        begin_optimising(rows[i][0], SHARE_AUTO, 1000);
        for (uint32_t key = 0; key < 10; key++)
            ask_for(key, 100 - 1e-3F, 1);
        for (uint32_t refusal = 0; refusal < rows[i][1]; refusal++) {
            assert_false(ask_for(10, 200, 1));
            assert_int_equal(model_count(&cache), 10);
        }
        assert_false(ask_for(10, 200, 1));
        assert_true(ask_for(10, 200, 1));
    }
}

static void adaptive_keeps_its_stack_in_order_of_marks(void **state)
{
    struct random random = random_seeded(4);
    begin(POLICY_ADAPTIVE, SHARE_AUTO, 300000);
    for (int step = 1; step <= 50000; step++) {
        uint32_t key = random_skewed(&random, 3000);
        ask_for(key, (float)(1 + scramble(key) % (16U << key % 12)), 1);
        uint64_t above = UINT64_MAX;
        for (uint32_t at = 0; step % 100 == 0 && at < model_count(&cache); at++) {
            uint64_t priority =
                ranking_rank(&cache.ranking, stack_at(&cache.ranking.stack, at))->priority;
            assert_true(priority <= above);
            above = priority;
        }
    }
}

/* Each large object is wanted twice, with small ones between that are wanted once. */
static void large_objects_that_are_wanted_in_turn_hit(void **state)
{
    begin(POLICY_ADAPTIVE, SHARE_AUTO, 1e6);
    assert_float_equal(cache.ranking.state->size_weight, 0.5, 0);
    unsigned hits = 0;
    for (uint32_t turn = 100; turn < 4100; turn++) {
        ask_for(turn, 10000, 1);
        hits += ask_for(turn - 20, 10000, 1) && turn >= 3100;
        for (uint32_t small = 0; small < 10; small++)
            ask_for(10000 + 10 * turn + small, 200, 1);
    }
    assert_int_equal(hits, 1000);
}

/* The small objects would all fit in a quarter of the cache. Only the shadow in which size counts
 * fully keeps them, so it holds several times as many objects as the twin. */
static void shadows_that_favour_small_objects_have_items_for_them(void **state)
{
    struct random random = {1000007}; /* not every sequence leads there */
    begin(POLICY_ADAPTIVE, SHARE_AUTO, 32e6);
    unsigned late_hits = 0;
    for (int step = 0; step < 150000; step++) {
        if (step % 3 == 0)
            ask_for(100000 + random_below(&random, 500), 250000, 1);
        else
            late_hits += ask_for(random_zipf(&random, 15000, 0.5), 500, 1) && step >= 75000;
    }
    assert_float_equal(cache.ranking.state->size_weight, 1, 0);
    assert_in_range(late_hits, 20000, 50000); /* under 6,000 at a weight of 0.5 */
}

static void adaptive_follows_a_change_of_favourites(void **state)
{
    struct random random = random_seeded(5);
    begin(POLICY_ADAPTIVE, SHARE_AUTO, 1000);
    for (uint32_t era = 0; era < 4; era++) {
        unsigned late_misses = 0;
        for (int step = 0; step < 40000; step++)
            late_misses += !ask(era * 1000 + random_below(&random, 900)) && step >= 20000;
        assert_int_equal(late_misses, 0);
    }
}

static void adaptive_raises_its_distance_for_traffic_that_needs_it(void **state)
{
    begin(POLICY_ADAPTIVE, SHARE_AUTO, 500);
    assert_int_equal(ranking_distance(&cache.ranking), 30000);
    for (uint32_t key = 1000; key < 30000; key++) { /* each is wanted twice, 150 newcomers apart */
        ask(key);
        ask(key - 150);
    }
    assert_true(ranking_distance(&cache.ranking) > 300000);
}

static void a_change_of_policy_drops_nothing(void **state)
{
    struct random random = random_seeded(2);
    begin(POLICY_LRU, SHARE_AUTO, 300);
    ask_range(0, 300);
    for (uint32_t round = 0; round < 40; round++) {
        ranking_retune(&cache.ranking, (struct tuning){random_below(&random, POLICY_COUNT),
                                                       SHARE_AUTO, round % OPTIMISE_COUNT, 2});
        for (int step = 0; step < 500; step++)
            assert_true(ask(random_below(&random, 300)));
    }
    assert_null(stack_check(&cache.ranking.stack));
}

static void linger_counts_requests_since_the_last_use(void **state)
{
    begin(POLICY_LRU, SHARE_AUTO, 10);
    ask(0);
    ask_range(0, 12);
    assert_int_equal(measures.linger[1].objects, 1);
    assert_int_equal(measures.linger[1].requests, 10);
    assert_int_equal(measures.linger[0].objects, 1);
    assert_int_equal(measures.hits_by_depth[0], 1);
}

static void cold_is_past_nineteen_gaps_in_twenty(void **state)
{
    begin(POLICY_LRU, SHARE_AUTO, 10);
    assert_int_equal(measures_cold_after(&measures), 0);
    for (uint32_t gap = 1; gap <= 1000; gap++)
        measures_record_hit(&cache.ranking, &(struct rank){0}, 0, gap);
    assert_in_range(measures_cold_after(&measures), 950, 1024);
}

static double hit_ratio_on_skewed_traffic(enum policy_id policy, double size)
{
    enum {
        REQUESTS = 300000
    };
    struct random random = random_seeded(3);
    double hits = 0;
    begin(policy, SHARE_AUTO, size);
    assert_false(shadows_have_estimates(&cache.ranking));
    for (int step = 0; step < REQUESTS; step++)
        hits += ask(random_skewed(&random, 50000));
    return hits / REQUESTS;
}

static void shadows_come_close_to_full_runs(void **state)
{
    hit_ratio_on_skewed_traffic(POLICY_MODIFIED, 6000);
    assert_true(shadows_have_estimates(&cache.ranking) && shadows.state->sampling.bits > 0);
    struct what_if told[SHADOWS];
    for (enum shadow_id id = 0; id < SHADOWS; id++)
        told[id] = shadows_what_if(&cache.ranking, id);
    for (enum shadow_id id = SHADOW_POLICIES; id < SHADOWS - 1; id++)
        assert_float_equal(
            told[id].hit_ratio,
            hit_ratio_on_skewed_traffic(told[id].policy, 6000 * told[id].size_factor), 0.02);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fixed_policies_match_the_plain_array),
        cmocka_unit_test(distance_says_where_newcomers_enter),
        cmocka_unit_test(slru_promotes_on_the_second_hit),
        cmocka_unit_test(gdsp_evicts_the_least_worth),
        cmocka_unit_test(adaptive_ignores_a_burst_and_then_halves_at_most),
        cmocka_unit_test(adaptive_keeps_what_is_used_through_a_scan),
        cmocka_unit_test(adaptive_lets_a_returning_object_enter_higher),
        cmocka_unit_test(a_small_newcomer_enters_higher_unless_bytes_alone_count),
        cmocka_unit_test(a_large_newcomer_displaces_others_only_when_it_returns),
        cmocka_unit_test(adaptive_keeps_its_stack_in_order_of_marks),
        cmocka_unit_test(large_objects_that_are_wanted_in_turn_hit),
        cmocka_unit_test(shadows_that_favour_small_objects_have_items_for_them),
        cmocka_unit_test(adaptive_follows_a_change_of_favourites),
        cmocka_unit_test(adaptive_raises_its_distance_for_traffic_that_needs_it),
        cmocka_unit_test(a_change_of_policy_drops_nothing),
        cmocka_unit_test(linger_counts_requests_since_the_last_use),
        cmocka_unit_test(cold_is_past_nineteen_gaps_in_twenty),
        cmocka_unit_test(shadows_come_close_to_full_runs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
