/* A client gets only what the upstream would give that client. */
#include "tests/support/disk_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define PACKUMENT "/demo"
#define TARBALL "/demo/-/demo-1.0.0.tgz"
#define HTML "Content-Type: text/html\r\n"

static const char *layer_of(const char *repository)
{
    return text("/v2/%s/blobs/sha256:%s", repository, hex_digest("SHA256", "secret"));
}

static void owner_gets(struct rig *rig, const char *path)
{
    assert_reply(mirror_get(rig, path, OWNER), 200, "secret");
}

static void assert_withheld(struct rig *rig, const char *path, const char *fields)
{
    assert_lacks(mirror_get(rig, path, fields).body, "secret");
    assert_lacks(client_get_with(rig, path, fields).body, "secret");
}

static const char *renames_repository(struct message request)
{
    return asks(request, "/old/") ? reply_with(301, text("Location: %s\r\n", layer_of("new")), "")
                                  : habit_of_owner_only(request);
}

static void a_redirect_is_no_permission(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, renames_repository);
    owner_gets(rig, layer_of("new"));
    assert_withheld(rig, layer_of("old"), "");
    assert_withheld(rig, layer_of("old"), "Authorization: Bearer other\r\n");
    owner_gets(rig, layer_of("old"));
}

static const char *answers_strangers_with_a_message(struct message request)
{
    return asks(request, OWNER)
               ? habit_of_owner_only(request)
               : "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n6\r\nlog in\r\n0\r\n\r\n";
}

static void a_200_of_unknown_length_confirms_no_layer(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_owner_only);
    owner_gets(rig, layer_of("app"));
    origin_has_habit(rig->origin, answers_strangers_with_a_message);
    assert_withheld(rig, layer_of("app"), "");
    origin_has_habit(rig->origin, habit_of_outage);
    owner_gets(rig, layer_of("app"));
}

static void a_broken_token_service_makes_nothing_private(void **state)
{
    struct rig *rig = *state;
    const char *tag = "/v2/app/manifests/latest";
    put_manifest("app", "latest", "manifest");
    assert_reply(mirror_get(rig, tag, ""), 200, "manifest");
    upstream.wants_tokens = true;
    origin_replies(rig->origin, "/token?scope=repository:app:pull&service=test",
                   reply_with(200, "", "{\"tok"));
    assert_reply(mirror_get(rig, tag, ""), 200, "manifest");
    assert_contains(origin_last(rig->origin, NULL).head, "GET /token");
}

static const char *lets_anybody_head(struct message request)
{
    const char *digest =
        text("Docker-Content-Digest: sha256:%s\r\n", hex_digest("SHA256", "secret"));
    return asks(request, "HEAD ") || asks(request, OWNER)
               ? reply_with(200, text("%sETag: \"1\"\r\n", digest), "secret")
               : reply_with(401, "", "");
}

static void a_head_is_no_permission(void **state)
{
    struct rig *rig = *state;
    const char *const paths[] = {layer_of("app"), "/v2/app/manifests/latest", "/v2/app/tags/list"};
    origin_has_habit(rig->origin, lets_anybody_head);
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        owner_gets(rig, paths[i]);
        mirror_ask(&rig->daemon, "HEAD", paths[i], "");
        assert_withheld(rig, paths[i], "");
        assert_withheld(rig, paths[i], "Authorization: Bearer other\r\n");
    }
}

/* Every view has one date and one length. */
static const char *shows_each_login_its_own(struct message request)
{
    if (asks(request, "If-Modified-Since"))
        return reply_with(304, DATED, "");
    if (asks(request, "Bearer other"))
        return reply_with(200, DATED, "others");
    return asks(request, OWNER) || asks(request, ".tgz") ? habit_of_owner_only(request)
                                                         : reply_with(200, DATED, "public");
}

static void one_date_and_one_length_do_not_share_a_private_copy(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, shows_each_login_its_own);
    for (int outage = 0; outage < 2; outage++) {
        owner_gets(rig, TARBALL);
        owner_gets(rig, PACKUMENT);
        assert_reply(mirror_get(rig, TARBALL, "Authorization: Bearer other\r\n"), 200, "others");
        assert_reply(mirror_get(rig, PACKUMENT, "Authorization: Bearer other\r\n"), 200, "others");
        assert_reply(mirror_get(rig, PACKUMENT, ""), 200, "public");
        origin_has_habit(rig->origin, habit_of_outage);
    }
}

