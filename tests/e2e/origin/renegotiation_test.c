/* Renegotiation of TLS 1.2, which a server may ask of us, and a client may not. */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdatomic.h>

#include "tests/support/certificates.h"
#include "tests/support/rig.h"

#define UPGRADE "Connection: Upgrade\r\nUpgrade: websocket\r\n"

/* The origin's threads and the test share these. */
static atomic_int handshakes, refusals, orderly_ends;
static char next_certificate[300];
static uint16_t origin_behind_parent;

static void count_events(const SSL *session, int event, int alert)
{
    /* OpenSSL reports the end of a handshake after a HelloRequest alone, too. */
    handshakes += event == SSL_CB_HANDSHAKE_DONE && !SSL_renegotiate_pending(session);
    refusals += event == SSL_CB_READ_ALERT && alert % 256 == SSL_AD_NO_RENEGOTIATION;
    orderly_ends += event == SSL_CB_READ_ALERT && alert % 256 == SSL_AD_CLOSE_NOTIFY;
}

static SSL_CTX *use_tls_1_2(struct rig *rig, struct origin *server)
{
    SSL_CTX *context = server_context_from(daemon_path(&rig->daemon, "origin.pem"));
    SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION);
    SSL_CTX_set_info_callback(context, count_events);
    origin_use_tls(server, context);
    return context;
}

static int set_up(void **state)
{
    rig_set_up(state);
    struct rig *rig = *state;
    handshakes = refusals = orderly_ends = 0;
    make_certificate(daemon_path(&rig->daemon, "origin.pem"), "IP:127.0.0.1");
    return 0;
}

static SSL_CTX *start_site(struct rig *rig, origin_handler *handler, const char *settings)
{
    SSL_CTX *context = use_tls_1_2(rig, rig->origin);
    origin_handles(rig->origin, handler);
    rig->via_site = true;
    rig_start(rig, text("server.workers = 1\nserver.ca_file = origin.pem\n"
                        "site main.origin = https://127.0.0.1:%u\n%s",
                        rig->daemon.origin_port, settings));
    return context;
}

/* Sends `before` and a HelloRequest in one packet. The next read carries out the handshake. */
static bool ask_to_renegotiate(struct wire *wire, const char *before)
{
    setsockopt(wire->fd, IPPROTO_TCP, TCP_CORK, &(int){1}, sizeof(int));
    bool is_sent =
        wire_send(wire, before) && SSL_renegotiate(wire->tls) && SSL_do_handshake(wire->tls) == 1;
    setsockopt(wire->fd, IPPROTO_TCP, TCP_CORK, &(int){0}, sizeof(int));
    return is_sent;
}

static bool renegotiate(struct wire *wire)
{
    if (!ask_to_renegotiate(wire, ""))
        return false;
    /* Without AUTO_RETRY, the read returns after the handshake, instead of waiting for data. */
    SSL_clear_mode(wire->tls, SSL_MODE_AUTO_RETRY);
    SSL_peek(wire->tls, &(char){0}, 1);
    SSL_set_mode(wire->tls, SSL_MODE_AUTO_RETRY);
    return !SSL_renegotiate_pending(wire->tls);
}

static bool renegotiate_first(struct origin *origin, struct wire *wire, struct message *request)
{
    return renegotiate(wire) && serve_pattern(origin, wire, request);
}

static void an_origin_may_renegotiate_before_each_reply(void **state)
{
    struct rig *rig = *state;
    start_site(rig, renegotiate_first, "");
    assert_reply(client_get(rig, "/body/1/900000"), 200, pattern(1, 0, 900000));
    assert_reply(client_get(rig, "/body/2/9"), 200, pattern(2, 0, 9));
    assert_int_equal(origin_connections(rig->origin), 1);
    assert_int_equal(handshakes, 3);
}

static bool renegotiate_meanwhile(struct origin *origin, struct wire *wire, struct message *request)
{
    return ask_to_renegotiate(wire, "") && serve_pattern(origin, wire, request);
}

/* After a GET, the connection goes into the pool, and is taken again, within the handshake. */
static void bodies_and_later_requests_outlast_a_renegotiation(void **state)
{
    struct rig *rig = *state;
    const char *body = pattern(1, 0, 3000000);
    start_site(rig, renegotiate_meanwhile, "");
    const char *upload = request_text(rig, "PUT", "/echo", "Content-Length: 3000000\r\n");
    assert_reply(client_get(rig, "/body/1/3000000"), 200, body);
    assert_reply(client_send(rig, text("%s%s", upload, body)), 200, body);
    assert_reply(client_get(rig, "/body/2/9"), 200, pattern(2, 0, 9));
    await_that(handshakes > (int)origin_connections(rig->origin));
}

static bool change_certificate(struct origin *origin, struct wire *wire, struct message *request)
{
    return SSL_use_certificate_file(wire->tls, next_certificate, SSL_FILETYPE_PEM) &&
           SSL_use_PrivateKey_file(wire->tls, next_certificate, SSL_FILETYPE_PEM) &&
           renegotiate_first(origin, wire, request);
}

