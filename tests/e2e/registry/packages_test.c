/* Indexes, the links in them, and the files that they list. */
#include <sys/stat.h>

#include "tests/support/disk_rig.h"
#include "tests/support/inspecting_rig.h"
#include "tests/support/registry_rig.h"

#define SIMPLE "/simple/demo/"
#define WHEEL "/packages/demo-1.0-py3-none-any.whl"
#define DEB "/pool/main/d/demo_1.0_all.deb"
#define PACKAGES "/dists/stable/main/binary-all/Packages"
#define HTML "Content-Type: text/html\r\n"

static void publish_wheel(struct rig *rig, const char *body)
{
    upstream_put(WHEEL, "", body);
    upstream_put(SIMPLE, HTML, link_to(rig_url(rig, WHEEL), body));
}

static void install_wheel(struct rig *rig, const char *body)
{
    assert_reply(mirror_get(rig, SIMPLE, ""), 200,
                 link_to(text("%s" WHEEL, registry_url(&rig->daemon)), body));
    assert_reply(mirror_get(rig, WHEEL, ""), 200, body);
}

static void assert_refused(struct message reply)
{
    assert_true(reply.status == 502 || !reply.complete);
}

static void an_index_is_revalidated_and_its_file_fetched_once(void **state)
{
    struct rig *rig = *state;
    upstream.redirects = true;
    publish_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    size_t requests = origin_requests(rig->origin, NULL);
    install_wheel(rig, "wheel");
    assert_int_equal(origin_requests(rig->origin, NULL), requests + 1);
    assert_reply(client_get_with(rig, WHEEL, "Cache-Control: no-cache\r\n"), 200, "wheel");
    assert_reply(client_get(rig, SIMPLE), 200, link_to(rig_url(rig, WHEEL), "wheel"));
    assert_int_equal(upstream.bodies, 2);
}

static void an_interval_spares_the_upstream(void **state)
{
    struct rig *rig = *state;
    publish_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    assert_int_equal(origin_requests(rig->origin, NULL), 2);
}

static void a_rebuilt_package_does_not_stay_wrong(void **state)
{
    struct rig *rig = *state;
    for (uint64_t build = 1; build <= 4; build++) {
        const char *body = pattern(build, 0, build % 2 ? 3000000 : 100);
        publish_wheel(rig, body);
        install_wheel(rig, body);
        if (build == 2)
            reboot_with(rig, SIGTERM,
                        registry_settings(rig->daemon.origin_port, "pypi\n" WITH_DISK));
        install_wheel(rig, body);
    }
    assert_int_equal(upstream.bodies, 8);
}

static void a_file_that_its_index_does_not_bear_out_fails(void **state)
{
    struct rig *rig = *state;
    upstream_put(
        PACKAGES, "",
        text("Package: demo\nFilename: %s\nSHA256: %s\n", &DEB[1], hex_digest("SHA256", "right")));
    assert_int_equal(shell("xz %s", upstream_file(PACKAGES)).status, 0);
    assert_int_equal(mirror_get(rig, PACKAGES ".xz", "").status, 200);
    upstream_put(DEB, "", "wrong");
    assert_refused(mirror_get(rig, DEB, ""));
    upstream_put(DEB, "", "right");
    assert_reply(mirror_get(rig, DEB, ""), 200, "right");
}

static void publish_release(const char *packages)
{
    upstream_put(PACKAGES, "", packages);
    upstream_put("/dists/stable/Release", "",
                 text("SHA256:\n %s %zu main/binary-all/Packages\n", hex_digest("SHA256", packages),
                      strlen(packages)));
}

static void an_index_stays_in_step_with_the_one_that_lists_it(void **state)
{
    struct rig *rig = *state;
    publish_release("one");
    mirror_get(rig, "/dists/stable/Release", "");
    assert_reply(mirror_get(rig, PACKAGES, ""), 200, "one");
    mirror_get(rig, "/dists/stable/Release", "");
    publish_release("two");
    assert_reply(mirror_get(rig, PACKAGES, ""), 200, "one");
    mirror_get(rig, "/dists/stable/Release", "");
    assert_reply(mirror_get(rig, PACKAGES, ""), 200, "two");
}

