/* The modes of consistency, and how leases are given, used and taken back. */
#include "tests/support/leasing_rig.h"
#include "tests/support/stalling_file.h"

static struct message get(const struct daemon *holder, const char *path)
{
    return site_ask(holder->site_port, "GET", path);
}

static bool hits(const struct daemon *holder, const char *path)
{
    return is_hit(get(holder, path));
}

static long version_at(const struct daemon *holder, const char *path)
{
    struct message reply = get(holder, path);
    assert_int_equal(reply.status, 200);
    return strtol(reply.body, NULL, 10);
}

static void put(struct leasing *leasing, const char *path)
{
    assert_int_equal(site_ask(leasing->grantor.peer_port, "PUT", path).status, 200);
}

static void a_write_ends_every_lease_before_it_returns(void **state)
{
    struct leasing *leasing = *state;
    static const char *const modes[] = {"lease", "invalidate", "push"};
    for (size_t i = 0; i < COUNT_OF(modes); i++)
        leasing_add_holder(leasing, modes[i], "");
    for (long version = 0; version < 3; version++) {
        for (size_t i = 0; i < COUNT_OF(modes); i++) {
            assert_int_equal(version_at(&leasing->holders[i], "/v/1"), version);
            await_that(hits(&leasing->holders[i], "/v/1"));
        }
        put(leasing, "/v/1");
    }
    assert_lacks(get(leasing->holders, "/v/2").head, "Cache-Lease");
    assert_lacks(origin_last(leasing->origin, NULL).head, "Cache-Lease");
    assert_int_equal(daemon_stat(&leasing->holders[1], "invalidations"), 3);
}

static void a_lease_outlasts_the_lifetime_and_costs_no_requests(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    origin_replies(leasing->origin, "/a",
                   reply_with(200, "Cache-Control: max-age=0\r\nETag: \"1\"\r\n", "a"));
    origin_replies(leasing->origin, "/bare", reply_with(200, FRESH, "no validator"));
    await_that(hits(holder, "/a") && hits(holder, "/bare"));
    long long requests = daemon_stat(holder, "origin_requests");
    for (int i = 0; i < 50; i++)
        assert_true(hits(holder, i % 2 ? "/a" : "/bare"));
    assert_int_equal(daemon_stat(holder, "origin_requests"), requests);
    assert_int_equal(daemon_stat(holder, "stale_hits"), 0);
    await_that(consistency_stat(holder, "leases_held") == 2 &&
               consistency_stat(&leasing->grantor, "leases_out") == 2);
    assert_contains(daemon_ctl(holder, "show http://shop.test/a").out, "leased");
}

static void every_kind_of_purge_reaches_the_holders_it_concerns(void **state)
{
    struct leasing *leasing = *state;
    static const char *const commands[] = {"purge http://shop.test/t/a",
                                           "purge --prefix /t/",
                                           "purge --tag news",
                                           "refresh http://shop.test/t/a",
                                           NULL,
                                           "purge --host shop.test"};
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    origin_replies(leasing->origin, "/t/a",
                   reply_with(200, FRESH "ETag: \"1\"\r\nCache-Tag: News\r\n", "a"));
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        await_that(hits(holder, "/t/a") && hits(holder, "/v/1"));
        if (commands[i])
            assert_int_equal(daemon_ctl(&leasing->grantor, commands[i]).status, 0);
        else
            assert_int_equal(site_ask(leasing->grantor.peer_port, "PURGE", "/t/a").status, 200);
        assert_false(hits(holder, "/t/a"));
        assert_int_equal(hits(holder, "/v/1"), i < COUNT_OF(commands) - 1);
    }
}

static void a_refresh_that_fails_ends_no_lease(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    await_that(hits(holder, "/v/1"));
    origin_replies(leasing->origin, "/v/1", reply_with(503, "", "down"));
    assert_contains(daemon_ctl(&leasing->grantor, "refresh http://shop.test/v/1").err, "503");
    assert_true(hits(holder, "/v/1"));
}

static void a_change_at_the_origin_itself_is_found_and_pushed(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "push", "");
    await_that(hits(holder, "/v/1") && hits(holder, "/v/2"));
    versioned[1].version = 7;
    await_that(daemon_stat(holder, "stores") == 3);
    assert_true(hits(holder, "/v/1"));
    assert_int_equal(version_at(holder, "/v/1"), 7);
    assert_int_equal(daemon_stat(holder, "invalidations"), 1);
}

