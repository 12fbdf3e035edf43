/* The savings of a cluster's nodes add up to what the cluster has saved. */
#include "tests/support/byte_counts.h"
#include "tests/support/fleet_rig.h"

static void the_nodes_of_a_cluster_add_up(void **state)
{
    skip_without("cluster");
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/whole/%d");
    origin_replies(fleet->origin, path, reply_with(200, FRESH, "0123456789"));
    const char *moved = path_owned_by(fleet, 1, 3, "/moved/%d");
    origin_replies(fleet->origin, moved,
                   reply_with(301, FRESH "Location: /body/1/100\r\n", "moved"));
    const char *stale = path_owned_by(fleet, 1, 3, "/stale/%d");
    origin_replies(fleet->origin, stale, reply_with(200, STALE "ETag: \"a\"\r\n", "old"));
    origin_replies(fleet->origin, stale,
                   "HTTP/1.1 304 Not Modified\r\n" FRESH "ETag: \"a\"\r\n\r\n");
    node_get(&fleet->nodes[0], path);
    node_get(&fleet->nodes[2], path);
    node_get(&fleet->nodes[0], moved);
    await_bytes(&fleet->nodes[0], 110, 110, 0);
    await_bytes(&fleet->nodes[1], 0, 5, 5);
    await_bytes(&fleet->nodes[2], 10, 0, 0);
    node_get(&fleet->nodes[1], stale);
    assert_reply(node_get(&fleet->nodes[0], stale), 200, "old");
    await_that(fleet_stat(fleet, "saved_bytes") == 126 - 118);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FLEET_TEST_WITH(the_nodes_of_a_cluster_add_up,
                        "rule all.match = .\nrule all.follow_redirects = yes"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
