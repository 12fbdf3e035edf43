/* When clients with logins share a copy, and when each gets its own. */
#include "tests/support/disk_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define PACKUMENT "/demo"
#define TARBALL "/demo/-/demo-1.0.0.tgz"
#define TAG "/v2/app/manifests/latest"

static const char *job_token(int job)
{
    return text("Authorization: Bearer job-%d\r\n", job);
}

static const char *has_no_validators(struct message request)
{
    return asks(request, ".tgz") && !asks(request, "Bearer job-") ? reply_with(401, "", "")
                                                                  : reply_with(200, "", "{}");
}

static void logins_that_get_equal_bytes_share_one_copy(void **state)
{
    enum {
        JOBS = 80 /* more than the copies that one URL may have */
    };
    struct rig *rig = *state;
    origin_has_habit(rig->origin, has_no_validators);
    for (int job = 0; job < JOBS; job++) {
        assert_reply(mirror_get(rig, PACKUMENT, job_token(job)), 200, "{}");
        assert_reply(mirror_get(rig, TARBALL, job_token(job)), 200, "{}");
    }
    /* The first job owns the shared copy, and must not replace it by fetching it again. */
    assert_reply(mirror_get(rig, TARBALL, job_token(0)), 200, "{}");
    origin_has_habit(rig->origin, habit_of_outage);
    assert_reply(mirror_get(rig, PACKUMENT, ""), 200, "{}");
    assert_int_equal(mirror_get(rig, TARBALL, "").status, 503);
    assert_int_equal(mirror_get(rig, TARBALL, job_token(JOBS)).status, 503);
    for (int job = 0; job < JOBS; job++)
        assert_reply(mirror_get(rig, TARBALL, job_token(job)), 200, "{}");
}

static const char *has_more_pages_for_the_owner(struct message request)
{
    return reply_with(200, asks(request, OWNER) ? "Link: <?last=a>; rel=next\r\n" : "", "{}");
}

static void equal_bytes_with_another_next_page_are_no_duplicate(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, has_more_pages_for_the_owner);
    assert_lacks(mirror_get(rig, "/v2/app/tags/list", "").head, "rel=next");
    assert_contains(mirror_get(rig, "/v2/app/tags/list", OWNER).head, "rel=next");
}

static const char *resolves_tags_by_login(struct message request)
{
    const char *body = asks(request, OWNER) ? "owner's" : "public";
    return reply_with(200, text("Docker-Content-Digest: sha256:%s\r\n", hex_digest("SHA256", body)),
                      body);
}

static void a_tag_may_differ_by_login(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, resolves_tags_by_login);
    for (int round = 0; round < 2; round++) {
        assert_reply(mirror_get(rig, TAG, ""), 200, "public");
        assert_reply(mirror_get(rig, TAG, OWNER), 200, "owner's");
    }
    origin_has_habit(rig->origin, habit_of_outage);
    assert_reply(mirror_get(rig, TAG, ""), 200, "public");
    assert_reply(mirror_get(rig, TAG, OWNER), 200, "owner's");
}

static const char *shows_the_owner_more(struct message request)
{
    return asks(request, OWNER) && !asks(request, ".tgz") ? reply_with(200, "", "{\"more\": 1}")
                                                          : reply_with(200, DATED, "{}");
}

static void an_index_that_only_a_login_has_asked_for_is_known_to_be_public(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, shows_the_owner_more);
    assert_reply(mirror_get(rig, PACKUMENT, OWNER), 200, "{\"more\": 1}");
    assert_reply(mirror_get(rig, TARBALL, ""), 200, "{}");
    origin_has_habit(rig->origin, habit_of_outage);
    await_that(mirror_get(rig, PACKUMENT, "").status == 200);
    origin_has_habit(rig->origin, habit_of_owner_only);
    assert_int_equal(mirror_get(rig, PACKUMENT, "").status, 401);
    assert_int_equal(mirror_get(rig, TARBALL, "").status, 401);
}