static void what_was_installed_installs_in_an_outage(void **state)
{
    struct rig *rig = *state;
    publish_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    assert_int_equal(mirror_get(rig, "/simple/absent/", "").status, 404);
    static const int statuses[] = {500, 502, 503, 429};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        upstream.outage = statuses[i];
        install_wheel(rig, "wheel");
        assert_int_equal(mirror_get(rig, "/simple/absent/", "").status, 404);
        assert_int_equal(mirror_get(rig, "/simple/new/", "").status, statuses[i]);
    }
    await_that(disk_stat(rig, "objects") == 3);
    reboot_with(rig, SIGKILL, registry_settings(rig->daemon.origin_port, "pypi\n" WITH_DISK));
    install_wheel(rig, "wheel");
}

static void a_false_host_and_a_validator_suit_only_their_own_reply(void **state)
{
    struct rig *rig = *state;
    publish_wheel(rig, "wheel");
    struct message lied = mirror_get(rig, SIMPLE, "Host: evil.test\r\n");
    assert_reply(lied, 200, link_to("http://evil.test/r" WHEEL, "wheel"));
    install_wheel(rig, "wheel");
    const char *own = text("If-None-Match: %s\r\n", field(mirror_get(rig, SIMPLE, ""), "ETag"));
    assert_int_equal(mirror_get(rig, SIMPLE, own).status, 304);
    assert_int_equal(
        mirror_get(rig, SIMPLE, text("If-None-Match: %s\r\n", field(lied, "ETag"))).status, 200);
    assert_int_equal(mirror_get(rig, SIMPLE, "Range: bytes=0-1\r\n").status, 200);
    publish_wheel(rig, "newer");
    assert_int_equal(mirror_get(rig, SIMPLE, own).status, 200);
}

static void only_the_configured_servers_are_reached(void **state)
{
    struct rig *rig = *state;
    uint16_t port = rig->daemon.origin_port;
    rig_start(rig, registry_settings(port, text("pypi\nregistry r.upstream = %s\n"
                                                "registry r.files = http://localhost:%u/files\n",
                                                rig_url(rig, "/index"), port)));
    upstream_put("/files" WHEEL, "", "wheel");
    assert_reply(mirror_get(rig, text("/_/localhost%%3A%u/files" WHEEL, port), GOOD_LOGIN), 200,
                 "wheel");
    assert_lacks(origin_last(rig->origin, NULL).head, "Authorization");
    const char *const paths[] = {text("/_/127.0.0.1:%u/other", port),
                                 text("/_/localhost:%u/other", port),
                                 text("/_/localhost:%u/files/../other", port),
                                 text("/_/localhost:%u/files/%%2e%%2e/other", port),
                                 text("/_/localhost:%u/filesystem", port),
                                 text("/_/a@localhost:%u/files/a", port),
                                 "/../other",
                                 "/..%2fother",
                                 "/_/"};
    size_t requests = origin_requests(rig->origin, NULL);
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        assert_row(mirror_get(rig, paths[i], "").status >= 400 &&
                       origin_requests(rig->origin, NULL) == requests,
                   paths[i]);
}

static void mirrors_share_files_but_not_indexes(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, registry_settings(0, text("apt\nregistry r.upstream = %s, %s\n",
                                             rig_url(rig, "/a"), rig_url(rig, "/b"))));
    upstream_put("/b" DEB, "", "deb");
    upstream_put("/a" PACKAGES, "", "a");
    upstream_put("/b" PACKAGES, "", "b");
    assert_reply(client_get(rig, "/b" DEB), 200, "deb");
    assert_reply(client_get(rig, "/a" DEB), 200, "deb");
    assert_reply(mirror_get(rig, DEB, ""), 200, "deb");
    assert_reply(client_get(rig, "/b" PACKAGES), 200, "b");
    assert_reply(mirror_get(rig, PACKAGES, ""), 200, "a");
}

