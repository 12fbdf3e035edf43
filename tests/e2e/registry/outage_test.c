/* What installed before an outage installs during it, whatever was asked in between. */
#include "tests/support/disk_rig.h"
#include "tests/support/registry_rig.h"

#define TAG "/v2/app/manifests/latest"
#define IMAGE_TYPES                                                                                \
    "Accept: application/vnd.oci.image.manifest.v1+json, "                                         \
    "application/vnd.oci.image.index.v1+json, "                                                    \
    "application/vnd.docker.distribution.manifest.v2+json, "                                       \
    "application/vnd.docker.distribution.manifest.list.v2+json\r\n"
#define JSON "Content-Type: application/json\r\n"
#define SUITE "/dists/stable/"

/* Takes the upstream down, and starts the server again with only what is on its disk. */
static void reboot_in_outage(struct rig *rig, const char *kind)
{
    upstream.outage = 503;
    reboot_with(rig, SIGTERM,
                registry_settings(rig->daemon.origin_port, text("%s\n" WITH_DISK, kind)));
}

static json_int_t trimmed_indexes(struct rig *rig)
{
    const json_t *all = json_object_get(daemon_json(&rig->daemon, "stats"), "registries");
    return json_integer_value(json_object_get(json_array_get(all, 0), "trimmed_indexes"));
}

static const char *image_of(const char *layer)
{
    return text("{\"layers\": [{\"digest\": \"sha256:%s\"}]}", hex_digest("SHA256", layer));
}

/* Publishes an image of one layer, and pulls it by its digest if `is_pulled`. */
static void release_image(struct rig *rig, const char *layer, const char *method, bool is_pulled)
{
    const char *layer_path = put_layer("app", layer);
    const char *manifest_path = put_manifest("app", "latest", image_of(layer));
    assert_int_equal(mirror_ask(&rig->daemon, method, TAG, IMAGE_TYPES).status, 200);
    if (!is_pulled)
        return;
    assert_reply(mirror_get(rig, manifest_path, IMAGE_TYPES), 200, image_of(layer));
    assert_reply(mirror_get(rig, layer_path, ""), 200, layer);
}

static void assert_tag_is(struct rig *rig, const char *manifest)
{
    struct message head = mirror_ask(&rig->daemon, "HEAD", TAG, IMAGE_TYPES);
    assert_contains(field(head, "Docker-Content-Digest"), hex_digest("SHA256", manifest));
    assert_lacks(field(head, "Cache-Control"), "immutable");
    assert_reply(mirror_get(rig, TAG, IMAGE_TYPES), 200, manifest);
}

static void a_tag_stands_for_the_newest_image_that_was_pulled(void **state)
{
    struct rig *rig = *state;
    release_image(rig, "one", "GET", true);
    release_image(rig, "two", "HEAD", true);
    for (int i = 0; i < 30; i++)
        release_image(rig, text("only resolved %d", i), "HEAD", false);
    release_image(rig, "only inspected", "GET", false);
    ctl(rig, text("refresh %s", rig_url(rig, TAG)));
    assert_contains(origin_last(rig->origin, NULL).head, "image.index.v1+json");
    reboot_in_outage(rig, "oci");
    assert_tag_is(rig, image_of("two"));
    assert_int_equal(trimmed_indexes(rig), 2);
    ctl(rig, text("purge %s", rig_url(rig, TAG)));
    assert_int_equal(mirror_get(rig, TAG, IMAGE_TYPES).status, 503);
}

static void a_list_of_images_stays_until_each_platform_has_the_new_one(void **state)
{
    struct rig *rig = *state;
    const char *lists[2];
    for (int release = 0; release < 2; release++) {
        const char *layers[] = {text("amd64 %d", release), text("arm64 %d", release)};
        lists[release] = text(
            "{\"manifests\": [{\"digest\": \"sha256:%s\"}, {\"digest\": \"sha256:%s\"}]}",
            hex_digest("SHA256", image_of(layers[0])), hex_digest("SHA256", image_of(layers[1])));
        put_manifest("app", "latest", lists[release]);
        mirror_get(rig, TAG, IMAGE_TYPES);
        for (int platform = 0; platform < 2 - release; platform++) {
            mirror_get(rig, put_manifest("app", "other", image_of(layers[platform])), "");
            mirror_get(rig, put_layer("app", layers[platform]), "");
        }
    }
    upstream.outage = 503;
    assert_tag_is(rig, lists[0]);
    upstream.outage = 0;
    mirror_get(rig, put_manifest("app", "other", image_of("arm64 1")), "");
    mirror_get(rig, put_layer("app", "arm64 1"), "");
    upstream.outage = 503;
    assert_tag_is(rig, lists[1]);
}

