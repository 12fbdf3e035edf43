/* Each kind of registry with its real client. The script "client" beside this runs those. */
#include "tests/support/disk_rig.h"
#include "tests/support/registry_rig.h"

/* The package is too large for this memory. */
#define PACKAGE_SIZE 3000000

/* It has none of this machine's settings, and anything that it asks of another host is refused. */
static const char *run_client(struct rig *rig, const char *kind, const char *job)
{
    const char *setup = daemon_path(&rig->daemon, "setup");
    write_text_file(setup, ctl(rig, "setup r"));
    struct outcome_of_run run =
        shell("env -i PATH=\"$PATH\" HOME=\"$HOME\" ${RUSTUP_HOME:+RUSTUP_HOME=$RUSTUP_HOME} "
              "https_proxy=http://127.0.0.1:%u no_proxy=127.0.0.1 UPSTREAM=%s UPSTREAM_URL=%s "
              "URL=%s SETUP=\"$(cat %s)\" tests/clients/registry/client %s %s",
              rig->daemon.spare_port, upstream.folder, rig_url(rig, ""), registry_url(&rig->daemon),
              setup, kind, job);
    if (run.status != 0)
        fail_msg("%s %s:\n%s", kind, job,
                 run.err + (strlen(run.err) > 900 ? strlen(run.err) - 900 : 0));
    return run.out;
}

static void installs(struct rig *rig, const char *kind, const char *version, bool is_fetched)
{
    uint64_t before = upstream.bytes;
    assert_string_equal(run_client(rig, kind, "install"), text("%s\n", version));
    assert_in_range(upstream.bytes - before, is_fetched ? PACKAGE_SIZE : 0,
                    is_fetched ? PACKAGE_SIZE * 1.1 : 0);
}

static void cold_warm_released_and_down(struct rig *rig, const char *kind)
{
    const char *settings = registry_settings(rig->daemon.origin_port, text("%s\n" WITH_DISK, kind));
    rig_start(rig, settings);
    upstream.wants_tokens = upstream.redirects = true;
    run_client(rig, kind, "publish 1.0.0");
    installs(rig, kind, "1.0.0", true);
    installs(rig, kind, "1.0.0", false);
    run_client(rig, kind, "publish 1.1.0");
    installs(rig, kind, "1.1.0", true);
    upstream.outage = 429;
    installs(rig, kind, "1.1.0", false);
    upstream.outage = 503;
    reboot_with(rig, SIGTERM, settings);
    installs(rig, kind, "1.1.0", false);
}

static void apt_get(void **state)
{
    cold_warm_released_and_down(*state, "apt");
}

static void dnf(void **state)
{
    cold_warm_released_and_down(*state, "rpm");
}

static void pip(void **state)
{
    cold_warm_released_and_down(*state, "pypi");
}

static void npm(void **state)
{
    cold_warm_released_and_down(*state, "npm");
}

static void skopeo(void **state)
{
    cold_warm_released_and_down(*state, "oci");
}

static void go(void **state)
{
    cold_warm_released_and_down(*state, "go");
}

static void cargo(void **state)
{
    cold_warm_released_and_down(*state, "cargo");
}

static void mvn(void **state)
{
    cold_warm_released_and_down(*state, "maven");
}

static void skopeo_with_a_real_registry(void **state)
{
    struct rig *rig = *state;
    const char *log = daemon_path(&rig->daemon, "registry.log");
    const char *config = daemon_path(&rig->daemon, "registry.yml");
    uint16_t port = rig->daemon.peer_port;
    write_text_file(config, text("version: 0.1\nstorage: {filesystem: {rootdirectory: %s}}\n"
                                 "http: {addr: '127.0.0.1:%u'}\n",
                                 upstream.folder, port));
    pid_t registry = spawn(log, text("exec docker-registry serve %s", config));
    await_that(strstr(read_file(log), "listening on"));
    rig_start(rig, registry_settings(port, "oci\n" WITH_DISK));
    for (size_t release = 1; release <= 2; release++) {
        run_client(rig, "pushed", text("publish %zu", release));
        assert_string_equal(run_client(rig, "pushed", "install"), text("%zu\n", release));
        assert_string_equal(run_client(rig, "pushed", "install"), text("%zu\n", release));
        await_that(count_in(read_file(log), "\"GET /v2/demo/blobs/") == 2 * release);
        assert_int_equal(count_in(read_file(log), "\"GET /v2/demo/manifests/"), release);
    }
    finish(registry, SIGKILL);
    assert_string_equal(run_client(rig, "pushed", "install"), "2\n");
}

static void a_layer_of_2_gb_goes_to_four_clients_in_one_fetch(void **state)
{
    struct rig *rig = *state;
    const char *zeros = upstream_file("/zeros");
    const char *path = text("/v2/app/blobs/sha256:%.64s",
                            shell("truncate -s 2G %1$s && openssl sha256 -r %1$s", zeros).out);
    assert_int_equal(rename(zeros, upstream_file(path)), 0);
    upstream.wants_tokens = upstream.redirects = true;
    assert_string_equal(
        shell("for client in 1 2 3 4; do { curl -sS --noproxy '*' -H \"Authorization: Bearer "
              "anonymous-$client\" %s%s | cmp - %s && echo same; } & done; wait",
              registry_url(&rig->daemon), path, upstream_file(path))
            .out,
        text_repeat("same\n", 4));
    assert_int_equal(upstream.bytes, UINT64_C(2) << 30);
    for (size_t i = 0; i < 2; i++) {
        long peak_kb = process_figure(daemon_worker(&rig->daemon, i), "VmHWM");
        print_message("worker %zu has had %ld KiB resident at most\n", i, peak_kb);
        assert_in_range(peak_kb, 1, 64 * 1024);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(apt_get, NULL),
        REGISTRY_TEST(dnf, NULL),
        REGISTRY_TEST(pip, NULL),
        REGISTRY_TEST(npm, NULL),
        REGISTRY_TEST(skopeo, NULL),
        REGISTRY_TEST(go, NULL),
        REGISTRY_TEST(cargo, NULL),
        REGISTRY_TEST(mvn, NULL),
        REGISTRY_TEST(skopeo_with_a_real_registry, NULL),
        REGISTRY_TEST(a_layer_of_2_gb_goes_to_four_clients_in_one_fetch,
                      "oci\ncache.disk = store\ncache.disk_size = 5G"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
