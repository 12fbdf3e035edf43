/* Requests inside inspected tunnels, and what stays a tunnel. */
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>

#include "tests/support/certificates.h"
#include "tests/support/disk_rig.h"
#include "tests/support/frames.h"
#include "tests/support/hello.h"
#include "tests/support/inspecting_rig.h"

static const char *url_of(const struct rig *rig, const char *path)
{
    return text("https://pkg.test:%u%s", rig->daemon.origin_port, path);
}

static bool is_tunnelled(struct rig *rig, struct wire *wire)
{
    return wire_start_tls(wire, "pkg.test", daemon_path(&rig->daemon, "origin.pem")) &&
           !*field(ask_on(rig, wire, "/body/1/9", ""), "Via");
}

static void a_request_inside_is_an_ordinary_one(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = inside(rig, "pkg.test");
    assert_cache_status(ask_on(rig, wire, "/body/1/9", ""), "fwd=uri-miss; stored");
    assert_reply(ask_on(rig, wire, "/body/1/9", "Range: bytes=2-4\r\n"), 206, pattern(1, 2, 3));
    assert_int_equal(ask_on(rig, wire, "/secret", "").status, 403);
    assert_int_equal(ask_on(rig, wire, "/healthz", "").status, 404);
    assert_cache_status(
        client_send(rig, text("GET %s HTTP/1.1\r\nHost: a\r\n\r\n", url_of(rig, "/body/1/9"))),
        "hit");
    assert_contains(ctl(rig, text("purge %s", url_of(rig, "/body/1/9"))), "purged 1 ");
    assert_cache_status(get_inside(rig, "/body/1/9"), "fwd=uri-miss; stored");
    ctl(rig, "set cache.offline yes");
    assert_cache_status(get_inside(rig, "/body/1/9"), "hit");
    assert_int_equal(stat_of(rig, "inspected"), 3);
    assert_int_equal(stat_of(rig, "tunnels") + stat_of(rig, "certificate_refusals"), 0);
}

static void it_must_be_for_the_tunnels_host(void **state)
{
    struct rig *rig = *state;
    uint16_t port = rig->daemon.origin_port;
    const struct {
        const char *head;
        int status;
    } rows[] = {
        {text("GET /body/1/9 HTTP/1.1\r\nHost: bank.test:%u", port), 421},
        {text("GET /body/1/9 HTTP/1.1\r\nHost: a.pkg.test:%u", port), 421},
        {"GET /body/1/9 HTTP/1.1\r\nHost: pkg.test:443", 421},
        {text("GET http://pkg.test:%u/body/1/9 HTTP/1.1\r\nHost: a", port), 421},
        {text("GET https://bank.test:%1$u/body/1/9 HTTP/1.1\r\nHost: pkg.test:%1$u", port), 421},
        {text("CONNECT bank.test:%u HTTP/1.1", port), 405},
        {text("GET %s HTTP/1.1\r\nHost: a", url_of(rig, "/body/1/9")), 200},
        {"GET /body/1/9 HTTP/1.1\r\nHost: PKG.test", 200},
        {"GET /body/1/9 HTTP/1.0", 200},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct wire *wire = inside(rig, "pkg.test");
        wire_send(wire, text("%s\r\n\r\n", rows[i].head));
        assert_row(wire_read_reply(wire).status == rows[i].status, rows[i].head);
    }
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void other_hosts_and_clients_get_tunnels_which_are_counted(void **state)
{
    struct rig *rig = *state;
    struct wire *stranger =
        rig_keep(rig, wire_connect_between("127.0.0.9", "127.0.0.1", rig->daemon.forward_port));
    assert_int_equal(wire_ask_for_tunnel(stranger, "pkg.test", rig->daemon.origin_port, ""), 200);
    assert_true(is_tunnelled(rig, stranger) && is_tunnelled(rig, tunnel_to(rig, "a.b.pkg.test")));
    inside(rig, "a.pkg.test");
    struct wire *bank = tunnel_to(rig, "bank.test");
    assert_true(is_tunnelled(rig, bank));
    assert_int_equal(ask_on(rig, bank, "/body/1/1000000", "").length, 1000000);
    const json_t *busiest =
        json_array_get(json_object_get(daemon_json(&rig->daemon, "stats"), "tunnel_hosts"), 0);
    assert_string_equal(json_string_value(json_object_get(busiest, "host")), "bank.test");
    assert_in_range(json_integer_value(json_object_get(busiest, "bytes")), 960000, 1020000);
}

static void the_user_of_the_tunnel_is_that_of_its_requests(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "users"),
                    text("ci:%s", shell("openssl passwd -5 pw").out));
    inspecting_start(rig, INSPECTING "access.users = users\nserver.access_log = access");
    assert_int_equal(
        wire_ask_for_tunnel(client_connect(rig), "pkg.test", rig->daemon.origin_port, ""), 407);
    struct wire *wire = client_connect(rig);
    wire_ask_for_tunnel(wire, "pkg.test", rig->daemon.origin_port,
                        "Proxy-Authorization: Basic Y2k6cHc=\r\n");
    assert_true(wire_verify_tls(wire, "pkg.test", daemon_path(&rig->daemon, "authority.pem")));
    assert_int_equal(ask_on(rig, wire, "/body/1/9", "").status, 200);
    await_that(strstr(read_file(daemon_path(&rig->daemon, "access")), "/body/1/9 ci "));
}

