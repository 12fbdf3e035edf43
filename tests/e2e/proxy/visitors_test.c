/* What a site's visitors may tell its origin, and what they may learn about it. */
#include "tests/support/certificates.h"
#include "tests/support/frames.h"
#include "tests/support/rig.h"

#define LIES                                                                                       \
    "X-Forwarded-Host: lie.test\r\nX_Forwarded_For: lie\r\nX-Real-IP: lie\r\n"                     \
    "Forwarded: host=lie.test\r\nX-Original-URL: /lie\r\n"
#define CHAIN "X-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: https\r\n"
#define STRANGERS "access.leases = 127.0.0.2\nserver.trusted_proxies = 127.0.0.3"

static struct wire *visit_from(struct rig *rig, const char *address)
{
    return rig_keep(rig, wire_connect_between(address, "127.0.0.1", rig->daemon.site_port));
}

static struct message get_from(struct rig *rig, const char *address, const char *fields)
{
    struct wire *wire = visit_from(rig, address);
    wire_send(wire, text("GET /a HTTP/1.1\r\nHost: shop.test\r\n%s\r\n", fields));
    return wire_read_reply(wire);
}

static void assert_origin_knows(struct rig *rig, const char *addresses, const char *scheme)
{
    struct message seen = origin_last(rig->origin, "/a");
    assert_string_equal(field(seen, "X-Forwarded-For"), addresses);
    assert_string_equal(field(seen, "X-Forwarded-Proto"), scheme);
}

static void a_visitor_s_forwarding_fields_are_dropped(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, "", "page"));
    static const char *const kinds[] = {"", "Connection: Upgrade\r\nUpgrade: websocket\r\n"};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        assert_reply(get_from(rig, "127.0.0.9", text(LIES CHAIN "%s", kinds[i])), 200, "page");
        assert_lacks(origin_last(rig->origin, "/a").head, "lie");
        assert_origin_knows(rig, "192.0.2.1, 127.0.0.9", "http");
    }
    struct frames frames = frames_as_client(visit_from(rig, "127.0.0.8"), WIDE_OPEN);
    uint32_t id = frames_ask(&frames, "GET", "shop.test", "/a", LIES CHAIN, ENDS);
    assert_reply(frames_read_reply(&frames, id), 200, "page");
    frames_close(&frames);
    assert_lacks(origin_last(rig->origin, "/a").head, "lie");
    assert_origin_knows(rig, "192.0.2.1, 127.0.0.8", "http");
    assert_contains(daemon_log(&rig->daemon), "ignores X-Forwarded-Host from 127.0.0.9");
    daemon_configure(&rig->daemon, STRANGERS "\nserver.forwarded = forwarded");
    ctl(rig, "reload");
    get_from(rig, "127.0.0.9", CHAIN "Forwarded: for=192.0.2.1\r\nForwarded: proto=https\r\n");
    assert_origin_knows(rig, "", "");
    assert_string_equal(field(origin_last(rig->origin, "/a"), "Forwarded"),
                        "for=192.0.2.1, for=127.0.0.9;proto=http");
}

static void proxies_in_front_are_believed_as_far_as_they_are_trusted(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, "", "page"));
    get_from(rig, "127.0.0.2", LIES CHAIN "Forwarded: for=192.0.2.1\r\n");
    assert_lacks(origin_last(rig->origin, "/a").head, "lie");
    assert_string_equal(field(origin_last(rig->origin, "/a"), "Forwarded"), "for=192.0.2.1");
    assert_origin_knows(rig, "192.0.2.1, 127.0.0.2", "http");
    get_from(rig, "127.0.0.3", LIES CHAIN);
    assert_contains(origin_last(rig->origin, "/a").head, LIES);
    assert_origin_knows(rig, "192.0.2.1, 127.0.0.3", "https");
    client_get_with(rig, "/a", LIES);
    assert_contains(origin_last(rig->origin, "/a").head, LIES);
}

static void a_dropped_field_chooses_no_variant(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "Vary: X-Forwarded-Host\r\n", "plain"));
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "Vary: X-Forwarded-Host\r\n", "named"));
    assert_reply(get_from(rig, "127.0.0.9", LIES), 200, "plain");
    assert_reply(get_from(rig, "127.0.0.3", LIES), 200, "named");
    assert_reply(get_from(rig, "127.0.0.9", LIES), 200, "plain");
}

/* `secret` is what only the log may say. */
static void assert_fails_discreetly(struct rig *rig, const char *origin, const char *error,
                                    const char *secret)
{
    daemon_configure(&rig->daemon, text("site main.origin = %s\nserver.origin_timeout = 1s\n"
                                        "server.connect_timeout = 2s\nserver.workers = 1\n"
                                        "rule all.match = .\nrule all.follow_redirects = yes",
                                        origin));
    ctl(rig, "reload");
    size_t earlier = strlen(daemon_log(&rig->daemon));
    struct message page = get_from(rig, "127.0.0.9", "");
    assert_contains(field(page, "Proxy-Status"), error);
    assert_lacks(page.head, secret);
    assert_lacks(page.body, secret);
    assert_contains(daemon_log(&rig->daemon) + earlier, secret);
}

static void an_error_page_leaves_the_origin_s_name_to_the_log(void **state)
{
    struct rig *rig = *state;
    const char *closed = text("127.0.0.1:%u", rig->daemon.spare_port);
    const char *open = text("127.0.0.1:%u", rig->daemon.origin_port);
    assert_fails_discreetly(rig, closed, "connection_refused", closed);
    get_from(rig, "127.0.0.9", "");
    assert_int_equal(count_in(daemon_log(&rig->daemon), "answered 502"), 1);
    assert_fails_discreetly(rig, "backend.test", "dns_", "backend.test");
    origin_replies(rig->origin, "/closes/a", THEN_CLOSE);
    assert_fails_discreetly(rig, text("%s/closes", open), "connection_terminated", open);
    origin_replies(rig->origin, "/silent/a", THEN_WAIT THEN_CLOSE);
    assert_fails_discreetly(rig, text("%s/silent", open), "http_response_timeout", open);
    origin_replies(rig->origin, "/moved/a",
                   reply_with(302, "Location: http://127.0.0.1:25/\r\n", ""));
    assert_fails_discreetly(rig, text("%s/moved", open), "http_request_denied", "Port 25");
    const char *path = daemon_path(&rig->daemon, "origin.pem");
    make_certificate(path, "IP:127.0.0.1");
    origin_use_tls(rig->origin, server_context_from(path));
    assert_fails_discreetly(rig, text("https://%s", open), "tls_certificate_error", open);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(a_visitor_s_forwarding_fields_are_dropped, STRANGERS),
        RIG_TEST_WITH(proxies_in_front_are_believed_as_far_as_they_are_trusted, STRANGERS),
        RIG_TEST_WITH(a_dropped_field_chooses_no_variant, STRANGERS),
        RIG_TEST(an_error_page_leaves_the_origin_s_name_to_the_log),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
