/* Images: what is fetched once, and who may have it. */
#include "tests/support/disk_rig.h"
#include "tests/support/registry_rig.h"

#define TAG "/v2/app/manifests/latest"
#define GOOD "Authorization: Bearer good-1\r\n"
#define STRANGER "Authorization: Bearer anonymous-1\r\n"

/* Does as a client: follows the challenge of /v2/, and returns the field to send. */
static const char *log_in(struct rig *rig, const char *login)
{
    struct message ping = mirror_get(rig, "/v2/", "");
    if (ping.status == 200)
        return "";
    assert_contains(field(ping, "WWW-Authenticate"),
                    text("realm=\"%s/token\"", registry_url(&rig->daemon)));
    const char *body = mirror_get(rig, "/token?service=test", login).body;
    const char *token = body + strlen("{\"token\": \"");
    return text("Authorization: Bearer %.*s\r\n", (int)strcspn(token, "\""), token);
}

static void a_layer_is_one_for_every_repository_way_and_signature(void **state)
{
    struct rig *rig = *state;
    const char *path = put_layer("app", "layer");
    const char *other = put_layer("team/other", "layer");
    upstream.redirects = upstream.wants_tokens = true;
    assert_reply(mirror_get(rig, path, log_in(rig, "")), 200, "layer");
    assert_reply(mirror_get(rig, text("%s?ns=docker.io", path), log_in(rig, "")), 200, "layer");
    assert_reply(mirror_get(rig, other, log_in(rig, GOOD_LOGIN)), 200, "layer");
    assert_reply(client_get_with(rig, path, STRANGER), 200, "layer");
    assert_reply(client_send(rig, text("GET /v2/r%s HTTP/1.1\r\nHost: a\r\n\r\n", path + 3)), 200,
                 "layer");
    assert_reply(mirror_get(rig, path, "Range: bytes=1-2\r\n"), 206, "ay");
    assert_int_equal(upstream.bodies, 1);
    assert_int_equal(stat_of(rig, "objects"), 1);
}

static void a_tag_is_checked_by_head_and_follows_a_release(void **state)
{
    struct rig *rig = *state;
    const char *by_digest = put_manifest("app", "latest", "one");
    struct message head = mirror_ask(&rig->daemon, "HEAD", TAG, "");
    assert_string_equal(field(head, "Docker-Content-Digest"), strstr(by_digest, "sha256:"));
    assert_int_equal(upstream.bodies, 0);
    assert_reply(mirror_get(rig, TAG, ""), 200, "one");
    assert_reply(mirror_get(rig, by_digest, ""), 200, "one");
    assert_reply(mirror_get(rig, TAG, ""), 200, "one");
    assert_contains(origin_last(rig->origin, NULL).head, "HEAD " TAG);
    assert_int_equal(upstream.bodies, 1);
    put_manifest("app", "latest", "two");
    assert_reply(mirror_get(rig, TAG, ""), 200, "two");
    assert_reply(mirror_get(rig, by_digest, ""), 200, "one");
    assert_int_equal(upstream.bodies, 2);
}

static void pull(struct rig *rig, const char *layer)
{
    const char *token = log_in(rig, "");
    assert_reply(mirror_get(rig, TAG, token), 200, "manifest");
    assert_reply(mirror_get(rig, layer, token), 200, "layer");
}

static void a_public_image_is_pulled_through_every_outage(void **state)
{
    struct rig *rig = *state;
    const char *layer = put_layer("app", "layer");
    put_manifest("app", "latest", "manifest");
    upstream.wants_tokens = true;
    pull(rig, layer);
    upstream.outage = 503;
    pull(rig, layer);
    upstream.outage = 429;
    pull(rig, layer);
    assert_int_equal(mirror_get(rig, "/v2/app/manifests/other", "").status, 429);
    upstream.outage = 0;
    ctl(rig, "set cache.offline yes");
    pull(rig, layer);
    ctl(rig, "set cache.offline no");
    upstream.is_silent = true;
    pull(rig, layer);
}

