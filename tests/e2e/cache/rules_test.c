/* Rules, and offline mode. */
#include "tests/support/rig.h"

static long long lifetime_of(struct rig *rig, const char *path)
{
    client_get(rig, path);
    const json_t *lifetime = json_object_get(
        daemon_json(&rig->daemon, text("show %s", rig_url(rig, path))), "lifetime_seconds");
    return lifetime ? json_integer_value(lifetime) : -1;
}

static void lifetimes_are_forced_and_bounded(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, "rule a.match = /forced\nrule a.ttl = 90d\nrule b.match = /bound\nrule "
                   "b.min_ttl = 1m\nrule b.max_ttl = 10m\n"
                   "rule c.match = /open\nrule c.ttl = 1h\nrule c.share_private = yes\nrule "
                   "d.match = /forced\nrule d.bypass = yes");
    static const struct {
        const char *path, *fields;
        int status;
        long long lifetime;
    } rows[] = {{"/forced1", "", 200, 7776000},
                {"/forced2", "Cache-Control: no-cache\r\n", 200, 7776000},
                {"/forced3", "Cache-Control: private\r\n", 200, -1},
                {"/forced4", "Cache-Control: no-store\r\n", 200, -1},
                {"/forced5", "", 404, -1},
                {"/bound1", FRESH, 200, 600},
                {"/bound2", "", 200, 60},
                {"/bound3", "Cache-Control: max-age=100\r\n", 200, 100},
                {"/open", "Cache-Control: private\r\n", 200, 3600}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_replies(rig->origin, rows[i].path, reply_with(rows[i].status, rows[i].fields, "hi"));
        assert_row(lifetime_of(rig, rows[i].path) == rows[i].lifetime, rows[i].path);
    }
    assert_cache_status(client_get_with(rig, "/forced/body/1/5", "Authorization: x\r\n"),
                        "fwd=uri-miss");
}

static void a_rule_shapes_only_guessed_lifetimes(void **state)
{
#define CHANGED_A_DAY_AGO                                                                          \
    "Date: Fri, 02 Jan 2099 00:00:00 GMT\r\nLast-Modified: Thu, 01 Jan 2099 00:00:00 GMT\r\n"
    struct rig *rig = *state;
    rig_start(rig, "rule a.match = /share\nrule a.heuristic = 50%\n"
                   "rule b.match = /least\nrule b.heuristic_min = 2d\n"
                   "rule c.match = /most\nrule c.heuristic_max = 1m");
    static const struct {
        const char *path, *fields;
        int status;
        long long lifetime;
    } rows[] = {{"/other", CHANGED_A_DAY_AGO, 200, 8640},
                {"/share", CHANGED_A_DAY_AGO, 200, 43200},
                {"/least1", CHANGED_A_DAY_AGO, 200, 172800},
                {"/least2", "", 200, 172800},
                {"/least3", "Cache-Control: max-age=100\r\n", 200, 100},
                {"/least4", "Cache-Control: no-cache\r\n", 200, -1},
                {"/least5", "", 404, -1},
                {"/most1", CHANGED_A_DAY_AGO, 200, 60},
                {"/most2", "Cache-Control: max-age=100\r\n", 200, 100}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_replies(rig->origin, rows[i].path, reply_with(rows[i].status, rows[i].fields, "hi"));
        assert_row(lifetime_of(rig, rows[i].path) == rows[i].lifetime, rows[i].path);
    }
    daemon_configure(&rig->daemon, "rule a.match = /share\nrule a.heuristic = 0%");
    ctl(rig, "reload");
    assert_contains(client_get(rig, "/share").head, "fwd=stale");
    assert_cache_status(client_get(rig, "/other"), "hit");
    daemon_configure(&rig->daemon,
                     "rule a.match = .\nrule a.heuristic_min = 2m\nrule a.heuristic_max = 1m");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "is longer than heuristic_max");
}

static void bypass_and_revalidate_always_ask(void **state)
{
    struct rig *rig = *state;
    rig_start(
        rig,
        "rule a.match = /1/\nrule a.bypass = on\nrule b.match = /2/\nrule b.revalidate = true");
    for (int i = 0; i < 2; i++) {
        assert_cache_status(client_get(rig, "/body/1/5"), "fwd=bypass");
        assert_contains(client_get(rig, "/body/2/5").head, i ? "fwd-status=304" : "stored");
    }
}

