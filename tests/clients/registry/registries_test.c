/* Each kind of registry with its real client. The script "client" beside this runs those. */
#include "tests/support/disk_rig.h"
#include "tests/support/inspecting.h"
#include "tests/support/registry_rig.h"

/* The package is too large for this memory. */
#define PACKAGE_SIZE 3000000
#define CANNOT_RUN_HERE 77

struct client {
    const char *name, *kind;
    const char *upstream_path; /* optional */
    bool locks_to_mirror;      /* its lock file names the mirror that it was made through */
};

/* The client has none of this machine's settings, and anything that it asks of another host is
 * refused. A server that inspects is used as a proxy, and any other as a mirror. */
static const char *run_client(struct rig *rig, const char *name, const char *job)
{
    bool is_proxied = daemon_ctl(&rig->daemon, "ca").status == 0;
    const char *setup = daemon_path(&rig->daemon, "setup");
    write_text_file(
        setup, is_proxied ? text("%s%s", ctl(rig, "setup proxy"), ctl(rig, "setup certificate"))
                          : ctl(rig, "setup r"));
    const char *upstream_url =
        is_proxied ? text("https://pkg.test:%u", rig->daemon.origin_port) : rig_url(rig, "");
    struct outcome_of_run run =
        shell("env -i PATH=\"$PATH\" HOME=\"$HOME\" ${RUSTUP_HOME:+RUSTUP_HOME=$RUSTUP_HOME} "
              "http_proxy=http://127.0.0.1:%1$u https_proxy=http://127.0.0.1:%1$u "
              "no_proxy=127.0.0.1 UPSTREAM=%2$s UPSTREAM_URL=%3$s URL=%4$s SETUP=\"$(cat %5$s)\" "
              "tests/clients/registry/client %6$s %7$s",
              rig->daemon.spare_port, upstream.folder, upstream_url, registry_url(&rig->daemon),
              setup, name, job);
    if (run.status == CANNOT_RUN_HERE) {
        print_message("%s", run.err);
        skip();
    }
    if (run.status != 0)
        fail_msg("%s %s:\n%s", name, job,
                 run.err + (strlen(run.err) > 900 ? strlen(run.err) - 900 : 0));
    return run.out;
}

enum source {
    FROM_CACHE,
    FILE_FROM_CACHE, /* the index may be fetched, as another client asked for it in another form */
    FROM_UPSTREAM,
};

/* `manner` is "", "used" or "proxied", as the script explains. */
static void installs(struct rig *rig, const struct client *client, const char *manner,
                     const char *version, enum source source)
{
    uint64_t before = upstream.bytes;
    assert_string_equal(run_client(rig, client->name, text("install %s", manner)),
                        text("%s\n%s", version,
                             client->locks_to_mirror ? "its lock file names the gateway\n" : ""));
    uint64_t least = source == FROM_UPSTREAM ? PACKAGE_SIZE : 0;
    assert_in_range(upstream.bytes - before, least,
                    source == FROM_CACHE ? 0 : least + PACKAGE_SIZE / 10);
}

static const char *settings_for(const struct rig *rig, const struct client *client)
{
    return registry_settings(
        0, text("%s\nregistry r.upstream = %s\n" WITH_DISK, client->kind,
                rig_url(rig, client->upstream_path ? client->upstream_path : "")));
}

static void cold_and_warm(struct rig *rig, const struct client *client)
{
    rig_start(rig, settings_for(rig, client));
    upstream.wants_tokens = upstream.redirects = true;
    run_client(rig, client->kind, "publish 1.0.0");
    installs(rig, client, "", "1.0.0", FROM_UPSTREAM);
    installs(rig, client, "used", "1.0.0", FROM_CACHE);
}

/* This is for the first client of each kind. */
static void cold_warm_released_and_down(struct rig *rig, struct client client)
{
    cold_and_warm(rig, &client);
    run_client(rig, client.kind, "publish 1.1.0");
    installs(rig, &client, "", "1.1.0", FROM_UPSTREAM);
    upstream.outage = 429;
    installs(rig, &client, "", "1.1.0", FROM_CACHE);
    upstream.outage = 503;
    reboot_with(rig, SIGTERM, settings_for(rig, &client));
    installs(rig, &client, "", "1.1.0", FROM_CACHE);
}

static void cold_warm_and_down(struct rig *rig, struct client client)
{
    cold_and_warm(rig, &client);
    upstream.outage = 503;
    installs(rig, &client, "", "1.0.0", FROM_CACHE);
}

static void apt_get(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "apt", .kind = "apt"});
}