static void a_layer_without_its_digest_fails_and_is_not_kept(void **state)
{
    struct rig *rig = *state;
    static const size_t sizes[] = {10, 300000, 5000000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const char *body = pattern(1, 0, sizes[i]);
        const char *path = put_layer("app", body);
        upstream_put(path, "", pattern(2, 0, sizes[i]));
        for (int again = 0; again < 2; again++) {
            struct message reply = mirror_get(rig, path, "");
            assert_true(reply.status == 502 || !reply.complete);
        }
        put_layer("app", body);
        assert_reply(mirror_get(rig, path, ""), 200, body);
    }
    assert_contains(daemon_log(&rig->daemon), "does not match its digest");
}

static void a_download_that_breaks_off_is_resumed(void **state)
{
    struct rig *rig = *state;
    const char *body = pattern(1, 0, 400000);
    const char *path = put_layer("app", body);
    upstream.cuts = 2;
    upstream.redirects = true;
    assert_reply(mirror_get(rig, path, ""), 200, body);
    assert_cache_status(mirror_get(rig, path, ""), "hit");
    assert_int_equal(upstream.bytes, 400000);
}

static void assert_kept_from_strangers(struct rig *rig, const char *path)
{
    static const char *const logins[] = {"", STRANGER, "Authorization: Bearer wrong\r\n",
                                         "Authorization: Bearer cachectl-anonymous\r\n"};
    static const char *const tricks[] = {"", "Cache-Control: only-if-cached\r\n",
                                         "Cache-Control: max-stale\r\n", "Range: bytes=0-1\r\n",
                                         "If-None-Match: *\r\n"};
    for (size_t i = 0; i < COUNT_OF(logins) * COUNT_OF(tricks); i++) {
        const char *fields =
            text("%s%s", logins[i % COUNT_OF(logins)], tricks[i / COUNT_OF(logins)]);
        assert_row(mirror_get(rig, path, fields).status >= 400, fields);
        assert_row(mirror_ask(&rig->daemon, "HEAD", path, fields).status >= 400, fields);
        assert_row(client_get_with(rig, path, fields).status >= 400, fields);
    }
}

static void a_private_layer_is_stored_once_and_served_by_the_upstreams_leave(void **state)
{
    struct rig *rig = *state;
    const char *path = put_layer("private/app", "secret");
    const char *elsewhere = text("/v2/app%s", strstr(path, "/blobs/"));
    upstream.wants_tokens = upstream.redirects = true;
    assert_reply(mirror_get(rig, path, GOOD), 200, "secret");
    assert_reply(mirror_get(rig, path, "Authorization: Bearer good-2\r\n"), 200, "secret");
    for (int outage = 0; outage <= 503; outage += 503) {
        upstream.outage = outage;
        assert_kept_from_strangers(rig, path);
        assert_kept_from_strangers(rig, elsewhere);
        assert_true(mirror_get(rig, elsewhere, GOOD).status >= 400);
        assert_reply(mirror_get(rig, path, GOOD), 200, "secret");
    }
    assert_int_equal(upstream.bodies, 1);
    upstream.outage = 0;
    upstream.has_revoked = true;
    assert_int_equal(mirror_get(rig, path, GOOD).status, 401);
    upstream.outage = 503;
    assert_true(mirror_get(rig, path, GOOD).status >= 400);
}

static void a_private_layer_stays_so_offline_after_a_reboot_and_without_its_section(void **state)
{
    struct rig *rig = *state;
    const char *body = pattern(1, 0, 3000000);
    const char *private = put_layer("private/app", body);
    const char *public = put_layer("app", "layer");
    assert_reply(mirror_get(rig, private, GOOD), 200, body);
    assert_reply(mirror_get(rig, public, ""), 200, "layer");
    await_that(disk_stat(rig, "objects") == 2);
    reboot_with(rig, SIGTERM, registry_settings(rig->daemon.origin_port, "oci\n" WITH_DISK));
    assert_kept_from_strangers(rig, private);
    assert_reply(mirror_get(rig, private, GOOD), 200, body);
    ctl(rig, "set cache.offline yes");
    assert_kept_from_strangers(rig, private);
    assert_reply(mirror_get(rig, public, ""), 200, "layer");
    assert_int_equal(upstream.bodies, 2);
    daemon_configure(&rig->daemon, WITH_DISK "rule a.match = .\nrule a.share_private = yes\n");
    ctl(rig, "reload");
    assert_kept_from_strangers(rig, private);
    assert_kept_from_strangers(rig, text("/v2%s", strstr(private, "/blobs/")));
}

