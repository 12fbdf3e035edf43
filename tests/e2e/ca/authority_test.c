/* The inspecting authority: making it, taking the operator's own, and keeping its key apart. */
#include <fcntl.h>
#include <openssl/core_names.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <sys/stat.h>

#include "tests/support/inspecting_rig.h"

#define NEW_CERTIFICATE "openssl req -x509 -nodes -addext keyUsage=critical,keyCertSign "
#define CURVE "-newkey ec -pkeyopt ec_paramgen_curve:P-384 "

static const char *in_folder(struct rig *rig, const char *commands)
{
    struct outcome_of_run run = shell("cd %s && umask 077 && %s", rig->daemon.folder, commands);
    assert_row(run.status == 0, run.err);
    return run.out;
}

static struct outcome_of_run check(struct rig *rig, const char *settings)
{
    daemon_configure(&rig->daemon, text("server.ca_file = origin.pem\n%s", settings));
    return shell("%s -t -c %s", program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf"));
}

static void it_is_made_once_for_its_hosts_alone(void **state)
{
    struct rig *rig = *state;
    struct stat status;
    const char *settings = INSPECTING "server.state = state";
    assert_contains(check(rig, settings).out, "a new authority will be made");
    assert_int_equal(access(daemon_path(&rig->daemon, "state"), F_OK), -1);
    inspecting_start(rig, settings);
    assert_true(stat(daemon_path(&rig->daemon, "state/authority.pem"), &status) == 0 &&
                (status.st_mode & 0777) == 0600);
    const char *certificate = ctl(rig, "ca");
    assert_lacks(certificate, "PRIVATE");
    assert_reply(client_send(rig, "GET /ca.crt HTTP/1.1\r\nHost: a\r\n\r\n"), 200, certificate);
    static const char *const names[] = {"DNS:pkg.test", "DNS:bank.test", "DNS:xpkg.test",
                                        "IP:192.0.2.1", "IP:2001:db8::1"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *verdict = in_folder(
            rig, text("openssl req -x509 -nodes " CURVE
                      "-subj /O=x -keyout key -CA state/authority.pem -addext subjectAltName=%s | "
                      "openssl verify -CAfile state/authority.pem 2>&1 || true",
                      names[i]));
        assert_contains(verdict, i == 0 ? "OK" : "subtree violation");
    }
    daemon_stop(&rig->daemon, SIGKILL);
    inspecting_start(rig, settings);
    assert_string_equal(ctl(rig, "ca"), certificate);
    assert_int_equal(count_in(daemon_log(&rig->daemon), "this is a new authority"), 1);
}

static void hosts_that_outgrow_it_are_refused_with_the_mend(void **state)
{
    struct rig *rig = *state;
    const char *certificate = ctl(rig, "ca");
    assert_int_equal(check(rig, "inspect.hosts = a.b.pkg.test").status, 0);
    assert_contains(check(rig, "inspect.hosts = *").err, "name each host");
    assert_contains(check(rig, "inspect.hosts = *.test").err, "two labels");
    assert_contains(check(rig, "inspect.hosts = pkg.test, bank.test, 127.0.0.1").err,
                    "do not cover bank.test");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "move the file away and reload");
    assert_string_equal(ctl(rig, "ca"), certificate);
    assert_int_equal(get_inside(rig, "/body/1/9").status, 200);
    check(rig, "inspect.hosts = pkg.test, bank.test, 127.0.0.1\ninspect.authority = new.pem");
    assert_contains(daemon_ctl(&rig->daemon, "reload").err, "the authority that clients trust is");
    check(rig, "inspect.hosts = pkg.test, bank.test, 127.0.0.1");
    in_folder(rig, "mv authority.pem old.pem");
    assert_contains(ctl(rig, "reload"), "this is a new authority");
    inside(rig, "bank.test");
    inside(rig, "127.0.0.1");
}

static void the_operator_may_supply_an_intermediate(void **state)
{
    struct rig *rig = *state;
    in_folder(rig, NEW_CERTIFICATE CURVE
              "-subj /CN=root -keyout root.key -out root.crt && " NEW_CERTIFICATE
              "-newkey rsa:2048 -subj /CN=middle -CA root.crt -CAkey root.key -keyout middle.key "
              "-out middle.crt && "
              "cat middle.key root.crt middle.crt | sed 's/$/\\r/' >own.pem && chmod 644 own.pem");
    inspecting_start(rig, INSPECTING "inspect.authority = own.pem");
    assert_true(wire_verify_tls(tunnel_to(rig, "pkg.test"), "pkg.test",
                                daemon_path(&rig->daemon, "root.crt")));
    assert_contains(daemon_log(&rig->daemon), "own.pem expires in ");
    assert_contains(daemon_log(&rig->daemon), "others may read or replace the authority's key");
    assert_int_equal(count_in(ctl(rig, "ca"), "BEGIN CERTIFICATE"), 2);
}

