/* Purges across a cluster, whatever happens to Redis. */
#include "tests/support/fleet_rig.h"

#define EAGER "cluster.keep_after = 1"

/* Has every node hold "old", with "new" to come from the origin next. */
static const char *spread(struct fleet *fleet, size_t owner)
{
    const char *path = path_owned_by(fleet, owner, 3, "/page/%u");
    origin_replies(fleet->origin, path,
                   reply_with(200, FRESH "ETag: \"1\"\r\nSurrogate-Key: news\r\n", "old"));
    origin_replies(fleet->origin, path, reply_with(200, FRESH "ETag: \"2\"\r\n", "new"));
    for (size_t node = 0; node < fleet->count; node++)
        await_that(node_get(&fleet->nodes[node], path).status == 200 &&
                   node_holds(&fleet->nodes[node], path));
    assert_int_equal(origin_requests(fleet->origin, path), 1);
    return path;
}

static void await_purge(struct fleet *fleet, const char *path)
{
    for (size_t node = 0; node < fleet->count; node++)
        await_that(!fleet->nodes[node].pid || !node_holds(&fleet->nodes[node], path));
}

static void purge_at(const struct daemon *node, const char *path)
{
    assert_int_equal(daemon_ctl(node, text("purge %s", node_url(node, path))).status, 0);
}

static pid_t freeze_agent(const struct daemon *node)
{
    const json_t *helpers = json_object_get(daemon_json(node, "stats"), "helpers");
    pid_t agent = (pid_t)json_integer_value(json_object_get(helpers, "envoy"));
    assert_true(agent > 0 && kill(agent, SIGSTOP) == 0);
    return agent;
}

static void every_kind_of_purge_reaches_all(void **state)
{
    struct fleet *fleet = *state;
    static const char *const commands[] = {"--prefix /page/", "--host 127.0.0.1", "--tag news",
                                           "--all"};
    static const char *const methods[] = {"PURGE", "DELETE"};
    for (size_t i = 0; i <= COUNT_OF(commands) + COUNT_OF(methods); i++) {
        const char *path = spread(fleet, 1);
        if (i < COUNT_OF(commands))
            daemon_ctl(fleet->nodes, text("purge %s", commands[i]));
        else if (i < COUNT_OF(commands) + COUNT_OF(methods))
            node_ask(fleet->nodes, methods[i - COUNT_OF(commands)], path, "");
        else
            purge_at(fleet->nodes, path);
        await_purge(fleet, path);
        assert_reply(node_get(&fleet->nodes[2], path), 200, "new");
    }
}

static void a_refresh_is_fetched_once_and_passed_to_the_holders(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    struct daemon *bystander = fleet_add(fleet, "cluster.region = west");
    assert_contains(daemon_ctl(fleet->nodes, text("refresh %s", node_url(fleet->nodes, path))).out,
                    "refreshed");
    await_that(fleet_stat(fleet, "stores") == 6);
    for (size_t node = 0; node < 3; node++) {
        struct message reply = node_get(&fleet->nodes[node], path);
        assert_reply(reply, 200, "new");
        assert_cache_status(reply, "hit");
    }
    assert_int_equal(origin_requests(fleet->origin, path), 2);
    assert_false(node_holds(bystander, path));
}

static void a_refresh_keeps_the_variant_and_says_when_it_fails(void **state)
{
    struct fleet *fleet = *state;
    const char *wish = "Accept-Encoding: br;q=0.5, gzip\r\n";
    const char *refresh = text("refresh %s", node_url(fleet->nodes, "/v"));
    origin_replies(fleet->origin, "/v", reply_with(200, FRESH "Vary: Accept-Encoding\r\n", "old"));
    origin_replies(fleet->origin, "/v", reply_with(200, FRESH "Vary: Accept-Encoding\r\n", "new"));
    origin_replies(fleet->origin, "/v", reply_with(200, "Cache-Control: private\r\n", "mine"));
    await_that(node_ask(fleet->nodes, "GET", "/v", wish).status == 200 &&
               node_holds(fleet->nodes, "/v"));
    assert_int_equal(daemon_ctl(fleet->nodes, refresh).status, 0);
    assert_string_equal(field(origin_last(fleet->origin, "/v"), "Accept-Encoding"),
                        "br;q=0.500, gzip");
    assert_cache_status(node_ask(fleet->nodes, "GET", "/v", wish), "hit");
    assert_contains(daemon_ctl(fleet->nodes, refresh).err, "the reply said private");
    await_purge(fleet, "/v");
}

