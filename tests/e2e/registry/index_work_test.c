/* The work on an index is done once, and what it has found outlasts a restart. */
#include "tests/support/disk_rig.h"
#include "tests/support/registry_rig.h"

#define TARBALL "/demo/-/demo-1.tgz"
#define SUITE "/dists/stable"
#define LIST "main/binary-all/Packages"
#define DEB "pool/demo_1_all.deb"
#define GZIP "Accept-Encoding: gzip\r\n"

/* Returns a packument with `count` versions, whose links begin with `base`. */
static const char *packument(const char *base, size_t count)
{
    const char *version =
        text("\"1\":{\"dist\":{\"tarball\":\"%s" TARBALL "\",\"shasum\":\"%s\"}},", base,
             hex_digest("SHA1", "right"));
    return text("{\"versions\":{%s\"2\":{}}}", text_repeat(version, count));
}

static struct wire *begin_as(struct rig *rig, const char *host)
{
    struct wire *wire = client_connect(rig);
    wire_send(wire, text("GET /r/demo HTTP/1.1\r\nHost: %s\r\n\r\n", host));
    return wire;
}

static struct message get_as(struct rig *rig, const char *host, size_t count)
{
    struct wire *wire = begin_as(rig, host);
    struct message reply = wire_read_reply(wire);
    assert_reply(reply, 200, packument(text("http://%s/r", host), count));
    rig_hang_up(rig, wire);
    return reply;
}

/* Only a stored text has a length that is known in advance. */
static bool was_stored(struct message reply)
{
    return field(reply, "Content-Length")[0] != '\0';
}