static void the_new_handshake_is_verified_as_the_first_was(void **state)
{
    struct rig *rig = *state;
    snprintf(next_certificate, sizeof next_certificate, "%s", daemon_path(&rig->daemon, "next"));
    make_certificate(next_certificate, "IP:127.0.0.1");
    start_site(rig, change_certificate, "");
    assert_contains(client_get(rig, "/body/1/9").body, "cannot be trusted");

    make_certificate(next_certificate, "DNS:other.test");
    shell("cd %s && cat next >>origin.pem", rig->daemon.folder);
    ctl(rig, "reload");
    assert_contains(client_get(rig, "/body/1/9").body, "cannot be trusted");
    assert_contains(daemon_log(&rig->daemon), "address mismatch");
}

static bool switch_and_renegotiate(struct origin *origin, struct wire *wire,
                                   struct message *request)
{
    return ask_to_renegotiate(wire, "HTTP/1.1 101 Switching\r\n" UPGRADE "\r\n") &&
           !wire_is_closed(wire);
}

static void a_tunnel_ends_only_after_the_renegotiation(void **state)
{
    struct rig *rig = *state;
    start_site(rig, switch_and_renegotiate, "");
    struct wire *wire = client_begin(rig, "/ws", UPGRADE);
    shutdown(wire->fd, SHUT_WR);
    assert_int_equal(wire_read_head(wire).status, 101);
    await_that(orderly_ends == 1);
    assert_int_equal(handshakes, 2);
}

static bool be_parent(struct origin *origin, struct wire *wire, struct message *request)
{
    struct wire *server = wire_connect(origin_behind_parent);
    struct pollfd ends[] = {{wire->fd, POLLIN}, {server->fd, POLLIN}};
    const char *data;
    bool is_open = ask_to_renegotiate(wire, "HTTP/1.1 200 OK\r\n\r\n");
    while (is_open && poll(ends, 2, PATIENCE_MS) > 0) {
        size_t length = wire_read_some(ends[0].revents ? wire : server, SIZE_MAX, &data);
        is_open = length > 0 && wire_send_bytes(ends[0].revents ? server : wire, data, length);
    }
    wire_close(server);
    return false;
}

static void a_parent_may_renegotiate_around_a_tunnel(void **state)
{
    struct rig *rig = *state;
    struct origin *parent = origin_start();
    use_tls_1_2(rig, parent);
    use_tls_1_2(rig, rig->origin);
    origin_handles(parent, be_parent);
    origin_behind_parent = rig->daemon.origin_port;
    origin_replies(rig->origin, "/b", reply_with(200, FRESH, "b"));
    const char *url = text("https://127.0.0.1:%u/b", rig->daemon.origin_port);
    rig_start(rig, text("server.ca_file = origin.pem\nserver.parent = https://127.0.0.1:%u",
                        origin_port(parent)));
    ctl(rig, text("refresh %s", url));
    assert_contains(origin_last(parent, NULL).head, "CONNECT ");
    assert_int_equal(handshakes, 3);
    origin_stop(parent);
}

static int choose_http2(SSL *session, const unsigned char **chosen, unsigned char *length,
                        const unsigned char *offered, unsigned offered_length, void *unused)
{
    *chosen = (const unsigned char *)"h2";
    *length = 2;
    return SSL_TLSEXT_ERR_OK;
}

/* The preface of HTTP/2 reads as a request. */
static bool renegotiate_after_preface(struct origin *origin, struct wire *wire,
                                      struct message *request)
{
    const char *data;
    ask_to_renegotiate(wire, "");
    while (wire_read_some(wire, SIZE_MAX, &data) > 0)
        continue;
    return false;
}

static void an_origin_may_not_renegotiate_under_http2(void **state)
{
    struct rig *rig = *state;
    SSL_CTX_set_alpn_select_cb(
        start_site(rig, renegotiate_after_preface, "site main.origin_http2 = yes"), choose_http2,
        NULL);
    assert_int_equal(client_get(rig, "/a").status, 502);
    assert_true(refusals > 0);
    assert_int_equal(handshakes, origin_connections(rig->origin));
}

static void a_client_may_not_renegotiate(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, "site main.certificate = origin.pem");
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_info_callback(context, count_events);
    struct wire *wire = rig_keep(rig, wire_connect(rig->daemon.site_port));
    wire->tls = SSL_new(context);
    SSL_CTX_free(context);
    assert_true(SSL_set_fd(wire->tls, wire->fd) && SSL_connect(wire->tls) == 1);
    assert_false(ask_to_renegotiate(wire, ""));
    assert_int_equal(refusals, 1);
}

#define TLS_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, rig_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TLS_TEST(an_origin_may_renegotiate_before_each_reply),
        TLS_TEST(bodies_and_later_requests_outlast_a_renegotiation),
        TLS_TEST(the_new_handshake_is_verified_as_the_first_was),
        TLS_TEST(a_tunnel_ends_only_after_the_renegotiation),
        TLS_TEST(a_parent_may_renegotiate_around_a_tunnel),
        TLS_TEST(an_origin_may_not_renegotiate_under_http2),
        TLS_TEST(a_client_may_not_renegotiate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