static void a_node_that_was_away_catches_up(void **state)
{
    struct fleet *fleet = *state;
    const char *purged = spread(fleet, 2);
    const char *kept = spread(fleet, 2);
    daemon_stop(&fleet->nodes[2], SIGKILL);
    purge_at(fleet->nodes, purged);
    await_purge(fleet, purged);
    assert_true(daemon_start(&fleet->nodes[2]));
    await_purge(fleet, purged);
    assert_cache_status(node_get(&fleet->nodes[2], kept), "hit");
}

static void a_node_that_cannot_catch_up_revalidates(void **state)
{
    struct fleet *fleet = *state;
    static const char *const losses[] = {"XTRIM cachectl:purges MAXLEN 1", "FLUSHALL"};
    struct daemon *away = &fleet->nodes[2];
    for (size_t i = 0; i < COUNT_OF(losses); i++) {
        const char *path = spread(fleet, 2);
        const char *later = spread(fleet, 0);
        daemon_stop(away, SIGTERM);
        purge_at(fleet->nodes, path);
        purge_at(fleet->nodes, later);
        await_purge(fleet, later);
        fleet_ask_redis(fleet, losses[i]);
        assert_true(daemon_start(away));
        await_that(count_in(daemon_log(away), "will be revalidated") == i + 1);
        assert_reply(node_get(away, path), 200, "new");
        assert_string_equal(field(origin_last(fleet->origin, path), "If-None-Match"), "\"1\"");
        await_peers(fleet, 3);
    }
}

static void await_redis(struct fleet *fleet, bool connected)
{
    for (size_t node = 0; node < fleet->count; node++)
        await_that(node_is_connected(&fleet->nodes[node]) == connected);
}

static void nodes_serve_on_without_redis_and_purge_when_it_returns(void **state)
{
    struct fleet *fleet = *state;
    const char *purged = spread(fleet, 1);
    const char *kept = spread(fleet, 1);
    fleet_stop_redis(fleet);
    await_redis(fleet, false);
    for (size_t i = 0; i < 30; i++)
        assert_int_equal(node_get(&fleet->nodes[i % 3], text("/body/%zu/9", i / 3)).status, 200);
    assert_int_equal(origin_requests(fleet->origin, NULL), 12);
    purge_at(fleet->nodes, purged);
    /* The owner has not heard, and must not give the old copy back. */
    assert_reply(node_get(fleet->nodes, purged), 200, "new");
    assert_reply(node_get(&fleet->nodes[2], purged), 200, "old");
    daemon_stop(fleet->nodes, SIGKILL);
    assert_true(daemon_start(fleet->nodes));
    assert_int_equal(node_peers_up(fleet->nodes), 3);
    fleet_start_redis(fleet, "");
    await_redis(fleet, true);
    await_that(!node_holds(&fleet->nodes[2], purged));
    for (size_t node = 0; node < 3; node++)
        assert_cache_status(node_get(&fleet->nodes[node], kept), "hit");
}

static void a_refresh_that_was_held_up_does_not_undo_a_later_one(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    const char *refresh = text("refresh %s", node_url(fleet->nodes, path));
    origin_replies(fleet->origin, path, reply_with(200, FRESH "ETag: \"3\"\r\n", "newest"));
    fleet_stop_redis(fleet);
    await_redis(fleet, false);
    daemon_ctl(fleet->nodes, refresh);
    daemon_ctl(&fleet->nodes[1], refresh);
    /* The first node is kept away until the second one's refresh has gone round. */
    pid_t agent = freeze_agent(fleet->nodes);
    fleet_start_redis(fleet, "");
    await_that(strcmp(node_get(&fleet->nodes[2], path).body, "newest") == 0);
    signal_process(agent, SIGCONT);
    await_that(daemon_stat(&fleet->nodes[1], "purged") >= 2);
    for (size_t node = 0; node < 3; node++)
        await_that(strcmp(node_get(&fleet->nodes[node], path).body, "newest") == 0);
}

static void a_refresh_is_enough_for_nodes_that_held_nothing(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/body/1/9?%u");
    node_get(&fleet->nodes[1], path);
    for (long long round = 1; round <= 5; round++) {
        daemon_ctl(fleet->nodes, text("refresh %s", node_url(fleet->nodes, path)));
        await_that(daemon_stat(&fleet->nodes[1], "stores") == 1 + round);
        assert_cache_status(node_get(&fleet->nodes[2], path), "fwd=uri-miss; detail=peer-hit");
    }
    assert_int_equal(origin_requests(fleet->origin, NULL), 6);
}

