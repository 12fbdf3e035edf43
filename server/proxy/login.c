#include "server/proxy/login.h"

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include "server/io/memory.h"
#include "server/io/watch.h"
#include "server/proxy/assets.h"
#include "server/proxy/proxy.h"

enum {
    CREDENTIALS_MAX = 1024,
    VERDICTS_KEPT = 2048,
    WAYS = 4,
    KEEP_MS = 5 * 60 * 1000,
    QUEUE_MAX = 256,
};

struct digest {
    unsigned char bytes[SHA256_DIGEST_LENGTH];
};

struct verdict_kept {
    struct digest digest;
    const struct user *user; /* NULL for a refusal */
    int64_t until_ms;
};

struct trial {
    struct digest digest;
    char credentials[CREDENTIALS_MAX];
    const struct user *user;
};

static struct verdict_kept verdicts[VERDICTS_KEPT];
static LIST_HEAD(, login) waiting;

/* A ring: the loop queues trials, the thread finishes them in order, and the loop collects them. */
static struct trial *trials;
static size_t queued, collected;
static _Atomic size_t finished;
static int queued_bell, finished_bell;

static const struct user *try_credentials(char *credentials)
{
    static struct crypt_data scratch;
    const struct users *users = proxy.config->assets->users;
    const struct user *user = users_find(users, strsep(&credentials, ":"));
    if (!credentials || users->count == 0)
        return NULL;
    /* An unknown name takes as long as a known one, so that timing tells nothing. */
    const char *hash = (user ? user : users->items)->hash;
    const char *result = crypt_rn(credentials, hash, &scratch, sizeof scratch);
    return result && strlen(result) == strlen(hash) &&
                   CRYPTO_memcmp(result, hash, strlen(hash)) == 0
               ? user
               : NULL;
}

static void *run_trials(void *unused)
{
    for (eventfd_t one; eventfd_read(queued_bell, &one) == 0; eventfd_write(finished_bell, 1)) {
        struct trial *trial = &trials[finished % QUEUE_MAX];
        trial->user = try_credentials(trial->credentials);
        explicit_bzero(trial->credentials, sizeof trial->credentials);
        finished++;
    }
    return NULL;
}

/* Its own place, or else the one in its set that is least worth keeping. */
static struct verdict_kept *place_for(const struct digest *digest)
{
    struct verdict_kept *set = &verdicts[(size_t)(digest->bytes[0] << 8 | digest->bytes[1]) %
                                         (VERDICTS_KEPT / WAYS) * WAYS];
    struct verdict_kept *oldest = set;
    for (struct verdict_kept *way = set; way < set + WAYS; way++) {
        if (CRYPTO_memcmp(&way->digest, digest, sizeof *digest) == 0)
            return way;
        oldest = way->until_ms < oldest->until_ms ? way : oldest;
    }
    return oldest;
}

static void on_finished(void *context, int events)
{
    eventfd_read(finished_bell, &(eventfd_t){0});
    for (; collected < finished; collected++) {
        const struct trial *trial = &trials[collected % QUEUE_MAX];
        *place_for(&trial->digest) = (struct verdict_kept){
            trial->digest, trial->user, loop_now_ms() + (trial->user ? KEEP_MS : KEEP_MS / 10)};
    }
    for (struct login *login; (login = LIST_FIRST(&waiting)); login_cancel(login))
        stream_wake(login->stream);
}

static bool start_thread(void)
{
    static struct watch *watch;
    pthread_t thread;
    if (watch)
        return true;
    trials = trials ? trials : must_allocate(QUEUE_MAX * sizeof *trials);
    queued_bell = queued_bell > 0 ? queued_bell : eventfd(0, EFD_SEMAPHORE | EFD_CLOEXEC);
    finished_bell = finished_bell > 0 ? finished_bell : eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (queued_bell < 0 || finished_bell < 0 ||
        pthread_create(&thread, NULL, run_trials, NULL) != 0)
        return false;
    pthread_detach(thread);
    watch = watch_start(finished_bell, POLLIN, on_finished, NULL);
    return true;
}

static enum login_verdict queue_trial(struct span encoded, const struct digest *digest)
{
    for (size_t number = collected; number < queued; number++)
        if (memcmp(&trials[number % QUEUE_MAX].digest, digest, sizeof *digest) == 0)
            return LOGIN_PENDING;
    if (queued - collected == QUEUE_MAX || !start_thread())
        return LOGIN_SWAMPED;
    struct trial *trial = &trials[queued % QUEUE_MAX];
    *trial = (struct trial){*digest};
    void *decoded = trial->credentials;
    const void *source = encoded.data;
    if (EVP_DecodeBlock(decoded, source, (int)encoded.length) < 0)
        return LOGIN_REFUSED;
    queued++;
    eventfd_write(queued_bell, 1);
    return LOGIN_PENDING;
}

enum login_verdict login_check(struct login *login, struct request *request, struct stream *client)
{
    struct span encoded = head_value(&request->head, FIELD_PROXY_AUTHORIZATION);
    if (!span_skip(&encoded, SPAN("Basic ")) || encoded.length > CREDENTIALS_MAX)
        return LOGIN_REFUSED;
    encoded = span_trim(encoded);
    struct digest digest;
    EVP_Digest(encoded.data, encoded.length, digest.bytes, NULL, EVP_sha256(), NULL);
    const struct verdict_kept *kept = place_for(&digest);
    if (kept->until_ms > loop_now_ms() &&
        CRYPTO_memcmp(&kept->digest, &digest, sizeof digest) == 0) {
        request->user = kept->user ? kept->user->name : NULL;
        return kept->user ? LOGIN_ACCEPTED : LOGIN_REFUSED;
    }
    enum login_verdict verdict = queue_trial(encoded, &digest);
    if (verdict == LOGIN_PENDING && !login->stream) {
        login->stream = client;
        LIST_INSERT_HEAD(&waiting, login, link);
    }
    return verdict;
}

void login_cancel(struct login *login)
{
    if (login->stream)
        LIST_REMOVE(login, link);
    login->stream = NULL;
}
