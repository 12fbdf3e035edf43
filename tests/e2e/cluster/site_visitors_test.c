/* What passes between a site's visitors and its origin by way of another node. */
#include "tests/support/fleet_rig.h"

/* One of the three nodes owns the URL, so two of the requests for it go through a peer. */
static struct message visit(const struct daemon *node, const char *from, const char *fields)
{
    struct wire *wire = wire_connect_between(from, "127.0.0.1", node->site_port);
    wire_send(wire, text("GET /a HTTP/1.1\r\nHost: shop.test\r\n%s\r\n", fields));
    struct message reply = wire_read_reply(wire);
    wire_close(wire);
    return reply;
}

static void a_peer_passes_on_only_a_trusted_proxy_s_forwarding_fields(void **state)
{
    struct fleet *fleet = *state;
    const char *fields = "X-Forwarded-Host: other.test\r\nX-Forwarded-For: 192.0.2.1\r\n";
    origin_replies(fleet->origin, "/a", reply_with(200, "ETag: \"a\"\r\n" STALE, "page"));
    for (size_t node = 0; node < 3; node++) {
        visit(&fleet->nodes[node], "127.0.0.9", fields);
        struct message seen = origin_last(fleet->origin, "/a");
        assert_string_equal(field(seen, "X-Forwarded-Host"), "");
        assert_string_equal(field(seen, "X-Forwarded-For"), "192.0.2.1, 127.0.0.9");
        visit(&fleet->nodes[node], "127.0.0.3", fields);
        seen = origin_last(fleet->origin, "/a");
        assert_string_equal(field(seen, "X-Forwarded-Host"), "other.test");
        assert_string_equal(field(seen, "X-Forwarded-For"), "192.0.2.1, 127.0.0.3");
    }
    assert_true(fleet_stat(fleet, "peer_requests") > 0);
}

static void a_timeout_at_a_peer_is_logged_where_the_visitor_came(void **state)
{
    struct fleet *fleet = *state;
    origin_replies(fleet->origin, "/a", THEN_WAIT THEN_CLOSE);
    for (size_t node = 0; node < 3; node++) {
        struct message page = visit(&fleet->nodes[node], "127.0.0.9", "");
        assert_int_equal(page.status, 504);
        assert_lacks(text("%s%s", page.head, page.body), "127.0.0.1");
        assert_contains(daemon_log(&fleet->nodes[node]), "answered 504 (http_response_timeout)");
    }
    assert_int_equal(origin_requests(fleet->origin, "/a"), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FLEET_TEST_WITH(a_peer_passes_on_only_a_trusted_proxy_s_forwarding_fields,
                        "access.leases = off\nserver.trusted_proxies = 127.0.0.3"),
        FLEET_TEST_WITH(a_timeout_at_a_peer_is_logged_where_the_visitor_came,
                        "server.origin_timeout = 1s"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
