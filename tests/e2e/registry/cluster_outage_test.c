/* A cluster's registries when the upstream is down, and the replicas that outlast a node. */
#include "tests/support/fleet_rig.h"
#include "tests/support/registry_rig.h"

#define TWO_COPIES "cluster.copies = 2\n"
#define AS_JSON "Accept: application/vnd.pypi.simple.v1+json\r\n"
#define AS_MANIFEST "Accept: application/vnd.oci.image.manifest.v1+json\r\n"

/* Every node has a section of each of four kinds. The one for PyPI is the rig's "r". */
static const char *sections(const struct fleet *fleet)
{
    return text("registry r.kind = pypi\nregistry r.upstream = http://127.0.0.1:%1$u/r\n"
                "registry npm.upstream = http://127.0.0.1:%1$u/npm\n"
                "registry apt.upstream = http://127.0.0.1:%1$u/apt\n"
                "registry oci.upstream = http://127.0.0.1:%1$u\n",
                origin_port(fleet->origin));
}

static void start_nodes(struct fleet *fleet, size_t count, const char *settings)
{
    skip_without("cluster");
    upstream_open(fleet->origin, text("%s/upstream", fleet->folder));
    fleet_start_redis(fleet, "");
    while (fleet->count < count)
        fleet_add(fleet, text("%s%s", sections(fleet), settings));
    await_peers(fleet, count);
}

/* `path` is the upstream's. It begins with the section's name, except for an image. */
static struct message ask(const struct daemon *node, const char *method, const char *path,
                          const char *fields)
{
    struct wire *wire = wire_connect(node->forward_port);
    wire_send(wire, text("%s %s%s HTTP/1.1\r\nHost: gateway\r\n%s\r\n", method,
                         strncmp(path, "/v2/", 4) == 0 ? "/oci" : "", path, fields));
    struct message reply = strcmp(method, "HEAD") ? wire_read_reply(wire) : wire_read_head(wire);
    wire_close(wire);
    return reply;
}

static struct message get(const struct daemon *node, const char *path)
{
    return ask(node, "GET", path, "");
}

static size_t holders_of(const struct fleet *fleet, const char *url)
{
    size_t count = 0;
    for (const struct daemon *node = fleet->nodes; node < fleet->nodes + fleet->count; node++)
        count += node->pid && strstr(daemon_ctl(node, "stack --count 1000").out, text("%s\n", url));
    return count;
}

static size_t holders(const struct fleet *fleet, const char *path)
{
    return holders_of(fleet, node_url(fleet->nodes, path));
}

/* Returns the URL of an object that only one node has in memory, or NULL if there is none. */
static const char *find_only_copy(const struct fleet *fleet)
{
    const char *lists[FLEET_MAX];
    for (size_t i = 0; i < fleet->count; i++) {
        size_t index;
        const json_t *object;
        const json_t *stack = daemon_json(&fleet->nodes[i], "stack --count 1000");
        lists[i] = "\n";
        json_array_foreach (stack, index, object)
            lists[i] = text("%s%s\n", lists[i], json_string_value(json_object_get(object, "url")));
    }
    for (size_t i = 0; i < fleet->count; i++) {
        for (const char *line = lists[i]; line[1]; line = strchr(line + 1, '\n')) {
            const char *url = text("%.*s", (int)strcspn(line + 1, "\n") + 2, line);
            size_t count = 0;
            for (size_t j = 0; j < fleet->count; j++)
                count += strstr(lists[j], url) != NULL;
            if (count < 2 && !strstr(url, " (rewritten)"))
                return url;
        }
    }
    return NULL;
}

static void await_two_of_everything(const struct fleet *fleet)
{
    int64_t give_up_ms = clock_ms() + PATIENCE_MS;
    for (const char *url; (url = find_only_copy(fleet)); pause_for(give_up_ms))
        if (clock_ms() > give_up_ms)
            fail_msg("only one node has %s", url);
}