static void a_large_compressed_index_is_rewritten_in_little_memory(void **state)
{
    struct rig *rig = *state;
    enum {
        VERSIONS = 250000
    };
    const char *version = text("\"1\": {\"about\": \"%s\", \"dist\": {\"tarball\": \"%s\"}},",
                               pattern(1, 0, 120), rig_url(rig, "/demo/-/demo-1.tgz"));
    upstream_put("/demo", "Content-Encoding: gzip\r\n",
                 text("{\"versions\": {%s \"2\": {}}}", text_repeat(version, VERSIONS)));
    assert_int_equal(shell("gzip -1 %1$s && mv %1$s.gz %1$s", upstream_file("/demo")).status, 0);
    pid_t worker = daemon_worker(&rig->daemon, 0);
    long peak_kb = process_figure(worker, "VmHWM");
    for (int again = 0; again < 2; again++) {
        struct message reply = mirror_get(rig, "/demo", "");
        assert_true(reply.complete && reply.length > 50000000);
        assert_string_equal(field(reply, "Content-Encoding"), "");
        assert_int_equal(count_in(reply.body, text("\"%s/demo/-/", registry_url(&rig->daemon))),
                         VERSIONS);
    }
    assert_true(SANITIZED || process_figure(worker, "VmHWM") < peak_kb + 15000);
    assert_int_equal(upstream.bodies, 1);
}

static void a_login_in_any_field_keeps_a_package_private(void **state)
{
    struct rig *rig = *state;
    static const char *const paths[] = {"/@private/demo/", "/@private/demo/-/demo-1.tgz"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        upstream_put(paths[i], "Cache-Control: public, max-age=300\r\n", "{}");
        for (int outage = 0; outage <= 503; outage += 503) {
            upstream.outage = outage;
            assert_reply(mirror_get(rig, paths[i], "Job-Token: good\r\n"), 200, "{}");
            assert_reply(mirror_get(rig, paths[i], GOOD_LOGIN), 200, "{}");
            assert_true(mirror_get(rig, paths[i], "").status >= 400);
            assert_true(mirror_get(rig, paths[i], "Job-Token: other\r\n").status >= 400);
        }
        upstream.outage = 0;
    }
    assert_int_equal(upstream.bodies, 2);
}

static void a_file_is_one_inside_a_tunnel_and_at_an_address_of_its_own(void **state)
{
    struct rig *rig = *state;
    uint16_t own_port = rig->daemon.peer_port;
    upstream_open(rig->origin, daemon_path(&rig->daemon, "upstream"));
    upstream_put(WHEEL, "", "wheel");
    inspecting_start(rig, text("inspect.hosts = registries\nregistry pypi.upstream = "
                               "https://pkg.test:%u\nregistry pypi.listen = 127.0.0.1:%u\n",
                               rig->daemon.origin_port, own_port));
    assert_reply(get_inside(rig, WHEEL), 200, "wheel");
    struct wire *own = rig_keep(rig, wire_connect(own_port));
    wire_send(own, "GET " WHEEL " HTTP/1.1\r\nHost: gateway\r\n\r\n");
    assert_cache_status(wire_read_reply(own), "hit");
}

