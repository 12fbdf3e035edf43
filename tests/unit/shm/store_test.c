/* Storing, finding, evicting and purging in a segment. */
#include "shm/store/check.h"
#include "shm/store/purge.h"
#include "shm/watch/inspect.h"
#include "tests/support/scratch_store.h"
#include "tests/support/testing.h"

enum {
    SIZE = 4 << 20
};

static struct scratch_store scratch;
static struct store *const store = &scratch.store;

static int open_store(void **state)
{
    scratch_open(&scratch, SIZE, POLICY_MODIFIED);
    return 0;
}

static int check_and_close(void **state)
{
    store_apply_pending(store);
    store_lock(store);
    assert_null(check_structure_locked(&scratch.segment));
    store_unlock(store);
    assert_int_equal(inspect_pinned(&scratch.segment), 0);
    scratch_close(&scratch);
    return 0;
}

static void assert_stored(uint32_t key)
{
    struct entry *entry = scratch_find(store, key);
    assert_non_null(entry);
    assert_true(scratch_body_is_right(store, entry, key));
    assert_null(check_content(&scratch.segment, entry));
    store_release(store, entry);
}

static void bodies_of_every_small_size_come_back(void **state)
{
    for (uint32_t length = 0; length < 300; length++) {
        assert_true(scratch_put(store, length, length));
        assert_stored(length);
    }
}

static void large_objects_fit_after_tiny_ones_and_the_reverse(void **state)
{
    struct random random = random_seeded(1);
    for (uint32_t key = 0; key < 40000; key++) {
        assert_true(scratch_put(store, key, random_below(&random, 200)));
        scratch_hit(store, random_below(&random, key + 1));
    }
    for (uint32_t key = 50000; key < 50030; key++) {
        assert_true(scratch_put(store, key, SIZE / 8));
        assert_stored(key);
    }
    for (uint32_t key = 60000; key < 80000; key++) {
        assert_true(scratch_put(store, key, 10));
        assert_stored(key);
    }
}

static void a_churned_segment_is_mostly_objects(void **state)
{
    struct random random = random_seeded(2);
    for (uint32_t step = 0; step < 20000; step++) {
        uint32_t key = random_skewed(&random, 3000);
        if (!scratch_hit(store, key))
            assert_true(scratch_put(store, key, 100 + scramble(key) % (256U << key % 9)));
    }
    const struct holdings *holdings = &scratch.segment.header->holdings;
    assert_in_range(holdings->body_bytes + holdings->text_bytes, SIZE / 100 * 85, SIZE);
}

static void a_pinned_object_outlives_its_eviction(void **state)
{
    scratch_put(store, 1, 100000);
    struct entry *held = scratch_find(store, 1);
    struct new_object object = scratch_object(store, 1, 0);
    assert_int_equal(purge_key(store, object.key, object.hash), 1);
    for (uint32_t key = 2; key < 200; key++)
        scratch_put(store, key, 100000);
    assert_null(scratch_find(store, 1));
    assert_true(scratch_body_is_right(store, held, 1));
    store_release(store, held);
    store_apply_pending(store);
    assert_int_equal(scratch.segment.header->holdings.retired.count, 0);
}

static void nothing_is_stored_when_all_is_pinned(void **state)
{
    struct entry *held[64];
    uint32_t count = 0;
    for (; scratch_put(store, count, SIZE / 10); count++)
        held[count] = scratch_find(store, count);
    assert_in_range(count, 8, 9);
    while (count-- > 0) {
        assert_true(scratch_body_is_right(store, held[count], count));
        store_release(store, held[count]);
    }
    assert_true(scratch_put(store, 100, SIZE / 10));
}

static void a_hit_does_not_take_the_semaphore(void **state)
{
    scratch_put(store, 1, 10);
    uint64_t takes = inspect_counter(&scratch.segment, COUNT_semaphore_takes);
    for (int i = 0; i < PENDING_HITS_DUE; i++)
        assert_true(scratch_hit(store, 1));
    assert_int_equal(inspect_counter(&scratch.segment, COUNT_semaphore_takes), takes);
}