static void a_rewritten_index_is_stored_until_the_next_version(void **state)
{
    struct rig *rig = *state;
    for (size_t count = 1; count <= 3; count++) {
        upstream_put("/demo", "", packument(rig_url(rig, ""), count));
        assert_false(was_stored(get_as(rig, "gateway", count)));
        assert_true(was_stored(get_as(rig, "gateway", count)));
        assert_int_equal(stat_of(rig, "objects"), 2);
    }
    assert_contains(ctl(rig, text("purge %s", rig_url(rig, "/demo"))), "purged 1 object");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void a_client_that_takes_gzip_gets_gzip(void **state)
{
    struct rig *rig = *state;
    const char *url = registry_url(&rig->daemon);
    upstream_put("/demo", "", packument(rig_url(rig, ""), 3));
    for (int again = 0; again < 2; again++) {
        assert_string_equal(
            shell("curl -sS --noproxy '*' -H 'Accept-Encoding: gzip' %s/demo | gzip -d", url).out,
            packument(url, 3));
        assert_reply(mirror_get(rig, "/demo", ""), 200, packument(url, 3));
    }
    mirror_get(rig, "/demo", GZIP);
    struct message reply = mirror_get(rig, "/demo", GZIP);
    assert_string_equal(field(reply, "Content-Encoding"), "gzip");
    assert_true(was_stored(reply));
    const char *condition = text(GZIP "If-None-Match: %s\r\n", field(reply, "ETag"));
    assert_int_equal(mirror_get(rig, "/demo", condition).status, 304);
}

static void false_hosts_neither_fill_the_cache_nor_push_a_base_out(void **state)
{
    struct rig *rig = *state;
    upstream_put("/demo", "", packument(rig_url(rig, ""), 1));
    get_as(rig, "first", 1);
    for (unsigned i = 0; i < 150; i++)
        get_as(rig, text("false%u", i / 5), 1);
    assert_in_range(stat_of(rig, "objects"), 2, 5);
    assert_true(was_stored(get_as(rig, "first", 1)));
    for (unsigned i = 0; i < 10; i++)
        get_as(rig, "second", 1);
    assert_true(was_stored(get_as(rig, "second", 1)));
}

static void a_rewritten_private_index_stays_private(void **state)
{
    struct rig *rig = *state;
    upstream_put("/private", "", packument(rig_url(rig, ""), 1));
    mirror_get(rig, "/private", GOOD_LOGIN);
    assert_true(was_stored(mirror_get(rig, "/private", GOOD_LOGIN)));
    assert_int_equal(mirror_get(rig, "/private", "").status, 401);
    assert_int_equal(mirror_get(rig, "/private%20(rewritten)", "").status, 401);
    upstream.has_revoked = true;
    assert_int_equal(mirror_get(rig, "/private", GOOD_LOGIN).status, 401);
}

enum {
    MANY_VERSIONS = 12000 /* which make more than max_object, but less when they are compressed */
};

static void assert_crowd_is_served(struct rig *rig)
{
    struct wire *wires[4];
    upstream_put("/demo", "Content-Encoding: gzip\r\n", packument(rig_url(rig, ""), MANY_VERSIONS));
    assert_int_equal(shell("gzip -1 %1$s && mv %1$s.gz %1$s", upstream_file("/demo")).status, 0);
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = begin_as(rig, "gateway");
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        assert_reply(wire_read_reply(wires[i]), 200, packument("http://gateway/r", MANY_VERSIONS));
}

static void a_text_that_outgrows_the_cache_still_reaches_its_clients(void **state)
{
    struct rig *rig = *state;
    assert_crowd_is_served(rig);
    assert_false(was_stored(get_as(rig, "gateway", MANY_VERSIONS)));
    assert_int_equal(stat_of(rig, "objects"), 1);
}

static void a_large_text_goes_to_the_disk_and_is_made_again_if_lost(void **state)
{
    struct rig *rig = *state;
    assert_crowd_is_served(rig);
    await_that(was_stored(get_as(rig, "gateway", MANY_VERSIONS)));
    in_store(rig, "rm *.body");
    get_as(rig, "gateway", MANY_VERSIONS);
    assert_int_equal(upstream.bodies, 1);
}

static void a_text_is_followed_while_its_index_is_written_to_the_disk(void **state)
{
    struct rig *rig = *state;
    const char *body = text_repeat("x", 8000000);
    upstream_put("/demo", "", body);
    assert_contains(shell("curl -sS -m 60 --noproxy '*' --compressed %s/demo | sha256sum",
                          registry_url(&rig->daemon))
                        .out,
                    hex_digest("SHA256", body));
}

static void put_list(const char *digest_of, size_t filler)
{
    upstream_put(SUITE "/" LIST, "",
                 text("%sFilename: " DEB "\nSHA256: %s\n", text_repeat("Filename: a\n\n", filler),
                      hex_digest("SHA256", digest_of)));
}

static void assert_refused(struct rig *rig, const char *path)
{
    struct message reply = mirror_get(rig, path, "");
    assert_true(reply.status == 502 || !reply.complete);
}

static void no_client_has_an_index_before_its_last_digest_is_known(void **state)
{
    struct rig *rig = *state;
    put_list("right", 100000);
    upstream_put("/" DEB, "", "wrong");
    struct wire *stalled = client_connect(rig);
    wire_send(stalled, "GET /r" SUITE "/" LIST " HTTP/1.1\r\nHost: gateway\r\n\r\n");
    assert_int_equal(wire_read_head(stalled).status, 200);
    assert_true(mirror_get(rig, SUITE "/" LIST, "").complete);
    assert_refused(rig, "/" DEB);
}

static void the_signed_index_that_was_sent_last_chooses_the_lists(void **state)
{
    struct rig *rig = *state;
    static const char *const names[] = {"Release", "InRelease"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        upstream_put(text(SUITE "/%s", names[i]), "",
                     text("SHA256:\n %s 1 " LIST "\n", hex_digest("SHA256", names[i])));
    for (size_t i = 0; i < 6; i++) {
        upstream_put(SUITE "/" LIST, "", names[i % 2]);
        assert_int_equal(mirror_get(rig, text(SUITE "/%s", names[i % 2]), "").status, 200);
        assert_reply(mirror_get(rig, SUITE "/" LIST, ""), 200, names[i % 2]);
    }
}

static void read_list_of_damaged_file(struct rig *rig)
{
    put_list("right", 0);
    upstream_put("/" DEB, "", "wrong");
    assert_int_equal(mirror_get(rig, SUITE "/" LIST, "").status, 200);
    daemon_settle(&rig->daemon);
}

static void assert_file_is_verified(struct rig *rig)
{
    assert_refused(rig, "/" DEB);
    upstream_put("/" DEB, "", "right");
    assert_reply(mirror_get(rig, "/" DEB, ""), 200, "right");
}

static void digests_outlast_a_restart(void **state)
{
    struct rig *rig = *state;
    read_list_of_damaged_file(rig);
    daemon_stop(&rig->daemon, SIGTERM);
    assert_true(daemon_start(&rig->daemon));
    assert_file_is_verified(rig);
}

static void digests_outlast_a_crash_and_a_reboot(void **state)
{
    struct rig *rig = *state;
    const char *file = daemon_path(&rig->daemon, "store/cachectl.digests");
    read_list_of_damaged_file(rig);
    /* The file has its header, the list's own digest, and the package's. */
    await_that(shell("test $(wc -c <%s) -ge 120", file).status == 0);
    reboot_with(rig, SIGKILL, registry_settings(rig->daemon.origin_port, "apt\n" WITH_DISK));
    assert_file_is_verified(rig);
}

static void a_damaged_file_of_digests_is_begun_anew(void **state)
{
    struct rig *rig = *state;
    daemon_stop(&rig->daemon, SIGTERM);
    flip_byte(daemon_path(&rig->daemon, "store/cachectl.digests"), 0);
    assert_true(daemon_start(&rig->daemon));
    digests_outlast_a_restart(state);
}

static void a_large_index_is_trimmed_over_many_turns(void **state)
{
    struct rig *rig = *state;
    const char *absent =
        text("\"0\":{\"dist\":{\"tarball\":\"%s\"}},", rig_url(rig, "/demo/-/0.tgz"));
    upstream_put("/demo/", "",
                 text("{\"versions\":{%s\"1\":{\"dist\":{\"tarball\":\"%s\"}}}}",
                      text_repeat(absent, 10000), rig_url(rig, TARBALL)));
    upstream_put(TARBALL, "", "right");
    assert_true(mirror_get(rig, "/demo/", "").complete);
    assert_reply(mirror_get(rig, TARBALL, ""), 200, "right");
    upstream.outage = 503;
    struct wire *impatient = client_connect(rig);
    wire_send(impatient, "GET /r/demo/ HTTP/1.1\r\nHost: gateway\r\n\r\n");
    rig_hang_up(rig, impatient);
    assert_reply(mirror_get(rig, "/demo/", ""), 200,
                 text("{\"versions\":{\"1\":{\"dist\":{\"tarball\":\"%s" TARBALL
                      "\"}}},\"dist-tags\":{}}",
                      registry_url(&rig->daemon)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGISTRY_TEST(a_rewritten_index_is_stored_until_the_next_version, "npm"),
        REGISTRY_TEST(a_client_that_takes_gzip_gets_gzip, "npm"),
        REGISTRY_TEST(false_hosts_neither_fill_the_cache_nor_push_a_base_out, "npm"),
        REGISTRY_TEST(a_rewritten_private_index_stays_private, "npm"),
        REGISTRY_TEST(a_text_that_outgrows_the_cache_still_reaches_its_clients,
                      "npm\ncache.max_object = 256K"),
        REGISTRY_TEST(a_large_text_goes_to_the_disk_and_is_made_again_if_lost,
                      "npm\ncache.max_object = 256K\n" WITH_DISK),
        REGISTRY_TEST(a_text_is_followed_while_its_index_is_written_to_the_disk, "npm\n" WITH_DISK),
        REGISTRY_TEST(no_client_has_an_index_before_its_last_digest_is_known, "apt"),
        REGISTRY_TEST(the_signed_index_that_was_sent_last_chooses_the_lists, "apt"),
        REGISTRY_TEST(digests_outlast_a_restart, "apt"),
        REGISTRY_TEST(digests_outlast_a_crash_and_a_reboot, "apt\n" WITH_DISK),
        REGISTRY_TEST(a_damaged_file_of_digests_is_begun_anew, "apt\n" WITH_DISK),
        REGISTRY_TEST(a_large_index_is_trimmed_over_many_turns, "npm"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