static void a_rewritten_key_merges_urls(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, "rule a.match = /mirror[0-9]/([^?]*)(\\?.*)?$\nrule a.key = /$1");
    client_get(rig, "/mirror1/body/1/5?signature=a");
    assert_contains(origin_last(rig->origin, NULL).head, "/mirror1/body/1/5?signature=a");
    assert_cache_status(client_get(rig, "/mirror2/body/1/5?signature=b"), "hit");
    assert_string_equal(ctl(rig, text("purge %s", rig_url(rig, "/mirror3/body/1/5"))),
                        "purged 1 object\n");
    daemon_configure(&rig->daemon, "rule a.match = (a)\nrule a.key = $2");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "names no group");
    daemon_configure(&rig->daemon, "rule a.match = *.deb");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "at character 1 of");
}

static void redirects_are_followed_within_the_rules(void **state)
{
    struct rig *rig = *state;
    struct origin *other = origin_start();
    daemon_configure(&rig->daemon, "rule no.match = forbidden\nrule no.block = yes\nrule a.match = "
                                   ".\nrule a.follow_redirects = yes");
    ctl(rig, "reload");
    const char *elsewhere = text("Location: http://127.0.0.1:%u", origin_port(other));
    origin_replies(rig->origin, "/a", reply_with(302, "Location: b\r\n", "moved"));
    origin_replies(rig->origin, "/b", reply_with(307, text("%s/body/1/5\r\n", elsewhere), ""));
    origin_replies(rig->origin, "/c", reply_with(302, text("%s/forbidden\r\n", elsewhere), ""));
    origin_replies(rig->origin, "/loop", reply_with(301, "Location: /loop\r\n", ""));
    assert_reply(client_get_with(rig, "/a", "Authorization: secret\r\nCookie: secret\r\n"), 200,
                 pattern(1, 0, 5));
    assert_contains(origin_last(rig->origin, "/b").head, "secret");
    assert_lacks(origin_last(other, NULL).head, "secret");
    client_get(rig, "/a");
    assert_cache_status(client_get(rig, "/a"), "fwd=stale; fwd-status=304");
    assert_int_equal(client_get(rig, "/c").status, 403);
    assert_int_equal(client_get(rig, "/loop").status, 502);
    origin_stop(other);
}

static void a_download_can_be_left_unfinished(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 9\r\n\r\nhalf" THEN_WAIT);
    struct wire *wire = client_begin(rig, "/a", "");
    wire_read_head(wire);
    assert_int_equal(stat_of(rig, "filling"), 1);
    rig_hang_up(rig, wire);
    await_that(stat_of(rig, "filling") == 0);
}

static void offline_serves_whatever_is_stored(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, STALE "Cache-Control: must-revalidate\r\n", "old"));
    client_get(rig, "/a");
    ctl(rig, "set cache.offline on");
    assert_reply(client_get_with(rig, "/a", "Cache-Control: no-cache\r\n"), 200, "old");
    assert_contains(client_get(rig, "/b").body, "offline");
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
    ctl(rig, "set cache.offline off");
    assert_int_equal(client_get(rig, "/b").status, 404);
}

static void reload_with(struct rig *rig, const char *settings)
{
    daemon_configure(&rig->daemon, settings);
    ctl(rig, "reload");
}

static void stored_objects_obey_a_new_heuristic(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/guessed",
        reply_with(200, "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\nAge: 90\r\n", "a"));
    client_get(rig, "/guessed");
    client_get(rig, "/body/1/9");
    ctl(rig, "set cache.heuristic_max 2m");
    assert_cache_status(client_get(rig, "/guessed"), "hit");
    ctl(rig, "set cache.heuristic_max 1m");
    assert_contains(field(client_get(rig, "/guessed"), "Cache-Status"), "fwd=stale");
    assert_cache_status(client_get(rig, "/body/1/9"), "hit");
}