/* Puts version `version` of the project "a" upstream, and lists only that. Returns its file. */
static const char *release(int version)
{
    const char *wheel = text("/r/files/a-%d-py3-none-any.whl", version);
    const char *body = text("wheel %d", version);
    upstream_put(wheel, "", body);
    upstream_put("/r/simple/a/", "Content-Type: text/html\r\n",
                 text("<a href='%s#sha256=%s'>a-%d-py3-none-any.whl</a>", wheel,
                      hex_digest("SHA256", body), version));
    return wheel;
}

static void install_release(const struct daemon *node, int version)
{
    struct message index = get(node, "/r/simple/a/");
    assert_int_equal(index.status, 200);
    assert_row(strstr(index.body, text("a-%d-py3", version)), index.body);
    assert_reply(get(node, text("/r/files/a-%d-py3-none-any.whl", version)), 200,
                 text("wheel %d", version));
}

static void any_node_installs_in_an_outage_with_the_newest_index(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 4, "");
    for (int version = 1; version <= 3; version++) {
        release(version);
        install_release(&fleet->nodes[version % 3], version);
        /* Ages travel in whole milliseconds, and lose the time that a request takes. */
        int64_t installed_ms = clock_ms();
        await_that(clock_ms() > installed_ms + 500);
    }
    upstream.outage = 503;
    install_release(&fleet->nodes[3], 3);
    assert_row(strstr(field(get(&fleet->nodes[3], "/r/simple/a/"), "Cache-Status"), "peer-hit"),
               "the index");
    assert_true(get(&fleet->nodes[3], "/r/simple/unknown/").status >= 500);
    assert_int_equal(fleet_stat(fleet, "replicas_stored"), 0);
}

static void an_index_offers_the_versions_that_any_node_has(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 2, "");
    const char *stored = path_owned_by(fleet, 1, 2, "/r/files/a-1.%u-py3-none-any.whl");
    upstream_put(stored, "", "wheel");
    upstream_put("/r/simple/a/", "Content-Type: text/html\r\n",
                 text("<a href='%s'>%s</a><a href='/r/files/a-2-py3-none-any.whl'>"
                      "a-2-py3-none-any.whl</a>",
                      stored, strrchr(stored, '/') + 1));
    assert_row(strstr(get(fleet->nodes, "/r/simple/a/").body, "a-2-py3"), "before the outage");
    assert_reply(get(&fleet->nodes[1], stored), 200, "wheel");
    upstream.outage = 503;
    await_that(!strstr(get(fleet->nodes, "/r/simple/a/").body, "a-2-py3"));
    assert_row(strstr(get(fleet->nodes, "/r/simple/a/").body, stored), "in the outage");
    assert_reply(get(fleet->nodes, stored), 200, "wheel");
}

static void a_frozen_node_does_not_keep_another_from_answering(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 3, "server.workers = 1");
    upstream_put("/apt/dists/s/InRelease", "", "release");
    assert_reply(get(&fleet->nodes[2], "/apt/dists/s/InRelease"), 200, "release");
    upstream_put("/apt/dists/t/InRelease", "", "the only copy");
    assert_reply(get(&fleet->nodes[1], "/apt/dists/t/InRelease"), 200, "the only copy");
    pid_t worker = daemon_worker(&fleet->nodes[1], 0);
    upstream.outage = 503;
    signal_process(worker, SIGSTOP);
    struct message reply = get(fleet->nodes, "/apt/dists/s/InRelease");
    signal_process(worker, SIGCONT);
    assert_reply(reply, 200, "release");
    assert_true(daemon_stat(fleet->nodes, "peer_failures") > 0);
    /* The node is avoided for ten seconds now, but is still asked for what only it has. */
    int64_t thawed_ms = clock_ms();
    await_that(get(fleet->nodes, "/apt/dists/t/InRelease").status == 200);
    assert_in_range(clock_ms() - thawed_ms, 0, 9000);
}

/* One request of an install, and what its reply must have. */
struct step {
    const char *method, *path, *fields;
    int status;
    const char *part; /* of the head for a HEAD, and otherwise of the body */
};