static void it_is_counted_and_purged_by_name(void **state)
{
    struct rig *rig = *state;
    publish_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    long long by_rewriting = stat_of(rig, "saved_bytes"); /* links change the index's length */
    assert_reply(mirror_get(rig, WHEEL, ""), 200, "wheel");
    assert_contains(daemon_log(&rig->daemon), "registries keep no large files");
    const json_t *figures =
        json_array_get(json_object_get(daemon_json(&rig->daemon, "stats"), "registries"), 0);
    assert_string_equal(json_string_value(json_object_get(figures, "name")), "r");
    assert_int_equal(json_integer_value(json_object_get(figures, "saved_bytes")) - by_rewriting,
                     strlen("wheel"));
    assert_contains(daemon_ctl(&rig->daemon, "purge --registry nope").err, "nope");
    assert_int_equal(stat_of(rig, "objects"), 3); /* with the page's rewritten copy */
    assert_contains(daemon_ctl(&rig->daemon, "purge --registry r").out, "purged 2 objects");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

/* All have one date and one length. It knows no HEAD. */
static bool answer_by_login(struct origin *origin, struct wire *wire, struct message *request)
{
    const char *login =
        text("%s%s", field(*request, "Authorization"), field(*request, "Job-Token"));
    const char *fields = "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\nVary: Authorization\r\n";
    int status = upstream.outage                         ? upstream.outage
                 : request->head[0] == 'H'               ? 501
                 : *field(*request, "If-Modified-Since") ? 304
                                                         : 200;
    return wire_send(wire, reply_with(status, fields,
                                      status != 200 ? ""
                                      : *login      ? login
                                                    : "guest"));
}

static void each_login_has_its_own_index_where_they_differ(void **state)
{
    struct rig *rig = *state;
    static const char *const logins[] = {"Authorization: alice\r\n", "Job-Token: bobby\r\n", ""};
    origin_handles(rig->origin, answer_by_login);
    for (int outage = 0; outage <= 503; outage += 503) {
        upstream.outage = outage;
        /* The newest copy that a login may have is the one that stands in. */
        for (size_t i = COUNT_OF(logins); i-- > 0;)
            assert_reply(mirror_get(rig, "/demo", logins[i]), 200,
                         i == 0   ? "alice"
                         : i == 1 ? "bobby"
                                  : "guest");
    }
    upstream.outage = 0;
    assert_reply(mirror_get(rig, "/other", logins[0]), 200, "alice");
    assert_reply(mirror_get(rig, "/other", logins[1]), 200, "bobby");
    assert_reply(mirror_get(rig, "/other", logins[2]), 200, "guest");
    assert_reply(mirror_get(rig, "/other", logins[0]), 200, "alice");
}

static void a_404_ends_a_logins_claim_to_a_file(void **state)
{
    struct rig *rig = *state;
    const char *path = "/private" WHEEL;
    upstream_put(path, "", "secret");
    assert_reply(mirror_get(rig, path, GOOD_LOGIN), 200, "secret");
    unlink(upstream_file(path));
    assert_int_equal(mirror_get(rig, path, GOOD_LOGIN).status, 404);
    upstream.outage = 503;
    /* The 404 is the upstream's last word to this login, and to no other client. */
    assert_int_equal(mirror_get(rig, path, GOOD_LOGIN).status, 404);
    assert_int_equal(mirror_get(rig, path, "").status, 503);
}

static void the_gateways_login_stays_with_its_upstream(void **state)
{
    struct rig *rig = *state;
    uint16_t port = rig->daemon.origin_port;
    write_text_file(daemon_path(&rig->daemon, "login"), GATEWAY_SECRET);
    rig_start(rig, registry_settings(port, text("pypi\nregistry r.login_file = login\n"
                                                "registry r.files = http://localhost:%u\n",
                                                port)));
    publish_wheel(rig, "wheel");
    assert_int_equal(mirror_get(rig, SIMPLE, "").status, 200);
    assert_reply(mirror_get(rig, text("/_/localhost:%u" WHEEL, port), ""), 200, "wheel");
    assert_int_equal(upstream.bodies_for_gateway, 1);
}

static void the_proxy_still_asks_for_its_password(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "users"),
                    text("a:%s", shell("openssl passwd -6 b").out));
    rig_start(rig, registry_settings(rig->daemon.origin_port, "pypi\naccess.users = users\n"));
    publish_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    assert_int_equal(client_get(rig, WHEEL).status, 407);
    assert_reply(client_get_with(rig, WHEEL, "Proxy-Authorization: Basic YTpi\r\n"), 200, "wheel");
}

static void a_wheels_metadata_follows_its_rebuilding(void **state)
{
    struct rig *rig = *state;
    for (size_t i = 0; i < 4; i++) {
        const char *build = i < 2 ? "one" : "two";
        publish_wheel(rig, build);
        upstream_put(WHEEL ".metadata", "", build);
        mirror_get(rig, SIMPLE, "");
        struct message reply = mirror_get(rig, WHEEL ".metadata", "");
        assert_reply(reply, 200, build);
        assert_int_equal(strstr(field(reply, "Cache-Status"), "hit") != NULL, i % 2);
    }
}

