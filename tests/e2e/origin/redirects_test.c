/* What a followed redirect leads to, and who may have it for how long. */
#include "tests/support/rig.h"

#define FOLLOW "rule f.match = /go\nrule f.follow_redirects = yes\n"
#define PUBLIC "Cache-Control: public, max-age=3600\r\n"

static void redirect(struct rig *rig, const char *path, int status, const char *fields,
                     const char *target)
{
    origin_replies(rig->origin, path,
                   reply_with(status, text("%sLocation: %s\r\n", fields, target), ""));
}

static const char *at_other_host(struct rig *rig, const char *path)
{
    return text("http://localhost:%u%s", rig->daemon.origin_port, path);
}

static void the_result_is_bound_by_each_step(void **state)
{
    struct rig *rig = *state;
    static const struct {
        int status;
        bool hits;
        const char *fields, *asked, *directives;
    } rows[] = {
        {301, true, "", "", "public, max-age=3600"},
        {302, false, "", "", "public, max-age=0"},
        {302, true, "Cache-Control: max-age=60\r\n", "", "public, max-age=60"},
        {301, false, "Cache-Control: no-cache\r\n", "", "public, must-revalidate, max-age=0"},
        {301, false, "Cache-Control: private\r\n", "", "private, max-age=3600"},
        {307, false, "Cache-Control: no-store\r\n", "", "public, no-store, max-age=0"},
        {301, false, FRESH, "Authorization: a\r\n", "private, max-age=3600"},
        {301, true, PUBLIC, "Authorization: a\r\n", "public, max-age=3600"},
        {301, false, "", "Cookie: a\r\n", "private, max-age=3600"},
        {301, false, FRESH "Vary: Kind\r\n", "Kind: a\r\n", "public, max-age=3600"},
    };
    origin_replies(rig->origin, "/file", reply_with(200, PUBLIC, "file"));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *path = text("/go/%zu", i);
        redirect(rig, path, rows[i].status, rows[i].fields, "/file");
        struct message first = client_get_with(rig, path, rows[i].asked);
        assert_string_equal(field(first, "Cache-Control"), rows[i].directives);
        assert_reply(client_get(rig, path), 200, "file");
        assert_row(origin_requests(rig->origin, path) == 2U - rows[i].hits, path);
    }
}

static void a_ttl_outlasts_a_passing_redirect_but_shares_no_private_one(void **state)
{
    struct rig *rig = *state;
    redirect(rig, "/go/a", 302, "Cache-Tag: a\r\n", "/body/1/9");
    redirect(rig, "/go/b", 302, "Cache-Control: private\r\n", "/body/1/9");
    client_get(rig, "/go/a");
    assert_cache_status(client_get(rig, "/go/a"), "hit");
    assert_cache_status(client_get(rig, "/go/b"), "fwd=uri-miss");
    ctl(rig, "purge --tag a");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void cookies_stay_with_their_host(void **state)
{
    struct rig *rig = *state;
    redirect(rig, "/go", 302, "Set-Cookie: ours\r\n", at_other_host(rig, "/file"));
    origin_replies(rig->origin, "/file", reply_with(200, "Set-Cookie: theirs\r\n", "file"));
    assert_string_equal(field(client_get(rig, "/go"), "Set-Cookie"), "ours");
}

static void a_304_from_another_target_is_not_believed(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[][3] = {
        {"/a", "/b", "b"},
        {"/c?id=1", "/c?id=2", "b"},
        {"/d?id=1&sig=1", "/d?id=2&sig=2", "b"},
        {"/e?id=1&Expires=1&Signature=1", "/e?id=1&Expires=2&Signature=2", "a"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *path = text("/go/%zu", i);
        redirect(rig, path, 302, "", rows[i][0]);
        redirect(rig, path, 302, "", rows[i][1]);
        origin_replies(rig->origin, rows[i][0], reply_with(200, "ETag: \"1\"\r\n", "a"));
        origin_replies(rig->origin, rows[i][1], "HTTP/1.1 304 Not Modified\r\nETag: \"1\"\r\n\r\n");
        origin_replies(rig->origin, rows[i][1], reply_with(200, "ETag: \"1\"\r\n", "b"));
        assert_reply(client_get(rig, path), 200, "a");
        assert_reply(client_get(rig, path), 200, rows[i][2]);
    }
    ctl(rig, "purge --prefix /c?");
    assert_int_equal(stat_of(rig, "objects"), 3);
}

static void a_reload_binds_stored_results(void **state)
{
    struct rig *rig = *state;
    redirect(rig, "/go", 301, FRESH, at_other_host(rig, "/body/1/9"));
    client_get(rig, "/go");
    static const struct {
        const char *list, *settings;
        int status;
        size_t requests;
    } rows[] = {{"other.test", FOLLOW, 200, 1},
                {"localhost", FOLLOW, 403, 2},
                {"other.test", "", 301, 3},
                {"other.test", FOLLOW, 200, 4}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        write_text_file(daemon_path(&rig->daemon, "list"), rows[i].list);
        daemon_configure(&rig->daemon, text("%saccess.blocklist = list", rows[i].settings));
        ctl(rig, "reload");
        assert_int_equal(client_get(rig, "/go").status, rows[i].status);
        assert_int_equal(origin_requests(rig->origin, "/go"), rows[i].requests);
    }
}

static void a_space_in_a_location_is_encoded(void **state)
{
    struct rig *rig = *state;
    redirect(rig, "/go", 302, "", "/my file\t1\x7f.zip");
    origin_replies(rig->origin, "/my%20file%091%7F.zip", reply_with(200, "", "zip"));
    assert_reply(client_get(rig, "/go"), 200, "zip");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(the_result_is_bound_by_each_step, FOLLOW),
        RIG_TEST_WITH(a_ttl_outlasts_a_passing_redirect_but_shares_no_private_one,
                      FOLLOW "rule f.ttl = 1h"),
        RIG_TEST_WITH(cookies_stay_with_their_host, FOLLOW),
        RIG_TEST_WITH(a_304_from_another_target_is_not_believed, FOLLOW),
        RIG_TEST_WITH(a_reload_binds_stored_results, FOLLOW),
        RIG_TEST_WITH(a_space_in_a_location_is_encoded, FOLLOW),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
