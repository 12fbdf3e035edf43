/* Services and clients with habits of their own: what works directly works through the proxy, and
 * the second time is free. */
#include "tests/support/disk_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define TAG "/v2/app/manifests/latest"
#define WHEEL "demo-1.0-py3-none-any.whl"
#define HTML "Content-Type: text/html\r\n"
#define JAR "/org/demo/1/demo-1.jar"

/* Returns the path under the registry's URL that the page's first link leads to. */
static const char *first_link(struct rig *rig, const char *fields)
{
    const char *start = text("href=\"%s", registry_url(&rig->daemon));
    const char *page = mirror_get(rig, "/demo/", fields).body;
    assert_contains(page, start);
    const char *link = strstr(page, start) + strlen(start);
    return text("%.*s", (int)strcspn(link, "#\""), link);
}

static const char *gives_digest_only_to_head(struct message request)
{
    const char *digest = text("Docker-Content-Digest: sha256:%s\r\n", hex_digest("SHA256", "one"));
    return reply_with(200, asks(request, "HEAD ") ? digest : "", "one");
}

static void a_tag_whose_get_has_no_digest_is_still_confirmed_by_head(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, gives_digest_only_to_head);
    for (int again = 0; again < 3; again++) {
        struct message reply = mirror_get(rig, TAG, "");
        assert_reply(reply, 200, "one");
        assert_contains(field(reply, "Docker-Content-Digest"), hex_digest("SHA256", "one"));
    }
    assert_int_equal(count_in(habit_take_requests(TAG), "GET "), 1);
}

/* The same server is another origin under the name "localhost". */
static const char *redirects_to_a_registry_with_tokens(struct message request)
{
    const char *port = strchr(field(request, "Host"), ':');
    if (asks(request, "Host: 127."))
        return reply_with(
            307, text("Location: http://localhost%s/v2/real/app/manifests/latest\r\n", port), "");
    if (asks(request, "/token?scope=repository:real/app:pull"))
        return reply_with(200, "", "{\"token\": \"theirs\"}");
    return asks(request, "Bearer theirs")
               ? reply_with(200, "", "manifest")
               : reply_with(
                     401,
                     text("WWW-Authenticate: Bearer realm=\"http://localhost%s/token\"\r\n", port),
                     "");
}

static void another_registry_gets_its_own_token_once_and_never_the_login(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, redirects_to_a_registry_with_tokens);
    for (int again = 0; again < 6; again++)
        assert_reply(mirror_get(rig, TAG, again % 2 ? OWNER : ""), 200, "manifest");
    const char *requests = habit_take_requests("Host: localhost");
    assert_int_equal(count_in(requests, "GET /token"), 1);
    assert_lacks(requests, "owner");
}

static void a_warm_private_layer_costs_one_request(void **state)
{
    struct rig *rig = *state;
    const char *layers[] = {put_layer("private/app", "one"), put_layer("private/app", "two")};
    upstream.wants_tokens = true;
    assert_reply(mirror_get(rig, layers[0], "Authorization: Bearer good-1\r\n"), 200, "one");
    size_t before = origin_requests(rig->origin, NULL);
    assert_reply(mirror_get(rig, layers[1], "Authorization: Bearer good-1\r\n"), 200, "two");
    assert_reply(mirror_get(rig, layers[0], "Authorization: Bearer good-2\r\n"), 200, "one");
    assert_reply(mirror_get(rig, layers[1], "Authorization: Bearer good-3\r\n"), 200, "two");
    assert_int_equal(origin_requests(rig->origin, NULL), before + 3);
    assert_int_equal(mirror_get(rig, layers[1], "").status, 401);
}

static const char *moves_its_index(struct message request)
{
    const char *port = strchr(field(request, "Host"), ':');
    if (asks(request, " /simple/demo/"))
        return reply_with(302, text("Location: http://localhost%s/moved/Demo/\r\n", port), "");
    if (asks(request, " /simple/secret/"))
        return reply_with(302, "Location: /login/\r\n", "");
    return asks(request, " /moved/") ? reply_with(200, HTML, link_to("../../files/" WHEEL, "wheel"))
                                     : reply_with(200, "", "wheel");
}

static void start_with_simple_folder(struct rig *rig)
{
    rig_start(rig, registry_settings(
                       0, text("pypi\nregistry r.upstream = %s\n", rig_url(rig, "/simple"))));
}

static void a_moved_index_and_the_files_beside_it_are_kept(void **state)
{
    struct rig *rig = *state;
    const char *real_url = text("http://localhost:%u/files/" WHEEL, rig->daemon.origin_port);
    start_with_simple_folder(rig);
    origin_has_habit(rig->origin, moves_its_index);
    assert_reply(mirror_get(rig, first_link(rig, ""), OWNER), 200, "wheel");
    assert_lacks(habit_take_requests("Host: localhost"), "owner");
    assert_contains(client_get(rig, "/simple/demo/").body, real_url);
    /* A redirect to any other page may be to a login form, and is left to the client. */
    assert_int_equal(mirror_get(rig, "/secret/", "").status, 302);
    origin_has_habit(rig->origin, habit_of_outage);
    assert_reply(mirror_get(rig, first_link(rig, ""), ""), 200, "wheel");
}

