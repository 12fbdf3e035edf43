/* The counted tree against a plain array. */
#include "shm/base/stack.h"
#include "tests/support/testing.h"

enum {
    ITEMS = 6000
};

static struct {
    uint32_t leaf, value;
} items[ITEMS + 1];
static struct stack_node nodes[ITEMS / 16];
static struct stack_state stack_state;
static const struct stack stack = {&stack_state,  nodes,         ITEMS / 16,
                                   (char *)items, sizeof *items, ITEMS + 1};
static item_id order[ITEMS];
static uint32_t count;

static int reset(void **state)
{
    assert_true(stack_nodes_needed(ITEMS) <= COUNT_OF(nodes));
    memset(items, 0, sizeof items);
    stack_format(&stack);
    count = 0;
    return 0;
}

static void insert_in_both(item_id item, uint32_t position)
{
    stack_insert(&stack, item, position);
    memmove(order + position + 1, order + position, (count++ - position) * sizeof *order);
    order[position] = item;
}

static item_id remove_from_both(uint32_t position)
{
    item_id item = order[position];
    assert_int_equal(stack_remove(&stack, item), position);
    memmove(order + position, order + position + 1, (--count - position) * sizeof *order);
    return item;
}

static void assert_same(void)
{
    static item_id read[ITEMS];
    assert_null(stack_check(&stack));
    assert_int_equal(stack_read(&stack, 0, read, ITEMS), count);
    assert_memory_equal(read, order, count * sizeof *order);
    for (uint32_t i = 0, position; i < count; i += 37) {
        assert_true(stack_position(&stack, order[i], &position));
        assert_int_equal(position, i);
    }
}

static void grows_churns_and_shrinks_like_an_array(void **state)
{
    struct random random = random_seeded(1);
    for (item_id item = 1; item <= ITEMS; item++)
        insert_in_both(item, random_below(&random, count + 1));
    assert_true(stack_state.height >= 2);
    for (int step = 0; step < 40000; step++) {
        uint32_t from = random_below(&random, count);
        insert_in_both(remove_from_both(from), step % 3 ? from / 2 : random_below(&random, count));
        if (step % 1000 == 0)
            assert_same();
    }
    while (count > 0) {
        remove_from_both(random_below(&random, count));
        if (count % 200 == 0)
            assert_same();
    }
    assert_int_equal(stack_at(&stack, 0), 0);
}

static void works_at_either_end(void **state)
{
    for (item_id item = 1; item <= ITEMS; item++)
        insert_in_both(item, item % 2 ? 0 : count);
    for (int step = 0; step < 3 * ITEMS; step++)
        insert_in_both(remove_from_both(count - 1), 0);
    assert_same();
}

static bool is_greater(const void *item, const void *key)
{
    return ((const uint32_t *)item)[1] > *(const uint32_t *)key;
}

static void search_keeps_a_sorted_stack_sorted(void **state)
{
    struct random random = random_seeded(2);
    for (item_id item = 1; item <= ITEMS; item++) {
        uint32_t value = items[item].value = random_below(&random, 1000);
        uint32_t expected = 0;
        while (expected < count && items[order[expected]].value > value)
            expected++;
        assert_int_equal(stack_search(&stack, is_greater, &value), expected);
        insert_in_both(item, expected);
    }
}

static void check_notices_a_wrong_count(void **state)
{
    for (item_id item = 1; item <= 500; item++)
        insert_in_both(item, 0);
    nodes[stack_state.root].slots[STACK_BRANCH_SLOTS]++;
    assert_contains(stack_check(&stack), "count");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(grows_churns_and_shrinks_like_an_array, reset),
        cmocka_unit_test_setup(works_at_either_end, reset),
        cmocka_unit_test_setup(search_keeps_a_sorted_stack_sorted, reset),
        cmocka_unit_test_setup(check_notices_a_wrong_count, reset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