static struct step file_step(const char *path, const char *fields, const char *body)
{
    upstream_put(path, fields, body);
    return (struct step){"GET", path, "", 200, body};
}

enum {
    STEPS = 12
};

/* Puts a package of each kind upstream, with `name` in all its paths. */
static void publish_packages(struct step steps[static STEPS], const struct fleet *fleet,
                             const char *name)
{
    const char *wheel = text("/r/files/%s-1-py3-none-any.whl", name);
    const char *tarball = text("/npm/@s/%1$s/-/%1$s-1.0.0.tgz", name);
    const char *manifest = text("{\"name\": \"%s\"}", name);
    const char *headed = text("{\"headed\": \"%s\"}", name);
    const char *layer = text("layer of %s", name);
    steps[0] = file_step(text("/r/simple/%s/", name), "Content-Type: text/html\r\n",
                         text("<a href='%s'>%s</a>", wheel, strrchr(wheel, '/') + 1));
    steps[0].part = strrchr(wheel, '/');
    steps[1] = file_step(wheel, "", "wheel");
    steps[2] = file_step(tarball, "", "tarball");
    steps[3] = file_step(text("/npm/@s/%s", name), "Content-Type: application/json\r\n",
                         text("{\"name\": \"@s/%s\", \"versions\": {\"1.0.0\": {\"dist\": "
                              "{\"tarball\": \"%s\"}}}}",
                              name, node_url(fleet->nodes, tarball)));
    steps[3].part = strrchr(tarball, '/');
    steps[4] = (struct step){"GET", text("/apt/dists/%s/InRelease", name), "", 404, ""};
    steps[5] = file_step(text("/apt/dists/%s/Release", name), "", "Suite: s\n");
    steps[6] = file_step(text("/apt/pool/main/%s_1_all.deb", name), "", "deb");
    put_manifest(name, "got", manifest);
    steps[7] = (struct step){"GET", text("/v2/%s/manifests/got", name), AS_MANIFEST, 200, manifest};
    steps[8] = (struct step){"HEAD", text("/v2/%s/manifests/headed", name), AS_MANIFEST, 200,
                             hex_digest("SHA256", headed)};
    steps[9] = (struct step){"GET", put_manifest(name, "headed", headed), AS_MANIFEST, 200, headed};
    steps[10] = (struct step){"GET", put_layer(name, layer), "", 200, layer};
    steps[11] = file_step(text("/apt/dists/%s/main/binary-all/Packages", name), "", "Package: p\n");
}

/* A node that knows a tag's digest, but lacks the manifest, redirects the client to the digest. */
static struct message take_step(const struct daemon *node, const struct step *step)
{
    struct message reply = ask(node, step->method, step->path, step->fields);
    const char *path = reply.status == 307 ? strstr(field(reply, "Location"), "/v2/") : NULL;
    return path ? ask(node, step->method, path, step->fields) : reply;
}

static void install(const struct daemon *node, const struct step steps[static STEPS])
{
    for (const struct step *step = steps; step < steps + STEPS; step++) {
        struct message reply;
        /* That redirect has to wait for the summary of the node that has the manifest. */
        await_that((reply = take_step(node, step)).status < 500 ||
                   strcmp(step->method, "HEAD") != 0);
        const char *content = strcmp(step->method, "HEAD") ? reply.body : reply.head;
        assert_row(reply.status == step->status && strstr(content, step->part),
                   text("%s %s\n%s%s", step->method, step->path, reply.head, content));
    }
}

/* Each node installs packages of its own, so whichever is lost has fetched some for the others. */
static void lose_node_and_upstream(struct fleet *fleet, size_t lost)
{
    struct step steps[3][STEPS];
    start_nodes(fleet, 3, TWO_COPIES);
    for (size_t i = 0; i < 3; i++) {
        publish_packages(steps[i], fleet, text("p%zu", i));
        install(&fleet->nodes[i], steps[i]);
    }
    await_two_of_everything(fleet);
    daemon_stop(&fleet->nodes[lost], SIGKILL);
    upstream.outage = 503;
    for (size_t node = 0; node < 3; node++)
        for (size_t i = 0; i < 3 && node != lost; i++)
            install(&fleet->nodes[node], steps[i]);
}

