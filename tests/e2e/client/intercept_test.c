/* Traffic to ports 80 and 443 that nftables redirects, in a network namespace. */
#include "tests/support/certificates.h"
#include "tests/support/hello.h"
#include "tests/support/inspecting_rig.h"
#include "tests/support/network.h"

static bool isolated;

static struct message browse(struct rig *rig, const char *server)
{
    struct wire *wire = rig_keep(rig, wire_connect_between("192.0.2.9", server, 80));
    wire_send(wire, "GET /a HTTP/1.1\r\nHost: bank.test\r\n\r\n");
    return wire_read_reply(wire);
}

static void a_false_host_poisons_nothing(void **state)
{
    struct rig *rig = *state;
    if (!isolated)
        skip();
    network_run(text("nft add rule ip test nat ip saddr 192.0.2.9 tcp dport 80 redirect to :%u",
                     rig->daemon.spare_port));
    struct origin *bank = origin_start_at("192.0.2.1", 80);
    struct origin *forger = origin_start_at("192.0.2.2", 80);
    origin_replies(bank, "/a", reply_with(200, FRESH, "real"));
    origin_replies(forger, "/a", reply_with(200, FRESH, "forged"));
    rig_start(rig, text("server.intercept = %u\naccess.allow = 192.0.2.0/24, 127.0.0.1",
                        rig->daemon.spare_port));
    assert_reply(browse(rig, "192.0.2.2"), 200, "forged");
    assert_reply(browse(rig, "192.0.2.1"), 200, "real");
    assert_cache_status(browse(rig, "192.0.2.1"), "hit");
    assert_string_equal(field(origin_last(bank, "/a"), "Host"), "bank.test");

    struct wire *direct = rig_keep(rig, wire_connect(rig->daemon.spare_port));
    wire_send(direct, "GET /a HTTP/1.1\r\nHost: bank.test\r\n\r\n");
    assert_contains(wire_read_reply(direct).body, "redirected");
    origin_stop(bank);
    origin_stop(forger);
}

static struct origin *start_intercepting(struct rig *rig, const char *names, const char *settings)
{
    if (!isolated)
        skip();
    network_run(text("nft flush chain ip test nat; nft add rule ip test nat ip saddr 192.0.2.9 tcp "
                     "dport 443 redirect to :%u",
                     rig->daemon.spare_port));
    struct origin *server = origin_start_at("192.0.2.1", 443);
    origin_secure(server, daemon_path(&rig->daemon, "origin.pem"));
    write_text_file(daemon_path(&rig->daemon, "hosts"), names);
    write_text_file(daemon_path(&rig->daemon, "blocked"), "ads.test\n");
    inspecting_start(rig, text(INSPECTING "server.intercept_tls = %u\naccess.allow = 192.0.2.0/24, "
                                          "127.0.0.1\naccess.blocklist = blocked\n%s",
                               rig->daemon.spare_port, settings));
    return server;
}

static struct wire *dial(struct rig *rig, const char *server)
{
    return rig_keep(rig, wire_connect_between("192.0.2.9", server, 443));
}

static struct message browse_inspected(struct rig *rig, const char *server, const char *path)
{
    struct wire *wire = dial(rig, server);
    assert_true(wire_verify_tls(wire, "pkg.test", daemon_path(&rig->daemon, "authority.pem")));
    return ask_on(rig, wire, path, "Host: pkg.test\r\n");
}

static void a_named_host_is_inspected_wherever_the_client_was_going(void **state)
{
    struct rig *rig = *state;
    struct origin *server =
        start_intercepting(rig, "192.0.2.1 pkg.test\n", "access.connect_ports = 443");
    assert_reply(browse_inspected(rig, "192.0.2.2", "/body/1/9"), 200, pattern(1, 0, 9));
    assert_cache_status(browse_inspected(rig, "192.0.2.1", "/body/1/9"), "hit");
    struct wire *configured = rig_keep(rig, wire_inspected(&rig->daemon, "pkg.test", 443, false));
    assert_cache_status(ask_on(rig, configured, "/body/1/9", "Host: pkg.test\r\n"), "hit");
    origin_stop(server);
}

static void where_its_name_leads_nowhere_the_clients_address_must_prove_itself(void **state)
{
    struct rig *rig = *state;
    struct origin *server = start_intercepting(rig, "127.0.0.1 pkg.test\n", "");
    struct origin *forger = origin_start_at("192.0.2.2", 443);
    origin_secure(forger, daemon_path(&rig->daemon, "forger.pem"));
    assert_contains(browse_inspected(rig, "192.0.2.2", "/body/1/9").body, "cannot be trusted");
    assert_int_equal(browse_inspected(rig, "192.0.2.1", "/body/1/9").status, 200);
    assert_int_equal(origin_requests(forger, NULL), 0);
    origin_stop(forger);
    origin_stop(server);
}

/* Sends a hello in many records and packets, and returns the type of the record that answers. */
static char answer_to_hello(struct rig *rig, const char *name)
{
    struct wire *wire = dial(rig, "192.0.2.1");
    struct span hello = make_hello(name, NULL, 7);
    for (struct span piece; (piece = span_at_most(hello, 50)).length > 0;
         hello = span_after(hello, piece.length))
        wire_send_bytes(wire, piece.data, piece.length);
    return *wire_read(wire, 1);
}

static void others_pass_untouched_unless_a_list_has_their_name(void **state)
{
    enum {
        ALERT = 21,
        HANDSHAKE = 22
    };
    struct rig *rig = *state;
    struct origin *server = start_intercepting(rig, "192.0.2.2 bank.test\n", "");
    struct wire *wire = dial(rig, "192.0.2.1");
    assert_true(wire_start_tls(wire, "bank.test", daemon_path(&rig->daemon, "origin.pem")));
    assert_string_equal(field(ask_on(rig, wire, "/body/1/9", ""), "Via"), "");
    assert_int_equal(answer_to_hello(rig, "x.ads.test"), ALERT);
    assert_int_equal(origin_connections(server), 1);
    assert_int_equal(answer_to_hello(rig, "bank.test"), HANDSHAKE);
    assert_int_equal(answer_to_hello(rig, NULL), HANDSHAKE);
    assert_contains(ctl(rig, "stats"), " to bank.test\n");

    struct wire *patient = dial(rig, "192.0.2.1");
    struct span hello = make_hello("ads.test", NULL, SIZE_MAX);
    await_that(origin_connections(server) == 4);
    wire_send_bytes(patient, hello.data, hello.length);
    assert_int_equal(*wire_read(patient, 1), ALERT);
    assert_true(wire_is_closed(rig_keep(rig, wire_connect(rig->daemon.spare_port))));
    origin_stop(server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(a_false_host_poisons_nothing),
        INSPECTING_TEST_WITH(a_named_host_is_inspected_wherever_the_client_was_going, NULL),
        INSPECTING_TEST_WITH(where_its_name_leads_nowhere_the_clients_address_must_prove_itself,
                             NULL),
        INSPECTING_TEST_WITH(others_pass_untouched_unless_a_list_has_their_name, NULL),
    };
    isolated = network_isolate();
    if (isolated)
        network_run("for n in 1 2 9; do ip address add 192.0.2.$n dev lo; done");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
