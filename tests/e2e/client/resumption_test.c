/* Where a TLS session is resumed, and where it is not. */
#include <openssl/ssl.h>

#include "tests/support/certificates.h"
#include "tests/support/inspecting_rig.h"

#define SITE "site main.certificate = a.pem\n"

static const int versions[] = {TLS1_2_VERSION, TLS1_3_VERSION};

/* Makes a handshake, offering `offered` unless that is NULL, and then a request, whose reply
 * follows any ticket. Returns the connection's session. */
static SSL *visit(struct wire *wire, int version, const char *name, const SSL *offered)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_max_proto_version(context, version);
    wire->tls = SSL_new(context);
    SSL_CTX_free(context);
    if (offered) {
        SSL_SESSION *copy = SSL_SESSION_dup(SSL_get_session(offered));
        assert_true(SSL_SESSION_has_ticket(copy) && SSL_set_session(wire->tls, copy));
        SSL_SESSION_free(copy);
    }
    if (name)
        SSL_set_tlsext_host_name(wire->tls, text("%s", name));
    assert_true(SSL_set_fd(wire->tls, wire->fd) && SSL_connect(wire->tls) == 1);
    wire_send(wire, "GET /body/1/5 HTTP/1.1\r\nHost: a.test\r\n\r\n");
    assert_int_not_equal(wire_read_reply(wire).status, 0);
    return wire->tls;
}

static SSL *visit_port(struct rig *rig, uint16_t port, int version, const char *name,
                       const SSL *offered)
{
    return visit(rig_keep(rig, wire_connect(port)), version, name, offered);
}

static bool resumes_at(struct rig *rig, uint16_t port, const char *name, const SSL *offered)
{
    return SSL_session_reused(visit_port(rig, port, SSL_version(offered), name, offered));
}

static bool resumes_in_tunnel(struct rig *rig, const char *host, const char *name,
                              const SSL *offered)
{
    return SSL_session_reused(visit(tunnel_to(rig, host), SSL_version(offered), name, offered));
}

static void start_with_certificate(struct rig *rig, const char *settings)
{
    make_certificate(daemon_path(&rig->daemon, "a.pem"), "DNS:a.test,DNS:b.test");
    rig_start(rig, settings);
}

static void assert_resumes_after_a_reload(struct rig *rig, uint16_t port)
{
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        const SSL *session = visit_port(rig, port, versions[i], "a.test", NULL);
        ctl(rig, "reload");
        /* Each resumed session is offered in turn, and the kernel picks the worker. */
        for (int round = 0; round < 8; round++) {
            session = visit_port(rig, port, versions[i], "a.test", session);
            assert_true(SSL_session_reused(session));
        }
    }
}

static void a_site_resumes_at_any_worker_after_a_reload(void **state)
{
    struct rig *rig = *state;
    start_with_certificate(rig, SITE);
    assert_resumes_after_a_reload(rig, rig->daemon.site_port);
}

static void a_registry_resumes_at_any_worker_after_a_reload(void **state)
{
    struct rig *rig = *state;
    skip_without("registry");
    start_with_certificate(rig,
                           text("registry r.kind = oci\nregistry r.upstream = http://127.0.0.1:%u\n"
                                "registry r.listen = 127.0.0.1:%u\nregistry r.certificate = a.pem",
                                rig->daemon.origin_port, rig->daemon.peer_port));
    assert_resumes_after_a_reload(rig, rig->daemon.peer_port);
}

static void a_session_stays_with_its_listener_name_and_certificate(void **state)
{
    struct rig *rig = *state;
    uint16_t port = rig->daemon.site_port;
    start_with_certificate(rig, text(SITE "site b.certificate = a.pem\nsite b.listen = "
                                          "127.0.0.1:%u\nsite b.origin = http://127.0.0.1:%u",
                                     rig->daemon.peer_port, rig->daemon.origin_port));
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        const SSL *first = visit_port(rig, port, versions[i], "a.test", NULL);
        assert_true(resumes_at(rig, port, "a.test", first));
        assert_false(resumes_at(rig, port, "b.test", first));
        assert_false(resumes_at(rig, port, NULL, first));
        assert_false(resumes_at(rig, rig->daemon.peer_port, "a.test", first));
        make_certificate(daemon_path(&rig->daemon, "a.pem"), "DNS:a.test");
        ctl(rig, "reload");
        await_that(!resumes_at(rig, port, "a.test", first));
    }
}

static void an_inspected_session_outlasts_a_reload_and_stays_with_its_host(void **state)
{
    struct rig *rig = *state;
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        const SSL *first = visit(tunnel_to(rig, "a.pkg.test"), versions[i], "a.pkg.test", NULL);
        ctl(rig, "reload");
        for (int round = 0; round < 4; round++)
            assert_true(resumes_in_tunnel(rig, "a.pkg.test", "a.pkg.test", first));
        assert_false(resumes_in_tunnel(rig, "pkg.test", "a.pkg.test", first));
        assert_false(resumes_in_tunnel(rig, "b.pkg.test", "a.pkg.test", first));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(a_site_resumes_at_any_worker_after_a_reload),
        UNSTARTED_TEST(a_registry_resumes_at_any_worker_after_a_reload),
        UNSTARTED_TEST(a_session_stays_with_its_listener_name_and_certificate),
        INSPECTING_TEST(an_inspected_session_outlasts_a_reload_and_stays_with_its_host),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
