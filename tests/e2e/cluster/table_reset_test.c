/* Starting on a segment whose cluster table has another layout version. */
#include "tests/support/fleet_rig.h"
#include "tests/support/foreign_part.h"

#define EAGER "cluster.keep_after = 1"

/* Returns a path whose old version the first two nodes hold, while the origin has a new one. */
static const char *store_on_both(struct fleet *fleet)
{
    const char *path = path_owned_by(fleet, 1, 3, "/page/%u");
    origin_replies(fleet->origin, path, reply_with(200, FRESH "ETag: \"1\"\r\n", "old"));
    origin_replies(fleet->origin, path, reply_with(200, FRESH "ETag: \"2\"\r\n", "new"));
    for (struct daemon *node = fleet->nodes; node < fleet->nodes + 2; node++)
        await_that(node_get(node, path).status == 200 && node_holds(node, path));
    return path;
}

static void purge_at(const struct daemon *node, const char *path)
{
    assert_int_equal(daemon_ctl(node, text("purge %s", node_url(node, path))).status, 0);
}

static void a_node_whose_table_is_reset_serves_nothing_purged_meanwhile(void **state)
{
    struct fleet *fleet = *state;
    const char *path = store_on_both(fleet);
    daemon_stop(&fleet->nodes[1], SIGTERM);
    daemon_make_part_foreign(&fleet->nodes[1], PART_CLUSTER);
    purge_at(&fleet->nodes[0], path);
    assert_true(daemon_start(&fleet->nodes[1]));
    assert_contains(daemon_log(&fleet->nodes[1]), "keeping 1 object");
    assert_reply(node_get(&fleet->nodes[1], path), 200, "new");
}

static void an_unsent_purge_outlasts_the_reset_of_its_node_s_table(void **state)
{
    struct fleet *fleet = *state;
    const char *path = store_on_both(fleet);
    fleet_ask_redis(fleet, "save");
    fleet_stop_redis(fleet);
    purge_at(&fleet->nodes[0], path);
    daemon_stop(&fleet->nodes[0], SIGTERM);
    daemon_make_part_foreign(&fleet->nodes[0], PART_CLUSTER);
    fleet_start_redis(fleet, "");
    assert_true(daemon_start(&fleet->nodes[0]));
    await_that(strcmp(node_get(&fleet->nodes[1], path).body, "new") == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FLEET_TEST_WITH(a_node_whose_table_is_reset_serves_nothing_purged_meanwhile, EAGER),
        FLEET_TEST_WITH(an_unsent_purge_outlasts_the_reset_of_its_node_s_table, EAGER),
        FLEET_TEST_WITH(an_unsent_purge_outlasts_the_reset_of_its_node_s_table,
                        EAGER "\ncache.disk = store"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