static void every_install_outlasts_the_first_node_and_the_upstream(void **state)
{
    lose_node_and_upstream(*state, 0);
}

static void every_install_outlasts_the_second_node_and_the_upstream(void **state)
{
    lose_node_and_upstream(*state, 1);
}

static void every_install_outlasts_the_third_node_and_the_upstream(void **state)
{
    lose_node_and_upstream(*state, 2);
}

static void a_burst_of_files_is_fetched_once_and_kept_twice(void **state)
{
    enum {
        FILES = 200
    };
    struct fleet *fleet = *state;
    struct wire *wires[FILES];
    start_nodes(fleet, 3, TWO_COPIES);
    for (int i = 0; i < FILES; i++) {
        const char *path = text("/apt/pool/main/p%d_1_all.deb", i);
        upstream_put(path, "", "deb");
        wires[i] = node_begin(fleet->nodes, "GET", path, "");
    }
    for (int i = 0; i < FILES; i++) {
        assert_reply(wire_read_reply(wires[i]), 200, "deb");
        wire_close(wires[i]);
    }
    await_that(fleet_stat(fleet, "objects") >= 2LL * FILES);
    await_two_of_everything(fleet);
    assert_in_range(fleet_stat(fleet, "objects"), 2 * FILES, 2 * FILES + FILES / 10);
    assert_int_equal(origin_requests(fleet->origin, NULL), FILES);
    assert_int_equal(fleet_stat(fleet, "replicas_failed"), 0);
}

static void a_large_file_is_copied_only_when_it_has_come(void **state)
{
    enum {
        HALF = 12 << 20
    };
    struct fleet *fleet = *state;
    skip_without("disk");
    start_nodes(fleet, 0, "");
    while (fleet->count < 2)
        fleet_add(fleet, text("%s" TWO_COPIES "cache.size = 16M\ncache.disk = %s/disk%zu\n"
                              "cache.disk_size = 128M",
                              sections(fleet), fleet->folder, fleet->count));
    await_peers(fleet, 2);
    const char *path = path_owned_by(fleet, 0, 2, "/apt/pool/main/large%u_1_all.deb");
    const char *half = text("%0*d", HALF, 0);
    origin_replies(fleet->origin, path,
                   text("HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: %d\r\n\r\n%s" THEN_WAIT
                        "%s",
                        2 * HALF, half, half));
    struct wire *wire = node_begin(fleet->nodes, "GET", path, "");
    assert_int_equal(wire_read_head(wire).status, 200);
    wire_read(wire, HALF / 2);
    assert_int_equal(daemon_stat(&fleet->nodes[1], "peer_requests"), 0);
    origin_release(fleet->origin);
    wire_read(wire, HALF / 2 + HALF);
    wire_close(wire);
    await_that(daemon_stat(&fleet->nodes[1], "replicas_stored") == 1);
    daemon_stop(fleet->nodes, SIGKILL);
    struct message reply = get(&fleet->nodes[1], path);
    assert_true(reply.complete && reply.length == (size_t)2 * HALF);
    assert_int_equal(origin_requests(fleet->origin, NULL), 1);
}

static void a_replica_follows_each_variant_and_version_of_an_index(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 2, TWO_COPIES);
    for (int version = 1; version <= 3; version++) {
        release(version);
        assert_int_equal(get(fleet->nodes, "/r/simple/a/").status, 200);
        await_that(daemon_stat(&fleet->nodes[1], "replicas_stored") == version);
    }
    upstream_put("/r/simple/a/", "Content-Type: application/vnd.pypi.simple.v1+json\r\n",
                 "{\"name\": \"in-json\", \"files\": []}");
    assert_int_equal(ask(fleet->nodes, "GET", "/r/simple/a/", AS_JSON).status, 200);
    await_that(daemon_stat(&fleet->nodes[1], "replicas_stored") == 4);
    assert_int_equal(origin_requests(fleet->origin, NULL), 4);
    daemon_stop(fleet->nodes, SIGKILL);
    upstream.outage = 503;
    assert_row(strstr(ask(&fleet->nodes[1], "GET", "/r/simple/a/", AS_JSON).body, "in-json"),
               "JSON");
    assert_row(strstr(ask(&fleet->nodes[1], "GET", "/r/simple/a/", "Accept: text/html\r\n").body,
                      "a-3-py3"),
               "HTML");
}