static void without_a_grantor_it_is_plain_http(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    /* As from a cache on the way, which has stored another request's grant. */
    struct daemon *direct = leasing_add_holder(
        leasing, "lease", text("site main.origin = 127.0.0.1:%u", origin_port(leasing->origin)));
    origin_replies(
        leasing->origin, "/a",
        reply_with(200, STALE "ETag: \"1\"\r\nCache-Lease: ask=1, session=5, term=99999\r\n", "a"));
    assert_false(hits(holder, "/v/1"));
    assert_true(hits(holder, "/v/1"));
    assert_int_equal(consistency_stat(holder, "messages"), 2);
    assert_false(hits(direct, "/a") || hits(direct, "/a"));
    assert_int_equal(consistency_stat(direct, "messages"), 4);
}

static void what_is_private_stays_unstored(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    origin_replies(leasing->origin, "/a",
                   reply_with(200, "Cache-Control: private\r\nETag: \"1\"\r\n", "a"));
    origin_replies(leasing->origin, "/b",
                   reply_with(200, "Cache-Control: no-store\r\nETag: \"1\"\r\n", "b"));
    await_that(hits(holder, "/v/1"));
    for (int i = 0; i < 6; i++)
        assert_false(hits(holder, i % 2 ? "/a" : "/b"));
    assert_int_equal(daemon_stat(holder, "objects"), 1);
    await_that(consistency_stat(&leasing->grantor, "leases_out") == 1);
}

static bool check_credentials(struct origin *origin, struct wire *wire, struct message *request)
{
    bool known = *field(*request, "Authorization") || *field(*request, "Cookie");
    return wire_send(wire,
                     reply_with(known || strstr(request->head, "/open") ? 200 : 401,
                                text("Cache-Control: public, no-cache\r\nETag: \"%d\"\r\n", known),
                                known ? "yours" : "anyone's"));
}

static void an_origin_that_checks_credentials_sees_them_all(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    origin_handles(leasing->origin, check_credentials);
    await_that(hits(holder, "/open"));
    assert_reply(site_ask_with(holder->site_port, "GET", "/open", "Cookie: a=1\r\n"), 200, "yours");
    assert_reply(
        site_ask_with(holder->site_port, "GET", "/closed", "Authorization: Basic eDp5\r\n"), 200,
        "yours");
    assert_int_equal(get(holder, "/closed").status, 401);
}

static void two_versions_within_a_second_are_told_apart(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "cache.disk = store");
    const char *dates = "Cache-Control: max-age=2000000000\r\nDate: Sun, 06 Nov 2022 08:49:37 "
                        "GMT\r\nLast-Modified: Sun, 06 Nov 2022 08:49:37 GMT\r\n";
    for (int version = 0; version < 3; version++)
        origin_replies(leasing->origin, "/a", reply_with(200, dates, text("%d", version)));
    await_that(hits(holder, "/a"));
    daemon_ctl(&leasing->grantor, "purge http://shop.test/a");
    assert_int_equal(version_at(holder, "/a"), 1);
    assert_int_equal(daemon_ctl(&leasing->grantor, "reload").status, 0);
    daemon_ctl(&leasing->grantor, "purge http://shop.test/a");
    assert_int_equal(version_at(holder, "/a"), 2);
}

static void what_has_no_lease_is_polled_however_it_came(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "rule all.follow_redirects = yes");
    origin_replies(leasing->origin, "/moved", reply_with(302, "Location: /body/1/9\r\n", ""));
    origin_replies(leasing->origin, "/posted",
                   reply_with(200, FRESH "Content-Location: /posted\r\n", "x"));
    await_that(hits(holder, "/v/1"));
    site_ask_with(holder->site_port, "POST", "/posted", "Content-Length: 0\r\n");
    assert_false(hits(holder, "/posted"));
    assert_false(hits(holder, "/moved") || hits(holder, "/moved"));
    assert_false(hits(holder, "/body/2/9?bypass") || hits(holder, "/body/2/9?bypass"));
}

static void a_grant_that_a_change_overtakes_is_not_stored(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    origin_replies(leasing->origin, "/a",
                   THEN_WAIT "HTTP/1.1 200 OK\r\n" FRESH
                             "ETag: \"0\"\r\nContent-Length: 2\r\n\r\n0" THEN_WAIT " ");
    origin_replies(leasing->origin, "/a", reply_with(200, FRESH "ETag: \"1\"\r\n", "1"));
    await_that(hits(holder, "/v/1"));
    struct wire *wire = wire_connect(holder->site_port);
    wire_send(wire, "GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n");
    await_that(origin_requests(leasing->origin, "/a") == 1);
    daemon_ctl(&leasing->grantor, "purge http://shop.test/a");
    origin_release(leasing->origin);
    struct message old = wire_read_head(wire);
    origin_release(leasing->origin);
    wire_read_body(wire, &old);
    wire_close(wire);
    assert_reply(old, 200, "0 ");
    assert_int_equal(version_at(holder, "/a"), 1);
}

