/* Ways in and out: sites, TLS, a parent, forwarded ports, and the PAC file. */
#include <openssl/ssl.h>

#include "tests/support/certificates.h"
#include "tests/support/rig.h"

static struct message get_site(struct rig *rig, const char *host, const char *path)
{
    rig->via_site = true;
    return client_send(rig, text("GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", path, host));
}

static void sites_are_chosen_by_host_and_path(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, text("site main.host = *.shop.test\nsite api.listen = %1$u\nsite api.host = "
                        "www.shop.test\nsite api.path = /api/\n"
                        "site api.strip_path = yes\nsite api.origin = 127.0.0.1:%2$u/v2\nsite "
                        "api.origin_host = origin",
                        rig->daemon.site_port, rig->daemon.origin_port));
    static const char *const rows[][3] = {
        {"www.shop.test", "/api/a?b", "GET /v2/a?b HTTP/1.1\r\nHost: 127.0.0.1:"},
        {"www.shop.test", "/apiary", "GET /apiary HTTP/1.1\r\nHost: www.shop.test"},
        {"IMG.shop.test:81", "/api/a", "GET /api/a HTTP/1.1\r\nHost: img.shop.test:81"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        get_site(rig, rows[i][0], rows[i][1]);
        assert_contains(origin_last(rig->origin, NULL).head, rows[i][2]);
    }
    assert_int_equal(get_site(rig, "other.test", "/").status, 421);
    assert_int_equal(get_site(rig, "www.shop.test", "/api/%2e%2e/secret").status, 400);
}

static void origins_are_balanced_and_fail_over(void **state)
{
    struct rig *rig = *state;
    struct origin *second = origin_start();
    rig_start(
        rig, text("server.workers = 1\nsite main.origin = 127.0.0.1:%u, 127.0.0.1:%u, 127.0.0.1:%u",
                  rig->daemon.origin_port, rig->daemon.spare_port, origin_port(second)));
    rig->via_site = true;
    for (int i = 0; i < 20; i++)
        assert_reply(client_send(rig, text("%sx", request_text(rig, "POST", "/echo",
                                                               "Content-Length: 1\r\n"))),
                     200, "x");
    assert_in_range(origin_requests(second, NULL), 9, 11);
    origin_stop(second);
    for (int i = 0; i < 4; i++)
        assert_int_equal(client_get(rig, "/echo").status, 200);
}

static void https_origins_are_verified_and_pooled(void **state)
{
    struct rig *rig = *state;
    const char *path = daemon_path(&rig->daemon, "origin.pem");
    make_certificate(path, "IP:127.0.0.1");
    origin_use_tls(rig->origin, server_context_from(path));
    write_text_file(daemon_path(&rig->daemon, "hosts"), "127.0.0.1 wrong.test\n");
    rig->daemon.launcher = text("env CARES_HOSTS=%s", daemon_path(&rig->daemon, "hosts"));
    const char *settings = text("server.workers = 1\nsite main.origin = https://127.0.0.1:%u",
                                rig->daemon.origin_port);
    rig_start(rig, text("%s\nserver.ca_file = origin.pem", settings));
    assert_contains(client_send(rig, text("GET https://wrong.test:%u/ HTTP/1.1\r\nHost: a\r\n\r\n",
                                          rig->daemon.origin_port))
                        .body,
                    "hostname mismatch");
    rig->via_site = true;
    const char *body = pattern(1, 0, 3000000);
    assert_reply(client_get(rig, "/body/1/3000000"), 200, body);
    assert_reply(
        client_send(
            rig,
            text("%s%s", request_text(rig, "PUT", "/echo", "Content-Length: 3000000\r\n"), body)),
        200, body);
    assert_int_equal(origin_connections(rig->origin), 2);
    daemon_configure(&rig->daemon, settings);
    ctl(rig, "reload");
    assert_contains(client_get(rig, "/echo").head, "tls_certificate_error");
}

static struct wire *connect_securely(struct rig *rig, const char *name, const char *trusted)
{
    struct wire *wire = rig_keep(rig, wire_connect(rig->daemon.site_port));
    return wire_start_tls(wire, name, daemon_path(&rig->daemon, trusted)) ? wire : NULL;
}