static void with_the_gateways_login_a_public_file_is_fetched_once(void **state)
{
    struct fleet *fleet = *state;
    write_text_file(text("%s/login", fleet->folder), GATEWAY_SECRET);
    start_nodes(fleet, 3, text(TWO_COPIES "registry apt.login_file = %s/login", fleet->folder));
    const char *body = text("%01000d", 0);
    for (size_t owner = 0; owner < 3; owner++) {
        const char *path = path_owned_by(fleet, owner, 3, "/apt/pool/main/p%u_1_all.deb");
        uint64_t bytes = upstream.bytes;
        upstream_put(path, "", body);
        for (size_t node = 0; node < 3; node++)
            assert_reply(get(&fleet->nodes[node], path), 200, body);
        await_that(holders(fleet, path) >= 2);
        /* The proof that a file is public takes its first byte. */
        assert_in_range(upstream.bytes - bytes, strlen(body), strlen(body) + 10);
    }
}

static void a_private_object_stays_on_its_node(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 2, TWO_COPIES "server.workers = 1");
    const char *paths[] = {"/r/simple/private/", "/r/files/private-1-py3-none-any.whl",
                           put_layer("private", "secret")};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        upstream_put(paths[i], "", "secret");
        for (int time = 0; time < 2; time++)
            assert_reply(ask(fleet->nodes, "GET", paths[i], GOOD_LOGIN), 200, "secret");
    }
    assert_int_equal(ask(fleet->nodes, "GET", "/r/simple/private-gone/", GOOD_LOGIN).status, 404);
    /* Orders are carried out in turn, so any for those objects would come before this one. */
    upstream_put("/apt/dists/s/InRelease", "", "release");
    get(fleet->nodes, "/apt/dists/s/InRelease");
    await_that(daemon_stat(&fleet->nodes[1], "replicas_stored") == 1);
    assert_int_equal(daemon_stat(&fleet->nodes[1], "objects"), 1);
    upstream.outage = 503;
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        assert_true(ask(&fleet->nodes[1], "GET", paths[i], GOOD_LOGIN).status >= 400);
        assert_true(get(&fleet->nodes[1], paths[i]).status >= 400);
    }
}

static void a_purge_reaches_the_replicas(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 3, TWO_COPIES);
    const char *paths[] = {"/r/simple/a/", release(1)};
    install_release(fleet->nodes, 1);
    await_two_of_everything(fleet);
    upstream.outage = 503;
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        daemon_ctl(&fleet->nodes[2], text("purge %s", node_url(fleet->nodes, paths[i])));
        assert_true(get(&fleet->nodes[2], paths[i]).status >= 500);
        await_that(holders(fleet, paths[i]) == 0);
        for (size_t node = 0; node < 3; node++)
            assert_true(get(&fleet->nodes[node], paths[i]).status >= 500);
    }
}

static void serving_an_object_replaces_the_replica_of_a_lost_node(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 3, TWO_COPIES "cluster.keep_after = off");
    const char *path = path_owned_by(fleet, 0, 3, "/apt/pool/main/p%u_1_all.deb");
    upstream_put(path, "", "deb");
    assert_reply(get(fleet->nodes, path), 200, "deb");
    await_that(holders(fleet, path) == 2);
    daemon_stop(&fleet->nodes[node_holds(&fleet->nodes[1], path) ? 1 : 2], SIGKILL);
    await_peers(fleet, 2);
    assert_int_equal(holders(fleet, path), 1);
    assert_reply(get(fleet->nodes, path), 200, "deb");
    await_that(holders(fleet, path) == 2);
    assert_int_equal(origin_requests(fleet->origin, NULL), 1);
}