static void a_stranger_does_not_join_a_private_download(void **state)
{
    struct rig *rig = *state;
    const char *path = put_layer("private/app", "secret");
    const char *held = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nsec" THEN_WAIT "ret";
    origin_replies(rig->origin, path, reply_with(401, "", ""));
    origin_replies(rig->origin, path, held);
    origin_replies(rig->origin, path, reply_with(401, "", ""));
    struct wire *first = client_begin(rig, path, GOOD);
    struct message reply = wire_read_head(first);
    assert_int_equal(mirror_get(rig, path, "").status, 401);
    origin_release(rig->origin);
    wire_read_body(first, &reply);
    assert_reply(reply, 200, "secret");
}

static void an_image_that_is_made_private_is_dropped(void **state)
{
    struct rig *rig = *state;
    put_manifest("app", "latest", "manifest");
    assert_reply(mirror_get(rig, TAG, ""), 200, "manifest");
    upstream.is_all_private = true;
    assert_int_equal(mirror_get(rig, TAG, "").status, 401);
    upstream.outage = 503;
    assert_int_equal(mirror_get(rig, TAG, "").status, 503);
}

static void the_gateways_login_fetches_only_what_is_public(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "login"), GATEWAY_SECRET "\r\n");
    rig_start(rig,
              registry_settings(rig->daemon.origin_port, "oci\nregistry r.login_file = login\n"));
    upstream.wants_tokens = true;
    put_manifest("app", "latest", "manifest");
    assert_reply(mirror_get(rig, TAG, STRANGER), 200, "manifest");
    assert_kept_from_strangers(rig, put_manifest("private/app", "latest", "secret"));
    assert_int_equal(upstream.bodies, 1);
    assert_int_equal(upstream.bodies_for_gateway, 1);
}

static void a_push_passes_through(void **state)
{
    struct rig *rig = *state;
    const char *uploads = "/v2/app/blobs/uploads/";
    origin_replies(rig->origin, uploads,
                   reply_with(202, text("Location: %s\r\n", rig_url(rig, "/v2/app/up?a=1")), ""));
    struct message reply = mirror_ask(&rig->daemon, "POST", uploads, GOOD "Content-Length: 0\r\n");
    assert_string_equal(field(reply, "Location"),
                        text("%s/v2/app/up?a=1", registry_url(&rig->daemon)));
    assert_contains(origin_last(rig->origin, uploads).head, GOOD);

    put_manifest("app", "latest", "one");
    assert_reply(mirror_get(rig, TAG, ""), 200, "one");
    put_manifest("app", "latest", "two");
    assert_int_equal(mirror_ask(&rig->daemon, "PUT", TAG, GOOD "Content-Length: 0\r\n").status,
                     200);
    assert_reply(mirror_get(rig, TAG, ""), 200, "two");
}

static void a_pusher_learns_that_the_upstream_has_lost_a_layer(void **state)
{
    struct rig *rig = *state;
    const char *path = put_layer("app", "layer");
    assert_reply(mirror_get(rig, path, ""), 200, "layer");
    assert_int_equal(mirror_ask(&rig->daemon, "HEAD", path, "").status, 200);
    upstream.outage = 503;
    assert_int_equal(mirror_ask(&rig->daemon, "HEAD", path, "").status, 200);
    upstream.outage = 0;
    unlink(upstream_file(path));
    assert_int_equal(mirror_ask(&rig->daemon, "HEAD", path, GOOD).status, 404);
}

static void an_old_clients_manifest_is_its_own(void **state)
{
    struct rig *rig = *state;
    const char *old = "Accept: application/vnd.docker.distribution.manifest.v2+json\r\n";
    put_manifest("app", "latest", "for the old");
    assert_reply(mirror_get(rig, TAG, old), 200, "for the old");
    put_manifest("app", "latest", "for the rest");
    assert_reply(mirror_get(rig, TAG, ""), 200, "for the rest");
}

static void an_official_image_needs_no_prefix(void **state)
{
    struct rig *rig = *state;
    const char *hosts = daemon_path(&rig->daemon, "hosts");
    write_text_file(hosts, "127.0.0.1 registry-1.docker.io\n");
    rig->daemon.launcher = text("env CARES_HOSTS=%s", hosts);
    rig_start(rig, registry_settings(
                       0, text("oci\nregistry r.upstream = http://registry-1.docker.io:%u\n",
                               rig->daemon.origin_port)));
    put_manifest("library/app", "latest", "official");
    put_manifest("team/app", "latest", "other");
    assert_reply(mirror_get(rig, TAG, ""), 200, "official");
    assert_reply(mirror_get(rig, "/v2/team/app/manifests/latest", ""), 200, "other");
}

