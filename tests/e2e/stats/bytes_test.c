/* Savings are the bytes delivered less the bytes fetched, whoever caused the fetch. */
#include "tests/support/byte_counts.h"
#include "tests/support/frames.h"
#include "tests/support/registry_rig.h"

#define FOLLOWING "rule all.match = .\nrule all.follow_redirects = yes\n"
#define HALF_THEN_HALF "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 8\r\n\r\nhalf" THEN_WAIT "half"

static void a_download_that_outlasts_its_client_is_a_loss(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, text("server.metrics = 127.0.0.1:%u\n", rig->daemon.spare_port));
    origin_replies(rig->origin, "/a", HALF_THEN_HALF);
    struct wire *wire = client_connect(rig);
    wire_send(wire, request_text(rig, "GET", "/a", "Range: bytes=0-1\r\n"));
    assert_reply(wire_read_reply(wire), 206, "ha");
    await_bytes(&rig->daemon, 2, 4, 2);
    origin_release(rig->origin);
    await_bytes(&rig->daemon, 2, 8, 6);
    assert_contains(ctl(rig, "savings"), "there was a net loss of 6B: 8B was fetched, and 2B "
                                         "delivered.\n6B was fetched and not delivered");
    assert_contains(ctl(rig, "stats"), "none of bytes; a net loss of 6B");
    assert_contains(ctl(rig, "stats --json"), "\"byte_hit_ratio\": -3.0");
    wire = rig_keep(rig, wire_connect(rig->daemon.spare_port));
    wire_send(wire, "GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n");
    const char *metrics = wire_read_reply(wire).body;
    assert_contains(metrics, "\ncachectl_fetched_bytes_total 8\n");
    assert_contains(metrics, "\ncachectl_saved_bytes -6\n");
    assert_contains(metrics, "\ncachectl_byte_hit_ratio -3\n");

    assert_cache_status(client_get(rig, "/a"), "hit");
    await_bytes(&rig->daemon, 10, 8, 6);
    assert_contains(ctl(rig, "stats"), "20.0% of bytes; 2B saved");
}

static void finishing_for_nobody_is_advised_against(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 100004\r\n\r\nhalf" THEN_WAIT
                        "%s" THEN_WAIT "%s",
                        pattern(1, 0, 1000), pattern(1, 0, 99000)));
    assert_reply(client_get_with(rig, "/a", "Range: bytes=0-1\r\n"), 206, "ha");
    await_bytes(&rig->daemon, 2, 4, 2);
    origin_release(rig->origin);
    await_bytes(&rig->daemon, 2, 1004, 1002);
    origin_release(rig->origin);
    await_that(strstr(ctl(rig, "stats"), "after their client left: set [rule] finish = no"));
}

static void losses_are_listed_last_and_the_worst_is_always_shown(void **state)
{
    struct rig *rig = *state;
    rig->via_site = true;
    origin_replies(rig->origin, "/whole", reply_with(200, FRESH, "0123456789"));
    client_send(rig, "GET /whole HTTP/1.1\r\nHost: bad.test\r\nRange: bytes=0-7\r\n\r\n");
    client_send(rig, "GET /whole HTTP/1.1\r\nHost: worst.test\r\nRange: bytes=0-0\r\n\r\n");
    for (int i = 0; i < 30; i++)
        client_send(rig, text("GET /whole HTTP/1.1\r\nHost: h%02d.test\r\n\r\n", i));
    await_bytes(&rig->daemon, 309, 320, 11);
    assert_contains(daemon_savings(&rig->daemon, ""),
                    "h29.test 1 0 10 0\nbad.test 1 0 8 -2\nworst.test 1 0 1 -9\n");
    assert_contains(ctl(rig, "savings"), "and 5 more, which --json lists\n   -2B     8B   loss");
    assert_contains(ctl(rig, "savings"), "worst.test\n");
}

static void a_redirect_and_a_refresh_cost_their_bodies(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/old",
                   reply_with(301, FRESH "Location: /body/1/100\r\n", "moved"));
    client_get(rig, "/old");
    await_bytes(&rig->daemon, 100, 105, 5);
    client_get(rig, "/body/2/40");
    ctl(rig, text("refresh %s", rig_url(rig, "/body/2/40")));
    await_bytes(&rig->daemon, 140, 185, 45);
    assert_contains(daemon_savings(&rig->daemon, "--by client"), "(cachectld) 0 0 0 -40\n");
}

static void a_revalidation_in_the_background_is_its_client_s(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\nCache-Control: max-age=60, "
                   "stale-while-revalidate=600\r\nAge: 70\r\nContent-Length: 3\r\n\r\nold");
    origin_replies(rig->origin, "/a",
                   THEN_WAIT "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 5\r\n\r\nnewer");
    client_get(rig, "/a");
    assert_reply(client_get(rig, "/a"), 200, "old");
    await_bytes(&rig->daemon, 6, 3, 0);
    origin_release(rig->origin);
    await_bytes(&rig->daemon, 6, 8, 5);
    assert_string_equal(daemon_savings(&rig->daemon, "--by client"), "127.0.0.1 2 1 6 -2\n");
}

static void the_stored_part_of_a_reply_is_saved(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, "cache.size = 2M\ncache.disk = store\ncache.disk_size = 100M\n");
    client_get_with(rig, "/body/1/1000000", "Range: bytes=0-524287\r\n");
    await_that(json_array_size(daemon_json(&rig->daemon, "transfers")) == 0);
    assert_true(client_get(rig, "/body/1/1000000").complete);
    await_that(stat_of(rig, "delivered_bytes") == 1524288);
    await_that(stat_of(rig, "fetched_bytes") == (long long)origin_body_bytes(rig->origin));
    assert_in_range(stat_of(rig, "saved_bytes"), 1, 524288);
    assert_int_equal(stat_of(rig, "hit_bytes"), stat_of(rig, "saved_bytes"));
}

