/* A credential goes only where its owner would have sent it, and is never kept. */
#include "tests/support/disk_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

/* To the proxy, this is another host than 127.0.0.1. */
#define OTHER_HOST "Host: localhost"

static _Atomic uint16_t port;

static void start(struct rig *rig, habit *answer, const char *settings)
{
    port = rig->daemon.origin_port;
    origin_has_habit(rig->origin, answer);
    habit_take_requests("");
    rig_start(rig, registry_settings(port, settings));
}

static const char *has_a_store_that_challenges(struct message request)
{
    if (asks(request, " /token"))
        return reply_with(200, "", "{\"token\": \"any\"}");
    if (!asks(request, OTHER_HOST))
        return reply_with(307, text("Location: http://localhost:%u/store\r\n", port), "");
    return reply_with(
        401, text("WWW-Authenticate: Bearer realm=\"http://localhost:%u/token\"\r\n", port), "");
}

static void a_blob_stores_challenge_is_neither_met_nor_passed_on(void **state)
{
    struct rig *rig = *state;
    const char *layer = text("/v2/app/blobs/sha256:%s", hex_digest("SHA256", "layer"));
    write_text_file(daemon_path(&rig->daemon, "login"), GATEWAY_SECRET);
    start(rig, has_a_store_that_challenges, "oci\nregistry r.login_file = login\n");
    struct message reply = mirror_get(rig, layer, OWNER);
    assert_int_equal(reply.status, 401);
    assert_string_equal(field(reply, "WWW-Authenticate"), "");
    const char *elsewhere = habit_take_requests(OTHER_HOST);
    assert_contains(elsewhere, "GET /store");
    assert_lacks(elsewhere, "/token");
    assert_lacks(elsewhere, "Authorization");
}

static void a_login_does_not_reach_another_sections_upstream(void **state)
{
    struct rig *rig = *state;
    uint16_t own_port = rig->daemon.origin_port;
    start(rig, habit_of_owner_only,
          text("npm\nregistry r.files = http://localhost:%1$u\n"
               "registry npm.upstream = http://localhost:%1$u\n"
               "registry pypi.upstream = http://127.0.0.1:%1$u/pypi\n",
               own_port));
    const char *const paths[] = {text("/_/localhost:%u/a", own_port),
                                 text("/_/localhost:%u/-/whoami", own_port), "/pypi/a/",
                                 "/pypi/-/a"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        assert_row(mirror_get(rig, paths[i], OWNER "Private-Token: owner\r\n").status == 401,
                   paths[i]);
    assert_lacks(habit_take_requests(""), "owner");
    assert_reply(mirror_get(rig, "/a", OWNER), 200, "secret");
}

static const char *links_to_other_host(struct message request)
{
    return reply_with(200, "ETag: \"1\"\r\n", text("<a href=http://localhost:%u/a-1.whl>", port));
}

static void the_gateways_login_does_not_follow_a_file_to_another_section(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "login"), GATEWAY_SECRET);
    start(rig, links_to_other_host,
          text("pypi\nregistry r.login_file = login\nregistry r.files = http://localhost:%1$u\n"
               "registry pypi.upstream = http://localhost:%1$u\n",
               rig->daemon.origin_port));
    assert_int_equal(mirror_get(rig, "/a/", "").status, 200);
    assert_int_equal(
        client_send(rig, text("GET http://localhost:%u/a-1.whl HTTP/1.1\r\nHost: a\r\n\r\n", port))
            .status,
        200);
    assert_lacks(habit_take_requests(OTHER_HOST), "Authorization");
}

static void an_image_clients_token_does_not_reach_a_files_server(void **state)
{
    struct rig *rig = *state;
    const char *files = text("/_/localhost:%u", rig->daemon.origin_port);
    start(rig, habit_of_owner_only,
          text("oci\nregistry r.files = http://localhost:%u\n", rig->daemon.origin_port));
    assert_int_equal(mirror_get(rig, text("%s/upload/1", files), OWNER).status, 401);
    assert_int_equal(mirror_get(rig, text("%s/token?service=a", files), OWNER).status, 200);
}

static const char *redirects_to_other_host(struct message request)
{
    return asks(request, OTHER_HOST)
               ? reply_with(200, "", "{}")
               : reply_with(302, text("Location: http://localhost:%u/a\r\n", port), "");
}