static void a_package_of_a_flat_repository_follows_its_rebuilding(void **state)
{
    struct rig *rig = *state;
    for (size_t i = 0; i < 2; i++) {
        const char *build = i ? "two" : "one";
        upstream_put("/flat/a.deb", "", build);
        upstream_put("/flat/Packages", "",
                     text("Filename: ./a.deb\nSHA256: %s\n", hex_digest("SHA256", build)));
        mirror_get(rig, "/flat/./Packages", "");
        assert_reply(mirror_get(rig, "/flat/./a.deb", ""), 200, build);
    }
}

static void a_jar_follows_its_checksum(void **state)
{
    struct rig *rig = *state;
    for (size_t i = 0; i < 2; i++) {
        const char *build = i ? "two" : "one";
        upstream_put("/a/1/a-1.jar", "", build);
        upstream_put("/a/1/a-1.jar.sha1", "", hex_digest("SHA1", build));
        mirror_get(rig, "/a/1/a-1.jar", "");
        assert_reply(mirror_get(rig, "/a/1/a-1.jar.sha1", ""), 200, hex_digest("SHA1", build));
        assert_reply(mirror_get(rig, "/a/1/a-1.jar", ""), 200, build);
    }
}

static void a_slow_index_is_fetched_while_the_old_one_is_served(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/demo", reply_with(200, "", "old"));
    origin_replies(rig->origin, "/demo", text(THEN_WAIT "%s", reply_with(200, "", "new")));
    origin_replies(rig->origin, "/demo", reply_with(200, "", "new"));
    origin_replies(rig->origin, "/demo", reply_with(503, "", ""));
    assert_reply(mirror_get(rig, "/demo", ""), 200, "old");
    assert_contains(origin_last(rig->origin, "/demo").head, "Cache-Control: max-age=0\r\n");
    assert_reply(mirror_get(rig, "/demo", ""), 200, "old");
    await_that(origin_requests(rig->origin, "/demo") >= 3 &&
               strcmp(mirror_get(rig, "/demo", "").body, "new") == 0);
    origin_release(rig->origin);
}

static void a_clients_idea_of_the_host_does_not_reach_the_upstream(void **state)
{
    struct rig *rig = *state;
    const char *lies = "X-Forwarded-Host: evil.test\r\nForwarded: host=evil.test\r\n"
                       "X-Forwarded-Prefix: /evil\r\n";
    const char *at_mirror = text("Host: gateway\r\n%s", lies);
    upstream_put("/demo", "", "{}");
    assert_reply(mirror_get(rig, "/demo", at_mirror), 200, "{}");
    assert_lacks(origin_last(rig->origin, NULL).head, "evil");
    assert_reply(client_get_with(rig, "/demo", lies), 200, "{}");
    assert_lacks(origin_last(rig->origin, NULL).head, "evil");
    mirror_ask(&rig->daemon, "PUT", "/demo", text("%sContent-Length: 0\r\n", at_mirror));
    assert_lacks(origin_last(rig->origin, NULL).head, "evil");
}

static void a_login_keeps_what_is_no_package_private_too(void **state)
{
    struct rig *rig = *state;
    upstream_put("/private/README", "Cache-Control: max-age=60\r\n", "secret");
    assert_reply(mirror_get(rig, "/private/README", "Job-Token: good\r\n"), 200, "secret");
    assert_int_equal(mirror_get(rig, "/private/README", "").status, 401);
}

static void a_file_that_is_named_like_an_index_passes_unchanged(void **state)
{
    struct rig *rig = *state;
    const char *archive = text("PK %s", link_to(rig_url(rig, WHEEL), "wheel"));
    upstream_put("/download/1", "", archive);
    assert_reply(mirror_get(rig, "/download/1", ""), 200, archive);
    assert_int_equal(
        shell("gzip <%1$s >%2$s && curl -sS --noproxy '*' %3$s/download/2 | cmp - %2$s",
              upstream_file("/download/1"), upstream_file("/download/2"),
              registry_url(&rig->daemon))
            .status,
        0);
}

