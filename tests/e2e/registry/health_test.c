/* Slow and silent upstreams, and their mirrors. */
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define FILE_PATH "/pool/a.deb"
#define INDEX "/dists/stable/InRelease"

static void a_slow_request_says_nothing_about_the_others(void **state)
{
    struct rig *rig = *state;
    const char *token = "/token?service=test";
    origin_replies(rig->origin, "/v2/huge/tags/list", reply_with(200, "", "old"));
    origin_replies(rig->origin, "/v2/huge/tags/list",
                   text(THEN_WAIT "%s", reply_with(200, "", "new")));
    origin_replies(rig->origin, token, text(THEN_WAIT "%s", reply_with(200, "", "the real token")));
    upstream_put("/v2/app/tags/list", "", "old");
    mirror_get(rig, "/v2/huge/tags/list", "");
    mirror_get(rig, "/v2/app/tags/list", "");
    upstream_put("/v2/app/tags/list", "", "new");
    struct wire *login = client_begin(rig, token, GOOD_LOGIN);
    await_that(origin_requests(rig->origin, token) == 1);
    assert_reply(mirror_get(rig, "/v2/huge/tags/list", ""), 200, "old");
    assert_reply(mirror_get(rig, "/v2/app/tags/list", ""), 200, "new");
    /* The request for a token has by now waited for longer than the index was given. */
    origin_release(rig->origin);
    assert_reply(wire_read_reply(login), 200, "the real token");
}

/* Without the verdict, these would outlast the client's patience and wait for `origin_timeout`. */
static void requests_without_a_copy_fail_when_the_upstream_is_silent(void **state)
{
    struct rig *rig = *state;
    upstream.is_silent = true;
    struct wire *index = client_begin(rig, "/demo", "");
    struct message audit = client_send(rig, "POST /r/-/npm/v1/security/audits/quick HTTP/1.1\r\n"
                                            "Host: a\r\nContent-Length: 2\r\n\r\n{}");
    assert_int_equal(audit.status, 504);
    assert_contains(audit.body, "The upstream does not answer");
    assert_int_equal(wire_read_reply(index).status, 504);
    upstream.is_silent = false;
    upstream_put("/demo", "", "{}");
    assert_reply(mirror_get(rig, "/demo", ""), 200, "{}");
}

/* The rig's origin is the last mirror, after one that refuses connections. */
static struct origin *start_behind_first_upstream(struct rig *rig)
{
    struct origin *first = origin_start();
    rig_start(
        rig,
        registry_settings(
            0, text("apt\nregistry r.upstream = http://127.0.0.1:%u, http://127.0.0.1:%u, %s\n",
                    origin_port(first), rig->daemon.spare_port, rig_url(rig, ""))));
    return first;
}

static void mirrors_are_tried_in_turn_without_the_login(void **state)
{
    struct rig *rig = *state;
    struct origin *first = start_behind_first_upstream(rig);
    origin_replies(first, FILE_PATH, reply_with(404, "", "not yet"));
    origin_replies(first, FILE_PATH, reply_with(503, "", ""));
    assert_int_equal(mirror_get(rig, FILE_PATH, "").status, 404);
    upstream_put(FILE_PATH, "", "file");
    upstream_put(INDEX, "", "index");
    assert_reply(mirror_get(rig, FILE_PATH, OWNER), 200, "file");
    assert_lacks(origin_last(rig->origin, NULL).head, "owner");
    origin_stop(first);
    assert_reply(mirror_get(rig, INDEX, ""), 200, "index");
    assert_int_equal(mirror_get(rig, "/dists/private/Release", "").status, 504);
    assert_int_equal(mirror_get(rig, "/dists/other/Release", "").status, 404);
    upstream.outage = 503;
    assert_int_equal(mirror_get(rig, "/dists/other/Release", "").status, 503);
}

static bool stays_silent(struct origin *origin, struct wire *wire, struct message *request)
{
    return !wire_is_closed(wire);
}

static void a_silent_upstream_is_passed_over(void **state)
{
    struct rig *rig = *state;
    struct origin *first = start_behind_first_upstream(rig);
    origin_handles(first, stays_silent);
    upstream_put(INDEX, "", "index");
    assert_reply(mirror_get(rig, INDEX, ""), 200, "index");
    origin_stop(first);
}

static void a_mirror_that_lags_replaces_nothing(void **state)
{
    struct rig *rig = *state;
    struct origin *first = start_behind_first_upstream(rig);
    origin_replies(
        first, INDEX,
        reply_with(200, "ETag: \"2\"\r\nLast-Modified: Tue, 02 Jan 2024 00:00:00 GMT\r\n", "new"));
    assert_reply(mirror_get(rig, INDEX, ""), 200, "new");
    uint16_t port = origin_port(first);
    origin_stop(first);
    assert_reply(mirror_get(rig, INDEX, ""), 200, "new");
    assert_int_equal(
        daemon_ctl(&rig->daemon, text("refresh http://127.0.0.1:%u" INDEX, port)).status, 1);
    upstream_put(INDEX, DATED, "old");
    assert_reply(mirror_get(rig, INDEX, ""), 200, "new");
    assert_int_equal(origin_requests(rig->origin, NULL), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_slow_request_says_nothing_about_the_others, "oci\n"),
        REGISTRY_TEST(requests_without_a_copy_fail_when_the_upstream_is_silent, "npm\n"),
        REGISTRY_TEST(mirrors_are_tried_in_turn_without_the_login, NULL),
        REGISTRY_TEST(a_silent_upstream_is_passed_over, NULL),
        REGISTRY_TEST(a_mirror_that_lags_replaces_nothing, NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
