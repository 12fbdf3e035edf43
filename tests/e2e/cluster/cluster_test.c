/* Where a cluster's requests go. */
#include "tests/support/fleet_rig.h"
#include "tests/support/inspecting.h"

static void three_nodes_fetch_each_object_once(void **state)
{
    struct fleet *fleet = *state;
    for (unsigned i = 0; i < 100; i++) {
        struct wire *wires[3];
        for (size_t node = 0; node < 3; node++)
            wires[node] = node_begin(&fleet->nodes[node], "GET", text("/body/%u/3000", i), "");
        for (size_t node = 0; node < 3; node++) {
            assert_reply(wire_read_reply(wires[node]), 200, pattern(i, 0, 3000));
            wire_close(wires[node]);
        }
    }
    assert_int_equal(origin_requests(fleet->origin, NULL), 100);
    assert_int_equal(fleet_stat(fleet, "objects"), 100);
    assert_int_equal(fleet_stat(fleet, "peer_hits") + fleet_stat(fleet, "peer_misses"), 200);
    assert_in_range(daemon_stat(fleet->nodes, "objects"), 10, 60);
}

static void a_hot_object_is_also_kept_where_it_is_asked_for(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path,
                   reply_with(200, FRESH "Age: 500\r\nSet-Cookie: a=1\r\n", "x"));
    struct message first = node_get(fleet->nodes, path);
    assert_cache_status(first, "fwd=uri-miss; detail=peer-miss");
    assert_string_equal(field(first, "Set-Cookie"), "a=1");
    assert_lacks(first.head, "Cachectl-Peer");
    assert_lacks(origin_last(fleet->origin, path).head, "Cachectl-Peer");
    assert_cache_status(node_get(fleet->nodes, path), "fwd=uri-miss; detail=peer-hit");
    assert_cache_status(node_get(fleet->nodes, path), "fwd=uri-miss; stored; detail=peer-hit");
    struct message hit = node_get(fleet->nodes, path);
    assert_cache_status(hit, "hit");
    assert_string_equal(field(hit, "Set-Cookie"), "");
    assert_in_range(strtol(field(hit, "Age"), NULL, 10), 500, 530);
    assert_int_equal(origin_requests(fleet->origin, path), 1);
}

static void the_access_log_names_the_peer(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/body/%u/5");
    const char *log = daemon_path(fleet->nodes, "access");
    node_get(fleet->nodes, path);
    node_get(fleet->nodes, path);
    await_that(count_in(read_file(log), "\n") == 2);
    assert_contains(read_file(log), " CARP/127.0.0.1 -\n");
    assert_contains(read_file(log), " SIBLING_HIT/127.0.0.1 -\n");
}

static void what_cannot_be_cached_skips_the_cluster(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path, reply_with(200, "Cache-Control: private\r\n", "mine"));
    node_ask(fleet->nodes, "GET", path, "Cache-Control: no-store\r\n");
    node_ask(fleet->nodes, "POST", path, "Content-Length: 0\r\n");
    node_ask(fleet->nodes, "GET", path_owned_by(fleet, 1, 3, "/body/%u/5"),
             "Authorization: Basic eDp5\r\n");
    assert_int_equal(fleet_stat(fleet, "peer_requests"), 0);
    path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path, reply_with(200, "Cache-Control: private\r\n", "mine"));
    for (int i = 0; i < 3; i++)
        assert_reply(node_get(fleet->nodes, path), 200, "mine");
    assert_int_equal(fleet_stat(fleet, "peer_requests"), 1);
}

static void sites_are_shared_and_told_the_real_client(void **state)
{
    struct fleet *fleet = *state;
    origin_replies(fleet->origin, "/a", reply_with(200, FRESH, "site"));
    for (size_t node = 0; node < 3; node++) {
        struct wire *wire =
            wire_connect_between("127.0.0.9", "127.0.0.1", fleet->nodes[node].site_port);
        wire_send(wire, "GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n");
        assert_reply(wire_read_reply(wire), 200, "site");
        wire_close(wire);
    }
    assert_int_equal(origin_requests(fleet->origin, "/a"), 1);
    assert_string_equal(field(origin_last(fleet->origin, "/a"), "X-Forwarded-For"), "127.0.0.9");
}