static void only_a_file_that_an_index_links_to_is_fetched_beside_the_upstream(void **state)
{
    struct rig *rig = *state;
    const char *unlinked = text("/_link/http/127.0.0.1:%u/other/" WHEEL, rig->daemon.origin_port);
    start_with_simple_folder(rig);
    upstream_put("/private/" WHEEL, "", "wheel");
    upstream_put("/other/" WHEEL, "", "other");
    upstream_put("/simple/demo/", HTML,
                 text("%s%s", link_to("../../private/" WHEEL, "wheel"),
                      link_to(text("/simple%s", unlinked), "other")));
    const char *link = first_link(rig, "");
    assert_reply(mirror_get(rig, link, GOOD_LOGIN), 200, "wheel");
    assert_int_equal(mirror_get(rig, link, "").status, 401);
    size_t before = origin_requests(rig->origin, NULL);
    struct message reply = mirror_get(rig, unlinked, "");
    assert_int_equal(reply.status, 307);
    assert_string_equal(field(reply, "Location"), rig_url(rig, "/other/" WHEEL));
    assert_int_equal(origin_requests(rig->origin, NULL), before);
}

static _Atomic bool has_private_index;

static const char *signs_its_links(struct message request)
{
    static _Atomic unsigned serial;
    const char *url =
        text("http://%s/" WHEEL "?a=1&amp;signed=%u", field(request, "Host"), serial++);
    if (asks(request, " /demo/"))
        return has_private_index && !asks(request, OWNER)
                   ? reply_with(401, "", "")
                   : reply_with(200, HTML, link_to(url, "wheel"));
    if (!asks(request, "?a=1&signed="))
        return reply_with(403, "", "");
    return asks(request, "bytes=0-0") ? reply_with(206, "Content-Range: bytes 0-0/5\r\n", "w")
                                      : reply_with(200, "", "wheel");
}

static void install_by_signed_links(struct rig *rig, const char *login)
{
    origin_has_habit(rig->origin, signs_its_links);
    habit_take_requests("");
    for (int again = 0; again < 3; again++) {
        const char *signature = strstr(first_link(rig, login), "signed=");
        assert_reply(mirror_get(rig, text("/" WHEEL "?a=1&%s", signature), login), 200, "wheel");
    }
    const char *requests = habit_take_requests("signed=");
    assert_int_equal(count_in(requests, "GET ") - count_in(requests, "bytes=0-0"), 1);
    assert_int_equal(mirror_get(rig, "/" WHEEL, "").status, 403);
    assert_int_equal(mirror_get(rig, "/" WHEEL "?forged", "").status, 403);
    assert_int_equal(mirror_get(rig, "/" WHEEL "?cachectl-signed", "").status, 404);
    assert_lacks(ctl(rig, "stack"), "signed=");
}

static void a_file_with_changing_public_signatures_is_fetched_once(void **state)
{
    has_private_index = false;
    install_by_signed_links(*state, "");
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_outage);
    assert_reply(mirror_get(rig, "/" WHEEL "?from=a-lock-file", ""), 200, "wheel");
}

static void a_file_with_changing_private_signatures_is_fetched_once(void **state)
{
    has_private_index = true;
    install_by_signed_links(*state, OWNER);
}

static void a_wrong_checksum_is_tolerated_once_the_same_bytes_come_twice(void **state)
{
    struct rig *rig = *state;
    upstream_put(JAR ".sha1", "", hex_digest("SHA1", "an earlier build"));
    mirror_get(rig, JAR ".sha1", "");
    upstream_put(JAR, "", "damaged");
    assert_reply(mirror_get(rig, JAR, ""), 200, "damaged");
    upstream_put(JAR, "", "jar");
    for (int again = 0; again < 4; again++)
        assert_reply(mirror_get(rig, JAR, ""), 200, "jar");
    assert_int_equal(upstream.bodies, 1 + 3);
    assert_contains(daemon_log(&rig->daemon), JAR " does not match its published checksum");
}

static void a_far_range_is_passed_on_and_only_a_small_file_follows(void **state)
{
    struct rig *rig = *state;
    const char *range = "Range: bytes=2000000-2000009\r\n";
    upstream_put("/large-1.whl", "", pattern(1, 0, 20000000));
    upstream_put("/small-1.whl", "", pattern(1, 0, 3000000));
    assert_reply(mirror_get(rig, "/large-1.whl", range), 206, pattern(1, 2000000, 10));
    assert_reply(mirror_get(rig, "/small-1.whl", range), 206, pattern(1, 2000000, 10));
    await_that(upstream.bytes >= 3000020 && stat_of(rig, "pinned") == 0);
    assert_reply(mirror_get(rig, "/small-1.whl", range), 206, pattern(1, 2000000, 10));
    assert_int_equal(upstream.bytes, 3000020);
}