static void sites_show_the_certificate_asked_for_and_reload_it(void **state)
{
    struct rig *rig = *state;
    make_certificate(daemon_path(&rig->daemon, "a.pem"), "DNS:a.test");
    make_certificate(daemon_path(&rig->daemon, "b.pem"), "DNS:b.test");
    rig_start(rig, text("site main.certificate = a.pem\nsite b.host = b.test\nsite b.certificate = "
                        "b.pem\nsite b.key = b.pem.key\n"
                        "site b.listen = %u\nsite b.origin = 127.0.0.1:%u",
                        rig->daemon.site_port, rig->daemon.origin_port));
    assert_non_null(connect_securely(rig, "a.test", "a.pem"));
    struct wire *wire = connect_securely(rig, "b.test", "b.pem");
    assert_non_null(wire);
    for (int i = 0; i < 2; i++) {
        wire_send(wire, text("GET /body/1/2000000 HTTP/1.1\r\nHost: b.test\r\n%s\r\n",
                             i ? "Connection: close\r\n" : ""));
        assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 2000000));
    }
    assert_true(wire_is_closed(wire) && !wire->reset);
    assert_contains(ctl(rig, "stack"), "https://b.test/body/1/2000000");
    assert_int_equal(get_site(rig, "a.test", "/").status, 0);
    make_certificate(daemon_path(&rig->daemon, "b.pem"), "DNS:b.test");
    assert_null(connect_securely(rig, "b.test", "b.pem"));
    ctl(rig, "reload");
    assert_non_null(connect_securely(rig, "b.test", "b.pem"));
    make_certificate(daemon_path(&rig->daemon, "c.pem"), "DNS:b.test");
    shell("cd %s && cp c.pem.key b.pem.key", rig->daemon.folder);
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "cannot use the certificate");
}

static void a_parent_gets_requests_and_tunnels_but_for_exceptions(void **state)
{
    struct rig *rig = *state;
    struct origin *parent = origin_start();
    rig_start(
        rig,
        text("server.parent = http://me:p%%40ss@127.0.0.1:%u\nserver.parent_except = 127.0.0.1",
             origin_port(parent)));
    origin_replies(parent, "far.test:2000", "HTTP/1.1 200 OK\r\n\r\nhello" THEN_ECHO);
    origin_replies(parent, "http://far.test/denied", reply_with(407, "", ""));
    assert_reply(client_send(rig, "GET http://far.test/body/1/5 HTTP/1.1\r\nHost: a\r\n\r\n"), 200,
                 pattern(1, 0, 5));
    assert_contains(origin_last(parent, NULL).head, "GET http://far.test/body/1/5 ");
    assert_string_equal(field(origin_last(parent, NULL), "Proxy-Authorization"),
                        "Basic bWU6cEBzcw==");
    struct wire *wire = client_connect(rig);
    wire_send(wire, "CONNECT far.test:2000 HTTP/1.1\r\n\r\nping");
    assert_int_equal(wire_read_head(wire).status, 200);
    assert_string_equal(wire_read(wire, 9), "helloping");
    assert_contains(client_send(rig, "GET http://far.test/denied HTTP/1.1\r\nHost: a\r\n\r\n").body,
                    "refuses our credentials");
    client_get(rig, "/echo");
    assert_lacks(origin_last(rig->origin, NULL).head, "Basic");
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
    assert_lacks(ctl(rig, "get"), "p%40ss");
    origin_stop(parent);
}

static void a_port_is_forwarded_untouched(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, text("forward raw.listen = %u\nforward raw.to = 127.0.0.1:%u",
                        rig->daemon.spare_port, rig->daemon.origin_port));
    origin_replies(rig->origin, "is", "nor this" THEN_CLOSE);
    struct wire *wire = rig_keep(rig, wire_connect(rig->daemon.spare_port));
    wire_send(wire, "this is not HTTP\r\n\r\n");
    assert_string_equal(wire_read(wire, 100), "nor this");
}

static void the_pac_file_names_the_proxy_as_the_client_does(void **state)
{
    struct rig *rig = *state;
    struct message pac =
        client_send(rig, "GET /wpad.dat HTTP/1.1\r\nHost: gateway.test:3128\r\n\r\n");
    assert_contains(pac.body, "return \"PROXY gateway.test:3128\";");
    assert_string_equal(field(pac, "Content-Type"), "application/x-ns-proxy-autoconfig");
    assert_int_equal(client_send(rig, "GET /proxy.pac HTTP/1.1\r\nHost: a\";evil()\r\n\r\n").status,
                     400);
}

