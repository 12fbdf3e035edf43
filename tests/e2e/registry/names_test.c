/* A name gives what that upstream serves under it, whatever others have asked. */
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define TAG "/v2/team/app/manifests/latest"
#define TARBALL "/demo/-/demo-1.0.0.tgz"
#define WHEEL "/files/demo-1.0-py3-none-any.whl"

static const char *names_its_host(struct message request)
{
    const char *host = field(request, "Host");
    if (asks(request, "/private/"))
        return reply_with(401, text("WWW-Authenticate: Bearer realm=\"http://%s/token\"\r\n", host),
                          "");
    return reply_with(
        200, "", text("%.*s%s", (int)strcspn(host, ":"), host, asks(request, "ns=") ? "?" : ""));
}

static void a_namespace_chooses_the_section(void **state)
{
    struct rig *rig = *state;
    uint16_t port = rig->daemon.origin_port;
    origin_has_habit(rig->origin, names_its_host);
    rig_start(rig, registry_settings(port, text("oci\nregistry oci.upstream = http://localhost:%u\n"
                                                "registry oci.namespaces = ghcr.io, a.test:5000\n",
                                                port)));
    const char *const rows[][2] = {{"", "127.0.0.1"},
                                   {"?ns=127.0.0.1", "127.0.0.1"},
                                   {"?ns=localhost", "localhost"},
                                   {text("?ns=LOCALHOST%%3A%u", port), "localhost"},
                                   {"?ns=ghcr.io", "localhost?"},
                                   {"?ns=a.test%3A5000", "localhost?"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_reply(mirror_get(rig, text(TAG "%s", rows[i][0]), ""), 200, rows[i][1]);
    assert_reply(client_send(rig, "GET " TAG "?ns=ghcr.io HTTP/1.1\r\nHost: a\r\n\r\n"), 200,
                 "localhost?");
    assert_contains(
        field(mirror_get(rig, "/v2/private/a/tags/list?ns=ghcr.io", OWNER), "WWW-Authenticate"),
        text("realm=\"%s/token?ns=ghcr.io\"", registry_url(&rig->daemon)));
    /* A client that has chosen the server itself gets what that makes of the namespace. */
    assert_reply(client_get(rig, TAG "?ns=ghcr.io"), 200, "127.0.0.1?");
    assert_reply(client_get(rig, TAG "?ns=127.0.0.1"), 200, "127.0.0.1");
    habit_take_requests("");
    static const char *const unknown[] = {"docker.io", "a.test", "localhost:1", "%22"};
    for (size_t i = 0; i < COUNT_OF(unknown); i++)
        assert_row(mirror_get(rig, text(TAG "?ns=%s", unknown[i]), "").status == 404, unknown[i]);
    assert_string_equal(habit_take_requests(""), "");
}

static void assert_refused(struct message reply)
{
    assert_true(reply.status == 502 || !reply.complete);
}

static void sections_that_share_their_files_verify_and_purge_them(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, registry_settings(0, text("pypi\nregistry pypi.upstream = %1$s/one\n"
                                             "registry pypi.files = %1$s/files\n"
                                             "registry r.upstream = %1$s/two\n"
                                             "registry r.files = %1$s/files\n",
                                             rig_url(rig, ""))));
    const char *page = text("<a href=\"" WHEEL "#sha256=%s\">", hex_digest("SHA256", "right"));
    upstream_put("/one/demo/", "", page);
    upstream_put("/two/demo/", "", page);
    static const char *const indexes[] = {"/one/demo/", "/two/demo/"};
    for (size_t i = 0; i < COUNT_OF(indexes); i++) {
        client_get(rig, indexes[i]);
        upstream_put(WHEEL, "", "wrong");
        assert_refused(client_get(rig, WHEEL));
        upstream_put(WHEEL, "", "right");
        assert_reply(client_get(rig, WHEEL), 200, "right");
        ctl(rig, i ? "purge --registry pypi" : "purge --registry r");
        assert_contains(field(client_get(rig, WHEEL), "Cache-Status"), "uri-miss");
        ctl(rig, text("purge %s", rig_url(rig, WHEEL)));
    }
}

static const char *packument_listing(const char *url, const char *body)
{
    return text("{\"dist\": {\"tarball\": \"%s\", \"shasum\": \"%s\"}}", url,
                hex_digest("SHA1", body));
}

static void a_packument_has_no_say_about_another_packages_file(void **state)
{
    struct rig *rig = *state;
    static const char *const packuments[] = {"/evil", "/worse/demo", "/@evil%2fdemo"};
    upstream_put(TARBALL, "", "right");
    for (size_t i = 0; i < COUNT_OF(packuments); i++) {
        upstream_put(packuments[i], "", packument_listing(rig_url(rig, TARBALL), "wrong"));
        assert_int_equal(mirror_get(rig, packuments[i], "").status, 200);
        assert_reply(mirror_get(rig, TARBALL, ""), 200, "right");
    }
    assert_int_equal(upstream.bodies, COUNT_OF(packuments) + 1);
}

static void a_crates_index_has_no_say_about_another_crate(void **state)
{
    struct rig *rig = *state;
    const char *line = text("{\"name\":\"demo\",\"vers\":\"1.0.0\",\"cksum\":\"%s\"}\n",
                            hex_digest("SHA256", "other"));
    upstream_put("/demo/1.0.0/download", "", "crate");
    upstream_put("/ev/il/evil", "", line);
    upstream_put("/de/mo/demo", "", line);
    mirror_get(rig, "/ev/il/evil", "");
    assert_reply(mirror_get(rig, "/demo/1.0.0/download", ""), 200, "crate");
    mirror_get(rig, "/de/mo/demo", "");
    assert_refused(mirror_get(rig, "/demo/1.0.0/download", ""));
}

static const char *has_a_private_build(struct message request)
{
    const char *build = asks(request, OWNER) ? "private" : "public";
    return reply_with(200, "", asks(request, ".tgz") ? build : packument_listing(TARBALL, build));
}

static void a_logins_index_has_no_say_about_what_others_get(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, has_a_private_build);
    mirror_get(rig, "/demo", "");
    mirror_get(rig, "/demo", OWNER);
    for (int again = 0; again < 2; again++) {
        assert_reply(mirror_get(rig, TARBALL, ""), 200, "public");
        assert_reply(mirror_get(rig, TARBALL, OWNER), 200, "private");
    }
}