static void no_credential_follows_a_redirect_to_another_host(void **state)
{
    struct rig *rig = *state;
    static const char *const paths[] = {"/a", "/a/-/a-1.tgz", "/-/whoami"};
    start(rig, redirects_to_other_host,
          "npm\nrule all.match = .\nrule all.follow_redirects = yes\n");
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        client_get_with(rig, paths[i], OWNER "Private-Token: owner\r\n");
    const char *elsewhere = habit_take_requests(OTHER_HOST);
    assert_contains(elsewhere, "GET /a");
    assert_lacks(elsewhere, "owner");
    /* The core drops Authorization by itself, so the rule still holds for that. */
    client_get_with(rig, "/-/whoami", OWNER);
    elsewhere = habit_take_requests(OTHER_HOST);
    assert_contains(elsewhere, "GET /");
    assert_lacks(elsewhere, "owner");
}

static void a_retry_has_only_its_clients_rights(void **state)
{
    struct rig *rig = *state;
    start(rig, redirects_to_other_host, "npm\naccess.loopback = ::1\n");
    origin_replies(rig->origin, "/demo", reply_with(200, "", "old"));
    origin_replies(rig->origin, "/demo", text(THEN_WAIT "%s", reply_with(200, "", "late")));
    origin_replies(rig->origin, "/demo", redirects_to_other_host((struct message){.head = ""}));
    assert_reply(mirror_get(rig, "/demo", ""), 200, "old");
    assert_reply(mirror_get(rig, "/demo", ""), 200, "old");
    await_that(origin_requests(rig->origin, "/demo") == 3);
    /* The worker ends only once the retry has. */
    assert_int_equal(daemon_stop(&rig->daemon, SIGTERM), 0);
    assert_string_equal(habit_take_requests(OTHER_HOST), "");
    origin_release(rig->origin);
    assert_true(daemon_start(&rig->daemon));
}

static const char *varies_by_login(struct message request)
{
    return asks(request, "Bearer") ? reply_with(200, DATED "Vary: Authorization\r\n", "{}")
                                   : reply_with(401, "", "");
}

static void a_login_is_kept_nowhere(void **state)
{
    struct rig *rig = *state;
    static const char *const paths[] = {"/a", "/a/-/a-1.tgz", "/-/whoami"};
    start(rig, varies_by_login, "npm\nserver.access_log = access.log\n" WITH_DISK);
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        assert_reply(mirror_get(rig, paths[i], "Authorization: Bearer 5ecre7-70ken\r\n"), 200,
                     "{}");
    await_that(disk_stat(rig, "objects") == 2);
    const char *places = text("-D skip %s /dev/shm/*%s*", rig->daemon.folder, rig->daemon.name);
    assert_string_not_equal(shell("grep -rl a-1.tgz %s", places).out, "");
    assert_string_equal(shell("grep -rl 5ecre7-70ken %s", places).out, "");
}

static const char *redirects_to_a_signed_url(struct message request)
{
    return asks(request, " /store") ? reply_with(200, "Authentication-Info: 5ecre7\r\n", "{}")
                                    : reply_with(302, "Location: /store?key=5ecre7\r\n", "");
}

static void a_redirects_signature_is_kept_nowhere(void **state)
{
    struct rig *rig = *state;
    start(rig, redirects_to_a_signed_url, "npm\n" WITH_DISK);
    assert_reply(mirror_get(rig, "/a", ""), 200, "{}");
    assert_reply(mirror_get(rig, "/a/-/a-1.tgz", ""), 200, "{}");
    await_that(disk_stat(rig, "objects") == 2);
    const char *places = text("-D skip %s /dev/shm/*%s*", rig->daemon.folder, rig->daemon.name);
    assert_string_not_equal(shell("grep -rl /store %s", places).out, "");
    assert_string_equal(shell("grep -rl 5ecre7 %s", places).out, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_blob_stores_challenge_is_neither_met_nor_passed_on, NULL),
        REGISTRY_TEST(a_login_does_not_reach_another_sections_upstream, NULL),
        REGISTRY_TEST(the_gateways_login_does_not_follow_a_file_to_another_section, NULL),
        REGISTRY_TEST(an_image_clients_token_does_not_reach_a_files_server, NULL),
        REGISTRY_TEST(no_credential_follows_a_redirect_to_another_host, NULL),
        REGISTRY_TEST(a_retry_has_only_its_clients_rights, NULL),
        REGISTRY_TEST(a_login_is_kept_nowhere, NULL),
        REGISTRY_TEST(a_redirects_signature_is_kept_nowhere, NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
