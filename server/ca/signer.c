/* Both sides of the signer: the child, which signs and writes one JSON object to a pipe, and the
 * master, which turns that object into TLS contexts. */
#include "server/ca/signer.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "server/ca/ca_file.h"
#include "server/instance/paths.h"
#include "server/io/memory.h"
#include "server/io/tls.h"
#include "shm/base/assertion.h"
#include "shm/text/words.h"

enum {
    SLOW_CLOCK_SECONDS = 86400, /* certificates are backdated, for clients with slow clocks */
    TIMEOUT_SECONDS = 20,
};

#define HOW_TO_REPLACE                                                                             \
    "move the file away and reload, which makes a new authority, and install that on each client " \
    "(see cachectl-https(7))"

struct signer_params {
    const struct config *config;
    const char *path;
    enum if_missing if_missing;
};

static bool is_missing(const char *path)
{
    return lstat(path, &(struct stat){0}) < 0 && errno == ENOENT;
}

/* Reads the authority, or makes one as `if_missing` says. The folder [server] state is made too if
 * the file belongs in it. */
static bool find_authority(const struct signer_params *params, struct ca *ca, struct error *failure)
{
    const char *state = params->config->server.state;
    if (!is_missing(params->path) || params->if_missing == MISSING_FAIL)
        return ca_read(ca, params->path, failure);
    if (!ca_make(ca, &params->config->inspected, failure))
        return false;
    bool lacks_state =
        state && strncmp(params->path, state, strlen(state)) == 0 && is_missing(state);
    if (params->if_missing == MISSING_PRETEND) {
        int error = path_check_writable(lacks_state ? state : params->path, lacks_state);
        return !error || ca_fail_to_write(params->path, error, failure);
    }
    if (lacks_state)
        mkdir(state, 0750);
    return ca_write(ca, params->path, failure);
}

/* Returns the earliest time at which a certificate of the chain expires. */
static int64_t chain_ends_at(const struct ca *ca)
{
    int64_t end = INT64_MAX;
    for (int i = 0; i < sk_X509_num(ca->chain); i++) {
        int64_t own = x509_ends_at(sk_X509_value(ca->chain, i));
        end = own < end ? own : end;
    }
    return end;
}

static json_t *json_string_and_free(char *text)
{
    json_t *string = json_string(text);
    free(text);
    return string;
}

/* Signs a certificate for the first host of `wanted`, and checks that it verifies. Returns the PEM
 * that a server presents: that certificate and the authority's chain, without a self-signed root.
 * Returns NULL on failure. */
static json_t *sign_host(const struct signer_params *params, const struct ca *ca,
                         const struct x509_params *wanted, struct error *failure)
{
    X509 *certificate = x509_make_server(wanted, sk_X509_value(ca->chain, 0), ca->key);
    int verdict =
        certificate ? x509_check_server(certificate, ca->chain, false) : X509_V_ERR_UNSPECIFIED;
    if (verdict == X509_V_ERR_PERMITTED_VIOLATION || verdict == X509_V_ERR_EXCLUDED_VIOLATION)
        fail_because(failure,
                     "the name constraints of the authority %s do not cover %s; take that out of "
                     "[inspect] hosts, or " HOW_TO_REPLACE,
                     params->path, wanted->hosts[0]);
    else if (verdict != X509_V_OK)
        fail_because(failure, "the authority %s cannot vouch for %s: %s", params->path,
                     wanted->hosts[0],
                     certificate ? X509_verify_cert_error_string(verdict) : tls_last_error());
    if (verdict != X509_V_OK)
        return NULL;
    STACK_OF(X509) *shown = must_have(sk_X509_dup(ca->chain));
    bool has_root = X509_self_signed(sk_X509_value(shown, sk_X509_num(shown) - 1), false) == 1;
    sk_X509_unshift(shown, certificate);
    return json_string_and_free(x509_write_all(shown, 0, sk_X509_num(shown) - has_root));
}

/* Returns the answer that read_answer() reads, or NULL on failure. All hosts share one new key.
 * Little is freed here, because the process is about to exit. */
