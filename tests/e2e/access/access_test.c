/* Who may go where. "Remote" clients are on 127.0.0.2, with the rights of loopback taken away. */
#include <crypt.h>

#include "server/io/address.h"
#include "tests/support/rig.h"

static struct message ask_from(struct rig *rig, const char *from, const char *request)
{
    struct wire *wire =
        rig_keep(rig, wire_connect_between(from, "127.0.0.1", rig->daemon.forward_port));
    wire_send(wire, request);
    return wire_read_head(wire);
}

static const char *get(const char *url)
{
    return text("GET %s HTTP/1.1\r\nHost: a\r\n\r\n", url);
}

static void addresses_fall_into_zones(void **state)
{
    static const struct {
        const char *address;
        enum zone zone;
    } rows[] = {{"127.9.9.9", ZONE_LOOPBACK},
                {"0.0.0.0", ZONE_LOOPBACK},
                {"::", ZONE_LOOPBACK},
                {"::1", ZONE_LOOPBACK},
                {"::ffff:7f00:1", ZONE_LOOPBACK},
                {"64:ff9b::a9fe:a9fe", ZONE_LINK_LOCAL},
                {"169.254.169.254", ZONE_LINK_LOCAL},
                {"fe80::1", ZONE_LINK_LOCAL},
                {"169.253.0.1", ZONE_OUTSIDE},
                {"10.0.0.1", ZONE_OUTSIDE},
                {"2001:db8::1", ZONE_OUTSIDE}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct in6_addr address;
        assert_row(address_parse(rows[i].address, &address) &&
                       address_zone(&address) == rows[i].zone,
                   rows[i].address);
    }
}

static void a_remote_client_cannot_reach_loopback_by_any_spelling_or_from_the_cache(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "hosts"), "127.0.0.1 innocent.test\n");
    rig->daemon.launcher = text("env CARES_HOSTS=%s", daemon_path(&rig->daemon, "hosts"));
    rig_start(rig, "server.workers = 1\naccess.loopback = 127.0.0.1");
    static const char *const hosts[] = {"127.0.0.1", "[::ffff:127.0.0.1]", "innocent.test"};
    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        const char *place = text("%s:%u", hosts[i], rig->daemon.origin_port);
        const char *request = get(text("http://%s/body/1/5", place));
        assert_int_equal(ask_from(rig, "127.0.0.1", request).status, 200);
        assert_contains(ask_from(rig, "127.0.0.2", request).head, "destination_ip_prohibited");
        assert_int_equal(
            ask_from(rig, "127.0.0.2", text("CONNECT %s HTTP/1.1\r\n\r\n", place)).status, 403);
    }
    assert_int_equal(origin_requests(rig->origin, NULL), 3);
}

static void deny_wins_over_allow_and_ports_are_limited(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(ask_from(rig, "127.0.0.2", get(rig_url(rig, "/echo"))).status, 403);
    assert_int_equal(ask_from(rig, "127.0.0.3", get(rig_url(rig, "/echo"))).status, 200);
    daemon_configure(&rig->daemon, "access.ports = 80");
    ctl(rig, "reload");
    assert_contains(client_get(rig, "/echo").body, "is not in [access] ports");
}

static bool is_blocked(struct rig *rig, const char *host)
{
    struct message plain = client_send(rig, get(text("http://%s/", host)));
    struct message tunnel = client_send(rig, text("CONNECT %s:2000 HTTP/1.1\r\n\r\n", host));
    assert_int_equal(plain.status, tunnel.status);
    return plain.status == 403 && strstr(plain.body, "is blocked");
}

static void lists_cover_subdomains_in_any_form(void **state)
{
    struct rig *rig = *state;
    write_text_file(
        daemon_path(&rig->daemon, "block"),
        "\xef\xbb\xbf# list\r\n127.0.0.1 localhost\r\nfe80::1%lo0 localhost\r\n0.0.0.0 0.0.0.0\r\n"
        "0.0.0.0\tAds.test more.test # why\r\n  *.wild.test.\r\n\"quoted.test\",\r\n192.0.2.1\r\n");
    write_text_file(daemon_path(&rig->daemon, "allow"), "test\nlocalhost\n192.0.2.1\n");
    rig_start(
        rig,
        "cache.offline = yes\naccess.blocklist = block\naccess.allowlist = allow"); /* offline,
                                                                                       nothing is
                                                                                       looked up */
    static const char *const blocked[] = {"ads.test",     "a.b.ADS.test.", "more.test",
                                          "a.wild.test",  "quoted.test",   "[::ffff:192.0.2.1]",
                                          "other.example"};
    for (size_t i = 0; i < COUNT_OF(blocked); i++)
        assert_row(is_blocked(rig, blocked[i]), blocked[i]);
    assert_false(is_blocked(rig, "bads.test") || is_blocked(rig, "localhost"));
    write_text_file(daemon_path(&rig->daemon, "block"), "<html>\n<p>Not found</p>\n");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "this is a web page");
    write_text_file(daemon_path(&rig->daemon, "block"), "bads.test\nhttp://a.test/path\n");
    assert_contains(ctl(rig, "reload"), "1 entry and 0 exceptions taken, 1 line skipped; the "
                                        "first is line 2: http://a.test/path");
    assert_true(is_blocked(rig, "bads.test") && !is_blocked(rig, "ads.test"));
}