static const char *redirects_to_a_store(struct message request)
{
    return asks(request, "/store") ? reply_with(200, "ETag: \"1\"\r\n", "tarball")
                                   : reply_with(302, "Location: /store\r\n", "");
}

static void a_redirected_public_file_is_a_hit_once_any_login_has_had_it(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, redirects_to_a_store);
    assert_reply(mirror_get(rig, TARBALL, ""), 200, "tarball");
    assert_reply(mirror_get(rig, TARBALL, job_token(1)), 200, "tarball");
    assert_cache_status(mirror_get(rig, TARBALL, job_token(2)), "hit");
}

static const char *lists_a_file_without_validators(struct message request)
{
    if (asks(request, ".whl"))
        return reply_with(200, "", "wheel");
    return reply_with(200, "Content-Type: text/html\r\n",
                      text("<a href='/a-1.whl#sha256=%s'>", hex_digest("SHA256", "wheel")));
}

static void a_file_without_validators_is_public_even_if_a_login_asks_first(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, lists_a_file_without_validators);
    assert_int_equal(mirror_get(rig, "/simple/a/", "").status, 200);
    assert_reply(mirror_get(rig, "/a-1.whl", OWNER), 200, "wheel");
    assert_cache_status(mirror_get(rig, "/a-1.whl", ""), "hit");
    /* No index lists this one, so nothing shows that the login gets the public content. */
    assert_reply(mirror_get(rig, "/b-1.whl", OWNER), 200, "wheel");
    origin_has_habit(rig->origin, habit_of_outage);
    await_that(mirror_get(rig, "/b-1.whl", "").status == 200);
}

static const char *has_a_login_page_with_ranges(struct message request)
{
    return asks(request, "Range: bytes=0-0")
               ? reply_with(206, "Content-Type: text/html\r\nContent-Range: bytes 0-0/6\r\n", "<")
               : reply_with(200, "Content-Type: text/html\r\n", "<form>");
}

static void a_login_page_is_passed_on_whole(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_owner_only);
    assert_reply(mirror_get(rig, TARBALL, OWNER), 200, "secret");
    origin_has_habit(rig->origin, has_a_login_page_with_ranges);
    assert_reply(mirror_get(rig, TARBALL, OWNER), 200, "<form>");
}

static const char *takes_a_private_token(struct message request)
{
    return asks(request, "Private-Token: ")
               ? reply_with(200, "Cache-Control: max-age=3600\r\n", "secret")
               : reply_with(401, "", "");
}

/* Without a section, the rules of HTTP let this reply be shared. */
static void an_ordinary_copy_from_before_the_section_is_revalidated(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, takes_a_private_token);
    rig_start(rig, WITH_DISK);
    assert_reply(client_get_with(rig, "/-/whoami", "Private-Token: a\r\n"), 200, "secret");
    assert_reply(client_get_with(rig, "/-/whoami", ""), 200, "secret");
    reboot_with(rig, SIGTERM, registry_settings(rig->daemon.origin_port, "npm\n" WITH_DISK));
    await_that(disk_stat(rig, "objects") == 1);
    assert_int_equal(client_get_with(rig, "/-/whoami", "").status, 401);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(logins_that_get_equal_bytes_share_one_copy, "npm"),
        REGISTRY_TEST(equal_bytes_with_another_next_page_are_no_duplicate, "oci"),
        REGISTRY_TEST(a_tag_may_differ_by_login, "oci"),
        REGISTRY_TEST(an_index_that_only_a_login_has_asked_for_is_known_to_be_public, "npm"),
        REGISTRY_TEST(a_redirected_public_file_is_a_hit_once_any_login_has_had_it, "npm"),
        REGISTRY_TEST(a_file_without_validators_is_public_even_if_a_login_asks_first, "pypi"),
        REGISTRY_TEST(a_login_page_is_passed_on_whole, "npm"),
        REGISTRY_TEST(an_ordinary_copy_from_before_the_section_is_revalidated, NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