static void a_file_that_will_not_do_is_left_as_it_is(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[][2] = {
        {"true", "no certificate"},
        {"cat a.crt", "no key"},
        {"cat a.crt; openssl pkey -in a.key -aes128 -passout pass:x", "without a password"},
        {"cat a.crt origin.pem.key", "not that of any of its certificates"},
        {"cat a.key; openssl req -x509 -key a.key -subj /CN=a -addext basicConstraints=CA:FALSE",
         "not an authority's"},
        {"cat a.key; openssl x509 -in a.crt -key a.key -days 0", "has expired"},
    };
    in_folder(rig, NEW_CERTIFICATE CURVE "-subj /CN=a -keyout a.key -out a.crt");
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *before = in_folder(rig, text("(%s) | tee authority.pem", rows[i][0]));
        assert_contains(check(rig, INSPECTING).err, rows[i][1]);
        assert_false(daemon_start(&rig->daemon));
        assert_string_equal(read_file(daemon_path(&rig->daemon, "authority.pem")), before);
    }
    in_folder(rig, "(cat a.key; openssl req -x509 -key a.key -subj /CN=a) >authority.pem");
    assert_contains(check(rig, INSPECTING).out, "strict clients");
    assert_contains(check(rig, INSPECTING "inspect.authority = no/such/file").err,
                    "set [server] state");
}

static void certificates_are_renewed_and_nothing_else_changes(void **state)
{
    struct rig *rig = *state;
    const X509 *first = SSL_get0_peer_certificate(inside(rig, "pkg.test")->tls);
    ctl(rig, "set cache.distance 25%");
    await_that(get_inside(rig, "/body/1/9").status == 200 &&
               X509_cmp_current_time(X509_get0_notAfter(first)) < 0);
    assert_cache_status(get_inside(rig, "/body/1/9"), "hit");
    assert_contains(ctl(rig, "get cache.distance"), "25%");
}

static bool memory_holds(pid_t pid, const void *secret, size_t length)
{
    int memory = open(text("/proc/%d/mem", pid), O_RDONLY | O_CLOEXEC);
    bool found = false;
    assert_true(memory >= 0);
    for (char *rest = read_file(text("/proc/%d/maps", pid)), *line;
         !found && *(line = strsep(&rest, "\n"));) {
        uint64_t start = strtoull(line, &line, 16);
        size_t size = (size_t)(strtoull(line + 1, &line, 16) - start);
        char *copy = strncmp(line, " rw", 3) == 0 ? malloc(size) : NULL;
        found = copy && pread(memory, copy, size, (off_t)start) > 0 &&
                memmem(copy, size, secret, length);
        free(copy);
    }
    close(memory);
    return found;
}

/* As a number in either order of bytes, or as the text of the file. */
static bool holds_key(pid_t pid, const char *path)
{
    unsigned char big[32];
    unsigned char little[32];
    BIGNUM *number = NULL;
    BIO *file = BIO_new_file(path, "r");
    EVP_PKEY *key = PEM_read_bio_PrivateKey(file, NULL, NULL, NULL);
    assert_true(EVP_PKEY_get_bn_param(key, OSSL_PKEY_PARAM_PRIV_KEY, &number));
    assert_true(BN_bn2binpad(number, big, sizeof big) > 0 &&
                BN_bn2lebinpad(number, little, sizeof little) > 0);
    BN_free(number);
    EVP_PKEY_free(key);
    BIO_free(file);
    const char *second_line =
        strchr(strchr(strstr(read_file(path), "BEGIN PRIVATE"), '\n') + 1, '\n') + 1;
    return memory_holds(pid, big, sizeof big) || memory_holds(pid, little, sizeof little) ||
           memory_holds(pid, second_line, 24);
}

static void no_worker_holds_its_key(void **state)
{
    struct rig *rig = *state;
    if (SANITIZED) /* its shadow memory is terabytes */
        skip();
    for (int reloads = 0; reloads < 2; reloads++, ctl(rig, "reload")) {
        pid_t worker = daemon_worker(&rig->daemon, 0);
        assert_int_equal(get_inside(rig, "/body/1/9").status, 200);
        /* The search does find a site's key, which a worker must have. */
        assert_true(holds_key(worker, daemon_path(&rig->daemon, "origin.pem.key")));
        assert_false(holds_key(worker, daemon_path(&rig->daemon, "authority.pem")));
        assert_false(holds_key(rig->daemon.pid, daemon_path(&rig->daemon, "authority.pem")));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        INSPECTING_TEST_WITH(it_is_made_once_for_its_hosts_alone, NULL),
        INSPECTING_TEST(hosts_that_outgrow_it_are_refused_with_the_mend),
        INSPECTING_TEST_WITH(the_operator_may_supply_an_intermediate, NULL),
        INSPECTING_TEST_WITH(a_file_that_will_not_do_is_left_as_it_is, NULL),
        INSPECTING_TEST_WITH(certificates_are_renewed_and_nothing_else_changes,
                             INSPECTING "inspect.lifetime = 6s"),
        INSPECTING_TEST_WITH(no_worker_holds_its_key,
                             INSPECTING "server.workers = 1\nsite main.certificate = origin.pem"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