static void an_origin_that_is_not_trusted_gets_nothing(void **state)
{
    struct rig *rig = *state;
    make_certificate(daemon_path(&rig->daemon, "other.pem"), ORIGIN_NAMES);
    rig_start(rig, INSPECTING "server.ca_file = other.pem");
    struct message reply = get_inside(rig, "/body/1/9");
    assert_int_equal(reply.status, 502);
    assert_contains(reply.body, "certificate that cannot be trusted: ");
    assert_int_equal(origin_requests(rig->origin, NULL), 0);
}

static void a_websocket_is_carried(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/chat",
        "HTTP/1.1 101 Yes\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n" THEN_ECHO);
    struct wire *wire = inside(rig, "pkg.test");
    wire_send(wire, "GET /chat HTTP/1.1\r\nHost: pkg.test\r\nConnection: Upgrade\r\nUpgrade: "
                    "websocket\r\n\r\n");
    assert_int_equal(wire_read_head(wire).status, 101);
    wire_send(wire, pattern(1, 0, 50000));
    assert_string_equal(wire_read(wire, 50000), pattern(1, 0, 50000));
}

static bool end_without_close_notify(struct origin *origin, struct wire *wire,
                                     struct message *request)
{
    wire_send(wire, text("HTTP/1.1 200 OK\r\n" FRESH "\r\n%s", pattern(1, 0, 300000)));
    wire->ended = strstr(request->head, "/unsaid");
    return false;
}

static void an_end_without_close_notify_is_passed_on_as_that(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, end_without_close_notify);
    for (int i = 0; i < 4; i++) {
        struct wire *wire = inside(rig, "pkg.test");
        struct message reply = ask_on(rig, wire, i < 2 ? "/unsaid" : "/said", "");
        assert_string_equal(reply.body, pattern(1, 0, 300000));
        assert_false(wire->reset);
        if (i < 3)
            assert_int_equal(SSL_get_shutdown(wire->tls) & SSL_RECEIVED_SHUTDOWN,
                             i < 2 ? 0 : SSL_RECEIVED_SHUTDOWN);
    }
    assert_int_equal(origin_requests(rig->origin, NULL), 3);
}

static void in_http2_such_an_end_is_that_of_the_stream(void **state)
{
    struct rig *rig = *state;
    uint16_t port = origin_port(rig->origin);
    origin_handles(rig->origin, end_without_close_notify);
    struct frames frames = frames_as_client(
        rig_keep(rig, wire_inspected(&rig->daemon, "pkg.test", port, true)), WIDE_OPEN);
    for (int i = 0; i < 2; i++) {
        uint32_t id = frames_ask(&frames, "GET", text("pkg.test:%u", port), "/unsaid", "", ENDS);
        assert_reply(frames_read_reply(&frames, id), 200, pattern(1, 0, 300000));
    }
    assert_int_equal(origin_requests(rig->origin, NULL), 2);
    frames_close(&frames);
}