static void an_intermediate_authority_may_be_trusted_alone(void **state)
{
    struct rig *rig = *state;
    make_certificate(daemon_path(&rig->daemon, "root"), "DNS:root.test");
    const char *issue = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    assert_int_equal(
        shell("cd %1$s && %2$s -subj /CN=middle -CA root -keyout middle.key -out middle && %2$s "
              "-subj /CN=leaf -addext subjectAltName=IP:127.0.0.1 -CA middle -CAkey middle.key "
              "-keyout leaf.key -out leaf && cat leaf.key >>leaf",
              rig->daemon.folder, issue)
            .status,
        0);
    origin_use_tls(rig->origin, server_context_from(daemon_path(&rig->daemon, "leaf")));
    rig_start(rig, text("server.ca_file = middle\nsite main.origin = https://127.0.0.1:%u",
                        rig->daemon.origin_port));
    rig->via_site = true;
    assert_int_equal(client_get(rig, "/body/1/9").status, 200);
}

static void an_idle_connection_ends_with_close_notify(void **state)
{
    struct rig *rig = *state;
    make_certificate(daemon_path(&rig->daemon, "a.pem"), "DNS:a.test");
    rig_start(rig, "site main.certificate = a.pem\nserver.idle_timeout = 100ms");
    rig->via_site = true;
    struct wire *wire = client_connect(rig);
    assert_true(wire_start_tls(wire, "a.test", daemon_path(&rig->daemon, "a.pem")));
    wire_send(wire, request_text(rig, "GET", "/body/1/9", ""));
    assert_int_equal(wire_read_reply(wire).status, 200);
    assert_int_equal(SSL_get_error(wire->tls, SSL_read(wire->tls, &(char){0}, 1)),
                     SSL_ERROR_ZERO_RETURN);
}

static const char *handshake_report(struct rig *rig, const char *options)
{
    return shell("printf 'GET / HTTP/1.0\\r\\n\\r\\n' | openssl s_client -ign_eof -connect "
                 "127.0.0.1:%u %s",
                 rig->daemon.site_port, options)
        .out;
}

static void the_cheapest_cipher_is_chosen_and_a_session_resumes_again_and_again(void **state)
{
    struct rig *rig = *state;
    make_certificate(daemon_path(&rig->daemon, "a.pem"), "DNS:a.test");
    rig_start(rig, "site main.certificate = a.pem");
    const char *rows[][2] = {
        {"TLS_AES_256_GCM_SHA384:TLS_AES_128_GCM_SHA256", "TLS_AES_128_GCM_SHA256"},
        {"TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256", "TLS_CHACHA20_POLY1305_SHA256"},
        {"TLS_AES_256_GCM_SHA384", "TLS_AES_256_GCM_SHA384"},
    };
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        assert_contains(handshake_report(rig, text("-ciphersuites %s", rows[i][0])),
                        text("Cipher is %s", rows[i][1]));
    const char *session = daemon_path(&rig->daemon, "session");
    assert_contains(handshake_report(rig, text("-sess_out %s0", session)), "New, TLSv1.3");
    for (int i = 0; i < 2; i++)
        assert_contains(
            handshake_report(rig, text("-sess_in %s%d -sess_out %s%d", session, i, session, i + 1)),
            "Reused, TLSv1.3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(sites_are_chosen_by_host_and_path),
        UNSTARTED_TEST(origins_are_balanced_and_fail_over),
        UNSTARTED_TEST(https_origins_are_verified_and_pooled),
        UNSTARTED_TEST(sites_show_the_certificate_asked_for_and_reload_it),
        UNSTARTED_TEST(a_parent_gets_requests_and_tunnels_but_for_exceptions),
        UNSTARTED_TEST(a_port_is_forwarded_untouched),
        RIG_TEST(the_pac_file_names_the_proxy_as_the_client_does),
        UNSTARTED_TEST(an_intermediate_authority_may_be_trusted_alone),
        UNSTARTED_TEST(an_idle_connection_ends_with_close_notify),
        UNSTARTED_TEST(the_cheapest_cipher_is_chosen_and_a_session_resumes_again_and_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