static void ranges_and_large_files_pass_between_disks(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/body/7/6000000?%u");
    assert_reply(node_ask(fleet->nodes, "GET", path, "Range: bytes=4000000-4000009\r\n"), 206,
                 pattern(7, 4000000, 10));
    for (size_t i = 0; i < 12; i++)
        assert_reply(node_get(&fleet->nodes[i % 3], path), 200, pattern(7, 0, 6000000));
    assert_in_range(origin_body_bytes(fleet->origin), 6000000, 6500000);
    assert_cache_status(node_get(fleet->nodes, path), "hit");
}

static void a_topic_gathers_on_its_nodes_and_falls_to_the_region(void **state)
{
    struct fleet *fleet = *state;
    const char *topic = "topic software.match = \\?deb$";
    fleet_start_redis(fleet, "");
    fleet_add(fleet, topic);
    fleet_add(fleet, topic);
    struct daemon *special = fleet_add(fleet, text("%s\ncluster.topics = software", topic));
    await_peers(fleet, 3);
    for (int i = 0; i < 20; i++) {
        node_get(fleet->nodes, text("/body/%d/9?deb", i));
        node_get(special, text("/body/%d/9", i));
    }
    assert_int_equal(count_in(daemon_ctl(special, "stack").out, "?deb"), 20);
    assert_int_equal(daemon_stat(special, "objects"), 20);
    daemon_stop(special, SIGTERM);
    await_peers(fleet, 2);
    for (int i = 0; i < 30; i++)
        assert_int_equal(node_get(fleet->nodes, text("/body/%d/9?deb", i)).status, 200);
    assert_in_range(count_in(daemon_ctl(&fleet->nodes[1], "stack").out, "?deb"), 3, 27);
}

static long long summary_bytes(const struct daemon *node, size_t index)
{
    return json_integer_value(
        json_object_get(json_array_get(daemon_json(node, "peers"), index), "summary_bytes"));
}

/* Enough objects make a summary grow, which shows that it has arrived. */
static void fill_and_await_summary(const struct daemon *holder, const struct daemon *reader,
                                   size_t index)
{
    for (int i = 0; i < 86; i++)
        node_get(holder, text("/body/%d/9", i));
    await_that(summary_bytes(reader, index) == 256);
}

static void a_neighbour_is_asked_if_its_summary_has_the_object(void **state)
{
    struct fleet *fleet = *state;
    fleet_start_redis(fleet, "");
    struct daemon *east = fleet_add(fleet, "cluster.region = east\ncluster.neighbours = West");
    struct daemon *west = fleet_add(fleet, "cluster.region = west\ncluster.neighbours = east");
    await_peers(fleet, 2);
    origin_replies(fleet->origin, "/lost", reply_with(200, FRESH "ETag: \"1\"\r\n", "x"));
    origin_replies(fleet->origin, "/lost", reply_with(200, "Cache-Control: no-store\r\n", "y"));
    node_get(west, "/lost");
    fill_and_await_summary(west, east, 1);
    assert_cache_status(node_get(east, "/body/5/9"), "fwd=uri-miss; stored; detail=peer-hit");
    assert_cache_status(node_get(east, "/body/new/9"), "fwd=uri-miss; stored");
    /* With Redis away the summary stays as it is, and so becomes wrong. */
    fleet_stop_redis(fleet);
    node_ask(west, "GET", "/lost", "Cache-Control: no-cache\r\n");
    long long refusals = daemon_stat(east, "peer_refusals");
    assert_reply(node_get(east, "/lost"), 200, "y");
    assert_int_equal(daemon_stat(east, "peer_refusals"), refusals + 1);
    assert_int_equal(daemon_stat(west, "errors"), 0);
}