static void many_variants_are_leased_and_still_purged(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "push", "");
    origin_replies(leasing->origin, "/a",
                   reply_with(200, FRESH "Vary: DPR\r\nETag: \"1\"\r\nCache-Tag: t\r\n", "a"));
    await_that(hits(holder, "/v/1"));
    for (int i = 0; i < 40; i++)
        site_ask_with(holder->site_port, "GET", "/a", text("DPR: %d\r\n", i % 20));
    assert_int_equal(consistency_stat(holder, "transfers"), 21);
    daemon_ctl(&leasing->grantor, "purge --tag t");
    await_that(daemon_stat(holder, "stores") == 41);
    assert_int_equal(daemon_stat(holder, "invalidations"), 1);
}

static void a_variant_with_a_secret_is_polled(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "push", "");
    origin_replies(leasing->origin, "/a",
                   reply_with(200, FRESH "Vary: X-Api-Key\r\nETag: \"1\"\r\n", "a"));
    await_that(hits(holder, "/v/1"));
    for (int i = 0; i < 3; i++)
        assert_false(is_hit(site_ask_with(holder->site_port, "GET", "/a", "X-Api-Key: k\r\n")));
    await_that(hits(holder, "/a"));
}

static void a_later_holder_gets_its_share(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *early = leasing_add_holder(leasing, "invalidate", "");
    struct daemon *late = leasing_add_holder(leasing, "invalidate", "");
    for (int i = 0; i < 4; i++)
        await_that(hits(early, text("/v/%d", i)));
    await_that(hits(late, "/v/8") && hits(late, "/v/9"));
    assert_int_equal(daemon_stat(early, "invalidations"), 2);
}

static void a_frozen_lease_manager_is_replaced(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    leasing_expects_deaths = true;
    signal_process(lease_manager_of(&leasing->grantor), SIGSTOP);
    assert_int_equal(version_at(holder, "/v/1"), 0);
    await_that(hits(holder, "/v/1"));
    assert_contains(daemon_log(&leasing->grantor), "is frozen");
}

static void poll_and_ttl_need_no_grantor(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *polling = leasing_add_holder(leasing, "poll", "");
    struct daemon *fixed = leasing_add_holder(leasing, "ttl", "rule all.ttl = 1h");
    for (int i = 0; i < 3; i++)
        assert_true(version_at(polling, "/v/1") == 0 && version_at(fixed, "/v/1") == 0);
    put(leasing, "/v/1");
    assert_true(version_at(polling, "/v/1") == 1 && version_at(fixed, "/v/1") == 0);
    static const struct {
        const char *key;
        long long count;
    } rows[] = {
        {"messages", 8}, {"transfers", 2}, {"control_messages", 4}, {"needless_revalidations", 2}};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(consistency_stat(polling, rows[i].key) == rows[i].count, rows[i].key);
    assert_in_range(consistency_stat(polling, "bytes"), 4500, 6500);
}

static bool all_hit(const struct daemon *holder, int first, int count)
{
    bool all = true;
    for (int round = 0; round < 20; round++)
        for (int i = first; i < first + count; i++)
            all &= hits(holder, text("/v/%d", i));
    text_forget();
    return all;
}

static void within_a_limit_the_leases_follow_popularity(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    await_that(all_hit(holder, 0, 10));
    assert_false(all_hit(holder, 20, 5));
    put(leasing, "/v/20");
    assert_int_equal(version_at(holder, "/v/20"), 1);
    await_that(all_hit(holder, 21, 4));
    assert_in_range(consistency_stat(&leasing->grantor, "leases_out"), 4, 10);
}

/* For longer than the term that the tests of renewals have. */
static bool keep_hitting(const struct daemon *holder, const char *path, const char *other)
{
    for (int64_t until_ms = clock_ms() + 4500; clock_ms() < until_ms; usleep(20 * 1000))
        if (!hits(holder, path) || !hits(holder, other))
            return false;
    return true;
}