static void hit_while_another_holds_the_semaphore(uint32_t key, int times)
{
    static struct store other;
    assert_true(store_open(&other, &scratch.segment, 3));
    store_lock(&other);
    for (int i = 0; i < times; i++)
        assert_true(scratch_hit(store, key));
    store_unlock(&other);
    store_close(&other);
    assert_true(store_apply_pending(store));
}

static void hits_wait_for_a_busy_semaphore_until_too_many_do(void **state)
{
    scratch_put(store, 1, 10);
    struct entry *entry = scratch_find(store, 1);
    hit_while_another_holds_the_semaphore(1, PENDING_HITS_MAX);
    assert_int_equal(entry->rank.hits, PENDING_HITS_MAX);
    assert_int_equal(inspect_counter(&scratch.segment, COUNT_hits_unranked), 0);

    hit_while_another_holds_the_semaphore(1, PENDING_HITS_MAX + 1);
    assert_int_equal(entry->rank.hits, PENDING_HITS_MAX + 1);
    assert_int_equal(inspect_counter(&scratch.segment, COUNT_hits_unranked), PENDING_HITS_MAX);
    store_release(store, entry);
}

static void a_filling_object_can_be_read(void **state)
{
    struct new_object object = scratch_object(store, 7, LENGTH_UNKNOWN);
    struct fill fill;
    assert_true(fill_begin(&fill, store, &object) && fill_publish(&fill));
    for (int i = 0; i < 20; i++) {
        assert_true(scratch_append(&fill, 7, 3001));
        assert_stored(7);
    }
    assert_true(fill_finish(&fill));
    assert_int_equal(scratch.segment.header->holdings.body_bytes, 20 * 3001);
}

static void a_fill_begun_before_a_purge_is_not_stored(void **state)
{
    struct new_object object = scratch_object(store, 7, 0);
    struct fill fill;
    assert_true(fill_begin(&fill, store, &object));
    purge_key(store, object.key, object.hash);
    assert_false(fill_finish(&fill));
    assert_null(scratch_find(store, 7));
    assert_true(scratch_put(store, 7, 0));
}

static void an_older_fetch_does_not_replace_a_newer(void **state)
{
    struct new_object object = scratch_object(store, 7, 0);
    struct fill fill;
    assert_true(fill_begin(&fill, store, &object));
    assert_true(scratch_put(store, 7, 5));
    assert_false(fill_finish(&fill));
    assert_int_equal(scratch.segment.header->holdings.body_bytes, 5);
}

static void a_renewal_shares_the_body(void **state)
{
    scratch_put(store, 7, 200000);
    uint32_t free_granules = scratch.segment.pool.state->free_granules;
    struct entry *old = scratch_find(store, 7);
    struct new_object object = scratch_object(store, 7, 200000);
    struct fill fill;
    assert_true(fill_begin_renewal(&fill, store, &object, old));
    assert_int_equal(fill.entry->body, old->body);
    assert_true(fill_finish(&fill));
    store_release(store, old);
    store_apply_pending(store);
    assert_stored(7);
    assert_int_equal(scratch.segment.pool.state->free_granules, free_granules);
}

int main(void)
{
#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, open_store, check_and_close)
    const struct CMUnitTest tests[] = {
        STORE_TEST(bodies_of_every_small_size_come_back),
        STORE_TEST(large_objects_fit_after_tiny_ones_and_the_reverse),
        STORE_TEST(a_churned_segment_is_mostly_objects),
        STORE_TEST(a_pinned_object_outlives_its_eviction),
        STORE_TEST(nothing_is_stored_when_all_is_pinned),
        STORE_TEST(a_hit_does_not_take_the_semaphore),
        STORE_TEST(hits_wait_for_a_busy_semaphore_until_too_many_do),
        STORE_TEST(a_filling_object_can_be_read),
        STORE_TEST(a_fill_begun_before_a_purge_is_not_stored),
        STORE_TEST(an_older_fetch_does_not_replace_a_newer),
        STORE_TEST(a_renewal_shares_the_body),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