static void more_purges_than_can_wait_make_the_others_revalidate(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    fleet_stop_redis(fleet);
    purge_at(fleet->nodes, path);
    for (int i = 0; i < 20; i++)
        node_ask(fleet->nodes, "PURGE", text("/%s", text_repeat("x", 30000)), "");
    fleet_start_redis(fleet, "");
    await_that(strstr(daemon_log(&fleet->nodes[1]), "more purges than it could pass on"));
    assert_reply(node_get(&fleet->nodes[1], path), 200, "new");
}

static void a_node_that_has_gone_deaf_gives_no_purged_copy_back(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    pid_t agent = freeze_agent(&fleet->nodes[1]);
    purge_at(fleet->nodes, path);
    /* Until just before it is found to be down. */
    await_that(json_number_value(json_object_get(
                   json_array_get(daemon_json(fleet->nodes, "peers"), 1), "silent_seconds")) > 1.3);
    assert_reply(node_get(fleet->nodes, path), 200, "new");
    signal_process(agent, SIGCONT);
}

static void an_older_copy_never_replaces_a_newer_one(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path, reply_with(200, FRESH "Age: 100\r\n", "old"));
    origin_replies(fleet->origin, path,
                   reply_with(200, "Cache-Control: public, max-age=0\r\nETag: \"2\"\r\n", "new"));
    node_get(&fleet->nodes[1], path);
    assert_reply(node_ask(fleet->nodes, "GET", path, "Authorization: Basic eDp5\r\n"), 200, "new");
    assert_reply(node_get(fleet->nodes, path), 200, "new");
    assert_int_equal(daemon_stat(&fleet->nodes[1], "peer_requests"), 1);
}

static void a_hop_does_not_lengthen_a_life(void **state)
{
    struct fleet *fleet = *state;
    fleet_start_redis(fleet, "");
    fleet_add(fleet, EAGER "\nrule all.match = .\nrule all.ttl = 1h");
    fleet_add(fleet, "rule all.match = .\nrule all.ttl = 1m");
    await_peers(fleet, 2);
    const char *path = path_owned_by(fleet, 1, 2, "/body/1/9?%u");
    await_that(node_get(fleet->nodes, path).status == 200 && node_holds(fleet->nodes, path));
    assert_cache_status(node_ask(fleet->nodes, "GET", path, "Cache-Control: min-fresh=20\r\n"),
                        "hit");
    assert_contains(field(node_ask(fleet->nodes, "GET", path, "Cache-Control: min-fresh=90\r\n"),
                          "Cache-Status"),
                    "fwd=request");
}

static void an_offline_node_lends_nothing_stale(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 0, 3, "/a%u");
    origin_replies(fleet->origin, path, reply_with(200, STALE, "old"));
    origin_replies(fleet->origin, path, reply_with(200, STALE, "new"));
    node_get(&fleet->nodes[0], path);
    daemon_ctl(&fleet->nodes[0], "set cache.offline yes");
    assert_reply(node_get(&fleet->nodes[1], path), 200, "new");
    assert_reply(node_get(&fleet->nodes[0], path), 200, "old");
}

static void a_node_holds_copies_from_others_to_its_own_rules(void **state)
{
    struct fleet *fleet = *state;
    static const char *const fields[] = {STALE, "Cache-Control: private\r\n"};
    fleet_start_redis(fleet, "");
    fleet_add(fleet, "");
    fleet_add(fleet, "rule a.match = /0/\nrule a.ttl = 1h\nrule b.match = /1/\nrule b.ttl = "
                     "1h\nrule b.share_private = yes");
    await_peers(fleet, 2);
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const char *path = path_owned_by(fleet, 1, 2, text("/%zu/%%u", i));
        origin_replies(fleet->origin, path, reply_with(200, fields[i], "theirs"));
        origin_replies(fleet->origin, path, reply_with(200, fields[i], "ours"));
        node_get(&fleet->nodes[1], path);
        assert_true(node_holds(&fleet->nodes[1], path));
        assert_reply(node_get(fleet->nodes, path), 200, "ours");
    }
}

static void restart_redis_from_snapshot(struct fleet *fleet)
{
    fleet_stop_redis(fleet);
    fleet_start_redis(fleet, "");
}

static void reboot(struct daemon *node)
{
    daemon_ctl(node, "destroy");
    assert_true(daemon_start(node));
}