static void digests_go_with_their_upstream(void **state)
{
    struct rig *rig = *state;
    const char *settings = "npm\nregistry r.upstream = %s\n";
    rig_start(rig, registry_settings(0, text(settings, rig_url(rig, "/old"))));
    upstream_put("/old/demo", "", packument_listing(rig_url(rig, "/old" TARBALL), "old"));
    upstream_put("/new" TARBALL, "", "new");
    mirror_get(rig, "/demo", "");
    daemon_configure(&rig->daemon, registry_settings(0, text(settings, rig_url(rig, "/new"))));
    ctl(rig, "reload");
    await_that(mirror_get(rig, "/demo", "").status == 404);
    assert_reply(mirror_get(rig, TARBALL, ""), 200, "new");
}

static const char *keeps_tarballs_in_a_store(struct message request)
{
    return asks(request, " /store") ? habit_of_owner_only(request)
                                    : reply_with(302, "Location: /store\r\n", "");
}

static void a_request_that_a_reload_overtakes_is_still_followed_to_its_end(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, keeps_tarballs_in_a_store);
    struct wire *wire = client_connect(rig);
    const char *start = "GET /r" TARBALL " HTTP/1.1\r\nHost: gateway\r\n";
    wire_send(wire, text("%s" OWNER "\r\n%s", start, start));
    assert_reply(wire_read_reply(wire), 200, "secret");
    daemon_configure(&rig->daemon,
                     registry_settings(rig->daemon.origin_port,
                                       "npm\nrule a.match = nothing\nrule a.block = yes\n"));
    ctl(rig, "reload");
    wire_send(wire, OWNER "\r\n");
    struct message reply = wire_read_reply(wire);
    assert_reply(reply, 200, "secret");
    assert_cache_status(reply, "fwd=bypass");
}

static const char *hides_from_strangers(struct message request)
{
    return asks(request, OWNER) ? reply_with(200, "ETag: \"1\"\r\n", "secret")
                                : reply_with(404, "", "");
}

static void strangers_do_not_take_the_owners_copies_away(void **state)
{
    struct rig *rig = *state;
    static const char *const paths[] = {"/demo", TARBALL};
    origin_has_habit(rig->origin, hides_from_strangers);
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        assert_int_equal(mirror_get(rig, paths[i], "").status, 404);
        assert_reply(mirror_get(rig, paths[i], OWNER), 200, "secret");
        /* That is more than one URL may have variants. */
        for (int stranger = 0; stranger < 70; stranger++)
            assert_int_equal(mirror_get(rig, paths[i], text("Job-Token: %d\r\n", stranger)).status,
                             404);
        assert_int_equal(mirror_get(rig, paths[i], "").status, 404);
        origin_replies(rig->origin, text("/w%zu", i),
                       reply_with(302, text("Location: %s\r\n", paths[i]), ""));
        assert_int_equal(mirror_ask(&rig->daemon, "POST", text("/w%zu", i), "").status, 302);
    }
    origin_has_habit(rig->origin, habit_of_outage);
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        assert_reply(mirror_get(rig, paths[i], OWNER), 200, "secret");
        assert_int_equal(mirror_get(rig, paths[i], "").status, 404);
        assert_int_equal(mirror_get(rig, paths[i], "Job-Token: new\r\n").status, 503);
    }
}