static void a_relative_link_leads_where_it_does_at_the_upstream(void **state)
{
    struct rig *rig = *state;
    const char *own = registry_url(&rig->daemon);
    const char *files = text("%s/_/127.0.0.1:%u/team/files", own, rig->daemon.origin_port);
    const char *const rows[][2] = {
        {"<a href=../a.whl>", "<a href=../a.whl>"},
        {"<a href=../../files/a.whl>", text("<a href=%s/a.whl>", files)},
        {"<a href=../../simple/a.whl>", text("<a href=%s/a.whl>", own)},
        {"<a href=../../a.whl>", text("<a href=%s>", rig_url(rig, "/team/a.whl"))},
        {"<base href=/team/files/b/c/><a href=../../a.whl>",
         text("<base href=%1$s/b/c/><a href=%1$s/a.whl>", files)},
        {"Links: <a href=/team/simple/a.whl>", text("Links: <a href=%s/a.whl>", own)},
    };
    rig_start(
        rig, registry_settings(0, text("pypi\nregistry r.upstream = %s\n"
                                       "registry r.files = %s\n",
                                       rig_url(rig, "/team/simple"), rig_url(rig, "/team/files"))));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        upstream_put("/team/simple/demo/", HTML, rows[i][0]);
        assert_reply(mirror_get(rig, "/demo/", ""), 200, rows[i][1]);
    }
}

static void every_digest_of_a_simple_index_is_checked(void **state)
{
    struct rig *rig = *state;
    static const char *const algorithms[] = {"md5", "sha1", "sha512"};
    for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
        const char *wheel = text("/demo-%zu.whl", i);
        const char *digest = text("%s=%s", algorithms[i], hex_digest(algorithms[i], "right"));
        upstream_put(SIMPLE, HTML,
                     text("<a href='%s#%s' data-core-metadata='%s'>", wheel, digest, digest));
        mirror_get(rig, SIMPLE, "");
        for (size_t j = 0; j < 2; j++) {
            const char *path = text("%s%s", wheel, j ? ".metadata" : "");
            upstream_put(path, "", "wrong");
            assert_refused(mirror_get(rig, path, ""));
            upstream_put(path, HTML, "a form");
            assert_refused(mirror_get(rig, path, ""));
            upstream_put(path, "", "right");
            assert_reply(mirror_get(rig, path, ""), 200, "right");
            assert_cache_status(mirror_get(rig, path, ""), "hit");
        }
    }
}

/* Each build comes with a new `index`, which says nothing of it that the proxy can read. */
static void assert_rebuilding_is_noticed(struct rig *rig, const char *index, const char *listing,
                                         const char *file)
{
    for (int build = 1; build <= 3; build++) {
        const char *body = text("build %d", build);
        upstream_put(file, "", body);
        upstream_put(index, "", text("%s%d", listing, build));
        assert_int_equal(mirror_get(rig, index, "").status, 200);
        assert_reply(mirror_get(rig, file, ""), 200, body);
        mirror_get(rig, index, "");
        assert_cache_status(mirror_get(rig, file, ""), "hit");
    }
}

static void a_wheel_without_a_digest_follows_its_rebuilding(void **state)
{
    assert_rebuilding_is_noticed(*state, SIMPLE, "<a href=" WHEEL ">", WHEEL);
}

static void a_package_follows_its_rebuilding_by_a_pdiff(void **state)
{
    struct rig *rig = *state;
    upstream_put(PACKAGES, "",
                 text("Filename: %s\nSHA256: %s\n", &DEB[1], hex_digest("SHA256", "build 0")));
    mirror_get(rig, PACKAGES, "");
    assert_rebuilding_is_noticed(rig, PACKAGES ".diff/Index", "", DEB);
}

static void a_package_follows_its_rebuilding_by_zchunk(void **state)
{
    assert_rebuilding_is_noticed(*state, "/repodata/primary.xml.zck", "", "/a.rpm");
}