static void what_we_cannot_read_goes_on_as_a_tunnel(void **state)
{
    struct rig *rig = *state;
    uint16_t port = 0;
    int listener = bind_loopback("127.0.0.1", SOCK_STREAM, &port);
    const struct span firsts[] = {SPAN("SSH-2.0-x\r\n"),
                                  make_hello("pkg.test", "\012postgresql", 100), SPAN("")};
    assert_int_equal(listen(listener, 1), 0);
    for (size_t i = 0; i < COUNT_OF(firsts); i++) {
        struct wire *client = client_connect(rig);
        assert_int_equal(wire_ask_for_tunnel(client, "pkg.test", port, ""), 200);
        wire_send_bytes(client, firsts[i].data, firsts[i].length);
        struct wire *server = rig_keep(rig, wire_adopt(accept(listener, NULL, NULL)));
        assert_memory_equal(wire_read(server, firsts[i].length), firsts[i].data, firsts[i].length);
        wire_send(server, "220");
        assert_string_equal(wire_read(client, 3), "220");
        wire_send(client, "\026\003");
        assert_string_equal(wire_read(server, 2), "\026\003");
    }
    close(listener);
}

static void a_hello_may_come_at_once_or_late(void **state)
{
    struct rig *rig = *state;
    struct wire *late = tunnel_to(rig, "pkg.test");
    await_that(origin_connections(rig->origin) == 1);
    assert_true(wire_verify_tls(late, "pkg.test", daemon_path(&rig->daemon, "authority.pem")));
    assert_cache_status(ask_on(rig, late, "/body/1/9", ""), "fwd=uri-miss; stored");

    struct wire *eager = client_connect(rig);
    struct span hello = make_hello("pkg.test", NULL, SIZE_MAX);
    const char *head = text("CONNECT pkg.test:%u HTTP/1.1\r\n\r\n", rig->daemon.origin_port);
    send(eager->fd, head, strlen(head), MSG_MORE);
    wire_send_bytes(eager, hello.data, hello.length);
    assert_int_equal(wire_read_head(eager).status, 200);
    assert_string_equal(wire_read(eager, 2), "\026\003");
    assert_int_equal(origin_connections(rig->origin), 2);

    ctl(rig, "set cache.offline yes");
    late = tunnel_to(rig, "pkg.test");
    await_that(stat_of(rig, "errors") == 1);
    assert_true(wire_verify_tls(late, "pkg.test", daemon_path(&rig->daemon, "authority.pem")));
    assert_cache_status(ask_on(rig, late, "/body/1/9", ""), "hit");
}

static void sessions_resume_at_any_worker(void **state)
{
    struct rig *rig = *state;
    struct wire *first = inside(rig, "pkg.test");
    ask_on(rig, first, "/body/1/9", "");
    for (int i = 0; i < 20; i++) {
        struct wire *wire = tunnel_to(rig, "pkg.test");
        SSL_SESSION *session = SSL_SESSION_dup(SSL_get_session(first->tls));
        wire->tls = SSL_new(SSL_get_SSL_CTX(first->tls));
        assert_true(SSL_set_session(wire->tls, session) && SSL_set_fd(wire->tls, wire->fd) &&
                    SSL_connect(wire->tls) == 1);
        assert_true(SSL_session_reused(wire->tls));
        SSL_SESSION_free(session);
    }
}

static void a_client_that_refuses_the_certificate_is_counted_and_named(void **state)
{
    struct rig *rig = *state;
    assert_false(wire_verify_tls(tunnel_to(rig, "pkg.test"), "pkg.test",
                                 daemon_path(&rig->daemon, "origin.pem")));
    await_that(stat_of(rig, "certificate_refusals") == 1);
    assert_contains(
        daemon_log(&rig->daemon),
        "127.0.0.1 has refused our certificate for pkg.test (tlsv1 alert unknown ca); install");
    rig_hang_up(rig, inside(rig, "pkg.test")); /* as one does that checks after the handshake */
    await_that(stat_of(rig, "certificate_refusals") == 2);
    const json_t *refusals =
        json_object_get(daemon_json(&rig->daemon, "stats"), "refusing_clients");
    assert_int_equal(json_array_size(refusals), 1);
    assert_int_equal(json_integer_value(json_object_get(json_array_get(refusals, 0), "count")), 2);
    await_that(
        count_in(read_file(daemon_path(&rig->daemon, "access")), "/495 0 CONNECT pkg.test:") == 2);
    ERR_clear_error();
}

/* Go dials once for each waiting request, and closes all but one when they turn out to be HTTP/2.
 */
