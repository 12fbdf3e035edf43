/* Which leases a holder renews, and when. */
#include "server/lease/holder_renewals.h"
#include "tests/support/testing.h"

enum {
    TERM_MS = 600 * 1000,
    ROUND_MS = 1000,
    OBJECTS = 200,
};

static struct held_object in_use(uint64_t id, int64_t until_ms)
{
    return (struct held_object){.id = id, .until_ms = until_ms, .adaptive = true, .was_read = true};
}

static void a_batch_waits_for_a_lease_that_is_about_to_end(void **state)
{
    struct held_object held[] = {in_use(1, 300000), in_use(2, 10000), in_use(3, 500000),
                                 in_use(4, 0),      in_use(5, 10000), in_use(6, 10000),
                                 in_use(7, 10000)};
    held[4].was_read = held[5].adaptive = false;
    held[6].grantor = 1;
    uint64_t ids[COUNT_OF(held)];
    struct renewal_round round = {.now_ms = 1000, .period_ms = ROUND_MS, .term_ms = TERM_MS};
    assert_int_equal(renewals_choose(&round, held, COUNT_OF(held), ids), 0);
    round.now_ms = 8000;
    assert_int_equal(renewals_choose(&round, held, COUNT_OF(held), ids), 2);
    assert_true(ids[0] == 2 && ids[1] == 1);
    round.term_ms = 0;
    assert_int_equal(renewals_choose(&round, held, COUNT_OF(held), ids), 0);
}

static void the_urgent_come_first_in_a_full_batch(void **state)
{
    static struct held_object held[RENEWALS_MAX + 2];
    static uint64_t ids[COUNT_OF(held)];
    for (size_t i = 0; i < COUNT_OF(held); i++)
        held[i] = in_use(i, i > RENEWALS_MAX ? ROUND_MS : TERM_MS / 3);
    struct renewal_round round = {.now_ms = 0, .period_ms = ROUND_MS, .term_ms = TERM_MS};
    assert_int_equal(renewals_choose(&round, held, COUNT_OF(held), ids), RENEWALS_MAX);
    assert_int_equal(ids[0], RENEWALS_MAX + 1);
}

/* Even objects are read about every ten seconds, and odd ones never. */
static void leases_in_use_last_for_two_batches_a_term(void **state)
{
    enum {
        TERMS = 10
    };
    struct random random = random_seeded(0);
    struct held_object held[OBJECTS];
    uint64_t ids[OBJECTS];
    unsigned batches = 0;
    for (size_t i = 0; i < OBJECTS; i++) {
        held[i] = in_use(i, 2 * ROUND_MS + random_below(&random, TERM_MS));
        held[i].was_read = i % 2 == 0;
    }
    struct renewal_round round = {.now_ms = 0, .period_ms = ROUND_MS, .term_ms = TERM_MS};
    for (; round.now_ms < TERMS * TERM_MS; round.now_ms += ROUND_MS + random_below(&random, 500)) {
        for (size_t i = 0; i < OBJECTS; i += 2) {
            assert_true(held[i].until_ms > round.now_ms);
            held[i].was_read |= random_below(&random, 10) == 0;
        }
        size_t count = renewals_choose(&round, held, OBJECTS, ids);
        batches += count > 0;
        for (size_t i = 0; i < count; i++) {
            assert_int_equal(ids[i] % 2, 0);
            held[ids[i]] = (struct held_object){
                .id = ids[i], .until_ms = round.now_ms + TERM_MS, .adaptive = true};
        }
    }
    assert_in_range(batches, TERMS, 2 * TERMS + 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_batch_waits_for_a_lease_that_is_about_to_end),
        cmocka_unit_test(the_urgent_come_first_in_a_full_batch),
        cmocka_unit_test(leases_in_use_last_for_two_batches_a_term),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
