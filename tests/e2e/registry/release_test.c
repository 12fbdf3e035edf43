/*
 * A disk store of the release that took a HEAD as proof. The fixture was made by that release, from
 * the upstreams below, when they let anybody HEAD what only OWNER may GET. It has the paths of
 * `public_paths` and `private_paths`, all labelled public.
 */
#include "tests/support/disk_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

#define DIGEST_OF_OPEN "2348f998744212575d85959674f9607ab26f67708a917157472832386337c904"
#define DIGEST_OF_SECRET "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b"

static const char *const public_paths[] = {"/npm/open", "/npm/open/-/open-1.tgz",
                                           "/oci/v2/open/manifests/latest",
                                           ("/oci/v2/open/blobs/sha256:" DIGEST_OF_OPEN)};
static const char *const private_paths[] = {"/npm/secret", "/npm/secret/-/secret-1.tgz",
                                            "/oci/v2/secret/manifests/latest",
                                            ("/oci/v2/secret/blobs/sha256:" DIGEST_OF_SECRET)};
static _Atomic unsigned bodies;

/* Files have only a date. */
static const char *answer(struct message request)
{
    const char *body = asks(request, "/open") ? "open" : "secret";
    const char *fields =
        asks(request, ".tgz") || asks(request, "/blobs/") ? DATED : text("ETag: \"%s\"\r\n", body);
    if (!asks(request, "/open") && !asks(request, OWNER) && !asks(request, "HEAD "))
        return reply_with(401, "", "");
    if (asks(request, text("If-None-Match: \"%s\"", body)) || asks(request, "If-Modified-Since"))
        return reply_with(304, fields, "");
    if (asks(request, "Range: bytes=0-0"))
        return reply_with(206, text("%sContent-Range: bytes 0-0/%zu\r\n", fields, strlen(body)),
                          text("%.1s", body));
    bodies += asks(request, "GET ");
    return reply_with(200, fields, body);
}

/* The keys hold the upstreams' URLs, so those have no port, and the origin plays a parent proxy. */
static void start_on_old_store(struct rig *rig)
{
    assert_int_equal(
        shell("tar -xzf tests/fixtures/store-2-registries.tar.gz --no-same-owner -C %s",
              rig->daemon.folder)
            .status,
        0);
    rig_start(rig, text(WITH_DISK
                        "server.parent = 127.0.0.1:%u\nregistry npm.upstream = http://npm.test\n"
                        "registry oci.upstream = http://oci.test\n",
                        rig->daemon.origin_port));
    await_that(disk_stat(rig, "objects") == 10);
}

static struct message get(struct rig *rig, const char *path, const char *fields)
{
    return client_send(rig, text("GET %s HTTP/1.1\r\nHost: gateway\r\n%s\r\n", path, fields));
}

static void weakly_public_objects_are_confirmed_without_their_bodies(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, answer);
    start_on_old_store(rig);
    for (size_t i = 0; i < COUNT_OF(public_paths); i++) {
        struct message reply = get(rig, public_paths[i], "");
        assert_reply(reply, 200, "open");
        assert_cache_status(reply, "fwd=stale; fwd-status=304");
        assert_int_equal(get(rig, private_paths[i], "").status, 401);
    }
    assert_cache_status(get(rig, public_paths[1], ""), "hit");
    assert_cache_status(get(rig, public_paths[3], ""), "hit");
    assert_reply(get(rig, private_paths[3], OWNER), 200, "secret");
    assert_int_equal(bodies, 0);
    origin_has_habit(rig->origin, habit_of_outage);
    for (size_t i = 0; i < COUNT_OF(private_paths); i++)
        assert_int_equal(get(rig, private_paths[i], "").status, 503);
}

static void an_old_store_serves_in_an_outage(void **state)
{
    struct rig *rig = *state;
    origin_has_habit(rig->origin, habit_of_outage);
    start_on_old_store(rig);
    for (size_t i = 0; i < COUNT_OF(public_paths); i++)
        assert_reply(get(rig, public_paths[i], ""), 200, "open");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(weakly_public_objects_are_confirmed_without_their_bodies, NULL),
        REGISTRY_TEST(an_old_store_serves_in_an_outage, NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