static void dnf(void **state)
{
    cold_warm_released_and_down(
        *state,
        (struct client){.name = "dnf", .kind = "rpm", .upstream_path = "/pub/fedora/linux"});
}

static void pip(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "pip", .kind = "pypi"});
}

static void uv(void **state)
{
    cold_warm_and_down(*state,
                       (struct client){.name = "uv", .kind = "pypi", .locks_to_mirror = true});
}

static void poetry(void **state)
{
    cold_warm_and_down(*state,
                       (struct client){.name = "poetry", .kind = "pypi", .locks_to_mirror = true});
}

static void npm(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "npm", .kind = "npm"});
}

static void pnpm(void **state)
{
    cold_warm_and_down(*state, (struct client){.name = "pnpm", .kind = "npm"});
}

static void yarn_1(void **state)
{
    cold_warm_and_down(*state,
                       (struct client){.name = "yarn1", .kind = "npm", .locks_to_mirror = true});
}

static void yarn(void **state)
{
    cold_warm_and_down(*state, (struct client){.name = "yarn", .kind = "npm"});
}

static void bun(void **state)
{
    cold_warm_and_down(*state,
                       (struct client){.name = "bun", .kind = "npm", .locks_to_mirror = true});
}

static void skopeo(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "skopeo", .kind = "oci"});
}

static void containerd(void **state)
{
    cold_warm_and_down(*state, (struct client){.name = "containerd", .kind = "oci"});
}

static void go(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "go", .kind = "go"});
}

static void cargo(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "cargo", .kind = "cargo"});
}

static void mvn(void **state)
{
    cold_warm_released_and_down(*state, (struct client){.name = "mvn", .kind = "maven"});
}

static void an_index_needs_no_simple_folder(void **state)
{
    struct rig *rig = *state;
    run_client(rig, "flat", "publish 1.0.0");
    installs(rig, &(struct client){.name = "pip"}, "", "1.0.0", FROM_UPSTREAM);
    upstream.outage = 503;
    installs(rig, &(struct client){.name = "pip"}, "", "1.0.0", FROM_CACHE);
    upstream.outage = 0;
    installs(rig, &(struct client){.name = "uv", .locks_to_mirror = true}, "", "1.0.0",
             FILE_FROM_CACHE);
}

/* Each client trusts the authority after the printed commands, and no lock file names the gateway.
 * The first client fetches the package for all. */
static void through_the_proxy(struct rig *rig, const char *kind, const char *const *names)
{
    origin_secure(rig->origin, daemon_path(&rig->daemon, "origin.pem"));
    daemon_use_test_names(&rig->daemon);
    rig_start(rig, registry_settings(0, text("%s\nregistry r.upstream = https://pkg.test:%u\n"
                                             "server.ca_file = origin.pem\n" INSPECTING WITH_DISK,
                                             kind, rig->daemon.origin_port)));
    run_client(rig, kind, "publish 1.0.0");
    for (size_t i = 0; names[i]; i++)
        installs(rig, &(struct client){.name = names[i]}, "proxied", "1.0.0",
                 i == 0 ? FROM_UPSTREAM : FILE_FROM_CACHE);
}

static void python_clients_through_the_proxy(void **state)
{
    through_the_proxy(*state, "pypi", (const char *[]){"pip", "uv", "poetry", NULL});
}

static void node_clients_through_the_proxy(void **state)
{
    through_the_proxy(*state, "npm", (const char *[]){"npm", "pnpm", "yarn1", "yarn", "bun", NULL});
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
        REGISTRY_TEST(uv, NULL),
        REGISTRY_TEST(poetry, NULL),
        REGISTRY_TEST(npm, NULL),
        REGISTRY_TEST(pnpm, NULL),
        REGISTRY_TEST(yarn_1, NULL),
        REGISTRY_TEST(yarn, NULL),
        REGISTRY_TEST(bun, NULL),
        REGISTRY_TEST(skopeo, NULL),
        REGISTRY_TEST(containerd, NULL),
        REGISTRY_TEST(go, NULL),
        REGISTRY_TEST(cargo, NULL),
        REGISTRY_TEST(mvn, NULL),
        REGISTRY_TEST(an_index_needs_no_simple_folder, "pypi\n" WITH_DISK),
        REGISTRY_TEST(python_clients_through_the_proxy, NULL),
        REGISTRY_TEST(node_clients_through_the_proxy, NULL),
        REGISTRY_TEST(skopeo_with_a_real_registry, NULL),
        REGISTRY_TEST(a_layer_of_2_gb_goes_to_four_clients_in_one_fetch,
                      "oci\ncache.disk = store\ncache.disk_size = 5G"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