static void a_head_replaces_a_lost_nodes_record_of_the_tag(void **state)
{
    struct fleet *fleet = *state;
    const char *tag = "/v2/a/manifests/latest";
    start_nodes(fleet, 3, TWO_COPIES);
    put_manifest("a", "latest", "{}");
    assert_int_equal(ask(fleet->nodes, "HEAD", tag, AS_MANIFEST).status, 200);
    await_that(holders(fleet, tag) == 2);
    assert_int_equal(origin_requests(fleet->origin, NULL), 2);
    daemon_stop(&fleet->nodes[node_holds(&fleet->nodes[1], tag) ? 1 : 2], SIGKILL);
    await_peers(fleet, 2);
    assert_int_equal(ask(fleet->nodes, "HEAD", tag, AS_MANIFEST).status, 200);
    await_that(holders(fleet, tag) == 2);
    assert_int_equal(upstream.bodies, 0);
}

static void serving_an_object_makes_the_replicas_of_a_raised_setting(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 3, "");
    const char *path = "/apt/dists/s/InRelease";
    upstream_put(path, "", "release");
    assert_reply(get(fleet->nodes, path), 200, "release");
    assert_int_equal(holders(fleet, path), 1);
    const char *file = daemon_path(fleet->nodes, "cachectl.conf");
    const char *settings = read_file(file);
    const char *section = strstr(settings, "[cluster]\n") + strlen("[cluster]\n");
    write_text_file(file, text("%.*scopies = 3\n%s", (int)(section - settings), settings, section));
    assert_int_equal(daemon_ctl(fleet->nodes, "reload").status, 0);
    await_that(get(fleet->nodes, path).status == 200 && holders(fleet, path) == 3);
    assert_int_equal(upstream.bodies, 1);
}

static void a_node_that_refuses_a_replica_is_passed_over_and_not_avoided(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, 2, TWO_COPIES);
    fleet_add(fleet, "");
    await_peers(fleet, 3);
    for (int i = 0; i < 20; i++) {
        const char *path = text("/apt/dists/s%d/InRelease", i);
        upstream_put(path, "", "release");
        assert_reply(get(fleet->nodes, path), 200, "release");
    }
    await_that(daemon_stat(&fleet->nodes[1], "replicas_stored") == 20);
    assert_int_equal(daemon_stat(&fleet->nodes[2], "objects"), 0);
    assert_int_equal(daemon_stat(fleet->nodes, "peer_failures"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        EMPTY_FLEET_TEST(any_node_installs_in_an_outage_with_the_newest_index),
        EMPTY_FLEET_TEST(an_index_offers_the_versions_that_any_node_has),
        EMPTY_FLEET_TEST(a_frozen_node_does_not_keep_another_from_answering),
        EMPTY_FLEET_TEST(every_install_outlasts_the_first_node_and_the_upstream),
        EMPTY_FLEET_TEST(every_install_outlasts_the_second_node_and_the_upstream),
        EMPTY_FLEET_TEST(every_install_outlasts_the_third_node_and_the_upstream),
        EMPTY_FLEET_TEST(a_burst_of_files_is_fetched_once_and_kept_twice),
        EMPTY_FLEET_TEST(a_large_file_is_copied_only_when_it_has_come),
        EMPTY_FLEET_TEST(a_replica_follows_each_variant_and_version_of_an_index),
        EMPTY_FLEET_TEST(with_the_gateways_login_a_public_file_is_fetched_once),
        EMPTY_FLEET_TEST(a_private_object_stays_on_its_node),
        EMPTY_FLEET_TEST(a_purge_reaches_the_replicas),
        EMPTY_FLEET_TEST(serving_an_object_replaces_the_replica_of_a_lost_node),
        EMPTY_FLEET_TEST(a_head_replaces_a_lost_nodes_record_of_the_tag),
        EMPTY_FLEET_TEST(serving_an_object_makes_the_replicas_of_a_raised_setting),
        EMPTY_FLEET_TEST(a_node_that_refuses_a_replica_is_passed_over_and_not_avoided),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