static void an_index_that_breaks_off_leaves_the_old_one(void **state)
{
    struct rig *rig = *state;
    publish_wheel(rig, "wheel");
    install_wheel(rig, "wheel");
    upstream_put(SIMPLE, HTML, "newer");
    upstream.cuts = 100;
    install_wheel(rig, "wheel");
    upstream.cuts = 0;
    upstream.outage = 503;
    install_wheel(rig, "wheel");
    upstream.outage = 0;
    upstream.cuts = 1;
    assert_reply(client_get(rig, SIMPLE), 200, "newer");
    const char *large = pattern(1, 0, 6000000);
    upstream_put(SIMPLE, "", large);
    assert_reply(client_get(rig, SIMPLE), 200, large);
}

static void an_index_is_served_with_any_number_of_fields(void **state)
{
    struct rig *rig = *state;
    upstream_put("/demo", "", "{}");
    for (size_t count = 0; count < 70; count++)
        assert_reply(
            mirror_get(rig, "/demo", text("Date: x\r\n%s", text_repeat("Accept: */*\r\n", count))),
            200, "{}");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(an_index_is_revalidated_and_its_file_fetched_once, "pypi"),
        REGISTRY_TEST(an_interval_spares_the_upstream, "pypi\nregistry r.revalidate = 1h"),
        REGISTRY_TEST(a_rebuilt_package_does_not_stay_wrong, "pypi\n" WITH_DISK),
        REGISTRY_TEST(a_file_that_its_index_does_not_bear_out_fails, "apt"),
        REGISTRY_TEST(an_index_stays_in_step_with_the_one_that_lists_it, "apt"),
        REGISTRY_TEST(what_was_installed_installs_in_an_outage, "pypi\n" WITH_DISK),
        REGISTRY_TEST(a_false_host_and_a_validator_suit_only_their_own_reply, "pypi"),
        REGISTRY_TEST(only_the_configured_servers_are_reached, NULL),
        REGISTRY_TEST(mirrors_share_files_but_not_indexes, NULL),
        REGISTRY_TEST(a_large_compressed_index_is_rewritten_in_little_memory,
                      "npm\nserver.workers = 1"),
        REGISTRY_TEST(a_login_in_any_field_keeps_a_package_private, "npm"),
        INSPECTING_TEST_WITH(a_file_is_one_inside_a_tunnel_and_at_an_address_of_its_own, NULL),
        REGISTRY_TEST(it_is_counted_and_purged_by_name, "pypi"),
        REGISTRY_TEST(each_login_has_its_own_index_where_they_differ, "npm"),
        REGISTRY_TEST(a_404_ends_a_logins_claim_to_a_file, "pypi"),
        REGISTRY_TEST(the_gateways_login_stays_with_its_upstream, NULL),
        REGISTRY_TEST(the_proxy_still_asks_for_its_password, NULL),
        REGISTRY_TEST(a_wheels_metadata_follows_its_rebuilding, "pypi"),
        REGISTRY_TEST(a_package_of_a_flat_repository_follows_its_rebuilding, "apt"),
        REGISTRY_TEST(a_jar_follows_its_checksum, "maven"),
        REGISTRY_TEST(a_slow_index_is_fetched_while_the_old_one_is_served, "npm"),
        REGISTRY_TEST(a_clients_idea_of_the_host_does_not_reach_the_upstream, "npm"),
        REGISTRY_TEST(a_login_keeps_what_is_no_package_private_too, "apt"),
        REGISTRY_TEST(a_file_that_is_named_like_an_index_passes_unchanged, "pypi"),
        REGISTRY_TEST(a_relative_link_leads_where_it_does_at_the_upstream, NULL),
        REGISTRY_TEST(every_digest_of_a_simple_index_is_checked, "pypi"),
        REGISTRY_TEST(a_wheel_without_a_digest_follows_its_rebuilding, "pypi"),
        REGISTRY_TEST(a_package_follows_its_rebuilding_by_a_pdiff, "apt"),
        REGISTRY_TEST(a_package_follows_its_rebuilding_by_zchunk, "rpm"),
        REGISTRY_TEST(an_index_that_breaks_off_leaves_the_old_one, "pypi"),
        REGISTRY_TEST(an_index_is_served_with_any_number_of_fields, "npm\nserver.workers = 1"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