static void only_a_refusal_of_the_tag_itself_loses_it(void **state)
{
    struct rig *rig = *state;
    release_image(rig, "one", "GET", true);
    assert_int_equal(unlink(upstream_file(TAG)), 0);
    assert_int_equal(mirror_get(rig, TAG, "Accept: */*\r\n").status, 404);
    upstream.outage = 503;
    assert_tag_is(rig, image_of("one"));
    upstream.outage = 0;
    upstream.is_all_private = true;
    assert_int_equal(mirror_ask(&rig->daemon, "HEAD", TAG, IMAGE_TYPES).status, 401);
    upstream.outage = 503;
    assert_int_equal(mirror_get(rig, TAG, IMAGE_TYPES).status, 503);
}

static void a_private_tag_that_was_only_resolved_goes_to_its_login_alone(void **state)
{
    struct rig *rig = *state;
    const char *by_digest = put_manifest("app", "latest", "manifest");
    upstream.is_all_private = true;
    assert_int_equal(mirror_ask(&rig->daemon, "HEAD", TAG, IMAGE_TYPES GOOD_LOGIN).status, 200);
    assert_reply(mirror_get(rig, by_digest, GOOD_LOGIN), 200, "manifest");
    upstream.outage = 503;
    assert_reply(mirror_get(rig, TAG, IMAGE_TYPES GOOD_LOGIN), 200, "manifest");
    assert_int_equal(mirror_get(rig, TAG, IMAGE_TYPES).status, 503);
    assert_int_equal(mirror_get(rig, TAG, IMAGE_TYPES "Job-Token: good\r\n").status, 503);
}

static void any_accepted_form_and_spelling_is_served(void **state)
{
    struct rig *rig = *state;
    upstream_put("/@scope%2fdemo", JSON, "{}");
    assert_reply(mirror_get(rig, "/@scope%2fdemo", "Accept: application/json\r\n"), 200, "{}");
    assert_int_equal(unlink(upstream_file("/@scope%2fdemo")), 0);
    assert_int_equal(mirror_get(rig, "/@scope%2fdemo", "Accept: text/plain\r\n").status, 404);
    upstream.outage = 503;
    assert_reply(mirror_get(rig, "/@scope%2Fdemo", "Accept: a/b, */*;q=0.1\r\n"), 200, "{}");
    assert_int_equal(mirror_get(rig, "/@scope%2fdemo", "Accept: text/html\r\n").status, 503);
}

static void a_page_offers_only_stored_versions_while_the_outage_lasts(void **state)
{
    struct rig *rig = *state;
    const char *old = "<a href='../../demo-1+cpu-any.whl'>1</a>";
    const char *page = text("%s<a href='../../demo-2-any.whl'>2</a>", old);
    upstream_put("/simple/demo/", "Content-Type: text/html\r\n", page);
    upstream_put("/demo-1%2Bcpu-any.whl", "", "wheel");
    const char *whole_tag = field(mirror_get(rig, "/simple/demo/", ""), "ETag");
    assert_reply(mirror_get(rig, "/demo-1%2Bcpu-any.whl", ""), 200, "wheel");
    reboot_in_outage(rig, "pypi");
    struct message trimmed =
        mirror_get(rig, "/simple/demo/", text("If-None-Match: %s\r\n", whole_tag));
    assert_reply(trimmed, 200, old);
    assert_reply(client_get(rig, "/simple/demo/"), 200, old);
    assert_int_equal(trimmed_indexes(rig), 2);
    assert_int_equal(count_in(daemon_log(&rig->daemon), "/simple/demo/ offers only the versions"),
                     1);
    upstream.outage = 0;
    assert_reply(
        mirror_get(rig, "/simple/demo/", text("If-None-Match: %s\r\n", field(trimmed, "ETag"))),
        200, page);
}

static const char *breaks_off_after_5_mb(void)
{
    return text("HTTP/1.1 200 OK\r\nETag: \"new\"\r\nContent-Length: 9000000\r\n\r\n%s" THEN_CLOSE,
                pattern(1, 0, 5000000));
}

static void a_large_index_that_breaks_off_does_not_replace_the_old_one(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/demo/@latest", reply_with(200, "ETag: \"old\"\r\n", "old"));
    origin_replies(rig->origin, "/demo/@latest", breaks_off_after_5_mb());
    origin_replies(rig->origin, "/demo/@latest", reply_with(503, "", ""));
    assert_reply(mirror_get(rig, "/demo/@latest", ""), 200, "old");
    await_that(disk_stat(rig, "objects") == 1);
    assert_false(mirror_get(rig, "/demo/@latest", "").complete);
    assert_reply(mirror_get(rig, "/demo/@latest", ""), 200, "old");
    reboot_in_outage(rig, "go");
    assert_reply(mirror_get(rig, "/demo/@latest", ""), 200, "old");
}