static void a_logins_tag_list_is_its_own(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, shows_each_login_its_own);
    owner_gets(rig, "/v2/app/tags/list");
    assert_reply(mirror_get(rig, "/v2/app/tags/list", ""), 200, "public");
    owner_gets(rig, "/v2/app/tags/list");
}

static const char *takes_any_token_field(struct message request)
{
    return asks(request, ": owner\r\n") ? reply_with(200, FRESH, "secret")
                                        : reply_with(401, "", "");
}

static void a_reply_to_an_unusual_credential_is_shared_on_no_path(void **state)
{
    struct rig *rig = *state;
    static const char *const names[] = {"Private-Token", "Sec-Token", "X-Forwarded-Access-Token"};
    origin_has_habit(rig->origin, takes_any_token_field);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_reply(client_get_with(rig, "/-/whoami", text("%s: owner\r\n", names[i])), 200,
                     "secret");
        assert_withheld(rig, "/-/whoami", "");
    }
}

static void only_if_cached_is_no_outage(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_owner_only);
    owner_gets(rig, TARBALL);
    assert_int_equal(mirror_get(rig, TARBALL, OWNER "Cache-Control: only-if-cached\r\n").status,
                     504);
    ctl(rig, "set cache.offline yes");
    owner_gets(rig, TARBALL);
}

static const char *_Atomic refusal;

static const char *turns_everybody_away(struct message request)
{
    if (asks(request, " /login"))
        return asks(request, "If-Modified-Since") ? reply_with(304, "", "")
                                                  : reply_with(200, HTML, "<form>");
    return refusal;
}

static void every_way_of_refusing_ends_the_trust_in_a_login(void **state)
{
    struct rig *rig = *state;
    const char *const rows[][2] = {
        {TARBALL, reply_with(302, "Location: /login\r\n", "")},
        {TARBALL, reply_with(302, "Location: mailto:admin\r\n", "")},
        {TARBALL,
         reply_with(302, text("Location: http://127.0.0.1:%u/\r\n", rig->daemon.spare_port), "")},
        {TARBALL, reply_with(404, "", "")},
        {"/other", reply_with(200, HTML, "<form>")},
        {"/-/whoami", reply_with(401, "", "")},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_has_habit(rig->origin, habit_of_owner_only);
        owner_gets(rig, TARBALL);
        origin_has_habit(rig->origin, habit_of_outage);
        owner_gets(rig, TARBALL);
        refusal = rows[i][1];
        origin_has_habit(rig->origin, turns_everybody_away);
        assert_withheld(rig, rows[i][0], OWNER);
        origin_has_habit(rig->origin, habit_of_outage);
        /* A 404 is itself stored, and stands in for the upstream. */
        int expected = strstr(rows[i][1], " 404 ") ? 404 : 503;
        assert_row(mirror_get(rig, TARBALL, OWNER).status == expected, rows[i][1]);
    }
}

static const char *limits_anonymous_requests(struct message request)
{
    return reply_with(asks(request, OWNER) ? 401 : 429, "", "");
}

static void an_outage_for_anybody_is_none_for_a_login(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_owner_only);
    owner_gets(rig, TARBALL);
    origin_has_habit(rig->origin, limits_anonymous_requests);
    assert_int_equal(mirror_get(rig, TARBALL, OWNER).status, 401);
}

static const char *gives_to_anybody(struct message request)
{
    return reply_with(200, DATED, "secret");
}

static void a_package_that_is_made_private_takes_its_files_along(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, gives_to_anybody);
    assert_reply(mirror_get(rig, PACKUMENT, ""), 200, "secret");
    assert_reply(mirror_get(rig, TARBALL, ""), 200, "secret");
    assert_reply(mirror_get(rig, "/other/-/other-1.tgz", ""), 200, "secret");
    origin_has_habit(rig->origin, habit_of_owner_only);
    assert_int_equal(mirror_get(rig, PACKUMENT, "").status, 401);
    origin_has_habit(rig->origin, habit_of_outage);
    assert_withheld(rig, TARBALL, "");
    assert_cache_status(mirror_get(rig, "/other/-/other-1.tgz", ""), "hit");
    origin_has_habit(rig->origin, habit_of_owner_only);
    assert_int_equal(mirror_get(rig, TARBALL, "").status, 401);
    await_that(disk_stat(rig, "objects") == 3);
    reboot_with(rig, SIGTERM, registry_settings(rig->daemon.origin_port, "npm\n" WITH_DISK));
    assert_withheld(rig, TARBALL, "");
    owner_gets(rig, TARBALL);
}