static void a_spare_connection_is_no_refusal(void **state)
{
    struct rig *rig = *state;
    uint16_t port = origin_port(rig->origin);
    struct wire *wires[8];
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = rig_keep(rig, wire_inspected(&rig->daemon, "pkg.test", port, true));
    struct frames frames = frames_as_client(wires[0], WIDE_OPEN);
    for (size_t i = 1; i < COUNT_OF(wires); i++)
        shutdown(wires[i]->fd, SHUT_WR);
    for (size_t i = 1; i < COUNT_OF(wires); i++)
        assert_int_equal(wire_read_head(wires[i]).status, 0);
    assert_int_equal(stat_of(rig, "certificate_refusals"), 0);
    frames_close(&frames);

    /* That is also how git refuses one. */
    rig_hang_up(rig, rig_keep(rig, wire_inspected(&rig->daemon, "a.pkg.test", port, true)));
    await_that(stat_of(rig, "certificate_refusals") == 1);
}

static void queries_are_shown_only_when_that_is_asked_for(void **state)
{
    struct rig *rig = *state;
    const char *settings = INSPECTING "server.ca_file = origin.pem\nserver.access_log = "
                                      "access\nserver.access_log_format = combined\n";
    const char *log = daemon_path(&rig->daemon, "access");
    rig_start(rig, settings);
    origin_replies(
        rig->origin, "/a?sig=SECRET",
        reply_with(
            301, FRESH "Location: /b?sig=SECRET\r\nVary: Private-Token\r\nX-Auth-Token: SECRET\r\n",
            ""));
    ask_on(rig, inside(rig, "pkg.test"), "/a?sig=SECRET",
           "Referer: https://pkg.test/?token=SECRET\r\nPrivate-Token: SECRET\r\n");
    await_that(strstr(read_file(log), "/a?hidden-"));
    assert_lacks(read_file(log), "SECRET");
    assert_contains(ctl(rig, "stack --json"), "/a?...\"");
    assert_int_equal(count_in(ctl(rig, text("show '%s'", url_of(rig, "/a?sig=SECRET"))), "SECRET"),
                     1); /* as typed */
    daemon_configure(&rig->daemon, text("%sinspect.show_queries = yes", settings));
    ctl(rig, "reload");
    get_inside(rig, "/a?sig=SECRET");
    await_that(strstr(read_file(log), "/a?sig=SECRET"));
    assert_contains(ctl(rig, "stack"), "/a?sig=SECRET");
}

static void large_files_go_to_the_disk(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    inspecting_start(rig, INSPECTING WITH_DISK);
    assert_int_equal(get_inside(rig, LARGE "?sig=SECRET").length, 5000000);
    await_that(stat_of(rig, "disk_written_bytes") >= 5000000);
    assert_lacks(ctl(rig, "stack --disk"), "SECRET");
    reboot_with(rig, SIGTERM, INSPECTING WITH_DISK "server.ca_file = origin.pem");
    assert_reply(get_inside(rig, LARGE "?sig=SECRET"), 200, pattern(1, 0, 5000000));
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void a_parent_is_asked_for_a_tunnel_and_reads_nothing(void **state)
{
    struct rig *rig = *state;
    struct daemon parent;
    daemon_open(&parent, rig->daemon.origin_port);
    daemon_use_test_names(&parent);
    assert_true(daemon_start(&parent));
    inspecting_start(rig, text(INSPECTING "server.workers = 1\nserver.parent = 127.0.0.1:%u",
                               parent.forward_port));
    struct wire *wire = inside(rig, "pkg.test");
    wire_send(wire, "POST /echo HTTP/1.1\r\nHost: pkg.test\r\nContent-Length: 2\r\n\r\nhi");
    assert_reply(wire_read_reply(wire), 200, "hi");
    assert_reply(ask_on(rig, wire, "/body/1/900000", ""), 200, pattern(1, 0, 900000));
    assert_int_equal(daemon_stat(&parent, "tunnels"), 1);
    assert_int_equal(daemon_stat(&parent, "requests"), 1);
    daemon_configure(&parent, "access.allow = off");
    daemon_stop(&parent, SIGKILL);
    assert_true(daemon_start(&parent));
    assert_contains(get_inside(rig, "/body/2/9").body, "opens no tunnel to the origin: status 403");
    daemon_close(&parent);
}

/* Answers a CONNECT, and then carries bytes between its TLS and the port that was asked for. */
static bool be_secure_parent(struct origin *origin, struct wire *wire, struct message *request)
{
    struct wire *server = wire_connect((uint16_t)strtoul(strchr(request->head, ':') + 1, NULL, 10));
    struct pollfd ends[] = {{wire->fd, POLLIN}, {server->fd, POLLIN}};
    const char *data;
    bool is_open = wire_send(wire, "HTTP/1.1 200 OK\r\n\r\n");
    while (is_open && poll(ends, 2, PATIENCE_MS) > 0) {
        size_t length = wire_read_some(ends[0].revents ? wire : server, SIZE_MAX, &data);
        is_open = length > 0 && wire_send_bytes(ends[0].revents ? server : wire, data, length);
    }
    wire_close(server);
    return false;
}

static void the_parent_may_itself_be_reached_by_tls(void **state)
{
    struct rig *rig = *state;
    struct origin *parent = origin_start();
    origin_secure(parent, daemon_path(&rig->daemon, "origin.pem"));
    origin_handles(parent, be_secure_parent);
    inspecting_start(rig,
                     text(INSPECTING "server.parent = https://bank.test:%u", origin_port(parent)));
    assert_reply(get_inside(rig, "/body/1/900000"), 200, pattern(1, 0, 900000));
    assert_contains(origin_last(parent, NULL).head, "CONNECT pkg.test:");
    origin_stop(parent);
}

static void a_stale_copy_does_not_hide_a_false_certificate(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, STALE "ETag: \"1\"\r\n", "old"));
    assert_reply(get_inside(rig, "/a"), 200, "old");
    make_certificate(daemon_path(&rig->daemon, "other.pem"), ORIGIN_NAMES);
    daemon_configure(&rig->daemon, INSPECTING "server.ca_file = other.pem");
    ctl(rig, "reload");
    assert_contains(get_inside(rig, "/a").body, "cannot be trusted");
}