static void bytes_that_nobody_reads_have_still_been_fetched(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 302 Found\r\nLocation: /body/1/9\r\nContent-Length: 99\r\n\r\npart");
    origin_replies(
        rig->origin, "/b",
        reply_with(200, "Cache-Control: max-age=60, stale-if-error=600\r\nAge: 70\r\n", "copy"));
    origin_replies(rig->origin, "/b", reply_with(503, "", "sorry"));
    client_get(rig, "/a");
    await_bytes(&rig->daemon, 9, 13, 4);
    client_get(rig, "/b");
    assert_reply(client_get(rig, "/b"), 200, "copy");
    await_that(stat_of(rig, "delivered_bytes") == 17);
    await_that(stat_of(rig, "fetched_bytes") == 22);
}

static void a_client_that_leaves_a_hit_has_saved_only_what_it_got(void **state)
{
    enum {
        SIZE = 12 * 1000 * 1000,
        RECEIVE_BUFFER = 64 * 1024,
    };
    struct rig *rig = *state;
    const char *path = text("/body/1/%d", SIZE);
    assert_true(client_get(rig, path).complete);
    for (int is_http2 = 0; is_http2 < 2; is_http2++) {
        await_that(daemon_connections(&rig->daemon) <= 1 &&
                   json_array_size(daemon_json(&rig->daemon, "transfers")) == 0);
        long long before = stat_of(rig, "saved_bytes");
        long long hits = stat_of(rig, "hits");
        struct wire *wire = wire_connect(rig->daemon.forward_port);
        setsockopt(wire->fd, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
        if (is_http2) {
            struct frames frames = frames_as_client(wire, WIDE_OPEN);
            frames_ask(&frames, "GET", text("127.0.0.1:%u", rig->daemon.origin_port), path, "",
                       ENDS);
            frames_close(&frames);
        } else {
            wire_send(wire, request_text(rig, "GET", path, ""));
        }
        wire_read(wire, 200 * 1000);
        await_that(json_array_size(daemon_json(&rig->daemon, "transfers")) == 1);
        wire_reset(wire);
        await_that(
            strstr(daemon_savings(&rig->daemon, ""), text(" %lld %lld ", hits + 2, hits + 1)));
        assert_in_range(stat_of(rig, "saved_bytes") - before, 50 * 1000, 600 * 1000);
    }
}

static void a_download_counts_as_it_goes_and_outlasts_its_worker(void **state)
{
    struct rig *rig = *state;
    rig->expects_deaths = true;
    origin_replies(rig->origin, "/a", HALF_THEN_HALF);
    client_begin(rig, "/a", "");
    await_bytes(&rig->daemon, 4, 4, 0);
    pid_t worker = daemon_worker(&rig->daemon, 0);
    signal_process(worker, SIGKILL);
    await_that(daemon_worker(&rig->daemon, 0) > 0 && daemon_worker(&rig->daemon, 0) != worker);
    await_bytes(&rig->daemon, 4, 4, 0);
}

static void a_registry_pays_for_its_tokens_and_its_damaged_files(void **state)
{
    skip_without("registry");
    struct rig *rig = *state;
    rig_start(rig, registry_settings(rig->daemon.origin_port, "oci\n"));
    upstream.wants_tokens = true;
    const char *layer = put_layer("a/b", "layer");
    const char *damaged = put_layer("a/b", "other");
    upstream_put(damaged, "", "wrong");
    assert_reply(mirror_get(rig, layer, ""), 200, "layer");
    await_that(stat_of(rig, "delivered_bytes") == 5);
    long long overhead = stat_of(rig, "undelivered_bytes");
    assert_true(overhead > 0);
    await_bytes(&rig->daemon, 5, 5 + overhead, overhead);
    struct message reply = mirror_get(rig, damaged, "");
    assert_false(reply.status == 200 && reply.complete);
    long long sent = reply.status == 200 ? (long long)reply.length : 0;
    await_that(stat_of(rig, "undelivered_bytes") >= overhead + 5 - sent);
    long long loss = stat_of(rig, "undelivered_bytes");
    await_that(strstr(daemon_savings(&rig->daemon, "--by registry"),
                      text("r 2 0 %lld -%lld\n", 5 + sent, loss)));
    assert_contains(ctl(rig, "stats"), "r has made a net loss of ");
}

static void what_is_no_registry_s_has_a_row_too(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/10");
    client_get(rig, "/body/1/10");
    await_savings(&rig->daemon, "--by registry", "(none) 2 1 20 10\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(a_download_that_outlasts_its_client_is_a_loss),
        RIG_TEST_WITH(finishing_for_nobody_is_advised_against, "cache.max_object = 200K\n"),
        RIG_TEST(losses_are_listed_last_and_the_worst_is_always_shown),
        RIG_TEST_WITH(a_redirect_and_a_refresh_cost_their_bodies, FOLLOWING),
        RIG_TEST(a_revalidation_in_the_background_is_its_client_s),
        UNSTARTED_TEST(the_stored_part_of_a_reply_is_saved),
        RIG_TEST_WITH(bytes_that_nobody_reads_have_still_been_fetched, FOLLOWING),
        RIG_TEST_WITH(a_client_that_leaves_a_hit_has_saved_only_what_it_got,
                      "cache.size = 64M\ncache.max_object = 16M\n"),
        RIG_TEST_WITH(a_download_counts_as_it_goes_and_outlasts_its_worker, "server.workers = 1\n"),
        REGISTRY_TEST(a_registry_pays_for_its_tokens_and_its_damaged_files, NULL),
        RIG_TEST(what_is_no_registry_s_has_a_row_too),

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