static const char *accepts_any_write(struct message request)
{
    if (asks(request, "GET "))
        return asks(request, "/v2/app/") ? habit_of_owner_only(request) : reply_with(404, "", "");
    return reply_with(201, text("Location: %s\r\n", layer_of("app")), "");
}

static void no_url_reads_or_removes_a_layer_by_its_key(void **state)
{
    struct rig *rig = *state;
    const char *key = text("/v2%s", strstr(layer_of("app"), "/blobs/"));
    origin_has_habit(rig->origin, accepts_any_write);
    owner_gets(rig, layer_of("app"));
    assert_withheld(rig, key, "");
    assert_int_equal(mirror_ask(&rig->daemon, "DELETE", key, "").status, 404);
    assert_int_equal(client_ask(rig, "DELETE", key, "").status, 404);
    assert_int_equal(mirror_ask(&rig->daemon, "PUT", "/v2/mine/blobs/uploads/1", "").status, 201);
    client_send(rig, text("DELETE %s HTTP/1.1\r\nHost: 127.0.0.1:%u\r\n\r\n", key,
                          rig->daemon.origin_port));
    origin_has_habit(rig->origin, habit_of_outage);
    owner_gets(rig, layer_of("app"));
}

static void a_site_with_an_upstreams_urls_does_not_share_what_is_private(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_owner_only);
    for (int is_owner = 1; is_owner >= 0; is_owner--) {
        struct wire *wire = rig_keep(rig, wire_connect(rig->daemon.site_port));
        wire_send(wire, text("GET " TARBALL " HTTP/1.1\r\nHost: 127.0.0.1:%u\r\n%s\r\n",
                             rig->daemon.origin_port, is_owner ? OWNER : ""));
        assert_int_equal(wire_read_reply(wire).status, is_owner ? 200 : 401);
    }
}

static void what_a_login_fetches_is_public_if_anybody_may_have_it(void **state)
{
    struct rig *rig = *state;
    upstream_put(TARBALL, "", "tarball");
    upstream_put(PACKUMENT, "", "{}");
    for (int outage = 0; outage <= 503; outage += 503) {
        upstream.outage = outage;
        assert_reply(mirror_get(rig, PACKUMENT, outage ? "" : GOOD_LOGIN), 200, "{}");
        assert_reply(mirror_get(rig, TARBALL, outage ? "" : GOOD_LOGIN), 200, "tarball");
    }
    assert_cache_status(mirror_get(rig, TARBALL, "Job-Token: other\r\n"), "hit");
    assert_int_equal(upstream.bodies, 2);
}

static void a_warm_private_layer_costs_one_request(void **state)
{
    struct rig *rig = *state;
    const char *path = put_layer("private/app", "secret");
    upstream.wants_tokens = true;
    assert_reply(mirror_get(rig, path, "Authorization: Bearer good-1\r\n"), 200, "secret");
    size_t requests = origin_requests(rig->origin, NULL);
    assert_cache_status(mirror_get(rig, path, "Authorization: Bearer good-2\r\n"),
                        "fwd=stale; fwd-status=304");
    assert_int_equal(origin_requests(rig->origin, NULL), requests + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_redirect_is_no_permission, "oci"),
        REGISTRY_TEST(a_200_of_unknown_length_confirms_no_layer, "oci"),
        REGISTRY_TEST(a_broken_token_service_makes_nothing_private, "oci"),
        REGISTRY_TEST(a_head_is_no_permission, "oci"),
        REGISTRY_TEST(one_date_and_one_length_do_not_share_a_private_copy, "npm"),
        REGISTRY_TEST(a_logins_tag_list_is_its_own, "oci\nregistry r.revalidate = 1h"),
        REGISTRY_TEST(a_reply_to_an_unusual_credential_is_shared_on_no_path, "npm"),
        REGISTRY_TEST(only_if_cached_is_no_outage, "npm"),
        REGISTRY_TEST(every_way_of_refusing_ends_the_trust_in_a_login, "npm"),
        REGISTRY_TEST(an_outage_for_anybody_is_none_for_a_login, "npm"),
        REGISTRY_TEST(a_package_that_is_made_private_takes_its_files_along, "npm\n" WITH_DISK),
        REGISTRY_TEST(no_url_reads_or_removes_a_layer_by_its_key,
                      "oci\nrule all.match = .\nrule all.share_private = yes"),
        REGISTRY_TEST(a_site_with_an_upstreams_urls_does_not_share_what_is_private, "npm"),
        REGISTRY_TEST(what_a_login_fetches_is_public_if_anybody_may_have_it, "npm"),
        REGISTRY_TEST(a_warm_private_layer_costs_one_request, "oci"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