static json_t *sign_all(const struct signer_params *params, struct error *failure)
{
    const struct words *hosts = &params->config->inspected;
    bool is_new = is_missing(params->path);
    int64_t now = time(NULL);
    struct ca ca = {0};
    if (!find_authority(params, &ca, failure))
        return NULL;
    if (chain_ends_at(&ca) <= now) {
        fail_because(failure, "the authority %s has expired; " HOW_TO_REPLACE, params->path);
        return NULL;
    }
    int64_t ends_at = now + params->config->inspect.lifetime / 1000;
    struct x509_params wanted = {.key = x509_new_key(),
                                 .hosts = hosts->items,
                                 .host_count = 1,
                                 .begins_at = now - SLOW_CLOCK_SECONDS,
                                 .ends_at =
                                     ends_at < chain_ends_at(&ca) ? ends_at : chain_ends_at(&ca)};
    X509 *sample = x509_make_server(&wanted, sk_X509_value(ca.chain, 0), ca.key);
    int strict_verdict = sample ? x509_check_server(sample, ca.chain, true) : X509_V_OK;
    json_t *chains = json_array();
    for (; wanted.hosts < hosts->items + hosts->count; wanted.hosts++)
        if (json_array_append_new(chains, sign_host(params, &ca, &wanted, failure)) < 0)
            return NULL;
    return json_pack("{so so so sI sI sI sb sb si}", "chains", chains, "key",
                     json_string_and_free(x509_write_key(wanted.key)), "authority",
                     json_string_and_free(x509_write_all(ca.chain, 0, sk_X509_num(ca.chain))),
                     "signed_at", (json_int_t)now, "ends_at", (json_int_t)wanted.ends_at,
                     "authority_ends_at", (json_int_t)chain_ends_at(&ca), "new", is_new, "exposed",
                     ca.is_exposed, "strict", strict_verdict);
}

static _Noreturn void signer_main(const struct signer_params *params, int out)
{
    struct error failure;
    /* Keep the authority's key out of core dumps and away from debuggers. */
    prctl(PR_SET_DUMPABLE, 0);
    alarm(TIMEOUT_SECONDS);
    json_t *answer = sign_all(params, &failure);
    if (!answer)
        answer =
            json_pack("{ss}", "error", text_printable(failure.text, strlen(failure.text), false));
    char *text = json_dumps(answer, JSON_COMPACT);
    _exit(text && dprintf(out, "%s", text) > 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

/* Forks the signer and waits for its answer. Returns NULL if the signer died or could not be
 * started. */
static json_t *ask_signer(const struct signer_params *params)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return NULL;
    pid_t pid = fork();
    if (pid == 0)
        signer_main(params, ends[1]);
    close(ends[1]);
    FILE *stream = must_have(fdopen(ends[0], "r"));
    json_t *answer = json_loadf(stream, 0, NULL);
    fclose(stream);
    if (pid > 0)
        waitpid(pid, NULL, 0);
    return answer;
}

static bool read_answer(const json_t *answer, struct signing *signing, struct error *failure)
{
    const json_t *chains = json_object_get(answer, "chains");
    const char *key = json_string_value(json_object_get(answer, "key"));
    struct certificates *own = &signing->certificates;
    *signing = (struct signing){
        .certificates = {.of_hosts = must_allocate(json_array_size(chains) * sizeof(void *)),
                         .authority = must_have(
                             strdup(json_string_value(json_object_get(answer, "authority")))),
                         .signed_at = json_integer_value(json_object_get(answer, "signed_at")),
                         .ends_at = json_integer_value(json_object_get(answer, "ends_at")),
                         .authority_ends_at =
                             json_integer_value(json_object_get(answer, "authority_ends_at"))},
        .is_new = json_is_true(json_object_get(answer, "new")),
        .is_exposed = json_is_true(json_object_get(answer, "exposed"))};
    long verdict = (long)json_integer_value(json_object_get(answer, "strict"));
    signing->strict_error = verdict == X509_V_OK ? NULL : X509_verify_cert_error_string(verdict);
    for (; own->count < json_array_size(chains); own->count++) {
        own->of_hosts[own->count] =
            tls_server_context_of(json_string_value(json_array_get(chains, own->count)), key);
        if (!own->of_hosts[own->count]) {
            certificates_free(own);
            return fail_because(failure, "the authority's certificates cannot be used: %s",
                                tls_last_error());
        }
    }
    return true;
}

bool signer_run(const struct config *config, const char *path, enum if_missing if_missing,
                struct signing *signing, struct error *failure)
{
    ASSERT(config->inspected.count > 0);
    json_t *answer = ask_signer(
        &(struct signer_params){.config = config, .path = path, .if_missing = if_missing});
    const char *error = answer ? json_string_value(json_object_get(answer, "error"))
                               : "the process that signs certificates has failed";
    bool done = error ? fail_because(failure, "%s", error) : read_answer(answer, signing, failure);
    json_decref(answer);
    return done;
}