static void a_purge_outlasts_a_redis_that_comes_back_from_a_snapshot(void **state)
{
    struct fleet *fleet = *state;
    /* The second time, nobody is left who knows of the purge. */
    for (int forget = 0; forget < 2; forget++) {
        const char *path = spread(fleet, 2);
        daemon_stop(&fleet->nodes[2], SIGTERM);
        fleet_ask_redis(fleet, "save");
        purge_at(fleet->nodes, path);
        await_purge(fleet, path);
        for (int node = 0; forget && node < 2; node++)
            daemon_stop(&fleet->nodes[node], SIGTERM);
        restart_redis_from_snapshot(fleet);
        assert_true(daemon_start(&fleet->nodes[2]));
        assert_reply(node_get(&fleet->nodes[2], path), 200, "new");
        await_that(strstr(daemon_log(&fleet->nodes[2]),
                          forget ? "no other node knows" : "has missed purges"));
        await_peers(fleet, forget ? 1 : 3);
    }
}

static void a_rebooted_node_keeps_its_disk_unless_it_cannot_know(void **state)
{
    struct fleet *fleet = *state;
    struct daemon *node = &fleet->nodes[2];
    const char *kept = spread(fleet, 2);
    const char *purged = spread(fleet, 2);
    daemon_ctl(node, "purge --tag none");
    daemon_stop(node, SIGTERM);
    purge_at(fleet->nodes, purged);
    reboot(node);
    assert_cache_status(node_get(node, kept), "hit");
    assert_reply(node_get(node, purged), 200, "new");

    daemon_stop(node, SIGTERM);
    restart_redis_from_snapshot(fleet);
    await_that(node_is_connected(fleet->nodes) && node_is_connected(&fleet->nodes[1]));
    reboot(node);
    await_that(strcmp(fleet_ask_redis(fleet, "XLEN cachectl:purges"), "3\n") == 0);
    assert_cache_status(node_get(node, kept), "hit");

    daemon_stop(node, SIGTERM);
    fleet_stop_redis(fleet);
    reboot(node);
    assert_reply(node_get(node, kept), 200, "new");
}

static void a_node_without_redis_trusts_its_copies_only_so_long(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    fleet_stop_redis(fleet);
    await_that(strcmp(node_get(&fleet->nodes[2], path).body, "new") == 0);
}

static void a_purge_outlasts_its_node_s_reboot_while_redis_is_away(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    fleet_stop_redis(fleet);
    await_redis(fleet, false);
    purge_at(fleet->nodes, path);
    daemon_stop(fleet->nodes, SIGTERM);
    reboot(fleet->nodes);
    assert_int_equal(daemon_ctl(&fleet->nodes[1], "reload").status, 0);
    fleet_start_redis(fleet, "");
    await_that(strcmp(node_get(&fleet->nodes[1], path).body, "new") == 0);
}

static void a_purge_outlasts_a_power_cut_at_the_only_node_that_knew_of_it(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    daemon_stop(&fleet->nodes[2], SIGTERM);
    freeze_agent(fleet->nodes);
    purge_at(fleet->nodes, path);
    daemon_stop(fleet->nodes, SIGKILL);
    reboot(fleet->nodes);
    assert_true(daemon_start(&fleet->nodes[2]));
    for (size_t node = 1; node < 3; node++)
        await_that(strcmp(node_get(&fleet->nodes[node], path).body, "new") == 0);
}

static void the_disk_records_a_purge_that_a_silent_redis_holds_up(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    /* By now the disk has the node's place in the stream. */
    daemon_stop(fleet->nodes, SIGTERM);
    assert_true(daemon_start(fleet->nodes));
    /* As it is while it waits for an answer. */
    freeze_agent(fleet->nodes);
    purge_at(fleet->nodes, path);
    /* This one returns only after a later turn of the disk writer. */
    assert_int_equal(daemon_ctl(fleet->nodes, "purge --tag none").status, 0);
    daemon_stop(fleet->nodes, SIGKILL);
    reboot(fleet->nodes);
    await_that(strcmp(node_get(&fleet->nodes[1], path).body, "new") == 0);
}

static void a_clean_reboot_costs_the_others_nothing(void **state)
{
    struct fleet *fleet = *state;
    const char *kept = spread(fleet, 1);
    const char *marker = spread(fleet, 1);
    fleet_ask_redis(fleet, "CLIENT KILL TYPE normal");
    for (size_t node = 0; node < 2; node++)
        await_that(count_in(daemon_log(&fleet->nodes[node]), "is in touch with Redis") == 2);
    daemon_stop(fleet->nodes, SIGTERM);
    reboot(fleet->nodes);
    purge_at(fleet->nodes, marker);
    await_purge(fleet, marker);
    assert_cache_status(node_get(&fleet->nodes[1], kept), "hit");
}