static void a_rule_blocks_by_pattern(void **state)
{
    struct rig *rig = *state;
    assert_contains(client_get(rig, "/a%2Ee%78e").body, "rule \"programs\"");
    assert_int_equal(client_get(rig, "/a.exe.txt").status, 404);
}

static void passwords_are_checked_and_go_no_further(void **state)
{
    struct rig *rig = *state;
    static struct crypt_data scratch;
    const char *first = text(
        "%s", crypt_rn("open:sesame", "$2y$05$abcdefghijklmnopqrstuu", &scratch, sizeof scratch));
    write_text_file(daemon_path(&rig->daemon, "users"),
                    text("first:%s\r\nsecond:%s\n", first,
                         crypt_rn("word", "$6$salt", &scratch, sizeof scratch)));
    rig_start(rig, "access.users = users\nserver.access_log = access");
    static const struct {
        const char *credentials;
        int status;
    } rows[] = {{"Basic Zmlyc3Q6b3BlbjpzZXNhbWU=", 200},
                {"basic c2Vjb25kOndvcmQ=", 200},
                {"Basic Zmlyc3Q6d29yZA==", 407},
                {"Basic dGhpcmQ6b3BlbjpzZXNhbWU=", 407},
                {"Basic !!!", 407},
                {"Basic ", 407},
                {"Bearer x", 407}};
    for (size_t i = 0; i < 2 * COUNT_OF(rows); i++) {
        const char *credentials = rows[i % COUNT_OF(rows)].credentials;
        assert_row(
            client_get_with(rig, "/body/1/5", text("Proxy-Authorization: %s\r\n", credentials))
                    .status == rows[i % COUNT_OF(rows)].status,
            credentials);
    }
    assert_contains(field(client_get(rig, "/body/1/5"), "Proxy-Authenticate"), "Basic realm=");
    assert_int_equal(
        client_send(rig, text("CONNECT 127.0.0.1:%u HTTP/1.1\r\n\r\n", rig->daemon.origin_port))
            .status,
        407);
    assert_lacks(origin_last(rig->origin, NULL).head, "Basic");
    await_that(count_in(read_file(daemon_path(&rig->daemon, "access")), "\n") == 16);
    assert_contains(read_file(daemon_path(&rig->daemon, "access")), " second ");
    assert_lacks(read_file(daemon_path(&rig->daemon, "access")), "Zmlyc3Q6");
    write_text_file(daemon_path(&rig->daemon, "users"),
                    text("first:%s", shell("openssl passwd -apr1 open:sesame").out));
    assert_contains(ctl(rig, "reload"), "quick to crack");
    for (size_t i = 0; i <= 2; i += 2)
        assert_int_equal(client_get_with(rig, "/body/1/5",
                                         text("Proxy-Authorization: %s\r\n", rows[i].credentials))
                             .status,
                         rows[i].status);
    write_text_file(daemon_path(&rig->daemon, "users"), "first:plain\n");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "htpasswd -B");
}

static void origins_learn_of_clients_only_as_configured(void **state)
{
    struct rig *rig = *state;
    static const char fields[] =
        "X-Forwarded-For: 192.0.2.1\r\nUser-Agent: me\r\nReferer: here\r\nVia: 1.1 laptop\r\n";
    client_get_with(rig, "/echo", fields);
    assert_string_equal(field(origin_last(rig->origin, NULL), "X-Forwarded-For"), "192.0.2.1");
    daemon_configure(&rig->daemon, "server.forwarded = both\nserver.anonymous = on");
    ctl(rig, "reload");
    client_get_with(rig, "/echo", fields);
    const char *head = origin_last(rig->origin, NULL).head;
    assert_false(strstr(head, "orwarded") || strstr(head, "User-Agent") || strstr(head, "here") ||
                 strstr(head, "laptop"));
    rig->via_site = true;
    client_get_with(rig, "/echo", fields);
    assert_string_equal(field(origin_last(rig->origin, NULL), "X-Forwarded-For"),
                        "192.0.2.1, 127.0.0.1");
    assert_string_equal(field(origin_last(rig->origin, NULL), "Forwarded"),
                        "for=127.0.0.1;proto=http");
}

static void a_listed_network_blocks_the_names_that_lead_there(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "block"), "127.0.0.0/8\n::1\n");
    rig_start(rig, "access.blocklist = block");
    struct message reply =
        client_send(rig, text("GET http://localhost:%u/body/1/5 HTTP/1.1\r\nHost: a\r\n\r\n",
                              rig->daemon.origin_port));
    assert_int_equal(reply.status, 403);
    assert_contains(reply.body, "block list");
    rig->via_site = true;
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_fall_into_zones),
        UNSTARTED_TEST(a_remote_client_cannot_reach_loopback_by_any_spelling_or_from_the_cache),
        RIG_TEST_WITH(deny_wins_over_allow_and_ports_are_limited, "access.deny = 127.0.0.2"),
        UNSTARTED_TEST(lists_cover_subdomains_in_any_form),
        RIG_TEST_WITH(a_rule_blocks_by_pattern,
                      "rule programs.match = \\.exe$\nrule programs.block = yes"),
        UNSTARTED_TEST(passwords_are_checked_and_go_no_further),
        RIG_TEST(origins_learn_of_clients_only_as_configured),
        UNSTARTED_TEST(a_listed_network_blocks_the_names_that_lead_there),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