static void a_registry_has_savings_of_its_own(void **state)
{
    struct rig *rig = *state;
    const char *layer = put_layer("a/b", "layer");
    mirror_get(rig, layer, "");
    mirror_get(rig, layer, "");
    await_savings(&rig->daemon, "--by registry", "r 2 1 10 5\n");
}

static void a_shared_layer_is_pulled_under_any_name_in_an_outage(void **state)
{
    struct rig *rig = *state;
    const char *other = put_layer("other", "base");
    assert_reply(mirror_get(rig, put_layer("app", "base"), ""), 200, "base");
    upstream.outage = 503;
    assert_reply(mirror_get(rig, other, ""), 200, "base");
    upstream.outage = 0;
    unlink(upstream_file(other));
    assert_int_equal(mirror_get(rig, other, "").status, 404);
}

static void a_login_in_the_query_makes_no_layer_public(void **state)
{
    struct rig *rig = *state;
    const char *path = put_layer("app", "secret");
    assert_reply(mirror_get(rig, text("%s?key=1", path), ""), 200, "secret");
    upstream.is_all_private = true;
    assert_int_equal(mirror_get(rig, path, "").status, 401);
}

static struct message proxy_get(struct rig *rig, const char *path, const char *fields)
{
    return client_send(rig, text("GET %s HTTP/1.1\r\nHost: gateway\r\n%s\r\n", path, fields));
}

static void a_client_logs_in_at_the_proxys_address(void **state)
{
    struct rig *rig = *state;
    upstream.wants_tokens = true;
    assert_contains(field(proxy_get(rig, "/v2/", ""), "WWW-Authenticate"),
                    "realm=\"http://gateway/v2/_login/token\"");
    assert_contains(proxy_get(rig,
                              "/v2/_login/token?scope=repository%3Ar%2Fprivate%2Fapp%3Apull"
                              "&scope=repository:rest/app:pull&service=test",
                              GOOD_LOGIN)
                        .body,
                    "good");
    assert_contains(origin_last(rig->origin, NULL).head,
                    "GET /token?scope=repository%3Aprivate%2Fapp%3Apull"
                    "&scope=repository:rest/app:pull&service=test ");
    upstream.outage = 503;
    assert_int_equal(proxy_get(rig, "/v2/", "").status, 200);
}

/* The client would give the login for one to the other. */
static void no_login_is_asked_for_where_two_registries_share_the_address(void **state)
{
    struct rig *rig = *state;
    upstream.wants_tokens = true;
    rig_start(rig,
              registry_settings(rig->daemon.origin_port,
                                text("oci\nregistry oci.upstream = %s\n", rig_url(rig, "/b"))));
    assert_int_equal(proxy_get(rig, "/v2/", "").status, 200);
    assert_true(proxy_get(rig, "/v2/_login/token?service=test", GOOD_LOGIN).status >= 400);
    assert_int_equal(origin_requests(rig->origin, NULL), 0);
}

static void no_login_is_asked_for_whose_token_service_is_not_ours(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/v2/",
                   reply_with(401, "WWW-Authenticate: Bearer realm=\"http://a.test/\"\r\n", ""));
    assert_int_equal(proxy_get(rig, "/v2/", "").status, 200);
}

static void a_tag_that_redirects_is_checked_by_head(void **state)
{
    struct rig *rig = *state;
    put_manifest("mirror/app", "latest", "manifest");
    origin_replies(rig->origin, TAG,
                   reply_with(307, "Location: /v2/mirror/app/manifests/latest\r\n", ""));
    for (int again = 0; again < 2; again++)
        assert_reply(mirror_get(rig, TAG, ""), 200, "manifest");
    assert_int_equal(upstream.bodies, 1);
}

static _Atomic bool store_allows_head;