static void leases_in_use_are_renewed_and_others_run_out(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    get(holder, "/v/9");
    await_that(keep_hitting(holder, "/v/1", "/v/2"));
    assert_int_equal(consistency_stat(&leasing->grantor, "leases_out"), 2);
    put(leasing, "/v/1");
    assert_int_equal(version_at(holder, "/v/1"), 1);
    await_that(consistency_stat(&leasing->grantor, "leases_out") == 0);
    assert_false(hits(holder, "/v/2"));
}

static void a_renewal_does_not_revive_a_variant_whose_lease_has_run_out(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    for (int version = 0; version < 2; version++)
        origin_replies(leasing->origin, "/a",
                       reply_with(200, text(FRESH "Vary: DPR\r\nETag: \"%d\"\r\n", version),
                                  text("%d", version)));
    assert_reply(site_ask_with(holder->site_port, "GET", "/a", "DPR: 1\r\n"), 200, "0");
    await_that(daemon_stat(&leasing->grantor, "leases_granted") == 1 &&
               consistency_stat(&leasing->grantor, "leases_out") == 0 &&
               consistency_stat(holder, "leases_held") == 0);
    daemon_ctl(&leasing->grantor, "purge http://shop.test/a");
    await_that(keep_hitting(holder, "/a", "/a"));
    assert_reply(site_ask_with(holder->site_port, "GET", "/a", "DPR: 1\r\n"), 200, "1");
}

static bool fail_request(struct origin *origin, struct wire *wire, struct message *request)
{
    return wire_send(wire, reply_with(503, "", "down"));
}

static void a_lease_runs_out_while_the_origin_answers_no_checks(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    await_that(keep_hitting(holder, "/v/1", "/v/1"));
    origin_handles(leasing->origin, fail_request);
    assert_false(keep_hitting(holder, "/v/1", "/v/1") && keep_hitting(holder, "/v/1", "/v/1"));
}

static void a_drop_finds_the_variants_of_an_earlier_session(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    origin_replies(leasing->origin, "/a",
                   reply_with(200, FRESH "Vary: DPR\r\nETag: \"0\"\r\n", "0"));
    await_that(is_hit(site_ask_with(holder->site_port, "GET", "/a", "DPR: 1\r\n")));
    assert_int_equal(daemon_ctl(&leasing->grantor, "reload").status, 0);
    await_that(consistency_stat(holder, "grantors_trusted") == 0);
    await_that(hits(holder, "/a"));
    daemon_ctl(&leasing->grantor, "purge http://shop.test/a");
    assert_int_equal(daemon_ctl(holder, "set cache.offline yes").status, 0);
    assert_int_equal(site_ask_with(holder->site_port, "GET", "/a", "DPR: 1\r\n").status, 504);
}

static void a_part_in_memory_is_leased(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "lease", "");
    const char *path = "/body/1/9000";
    const char *across = "Range: bytes=150-249\r\n";
    await_that(is_hit(site_ask_with(holder->site_port, "GET", path, "Range: bytes=100-199\r\n")));
    site_ask_with(holder->site_port, "GET", path, "Range: bytes=200-299\r\n");
    struct message joined = site_ask_with(holder->site_port, "GET", path, across);
    assert_reply(joined, 206, pattern(1, 150, 100));
    assert_true(is_hit(joined));
    daemon_ctl(&leasing->grantor, text("purge http://shop.test%s", path));
    assert_false(is_hit(site_ask_with(holder->site_port, "GET", path, across)));
}

static void a_holder_that_loses_the_heartbeat_revalidates(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    await_that(hits(holder, "/v/1") && hits(holder, "/v/2"));
    pid_t manager = lease_manager_of(holder);
    signal_process(manager, SIGSTOP);
    put(leasing, "/v/1");
    assert_int_equal(version_at(holder, "/v/1"), 1);
    assert_false(hits(holder, "/v/2"));
    signal_process(manager, SIGCONT);
    await_that(hits(holder, "/v/2"));
    daemon_stop(&leasing->grantor, SIGKILL);
    await_that(get(holder, "/v/2").status == 504);
}

static void leases_outlive_a_restart_of_their_holder(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    await_that(hits(holder, "/v/1") && hits(holder, "/v/2"));
    daemon_stop(holder, SIGKILL);
    put(leasing, "/v/1");
    assert_true(daemon_start(holder));
    await_that(daemon_stat(holder, "invalidations") == 1 &&
               consistency_stat(holder, "grantors_trusted") == 1);
    assert_true(hits(holder, "/v/2"));
    assert_int_equal(version_at(holder, "/v/1"), 1);
}