static void a_reach_of_two_goes_one_region_further_and_no_more(void **state)
{
    struct fleet *fleet = *state;
    fleet_start_redis(fleet, "");
    struct daemon *a =
        fleet_add(fleet, "cluster.region = a\ncluster.neighbours = b\ncluster.reach = 2");
    struct daemon *b =
        fleet_add(fleet, "cluster.region = b\ncluster.neighbours = a, c\ncluster.reach = 2");
    struct daemon *c =
        fleet_add(fleet, "cluster.region = c\ncluster.neighbours = b, d\ncluster.reach = 2");
    struct daemon *d = fleet_add(fleet, "cluster.region = d\ncluster.neighbours = c");
    await_that(node_peers_up(a) == 2 && node_peers_up(b) == 3 && node_peers_up(c) == 3);
    fill_and_await_summary(d, c, 2);
    assert_int_equal(json_array_size(daemon_json(a, "peers")), 2);
    assert_cache_status(node_get(b, "/body/1/9"), "fwd=uri-miss; stored; detail=peer-hit");
    assert_cache_status(node_get(a, "/body/2/9"), "fwd=uri-miss; stored");
    assert_int_equal(origin_requests(fleet->origin, NULL), 87);
}

static void overflow_fills_the_cluster_then_its_neighbour_then_gives_503(void **state)
{
    struct fleet *fleet = *state;
    struct wire *wires[245];
    node_get(fleet->nodes, "/body/1/9");
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        if (i == 240) {
            await_that(origin_requests(fleet->origin, NULL) == 241);
            struct message refusal = node_get(fleet->nodes, "/body/2/9");
            assert_int_equal(refusal.status, 503);
            assert_string_equal(field(refusal, "Retry-After"), "1");
            for (size_t node = 0; node < 3; node++)
                assert_int_equal(node_get(&fleet->nodes[node], "/body/1/9").status, 200);
            fleet_add(
                fleet,
                "cluster.region = west\ncluster.neighbours = default\ncluster.queue_limit = 5");
            await_peers(fleet, 4);
        }
        const char *path = path_owned_by(fleet, 1, 3, "/slow/%u");
        origin_replies(fleet->origin, path, text(THEN_WAIT "%s", reply_with(200, FRESH, "late")));
        wires[i] = node_begin(&fleet->nodes[i % 3], "GET", path, "");
    }
    await_that(origin_requests(fleet->origin, NULL) == 246);
    for (size_t i = 0; i < 4; i++)
        await_that(json_integer_value(json_object_get(
                       json_array_get(daemon_json(fleet->nodes, "peers"), i), "queue")) ==
                   (i < 3 ? 80 : 5));
    assert_int_equal(node_get(&fleet->nodes[2], "/body/3/9").status, 503);
    origin_release(fleet->origin);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        assert_reply(wire_read_reply(wires[i]), 200, "late");
        wire_close(wires[i]);
    }
    assert_int_equal(daemon_stat(&fleet->nodes[1], "handed_over"), 165);
    assert_int_equal(node_get(fleet->nodes, "/body/2/9").status, 200);
}

static void a_stream_that_cannot_be_stored_leaves_the_queue(void **state)
{
    struct fleet *fleet = *state;
    struct wire *wires[4];
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        origin_replies(fleet->origin, text("/%zu", i),
                       "HTTP/1.1 200 OK\r\nCache-Control: no-store\r\n\r\n" THEN_WAIT);
        wires[i] = node_begin(fleet->nodes, "GET", text("/%zu", i), "");
        assert_int_equal(wire_read_head(wires[i]).status, 200);
    }
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wire_reset(wires[i]);
}