/* Layers are in a store whose URLs do not name them. A stranger is sent to a form. */
static bool answer_from_store(struct origin *origin, struct wire *wire, struct message *request)
{
    bool is_head = request->head[0] == 'H';
    if (upstream.outage)
        return wire_send(wire, reply_with(upstream.outage, "", ""));
    if (strstr(request->head, " /v2/")) {
        bool is_stranger = strstr(request->head, "private") && !strstr(request->head, "good");
        return wire_send(
            wire, reply_with(307, is_stranger ? "Location: /form\r\n" : "Location: /1\r\n", ""));
    }
    if (strstr(request->head, " /form"))
        return wire_send(
            wire, text("HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n%s", is_head ? "" : "log in"));
    if (is_head)
        return wire_send(wire, text("HTTP/1.1 %d Status\r\nContent-Length: 5\r\n\r\n",
                                    store_allows_head ? 200 : 403));
    if (*field(*request, "Range"))
        return wire_send(wire, reply_with(206, "Content-Range: bytes 0-0/5\r\n", "l"));
    upstream.bodies++;
    return wire_send(wire, reply_with(200, "", "layer"));
}

static void a_layer_in_a_store_with_names_of_its_own_is_fetched_once(void **state)
{
    struct rig *rig = *state;
    const char *private = put_layer("private/app", "layer");
    const char *public = put_layer("app", "layer");
    origin_handles(rig->origin, answer_from_store);
    for (unsigned round = 1; round <= 2; round++) {
        store_allows_head = round == 1;
        ctl(rig, "purge --registry r");
        assert_reply(mirror_get(rig, private, GOOD), 200, "layer");
        assert_reply(mirror_get(rig, private, GOOD), 200, "layer");
        assert_reply(mirror_get(rig, public, STRANGER), 200, "layer");
        assert_int_equal(upstream.bodies, round);
        upstream.outage = 503;
        assert_reply(mirror_get(rig, public, ""), 200, "layer");
        upstream.outage = 0;
    }
    ctl(rig, "purge --registry r");
    assert_reply(mirror_get(rig, private, GOOD), 200, "layer");
    assert_string_not_equal(mirror_get(rig, private, STRANGER).body, "layer");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_layer_is_one_for_every_repository_way_and_signature,
                      "oci\nregistry r.namespaces = docker.io"),
        REGISTRY_TEST(a_tag_is_checked_by_head_and_follows_a_release, "oci"),
        REGISTRY_TEST(a_public_image_is_pulled_through_every_outage, "oci"),
        REGISTRY_TEST(a_layer_without_its_digest_fails_and_is_not_kept, "oci"),
        REGISTRY_TEST(a_layer_without_its_digest_fails_and_is_not_kept, "oci\n" WITH_DISK),
        REGISTRY_TEST(a_download_that_breaks_off_is_resumed, "oci"),
        REGISTRY_TEST(a_private_layer_is_stored_once_and_served_by_the_upstreams_leave, "oci"),
        REGISTRY_TEST(a_private_layer_stays_so_offline_after_a_reboot_and_without_its_section,
                      "oci\n" WITH_DISK),
        REGISTRY_TEST(a_stranger_does_not_join_a_private_download, "oci"),
        REGISTRY_TEST(an_image_that_is_made_private_is_dropped, "oci"),
        REGISTRY_TEST(the_gateways_login_fetches_only_what_is_public, NULL),
        REGISTRY_TEST(a_push_passes_through, "oci\nregistry r.revalidate = 1h"),
        REGISTRY_TEST(a_pusher_learns_that_the_upstream_has_lost_a_layer, "oci"),
        REGISTRY_TEST(an_old_clients_manifest_is_its_own, "oci\nregistry r.revalidate = 1h"),
        REGISTRY_TEST(an_official_image_needs_no_prefix, NULL),
        REGISTRY_TEST(a_registry_has_savings_of_its_own, "oci"),
        REGISTRY_TEST(a_shared_layer_is_pulled_under_any_name_in_an_outage, "oci"),
        REGISTRY_TEST(a_login_in_the_query_makes_no_layer_public, "oci"),
        REGISTRY_TEST(a_client_logs_in_at_the_proxys_address, "oci"),
        REGISTRY_TEST(no_login_is_asked_for_where_two_registries_share_the_address, NULL),
        REGISTRY_TEST(no_login_is_asked_for_whose_token_service_is_not_ours, "oci"),
        REGISTRY_TEST(a_tag_that_redirects_is_checked_by_head, "oci"),
        REGISTRY_TEST(a_layer_in_a_store_with_names_of_its_own_is_fetched_once, "oci"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