static void reload_with(struct rig *rig, const char *settings)
{
    pid_t worker = daemon_worker(&rig->daemon, 0);
    daemon_configure(&rig->daemon, settings);
    ctl(rig, "reload");
    await_that(!process_is_alive(worker));
}

static void blocks_reach_a_copy_by_each_of_its_urls(void **state)
{
    struct rig *rig = *state;
    const char *settings =
        registry_settings(0, text("apt\nserver.workers = 1\nregistry r.upstream = %s, %s\n",
                                  rig_url(rig, "/a"), rig_url(rig, "/b")));
    rig_start(rig, settings);
    upstream_put("/b/x.deb", "", "from b");
    upstream_put("/a/x.deb", "", "from a");
    assert_reply(client_get(rig, "/b/x.deb"), 200, "from b");
    assert_reply(client_get(rig, "/a/x.deb"), 200, "from b");
    reload_with(rig, text("%srule b.match = /b/\nrule b.block = yes\n", settings));
    assert_reply(client_get(rig, "/a/x.deb"), 200, "from a");
    reload_with(rig, text("%srule a.match = /a/x\nrule a.block = yes\n", settings));
    assert_int_equal(client_get(rig, "/b/x.deb").status, 403);
}

static void a_rule_is_not_got_round_by_a_namespace(void **state)
{
    struct rig *rig = *state;
    put_manifest("team/app", "latest", "manifest");
    assert_int_equal(client_get(rig, TAG "?ns=127.0.0.1").status, 403);
    assert_int_equal(client_get(rig, TAG "?ns=other.test").status, 403);
    assert_int_equal(mirror_get(rig, TAG "?ns=127.0.0.1", "").status, 403);
}

static void a_blocked_network_covers_an_upstream(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "blocked"), "127.0.0.0/8\n::1\n");
    rig_start(rig, registry_settings(0, text("npm\nregistry r.upstream = http://localhost:%u\n"
                                             "access.blocklist = blocked\n",
                                             rig->daemon.origin_port)));
    upstream_put(TARBALL, "", "tarball");
    assert_int_equal(mirror_get(rig, TARBALL, "").status, 403);
    assert_int_equal(origin_connections(rig->origin), 0);
}

static const char *damages_a_listed_wheel(struct message request)
{
    if (asks(request, ".whl"))
        return reply_with(200, "", "damaged");
    return reply_with(200, "Content-Type: text/html\r\n",
                      text("<a href='" WHEEL "#sha256=%s'>", hex_digest("SHA256", "wheel")));
}

static void a_file_is_verified_by_its_own_section_whichever_fetches_it(void **state)
{
    struct rig *rig = *state;
    uint16_t port = rig->daemon.origin_port;
    origin_has_habit(rig->origin, damages_a_listed_wheel);
    rig_start(rig, registry_settings(port, text("pypi\nregistry r.files = http://localhost:%1$u\n"
                                                "registry pypi.upstream = http://localhost:%1$u\n",
                                                port)));
    assert_int_equal(
        client_send(rig, "GET /pypi/simple/demo/ HTTP/1.1\r\nHost: gateway\r\n\r\n").status, 200);
    struct message reply = mirror_get(rig, text("/_/localhost:%u" WHEEL, port), "");
    assert_false(reply.status == 200 && reply.complete);
    assert_contains(daemon_log(&rig->daemon), "does not match its digest");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_namespace_chooses_the_section, NULL),
        REGISTRY_TEST(sections_that_share_their_files_verify_and_purge_them, NULL),
        REGISTRY_TEST(a_file_is_verified_by_its_own_section_whichever_fetches_it, NULL),
        REGISTRY_TEST(a_packument_has_no_say_about_another_packages_file, "npm"),
        REGISTRY_TEST(a_crates_index_has_no_say_about_another_crate, "cargo"),
        REGISTRY_TEST(a_logins_index_has_no_say_about_what_others_get, "npm"),
        REGISTRY_TEST(digests_go_with_their_upstream, NULL),
        REGISTRY_TEST(a_request_that_a_reload_overtakes_is_still_followed_to_its_end, "npm"),
        REGISTRY_TEST(strangers_do_not_take_the_owners_copies_away, "npm"),
        REGISTRY_TEST(blocks_reach_a_copy_by_each_of_its_urls, NULL),
        REGISTRY_TEST(a_rule_is_not_got_round_by_a_namespace,
                      "oci\nrule a.match = latest$\nrule a.block = yes"),
        REGISTRY_TEST(a_blocked_network_covers_an_upstream, NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
