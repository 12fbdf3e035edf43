/* Radio streams, whose status line begins with ICY. */
#include "tests/support/rig.h"

#define STREAM "ICY 200 OK\r\nicy-metaint:8192\r\n" FRESH "\r\ntune" THEN_WAIT "more" THEN_CLOSE

static void each_listener_gets_a_stream_of_its_own(void **state)
{
    struct rig *rig = *state;
    struct wire *wires[2];
    struct message replies[2];
    origin_replies(rig->origin, "/radio", STREAM);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wires[i] = client_begin(rig, "/radio", "");
        replies[i] = wire_read_head(wires[i]);
        assert_string_equal(field(replies[i], "icy-metaint"), "8192");
        assert_cache_status(replies[i], "fwd=uri-miss");
    }
    assert_int_equal(origin_requests(rig->origin, "/radio"), 2);
    origin_release(rig->origin);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_read_body(wires[i], &replies[i]);
        assert_reply(replies[i], 200, "tunemore");
    }
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void no_rule_has_a_stream_stored(void **state)
{
    each_listener_gets_a_stream_of_its_own(state);
}

static void a_stream_is_not_taken_for_a_package(void **state)
{
    skip_without("registry");
    struct rig *rig = *state;
    rig_start(rig, text("registry apt.upstream = http://127.0.0.1:%u", rig->daemon.origin_port));
    origin_replies(rig->origin, "/pool/a_1_all.deb", "ICY 200 OK\r\n\r\ntune" THEN_CLOSE);
    const char *request = "GET /apt/pool/a_1_all.deb HTTP/1.1\r\nHost: gateway\r\n\r\n";
    assert_int_equal(client_send(rig, request).status, 502);
    assert_int_equal(client_get(rig, "/pool/a_1_all.deb").status, 502);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(each_listener_gets_a_stream_of_its_own),
        RIG_TEST_WITH(no_rule_has_a_stream_stored,
                      "rule all.match = .\nrule all.ttl = 1h\nrule all.share_private = yes\n"
                      "rule all.follow_redirects = yes"),
        UNSTARTED_TEST(a_stream_is_not_taken_for_a_package),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