static void a_file_that_is_still_arriving_is_not_offered(void **state)
{
    struct rig *rig = *state;
    upstream_put("/demo/@v/list", "", "v1.0.0\nv1.1.0\n");
    upstream_put("/demo/@v/v1.0.0.zip", "", "zip");
    origin_replies(rig->origin, "/demo/@v/v1.1.0.zip",
                   "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nha" THEN_WAIT "lf");
    mirror_get(rig, "/demo/@v/list", "");
    mirror_get(rig, "/demo/@v/v1.0.0.zip", "");
    struct wire *stalled = client_begin(rig, "/demo/@v/v1.1.0.zip", "");
    struct message reply = wire_read_head(stalled);
    upstream.outage = 503;
    assert_reply(mirror_get(rig, "/demo/@v/list", ""), 200, "v1.0.0\n");
    origin_release(rig->origin);
    wire_read_body(stalled, &reply);
    assert_reply(mirror_get(rig, "/demo/@v/list", ""), 200, "v1.0.0\nv1.1.0\n");
}

static void a_fresh_index_in_a_folder_is_trimmed_once_a_download_has_failed(void **state)
{
    struct rig *rig = *state;
    upstream_put("/index/config.json", JSON, text("{\"dl\": \"%s\"}", rig_url(rig, "/dl")));
    upstream_put("/index/1/a", "",
                 "{\"name\":\"a\",\"vers\":\"1.0.0\"}\n{\"name\":\"a\",\"vers\":\"1.1.0\"}\n");
    upstream_put("/dl/a/1.0.0/download", "", "crate");
    mirror_get(rig, "/index/config.json", "");
    mirror_get(rig, "/index/1/a", "");
    mirror_get(rig, "/dl/a/1.0.0/download", "");
    upstream.outage = 503;
    assert_int_equal(mirror_get(rig, "/dl/a/1.1.0/download", "").status, 503);
    assert_contains(mirror_get(rig, "/index/1/a", "").body, "\"1.1.0\",\"yanked\":true");
}

static void a_manifest_that_has_become_public_is_served_by_its_digest(void **state)
{
    struct rig *rig = *state;
    const char *by_digest = put_manifest("app", "latest", "manifest");
    upstream.is_all_private = true;
    assert_reply(mirror_get(rig, by_digest, GOOD_LOGIN), 200, "manifest");
    upstream.is_all_private = false;
    assert_reply(mirror_get(rig, TAG, IMAGE_TYPES), 200, "manifest");
    upstream.outage = 503;
    assert_reply(mirror_get(rig, by_digest, ""), 200, "manifest");
    upstream.outage = 0;
    upstream.is_all_private = true;
    assert_int_equal(mirror_get(rig, TAG, IMAGE_TYPES).status, 401);
    upstream.is_all_private = false;
    assert_reply(mirror_get(rig, TAG, IMAGE_TYPES), 200, "manifest");
    upstream.outage = 503;
    assert_reply(mirror_get(rig, by_digest, ""), 200, "manifest");
}

static const char *list_of(const char *architecture, int release)
{
    return text("%s %d\n", architecture, release);
}

/* amd64's list is asked for by its digest, and arm64's by its name. */
static const char *list_path(const char *architecture, int release)
{
    return strcmp(architecture, "arm64") == 0
               ? SUITE "main/binary-arm64/Packages"
               : text(SUITE "main/binary-%s/by-hash/SHA256/%s", architecture,
                      hex_digest("SHA256", list_of(architecture, release)));
}

static const char *const architectures[] = {"amd64", "arm64", "unused"};

static const char *release_of(int release)
{
    const char *head = "SHA256:\n";
    for (size_t i = 0; i < COUNT_OF(architectures); i++)
        head = text("%s %s 8 main/binary-%s/Packages\n", head,
                    hex_digest("SHA256", list_of(architectures[i], release)), architectures[i]);
    return head;
}

static void publish_suite(int release)
{
    upstream_put(SUITE "Release", "", release_of(release));
    upstream_put(SUITE "Release.gpg", "", text("signs %d", release));
    for (size_t i = 0; i < COUNT_OF(architectures); i++)
        upstream_put(list_path(architectures[i], release), "", list_of(architectures[i], release));
}