static void a_grantor_stops_promptly_once_leases_are_turned_off(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    await_that(site_ask(holder->site_port, "GET", "/v/1").status == 200 &&
               daemon_stat(holder, "hits") > 0);
    pid_t worker = daemon_worker(&leasing->grantor, 0);
    daemon_configure(&leasing->grantor, "");
    daemon_ctl(&leasing->grantor, "reload");
    assert_int_equal(site_ask(leasing->grantor.site_port, "PUT", "/v/1").status, 200);
    daemon_stop(holder, SIGTERM);
    await_that(!process_is_alive(worker));
}

static void a_check_does_not_fetch_an_unfinished_body_again(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = leasing_add_holder(leasing, "invalidate", "");
    get(holder, "/v/1");
    await_that(hits(holder, "/v/1"));
    origin_replies(leasing->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH TAGGED
                        "Content-Length: %d\r\n\r\n%s" THEN_WAIT THEN_CLOSE,
                        LENGTH_NOT_FINISHED, pattern(1, 0, STALL_AT)));
    origin_replies(leasing->origin, "/a", "HTTP/1.1 304 Not Modified\r\n" TAGGED "\r\n");
    struct wire *wire = wire_connect(holder->site_port);
    wire_send(wire, "GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n");
    read_until_stall(wire);
    wire_reset(wire);
    await_that(origin_requests(leasing->origin, "/a") >= 3);
    assert_string_equal(field(origin_last(leasing->origin, "/a"), "If-None-Match"), "\"1\"");
    origin_release(leasing->origin);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LEASING_TEST(a_write_ends_every_lease_before_it_returns),
        LEASING_TEST_WITH(a_check_does_not_fetch_an_unfinished_body_again,
                          "cache.size = 64M\ncache.max_object = 24M\nleases.check = 200ms"),
        LEASING_TEST(a_lease_outlasts_the_lifetime_and_costs_no_requests),
        LEASING_TEST(every_kind_of_purge_reaches_the_holders_it_concerns),
        LEASING_TEST(a_refresh_that_fails_ends_no_lease),
        LEASING_TEST_WITH(a_change_at_the_origin_itself_is_found_and_pushed,
                          "leases.check = 100ms"),
        LEASING_TEST_WITH(without_a_grantor_it_is_plain_http, "site main.leases = off"),
        {"without_a_grantor_it_is_plain_http (not allowed)", without_a_grantor_it_is_plain_http,
         leasing_set_up, leasing_tear_down, "access.leases = 10.0.0.0/8"},
        LEASING_TEST(what_is_private_stays_unstored),
        LEASING_TEST(an_origin_that_checks_credentials_sees_them_all),
        LEASING_TEST(two_versions_within_a_second_are_told_apart),
        LEASING_TEST_WITH(what_has_no_lease_is_polled_however_it_came,
                          "rule b.match = bypass\nrule b.bypass = yes"),
        LEASING_TEST(a_grant_that_a_change_overtakes_is_not_stored),
        LEASING_TEST(many_variants_are_leased_and_still_purged),
        LEASING_TEST(a_variant_with_a_secret_is_polled),
        LEASING_TEST_WITH(a_later_holder_gets_its_share, "leases.limit = 4"),
        LEASING_TEST_WITH(a_frozen_lease_manager_is_replaced, "server.watchdog = 1s"),
        LEASING_TEST(poll_and_ttl_need_no_grantor),
        LEASING_TEST_WITH(within_a_limit_the_leases_follow_popularity, "leases.limit = 10"),
        LEASING_TEST_WITH(leases_in_use_are_renewed_and_others_run_out,
                          "leases.longest = 4s\nleases.heartbeat = 1s"),
        LEASING_TEST_WITH(a_renewal_does_not_revive_a_variant_whose_lease_has_run_out,
                          "leases.longest = 4s\nleases.heartbeat = 1s"),
        LEASING_TEST_WITH(a_lease_runs_out_while_the_origin_answers_no_checks,
                          "leases.longest = 4s\nleases.heartbeat = 1s\nleases.check = 100ms"),
        LEASING_TEST(a_drop_finds_the_variants_of_an_earlier_session),
        LEASING_TEST(a_part_in_memory_is_leased),
        LEASING_TEST(a_holder_that_loses_the_heartbeat_revalidates),
        LEASING_TEST(leases_outlive_a_restart_of_their_holder),
        LEASING_TEST_WITH(a_grantor_stops_promptly_once_leases_are_turned_off,
                          "server.workers = 1"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
