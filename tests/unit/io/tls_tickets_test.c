/* The rotation of ticket keys. */
#include "server/io/tls_tickets.h"

#include <openssl/ssl.h>

#include "tests/support/certificates.h"
#include "tests/support/process.h"
#include "tests/support/testing.h"

/* Runs a handshake in memory. Returns the client's new session, and sets `was_resumed`. */
static SSL_SESSION *shake_hands(SSL_CTX *context, const SSL_SESSION *offered, bool *was_resumed)
{
    SSL_CTX *client_context = SSL_CTX_new(TLS_client_method());
    SSL *client = SSL_new(client_context), *server = SSL_new(context);
    SSL_SESSION *copy = offered ? SSL_SESSION_dup(offered) : NULL;
    BIO *near, *far;
    assert_true(BIO_new_bio_pair(&near, 0, &far, 0) && SSL_set_session(client, copy));
    SSL_set_bio(client, near, near);
    SSL_set_bio(server, far, far);
    for (int flight = 0; flight < 2; flight++) {
        SSL_connect(client);
        SSL_accept(server);
    }
    SSL_read(client, &(char){0}, 1); /* takes the ticket */
    *was_resumed = SSL_session_reused(client);
    SSL_SESSION *session = SSL_SESSION_dup(SSL_get_session(client));
    SSL_SESSION_free(copy);
    SSL_free(client);
    SSL_free(server);
    SSL_CTX_free(client_context);
    return session;
}

static bool resumes(SSL_CTX *context, const SSL_SESSION *offered)
{
    bool was_resumed;
    SSL_SESSION_free(shake_hands(context, offered, &was_resumed));
    return was_resumed;
}

static void a_key_lasts_as_long_as_its_tickets(void **state)
{
    const char *folder = make_scratch(), *path = text("%s/a.pem", folder);
    make_certificate(path, "DNS:a.test");
    SSL_CTX *context = server_context_from(path);
    remove_scratch(folder);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    tls_tickets_enable(context);
    int64_t began_ms = clock_ms();
    SSL_SESSION *first = shake_hands(context, NULL, &(bool){0});

    tls_tickets_rotate(began_ms + TICKET_LIFETIME_MS);
    assert_true(resumes(context, first));
    SSL_SESSION *renewed = shake_hands(context, first, &(bool){0});

    tls_tickets_rotate(began_ms + TICKET_LIFETIME_MS + TICKET_KEY_MS);
    assert_false(resumes(context, first));
    assert_true(resumes(context, renewed));

    /* The ring has come round to the first key's place. */
    tls_tickets_rotate(began_ms + TICKET_LIFETIME_MS + TICKET_LIFETIME_MS);
    assert_false(resumes(context, first));
    SSL_SESSION_free(first);
    SSL_SESSION_free(renewed);
    SSL_CTX_free(context);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_lasts_as_long_as_its_tickets),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