static void a_far_range_does_not_wait_for_a_download_in_memory(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/" WHEEL,
                   "HTTP/1.1 200 OK\r\nContent-Length: 1500000\r\n\r\na" THEN_WAIT THEN_CLOSE);
    origin_replies(rig->origin, "/" WHEEL,
                   reply_with(206, "Content-Range: bytes 1499999-1499999/1500000\r\n", "z"));
    wire_read_head(client_begin(rig, "/" WHEEL, ""));
    assert_reply(mirror_get(rig, "/" WHEEL, "Range: bytes=-1\r\n"), 206, "z");
    origin_release(rig->origin);
}

static void a_file_whose_upstream_ignores_the_range_is_stored(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/" WHEEL, reply_with(200, "", "wheel"));
    assert_true(mirror_get(rig, "/" WHEEL, "Range: bytes=-2\r\n").complete);
    assert_reply(mirror_get(rig, "/" WHEEL, "Range: bytes=-2\r\n"), 206, "el");
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void a_load_balancers_headers_are_no_login(void **state)
{
    struct rig *rig = *state;
    const char *fields = "Uber-Trace-Id: 1\r\nX-Datadog-Parent-Id: 2\r\nX-Vendor-Request-Id: 3\r\n"
                         "X-Real-IP: 192.0.2.1\r\n";
    assert_int_equal(mirror_get(rig, "/demo", fields).status, 404);
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
    assert_lacks(origin_last(rig->origin, NULL).head, "192.0.2.1");
}

static void a_locked_tarball_whose_name_begins_like_the_sections_is_found(void **state)
{
    struct rig *rig = *state;
    const char *paths[] = {"/r/-/r-1.0.0.tgz", "/react/-/react-1.0.0.tgz"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        upstream_put(paths[i], "", paths[i]);
        assert_reply(client_send(rig, text("GET %s HTTP/1.1\r\nHost: a\r\n\r\n", paths[i])), 200,
                     paths[i]);
        assert_cache_status(mirror_get(rig, paths[i], ""), "hit");
    }
}

static void a_compressed_packument_is_compressed_again_once_rewritten(void **state)
{
    struct rig *rig = *state;
    const char *sent = daemon_path(&rig->daemon, "sent.gz");
    const char *version =
        text("\"1\": {\"dist\": {\"tarball\": \"%s\"}},", rig_url(rig, "/demo/-/demo-1.tgz"));
    upstream_put("/demo", "Content-Encoding: gzip\r\n",
                 text("{\"versions\": {%s \"2\": {}}}", text_repeat(version, 5000)));
    assert_int_equal(shell("gzip %1$s && mv %1$s.gz %1$s", upstream_file("/demo")).status, 0);
    struct message packed = mirror_get(rig, "/demo", "Accept-Encoding: br, gzip\r\n");
    struct message plain = mirror_get(rig, "/demo", "");
    assert_string_equal(field(packed, "Content-Encoding"), "gzip");
    assert_true(packed.length < plain.length / 10);
    write_file(sent, packed.body, packed.length);
    assert_contains(shell("gzip -dc %s | sha256sum", sent).out, hex_digest("SHA256", plain.body));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_tag_whose_get_has_no_digest_is_still_confirmed_by_head, "oci\n"),
        REGISTRY_TEST(another_registry_gets_its_own_token_once_and_never_the_login, "oci\n"),
        REGISTRY_TEST(a_warm_private_layer_costs_one_request, "oci\n"),
        REGISTRY_TEST(a_moved_index_and_the_files_beside_it_are_kept, NULL),
        REGISTRY_TEST(only_a_file_that_an_index_links_to_is_fetched_beside_the_upstream, NULL),
        REGISTRY_TEST(a_file_with_changing_public_signatures_is_fetched_once, "pypi\n"),
        REGISTRY_TEST(a_file_with_changing_private_signatures_is_fetched_once, "pypi\n"),
        REGISTRY_TEST(a_wrong_checksum_is_tolerated_once_the_same_bytes_come_twice, "maven\n"),
        REGISTRY_TEST(a_far_range_is_passed_on_and_only_a_small_file_follows, "pypi\n" WITH_DISK),
        REGISTRY_TEST(a_far_range_does_not_wait_for_a_download_in_memory, "pypi\n"),
        REGISTRY_TEST(a_file_whose_upstream_ignores_the_range_is_stored, "pypi\n"),
        REGISTRY_TEST(a_load_balancers_headers_are_no_login, "npm\n"),
        REGISTRY_TEST(a_locked_tarball_whose_name_begins_like_the_sections_is_found, "npm\n"),
        REGISTRY_TEST(a_compressed_packument_is_compressed_again_once_rewritten, "npm\n"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