static void a_client_with_no_cipher_in_common_is_told_and_counted(void **state)
{
    struct rig *rig = *state;
    assert_contains(
        shell("openssl s_client -proxy 127.0.0.1:%u -connect pkg.test:%u -tls1_2 -cipher aRSA",
              rig->daemon.forward_port, rig->daemon.origin_port)
            .err,
        "alert handshake failure");
    await_that(strstr(daemon_log(&rig->daemon), "(no shared cipher)"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        INSPECTING_TEST_WITH(
            a_request_inside_is_an_ordinary_one,
            INSPECTING "rule r.match = /secret\nrule r.block = yes\naccess.ports = 80, 1024-65535"),
        INSPECTING_TEST_WITH(it_must_be_for_the_tunnels_host, INSPECTING "access.ports = 80"),
        INSPECTING_TEST_WITH(other_hosts_and_clients_get_tunnels_which_are_counted,
                             INSPECTING "inspect.clients = 127.0.0.1"),
        INSPECTING_TEST_WITH(the_user_of_the_tunnel_is_that_of_its_requests, NULL),
        INSPECTING_TEST_WITH(an_origin_that_is_not_trusted_gets_nothing, NULL),
        INSPECTING_TEST(a_websocket_is_carried),
        INSPECTING_TEST(an_end_without_close_notify_is_passed_on_as_that),
        INSPECTING_TEST(in_http2_such_an_end_is_that_of_the_stream),
        INSPECTING_TEST(what_we_cannot_read_goes_on_as_a_tunnel),
        INSPECTING_TEST(a_hello_may_come_at_once_or_late),
        INSPECTING_TEST(sessions_resume_at_any_worker),
        INSPECTING_TEST_WITH(a_client_that_refuses_the_certificate_is_counted_and_named,
                             INSPECTING "server.access_log = access"),
        INSPECTING_TEST(a_spare_connection_is_no_refusal),
        INSPECTING_TEST_WITH(queries_are_shown_only_when_that_is_asked_for, NULL),
        INSPECTING_TEST_WITH(large_files_go_to_the_disk, NULL),
        INSPECTING_TEST_WITH(a_parent_is_asked_for_a_tunnel_and_reads_nothing, NULL),
        INSPECTING_TEST_WITH(the_parent_may_itself_be_reached_by_tls, NULL),
        INSPECTING_TEST(a_stale_copy_does_not_hide_a_false_certificate),
        INSPECTING_TEST(a_client_with_no_cipher_in_common_is_told_and_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
