/* Keeps a ring of ticket keys, and gives OpenSSL the one that a ticket names. */
#include "server/io/tls_tickets.h"

#include <openssl/core_names.h>
#include <openssl/rand.h>
#include <openssl/ssl.h>
#include <stdatomic.h>
#include <sys/mman.h>

#include "server/io/memory.h"
#include "shm/base/clock.h"

enum {
    NAME_SIZE = 16,
    VALID_KEYS = TICKET_LIFETIME_MS / TICKET_KEY_MS + 1,
    /* The master writes only the spare key, which workers do not use, so no lock is needed. */
    KEYS = VALID_KEYS + 1,
};

struct ticket_key {
    unsigned char name[NAME_SIZE];
    unsigned char cipher_key[32];
    unsigned char mac_key[32];
};

static struct key_ring {
    _Atomic unsigned current;
    int64_t current_since_ms;
    struct ticket_key keys[KEYS];
} * ring;

static EVP_CIPHER *cipher;

static void randomize(struct ticket_key *key)
{
    void *bytes = key;
    if (RAND_priv_bytes(bytes, sizeof *key) != 1)
        must_have(NULL);
}

static void open_ring(void)
{
    void *memory =
        mmap(NULL, sizeof *ring, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ring = must_have(memory == MAP_FAILED ? NULL : memory);
    madvise(ring, sizeof *ring, MADV_DONTDUMP);
    for (size_t i = 0; i < KEYS; i++)
        randomize(&ring->keys[i]);
    ring->current_since_ms = clock_ms();
    cipher = must_have(EVP_CIPHER_fetch(NULL, "AES-256-CBC", NULL));
}

void tls_tickets_rotate(int64_t now_ms)
{
    if (!ring)
        return;
    /* After a suspend, several keys may be due. */
    for (; now_ms - ring->current_since_ms >= TICKET_KEY_MS;
         ring->current_since_ms += TICKET_KEY_MS) {
        unsigned next = (ring->current + 1) % KEYS;
        ring->current = next;
        randomize(&ring->keys[(next + 1) % KEYS]);
    }
}

static struct ticket_key *find_key(const unsigned char name[static NAME_SIZE])
{
    unsigned current = ring->current;
    for (unsigned age = 0; age < VALID_KEYS; age++) {
        struct ticket_key *key = &ring->keys[(current + KEYS - age) % KEYS];
        if (memcmp(key->name, name, NAME_SIZE) == 0)
            return key;
    }
    return NULL;
}

/* See SSL_CTX_set_tlsext_ticket_key_evp_cb(3). */
static int on_ticket(SSL *session, unsigned char *name, unsigned char *iv,
                     EVP_CIPHER_CTX *cipher_state, EVP_MAC_CTX *mac, int is_new)
{
    enum {
        FAILED = -1,
        UNKNOWN_KEY = 0,
        ACCEPTED = 1,
        ACCEPTED_AND_RENEWED = 2
    };
    static char digest[] = "SHA256";
    struct ticket_key *key = is_new ? &ring->keys[ring->current] : find_key(name);
    if (!key)
        return UNKNOWN_KEY;
    if (is_new) {
        memcpy(name, key->name, NAME_SIZE);
        if (RAND_bytes(iv, EVP_CIPHER_get_iv_length(cipher)) != 1)
            return FAILED;
    }
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_end(),
    };
    if (!EVP_MAC_init(mac, key->mac_key, sizeof key->mac_key, parameters) ||
        !EVP_CipherInit_ex(cipher_state, cipher, NULL, key->cipher_key, iv, is_new))
        return FAILED;
    /* A client of TLS 1.3 uses a ticket only once. In TLS 1.2 a session expires before its key. */
    return !is_new && SSL_version(session) >= TLS1_3_VERSION ? ACCEPTED_AND_RENEWED : ACCEPTED;
}

void tls_tickets_enable(SSL_CTX *context)
{
    if (!ring)
        open_ring();
    SSL_CTX_set_timeout(context, TICKET_LIFETIME_MS / 1000);
    SSL_CTX_set_num_tickets(context, 1); /* each resumption brings a new ticket */
    SSL_CTX_set_tlsext_ticket_key_evp_cb(context, on_ticket);
}
