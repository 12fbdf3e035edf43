/* Starting on a segment whose table of leases has another layout version. */
#include "tests/support/foreign_part.h"
#include "tests/support/leasing_rig.h"

static void a_lease_ends_with_the_table_of_leases(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    await_that(is_hit(site_ask(holder->site_port, "GET", "/v/1")));
    daemon_stop(holder, SIGTERM);
    daemon_make_part_foreign(holder, PART_LEASES);
    assert_int_equal(site_ask(leasing->grantor.peer_port, "PUT", "/v/1").status, 200);
    assert_true(daemon_start(holder));
    assert_int_equal(daemon_stat(holder, "objects"), 1);
    assert_int_equal(strtol(site_ask(holder->site_port, "GET", "/v/1").body, NULL, 10), 1);
    await_that(is_hit(site_ask(holder->site_port, "GET", "/v/1")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LEASING_TEST(a_lease_ends_with_the_table_of_leases),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
