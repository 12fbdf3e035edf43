#include "server/io/coalescing.h"

#include "tests/support/testing.h"

/* The batch that follows a window in which so many events came, from descriptors in turn. */
static unsigned batch_after(int events, int descriptors, int64_t later_ms)
{
    struct coalescing coalescing = {0};
    assert_int_equal(coalescing_batch(&coalescing, 1000), 0);
    for (int i = 0; i < events; i++)
        coalescing_count_input(&coalescing, 10 + i % descriptors);
    return coalescing_batch(&coalescing, 1000 + later_ms);
}

static void a_light_load_never_waits(void **state)
{
    assert_int_equal(batch_after(63, 63, COALESCING_WINDOW_MS), 0);
}

static void a_few_busy_peers_never_wait(void **state)
{
    assert_int_equal(batch_after(1000, 1, COALESCING_WINDOW_MS), 0);
    assert_int_equal(batch_after(1000, 11, COALESCING_WINDOW_MS), 0);
}

static void a_batch_is_a_third_of_the_busy_peers_up_to_a_limit(void **state)
{
    assert_int_equal(batch_after(1000, 12, COALESCING_WINDOW_MS), 4);
    assert_int_equal(batch_after(1000, 64, COALESCING_WINDOW_MS), 21);
    assert_int_equal(batch_after(5000, 5000, COALESCING_WINDOW_MS), 32);
}

static void a_burst_is_soon_forgotten(void **state)
{
    assert_int_equal(batch_after(1000, 64, 2LL * COALESCING_WINDOW_MS), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_light_load_never_waits),
        cmocka_unit_test(a_few_busy_peers_never_wait),
        cmocka_unit_test(a_batch_is_a_third_of_the_busy_peers_up_to_a_limit),
        cmocka_unit_test(a_burst_is_soon_forgotten),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