static void the_commands_show_the_nodes(void **state)
{
    struct fleet *fleet = *state;
    node_get(fleet->nodes, path_owned_by(fleet, 2, 3, "/body/1/9?%u"));
    const json_t *last = json_array_get(daemon_json(fleet->nodes, "peers"), 2);
    assert_string_equal(json_string_value(json_object_get(last, "node")), "n2");
    assert_string_equal(json_string_value(json_object_get(last, "region")), "default");
    assert_int_equal(json_integer_value(json_object_get(last, "misses")), 1);
    assert_contains(daemon_ctl(fleet->nodes, "peers").out, "n0    default  self       0/1024");
    assert_contains(daemon_ctl(fleet->nodes, "stats").out, "3 of 3 nodes up");
    daemon_configure(fleet->nodes, "");
    assert_int_equal(daemon_ctl(fleet->nodes, "reload").status, 0);
    assert_string_equal(daemon_ctl(fleet->nodes, "peers --json").out, "[]\n");
    await_that(node_peers_up(&fleet->nodes[1]) == 2);
}

static void what_is_inspected_is_shared_though_other_links_are_plain(void **state)
{
    struct fleet *fleet = *state;
    const char *certificate = text("%s/origin.pem", fleet->folder);
    origin_secure(fleet->origin, certificate);
    fleet_start_redis(fleet, "");
    for (int i = 0; i < 3; i++)
        fleet_add(fleet, text("inspect.hosts = 127.0.0.1\nserver.ca_file = %s\n", certificate));
    await_peers(fleet, 3);
    for (size_t i = 0; i < 3; i++) {
        struct wire *wire =
            wire_inspected(&fleet->nodes[i], "127.0.0.1", origin_port(fleet->origin), false);
        assert_non_null(wire);
        wire_send(wire, "GET /body/1/9 HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n");
        assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 9));
        wire_close(wire);
    }
    assert_int_equal(origin_requests(fleet->origin, NULL), 1);
    assert_int_equal(fleet_stat(fleet, "peer_failures"), 0);
}

static void a_cluster_counts_each_request_once(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/body/%d/100");
    node_get(&fleet->nodes[0], path);
    node_get(&fleet->nodes[2], path);
    await_savings(&fleet->nodes[0], "", "127.0.0.1 1 0 100 0\n");
    await_savings(&fleet->nodes[2], "", "127.0.0.1 1 0 100 100\n");
    assert_string_equal(daemon_savings(&fleet->nodes[1], ""), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FLEET_TEST(three_nodes_fetch_each_object_once),
        {"three_nodes_fetch_each_object_once (TLS)", three_nodes_fetch_each_object_once,
         fleet_set_up, fleet_tear_down, "cluster.tls = yes"},
        FLEET_TEST(a_hot_object_is_also_kept_where_it_is_asked_for),
        FLEET_TEST_WITH(the_access_log_names_the_peer, "server.access_log = access"),
        FLEET_TEST(what_cannot_be_cached_skips_the_cluster),
        EMPTY_FLEET_TEST(a_topic_gathers_on_its_nodes_and_falls_to_the_region),
        FLEET_TEST(sites_are_shared_and_told_the_real_client),
        FLEET_TEST_WITH(ranges_and_large_files_pass_between_disks,
                        "cache.disk = store\ncache.disk_size = 64M"),
        EMPTY_FLEET_TEST(a_neighbour_is_asked_if_its_summary_has_the_object),
        EMPTY_FLEET_TEST(a_reach_of_two_goes_one_region_further_and_no_more),
        FLEET_TEST_WITH(overflow_fills_the_cluster_then_its_neighbour_then_gives_503,
                        "cluster.queue_limit = 80\ncluster.neighbours = west"),
        FLEET_TEST_WITH(a_stream_that_cannot_be_stored_leaves_the_queue, "cluster.queue_limit = 1"),
        FLEET_TEST(the_commands_show_the_nodes),
        EMPTY_FLEET_TEST(what_is_inspected_is_shared_though_other_links_are_plain),
        FLEET_TEST(a_cluster_counts_each_request_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
