/* Port 80 traffic that nftables redirects, in a network namespace. */
#include "tests/support/network.h"
#include "tests/support/rig.h"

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
    network_run(text("for n in 1 2 9; do ip address add 192.0.2.$n dev lo; done; "
                     "nft add rule ip test nat ip saddr 192.0.2.9 tcp dport 80 redirect to :%u",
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

int main(void)
{
    const struct CMUnitTest tests[] = {UNSTARTED_TEST(a_false_host_poisons_nothing)};
    isolated = network_isolate();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