static void stored_objects_obey_the_rules_of_a_reload(void **state)
{
    skip_without("lease");
    struct rig *rig = *state;
    static const char *const lines[] = {"revalidate = yes", "consistency = poll", "max_ttl = 5s",
                                        "ttl = 0", "consistency = lease"};
    client_get(rig, "/body/1/9");
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        const char *path = text("/r/%zu", i);
        origin_replies(rig->origin, path, reply_with(200, FRESH "Age: 9\r\n", "old"));
        origin_replies(rig->origin, path, reply_with(200, STALE, "new"));
        reload_with(rig, "");
        client_get(rig, path);
        reload_with(rig, text("rule r.match = /r/\nrule r.%s", lines[i]));
        assert_reply(client_get(rig, path), 200, "new");
    }
    assert_cache_status(client_get(rig, "/body/1/9"), "hit");
    reload_with(rig, "rule r.match = /r/\nrule r.min_ttl = 1h");
    assert_cache_status(client_get(rig, "/r/4"), "hit");
}

static void sharing_ends_with_its_rule_on_open_connections_too(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "alice"));
    origin_replies(rig->origin, "/a", reply_with(401, "", "who?"));
    client_get_with(rig, "/a", "Authorization: alice\r\n");
    struct wire *open = client_begin(rig, "/a", "");
    assert_reply(wire_read_reply(open), 200, "alice");
    reload_with(rig, "");
    assert_reply(client_get(rig, "/a"), 401, "who?");
    wire_send(open, request_text(rig, "GET", "/a", ""));
    assert_reply(wire_read_reply(open), 401, "who?");
}

static void an_outage_does_not_fail_those_who_send_max_age_0(void **state)
{
    struct rig *rig = *state;
    const char *error = reply_with(503, "", "down");
    const struct {
        const char *path, *fields, *failure, *asked, *logged;
    } rows[] = {
        {"/fresh", FRESH, THEN_RESET, "max-age=0", "TCP_REFRESH_FAIL_OLD/200"},
        {"/stale", STALE, THEN_RESET, "max-age=0", "TCP_REFRESH_FAIL_OLD/200"},
        {"/insists", STALE, THEN_RESET, "no-cache", "TCP_REFRESH_FAIL_ERR/502"},
        {"/5xx", STALE, error, "max-age=0", "TCP_REFRESH_FAIL_ERR/503"},
        {"/ruled", "Cache-Control: no-cache\r\nETag: \"a\"\r\n", error, "no-cache",
         "TCP_REFRESH_FAIL_OLD/200"},
        {"/ruled-too-old", FRESH "Age: 90000\r\n", error, "max-age=0", "TCP_REFRESH_FAIL_ERR/503"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_replies(rig->origin, rows[i].path, reply_with(200, rows[i].fields, "index"));
        origin_replies(rig->origin, rows[i].path, rows[i].failure);
        client_get(rig, rows[i].path);
        struct message reply =
            client_get_with(rig, rows[i].path, text("Cache-Control: %s\r\n", rows[i].asked));
        assert_row(strstr(rows[i].logged, text("/%d", reply.status)), rows[i].path);
        await_that(strstr(
            read_file(daemon_path(&rig->daemon, "access.log")),
            text("%s %zu GET %s ", rows[i].logged, reply.length, rig_url(rig, rows[i].path))));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(lifetimes_are_forced_and_bounded),
        UNSTARTED_TEST(a_rule_shapes_only_guessed_lifetimes),
        UNSTARTED_TEST(bypass_and_revalidate_always_ask),
        UNSTARTED_TEST(a_rewritten_key_merges_urls),
        BOTH_WAYS(redirects_are_followed_within_the_rules),
        RIG_TEST_WITH(a_download_can_be_left_unfinished, "rule a.match = .\nrule a.finish = no"),
        RIG_TEST(offline_serves_whatever_is_stored),
        RIG_TEST(stored_objects_obey_a_new_heuristic),
        RIG_TEST(stored_objects_obey_the_rules_of_a_reload),
        RIG_TEST_WITH(sharing_ends_with_its_rule_on_open_connections_too,
                      "rule r.match = .\nrule r.share_private = yes"),
        RIG_TEST_WITH(an_outage_does_not_fail_those_who_send_max_age_0,
                      "server.access_log = access.log\nrule r.match = /ruled\n"
                      "rule r.stale_if_error = 1h"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