static void a_node_that_alone_outlives_redis_revalidates(void **state)
{
    struct fleet *fleet = *state;
    const char *path = spread(fleet, 1);
    pid_t agent = freeze_agent(&fleet->nodes[1]);
    /* The first answers the read that the agent had begun, so that it never gets the second. */
    const char *marker = path_owned_by(fleet, 2, 3, "/body/1/9?%u");
    node_get(&fleet->nodes[2], marker);
    purge_at(fleet->nodes, marker);
    await_that(!node_holds(&fleet->nodes[2], marker));
    purge_at(fleet->nodes, path);
    daemon_stop(fleet->nodes, SIGTERM);
    daemon_stop(&fleet->nodes[2], SIGTERM);
    restart_redis_from_snapshot(fleet);
    signal_process(agent, SIGCONT);
    await_that(strcmp(node_get(&fleet->nodes[1], path).body, "new") == 0);
}

static void a_fresh_but_unconfirmed_copy_stands_in_for_an_error(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 0, 3, "/a%u");
    origin_replies(fleet->origin, path, reply_with(200, FRESH "ETag: \"1\"\r\n", "kept"));
    origin_replies(fleet->origin, path, reply_with(503, "", ""));
    node_get(fleet->nodes, path);
    daemon_stop(fleet->nodes, SIGTERM);
    fleet_stop_redis(fleet);
    assert_true(daemon_start(fleet->nodes));
    assert_reply(node_get(fleet->nodes, path), 200, "kept");
    assert_int_equal(origin_requests(fleet->origin, path), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FLEET_TEST_WITH(every_kind_of_purge_reaches_all, EAGER),
        FLEET_TEST_WITH(a_refresh_is_fetched_once_and_passed_to_the_holders, EAGER),
        FLEET_TEST_WITH(a_refresh_keeps_the_variant_and_says_when_it_fails, EAGER),
        FLEET_TEST_WITH(a_node_that_was_away_catches_up, EAGER),
        FLEET_TEST_WITH(a_node_that_cannot_catch_up_revalidates, EAGER),
        FLEET_TEST_WITH(nodes_serve_on_without_redis_and_purge_when_it_returns, EAGER),
        FLEET_TEST_WITH(a_refresh_that_was_held_up_does_not_undo_a_later_one, EAGER),
        FLEET_TEST_WITH(a_refresh_is_enough_for_nodes_that_held_nothing,
                        "cluster.keep_after = off"),
        FLEET_TEST_WITH(a_node_that_has_gone_deaf_gives_no_purged_copy_back, EAGER),
        FLEET_TEST_WITH(more_purges_than_can_wait_make_the_others_revalidate, EAGER),
        FLEET_TEST_WITH(an_older_copy_never_replaces_a_newer_one, EAGER),
        EMPTY_FLEET_TEST(a_hop_does_not_lengthen_a_life),
        FLEET_TEST(an_offline_node_lends_nothing_stale),
        EMPTY_FLEET_TEST(a_node_holds_copies_from_others_to_its_own_rules),
        FLEET_TEST_WITH(a_purge_outlasts_a_redis_that_comes_back_from_a_snapshot, EAGER),
        FLEET_TEST_WITH(a_rebooted_node_keeps_its_disk_unless_it_cannot_know,
                        EAGER "\ncache.disk = store"),
        FLEET_TEST_WITH(a_node_without_redis_trusts_its_copies_only_so_long,
                        EAGER "\ncluster.trust_alone = 1s"),
        FLEET_TEST_WITH(a_purge_outlasts_its_node_s_reboot_while_redis_is_away, EAGER),
        FLEET_TEST_WITH(a_purge_outlasts_its_node_s_reboot_while_redis_is_away,
                        EAGER "\ncache.disk = store"),
        FLEET_TEST_WITH(a_purge_outlasts_a_power_cut_at_the_only_node_that_knew_of_it, EAGER),
        FLEET_TEST_WITH(the_disk_records_a_purge_that_a_silent_redis_holds_up,
                        EAGER "\ncache.disk = store"),
        FLEET_TEST_WITH(a_clean_reboot_costs_the_others_nothing, EAGER),
        FLEET_TEST_WITH(a_node_that_alone_outlives_redis_revalidates, EAGER),
        FLEET_TEST(a_fresh_but_unconfirmed_copy_stands_in_for_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