static void assert_update_gets(struct rig *rig, int release)
{
    assert_reply(mirror_get(rig, SUITE "Release", ""), 200, release_of(release));
    assert_reply(mirror_get(rig, SUITE "Release.gpg", ""), 200, text("signs %d", release));
    for (size_t i = 0; i < 2; i++)
        assert_reply(mirror_get(rig, list_path(architectures[i], release), ""), 200,
                     list_of(architectures[i], release));
}

static bool has_superseded_release(struct rig *rig)
{
    return strstr(ctl(rig, text("show %s", rig_url(rig, SUITE "Release"))), "cachectl-login");
}

static void a_new_set_is_completed_with_the_lists_in_use(void **state)
{
    struct rig *rig = *state;
    publish_suite(1);
    assert_update_gets(rig, 1);
    publish_suite(2);
    assert_reply(mirror_get(rig, SUITE "Release", ""), 200, release_of(2));
    await_that(upstream.bodies == 8 && !has_superseded_release(rig));
    reboot_in_outage(rig, "apt");
    assert_update_gets(rig, 2);
    assert_int_equal(upstream.bodies, 8);
}

static void the_old_set_stands_in_until_the_new_one_is_whole(void **state)
{
    struct rig *rig = *state;
    publish_suite(1);
    assert_update_gets(rig, 1);
    await_that(disk_stat(rig, "objects") == 4);
    for (int release = 2; release <= 3; release++) {
        publish_suite(release);
        assert_int_equal(unlink(upstream_file(list_path("amd64", release))), 0);
        if (release == 3)
            assert_int_equal(unlink(upstream_file(list_path("arm64", release))), 0);
        assert_reply(mirror_get(rig, SUITE "Release", ""), 200, release_of(release));
        assert_int_equal(mirror_get(rig, list_path("arm64", release), "").status,
                         release == 3 ? 404 : 200);
    }
    ctl(rig, text("refresh %s", rig_url(rig, SUITE "Release")));

    assert_true(has_superseded_release(rig));
    upstream.outage = 503;
    assert_update_gets(rig, 1);
    reboot_in_outage(rig, "apt");
    assert_update_gets(rig, 1);
    upstream.outage = 0;
    publish_suite(3);
    assert_update_gets(rig, 3);
    await_that(!has_superseded_release(rig));
    upstream.outage = 503;
    assert_update_gets(rig, 3);
}

static void a_refresh_fetches_anew_and_a_failed_one_keeps_the_copy(void **state)
{
    struct rig *rig = *state;
    const char *refresh = text("refresh %s", rig_url(rig, "/pool/a.deb"));
    upstream_put("/pool/a.deb", "", "one");
    assert_reply(mirror_get(rig, "/pool/a.deb", ""), 200, "one");
    upstream_put("/pool/a.deb", "", "two");
    ctl(rig, refresh);
    upstream.outage = 503;
    assert_int_equal(daemon_ctl(&rig->daemon, refresh).status, 1);
    assert_reply(mirror_get(rig, "/pool/a.deb", ""), 200, "two");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_tag_stands_for_the_newest_image_that_was_pulled, "oci\n" WITH_DISK),
        REGISTRY_TEST(a_list_of_images_stays_until_each_platform_has_the_new_one, "oci\n"),
        REGISTRY_TEST(only_a_refusal_of_the_tag_itself_loses_it, "oci\n"),
        REGISTRY_TEST(a_private_tag_that_was_only_resolved_goes_to_its_login_alone, "oci\n"),
        REGISTRY_TEST(any_accepted_form_and_spelling_is_served, "npm\n"),
        REGISTRY_TEST(a_page_offers_only_stored_versions_while_the_outage_lasts,
                      "pypi\n" WITH_DISK),
        REGISTRY_TEST(a_large_index_that_breaks_off_does_not_replace_the_old_one, "go\n" WITH_DISK),
        REGISTRY_TEST(a_file_that_is_still_arriving_is_not_offered, "go\n"),
        REGISTRY_TEST(a_fresh_index_in_a_folder_is_trimmed_once_a_download_has_failed,
                      "cargo\nregistry r.revalidate = 1h\n"),
        REGISTRY_TEST(a_manifest_that_has_become_public_is_served_by_its_digest, "oci\n"),
        REGISTRY_TEST(a_new_set_is_completed_with_the_lists_in_use, "apt\n" WITH_DISK),
        REGISTRY_TEST(the_old_set_stands_in_until_the_new_one_is_whole, "apt\n" WITH_DISK),
        REGISTRY_TEST(a_refresh_fetches_anew_and_a_failed_one_keeps_the_copy, "apt\n"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
