/* Checks passwords on a thread, and caches the results under a hash of the credentials. */
#include "server/access/login.h"

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include "server/access/apr1.h"
#include "server/config/assets.h"
#include "server/io/memory.h"
#include "server/io/offload.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"

enum {
    CREDENTIALS_MAX = 1024, /* in base64, so the decoded text leaves room for a NUL */
    CACHED_RESULTS = 2048,
    WAYS = 4,                /* results in each set of the cache */
    KEEP_MS = 5 * 60 * 1000, /* a refusal is kept a tenth as long */
    QUEUE_MAX = 256,
};

/* The hash of a Proxy-Authorization value, so that no password stays in memory. */
struct digest {
    unsigned char bytes[SHA256_DIGEST_LENGTH];
};

struct cached_result {
    struct digest digest;
    const struct user *user; /* NULL for a refusal */
    int64_t until_ms;
};

/* A job for the thread. All requests with the same credentials share one. */
struct password_check {
    struct offload_job offloaded;
    LIST_ENTRY(password_check) link;
    struct digest digest;
    char credentials[CREDENTIALS_MAX]; /* "name:password" */
    const struct user *user;           /* the result; NULL for a refusal */
};

static struct cached_result cached_results[CACHED_RESULTS];
static LIST_HEAD(, login) waiting;

static LIST_HEAD(, password_check) checks;
static struct offload hasher = {.threads_wanted = 1};

/* Returns the user whose name and password these are, or NULL. Runs on the hasher's thread. */
static const struct user *try_credentials(char *credentials)
{
    static struct crypt_data scratch; /* the hasher has only one thread */
    const struct users *users = proxy.config->assets->users;
    const struct user *user = users_find(users, strsep(&credentials, ":"));
    if (!credentials || users->count == 0)
        return NULL;
    /* An unknown name takes as long as a known one, so timing does not reveal who exists. */
    const char *hash = (user ? user : users->items)->hash;
    char space[APR1_SIZE];
    const char *result = hash_is_apr1(hash) ? apr1_hash(credentials, hash, space)
                                            : crypt_rn(credentials, hash, &scratch, sizeof scratch);
    return result && strlen(result) == strlen(hash) &&
                   CRYPTO_memcmp(result, hash, strlen(hash)) == 0
               ? user
               : NULL;
}

static void run_check(struct offload_job *offloaded)
{
    struct password_check *check = CONTAINER_OF(offloaded, struct password_check, offloaded);
    check->user = try_credentials(check->credentials);
    explicit_bzero(check->credentials, sizeof check->credentials);
}

/* Returns the cached result for `digest` or, if there is none, the one in its set that expires
 * first. */
static struct cached_result *cache_way_for(const struct digest *digest)
{
    struct cached_result *set = &cached_results[(size_t)(digest->bytes[0] << 8 | digest->bytes[1]) %
                                                (CACHED_RESULTS / WAYS) * WAYS];
    struct cached_result *oldest = set;
    for (struct cached_result *way = set; way < set + WAYS; way++) {
        if (CRYPTO_memcmp(&way->digest, digest, sizeof *digest) == 0)
            return way;
        oldest = way->until_ms < oldest->until_ms ? way : oldest;
    }
    return oldest;
}

static void on_finished(struct offload_job *offloaded)
{
    struct password_check *check = CONTAINER_OF(offloaded, struct password_check, offloaded);
    *cache_way_for(&check->digest) =
        (struct cached_result){.digest = check->digest,
                               .user = check->user,
                               .until_ms = loop_now_ms() + (check->user ? KEEP_MS : KEEP_MS / 10)};
    LIST_REMOVE(check, link);
    free(check);
    /* Every waiting request asks again. Those with other credentials rejoin the list. */
    for (struct login *login; (login = LIST_FIRST(&waiting)); login_cancel(login))
        task_defer(login->task);
}

/* Starts a check of the credentials, unless one is already under way. */
static enum login_result queue_check(struct span encoded, const struct digest *digest)
{
    ASSERT(encoded.length <= CREDENTIALS_MAX);
    struct password_check *check;
    LIST_FOREACH (check, &checks, link)
        if (memcmp(&check->digest, digest, sizeof *digest) == 0)
            return LOGIN_PENDING;
    check = must_allocate(sizeof *check);
    *check = (struct password_check){.offloaded = {.work = run_check, .done = on_finished},
                                     .digest = *digest};
    void *decoded = check->credentials;
    const void *source = encoded.data;
    bool readable = EVP_DecodeBlock(decoded, source, (int)encoded.length) >= 0;
    if (readable && hasher.under_way < QUEUE_MAX && offload_start(&hasher, &check->offloaded)) {
        LIST_INSERT_HEAD(&checks, check, link);
        return LOGIN_PENDING;
    }
    free(check);
    return readable ? LOGIN_OVERLOADED : LOGIN_REFUSED;
}

enum login_result login_check(struct login *login, struct request *request, struct task *task)
{
    ASSERT(task && (!login->task || login->task == task));
    struct span encoded = head_value(&request->head, FIELD_PROXY_AUTHORIZATION);
    if (!span_skip(&encoded, SPAN("Basic ")) || encoded.length > CREDENTIALS_MAX)
        return LOGIN_REFUSED;
    encoded = span_trim(encoded);
    struct digest digest;
    EVP_Digest(encoded.data, encoded.length, digest.bytes, NULL, EVP_sha256(), NULL);
    const struct cached_result *cached = cache_way_for(&digest);
    if (cached->until_ms > loop_now_ms() &&
        CRYPTO_memcmp(&cached->digest, &digest, sizeof digest) == 0) {
        request->client.user = cached->user ? cached->user->name : NULL;
        return cached->user ? LOGIN_ACCEPTED : LOGIN_REFUSED;
    }
    enum login_result result = queue_check(encoded, &digest);
    if (result == LOGIN_PENDING && !login->task) {
        login->task = task;
        LIST_INSERT_HEAD(&waiting, login, link);
    }
    return result;
}

void login_cancel(struct login *login)
{
    if (login->task)
        LIST_REMOVE(login, link);
    login->task = NULL;
}
