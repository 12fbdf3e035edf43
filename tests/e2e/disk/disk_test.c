/* The disk tier. Memory is 2 MiB here, so it keeps nothing over 256 KiB. */
#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <sys/mount.h>

#include "tests/support/disk_rig.h"

static bool may_mount;

static void assert_hit(struct rig *rig, uint64_t seed, size_t size)
{
    struct message reply = client_get(rig, text("/body/%" PRIu64 "/%zu", seed, size));
    assert_reply(reply, 200, pattern(seed, 0, size));
    assert_cache_status(reply, "hit");
    assert_int_equal(count_in(reply.head, "Via:"), 1);
}

static void a_large_file_is_fetched_once_for_many_and_outlives_the_segment(void **state)
{
    struct rig *rig = *state;
    struct wire *crowd[4];
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        crowd[i] = client_begin(rig, LARGE, "");
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        assert_reply(wire_read_reply(crowd[i]), 200, pattern(1, 0, 5000000));
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_hit(rig, 1, 5000000);
    assert_int_equal(client_get_with(rig, LARGE, "If-None-Match: \"1\"\r\n").status, 304);
    assert_string_equal(field(client_ask(rig, "HEAD", LARGE, ""), "Content-Length"), "5000000");
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
    assert_contains(ctl(rig, "stack --disk"), "4.8M");
}

static void the_access_log_tells_disk_hits_from_memory_hits(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 2; i++) {
        client_get(rig, LARGE);
        client_get(rig, "/body/2/50");
        await_that(disk_stat(rig, "objects") == 2);
    }
    const char *path = daemon_path(&rig->daemon, "access");
    await_that(count_in(read_file(path), "\n") == 4);
    assert_contains(read_file(path), " TCP_HIT/200 5000000 GET ");
    assert_contains(read_file(path), " TCP_MEM_HIT/200 50 GET ");
}

static void small_objects_share_a_pack_and_popular_ones_come_up(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 100; i++)
        client_get(rig, text("/body/%d/3000", i));
    await_that(disk_stat(rig, "objects") == 100);
    ctl(rig, "purge unrelated.test/"); /* which returns once the log is on the disk */
    reboot_with(rig, SIGKILL, WITH_DISK);
    assert_string_equal(in_store(rig, "ls | wc -l"), "2\n");
    for (unsigned i = 0; i < 100; i++)
        assert_hit(rig, i, 3000);
    assert_int_equal(stat_of(rig, "objects"), 0);
    await_that(client_get(rig, "/body/7/3000").complete && stat_of(rig, "objects") == 1);
    assert_hit(rig, 7, 3000);
}

static void what_leaves_memory_at_once_still_reaches_the_disk(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    /* Memory is filled with what the disk does not want, so no room is held back for the disk
     * writer. */
    const char *filler = reply_with(200, "Cache-Control: max-age=200\r\n", pattern(0, 0, 50000));
    for (int i = 0; i < 40; i++) {
        origin_replies(rig->origin, text("/%d", i), filler);
        client_get(rig, text("/%d", i));
    }
    await_that(stat_of(rig, "pinned") == 0);
    for (int i = 0; i < 10; i++)
        wire_send(wire, request_text(rig, "GET", text("/body/%d/20000", i), ""));
    for (int i = 0; i < 10; i++)
        assert_true(wire_read_reply(wire).complete);
    await_that(disk_stat(rig, "objects") == 10);
    assert_in_range(count_in(ctl(rig, "stack"), "/20000\n"), 1, 9);
}

static void ranges_fetch_only_what_is_missing(void **state)
{
    struct rig *rig = *state;
    assert_reply(client_get_with(rig, LARGE, text("Range: bytes=%d-%d\r\n", SLICE, 3 * SLICE - 1)),
                 206, pattern(1, SLICE, 2 * SLICE));
    assert_reply(client_get_with(rig, LARGE, "Range: bytes=4000000-4000009\r\n"), 206,
                 pattern(1, 4000000, 10));
    assert_reply(client_get_with(rig, LARGE, "Range: bytes=-10\r\n"), 206, pattern(1, 4999990, 10));
    assert_reply(client_get(rig, LARGE), 200, pattern(1, 0, 5000000));
    await_that(origin_body_bytes(rig->origin) == 5000000);
    assert_int_equal(client_get_with(rig, LARGE, "Range: bytes=5000000-\r\n").status, 416);
}

static void a_changed_or_rangeless_origin_never_mixes_bytes(void **state)
{
    struct rig *rig = *state;
    static const char *const tags[] = {"a", "b"};
    for (unsigned i = 0; i < 2; i++) {
        const char *path = text("/%u", i);
        origin_replies(
            rig->origin, path,
            reply_with(206,
                       text(FRESH "ETag: \"a\"\r\nContent-Range: bytes 0-%d/600000\r\n", SLICE - 1),
                       pattern(0, 0, SLICE)));
        origin_replies(
            rig->origin, path,
            reply_with(200, text(FRESH "ETag: \"%s\"\r\n", tags[i]), pattern(i, 0, 600000)));
        client_get_with(rig, path, text("Range: bytes=0-%d\r\n", SLICE - 1));
        for (int again = 0; again < 2; again++)
            assert_reply(client_get(rig, path), 200, pattern(i, 0, 600000));
        assert_int_equal(origin_requests(rig->origin, path), 2);
    }
}

static void objects_are_revalidated_replaced_and_kept_apart_by_variant(void **state)
{
    struct rig *rig = *state;
    const char *old = pattern(1, 0, 400000);
    origin_replies(rig->origin, "/a",
                   reply_with(200, STALE "ETag: \"a\"\r\nVary: Kind\r\nSet-Cookie: mine\r\n", old));
    origin_replies(rig->origin, "/a", "HTTP/1.1 304 Not Modified\r\n" FRESH "\r\n");
    origin_replies(rig->origin, "/a", reply_with(200, "Cache-Control: private\r\n", "new"));
    assert_contains(client_get(rig, "/a").head, "mine");
    struct message renewed = client_get(rig, "/a");
    assert_reply(renewed, 200, old);
    assert_cache_status(renewed, "fwd=stale; fwd-status=304");
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_lacks(client_get(rig, "/a").head, "mine");
    assert_int_equal(origin_requests(rig->origin, "/a"), 2);
    assert_reply(client_get_with(rig, "/a", "Kind: other\r\n"), 200, "new");
    assert_reply(client_get_with(rig, "/a", "Cache-Control: no-cache\r\n"), 200, "new");
    assert_int_equal(disk_stat(rig, "objects"), 0);
}

static void a_purged_object_stays_purged_after_a_crash(void **state)
{
    struct rig *rig = *state;
    static const char *const paths[] = {"/body/1/400000", "/body/2/400000", "/body/3/900",
                                        "/body/4/900"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        client_get(rig, paths[i]);
    await_that(disk_stat(rig, "objects") == 4);
    ctl(rig, text("purge %s", rig_url(rig, paths[0])));
    ctl(rig, "purge --prefix /body/3/");
    client_ask(rig, "PURGE", paths[1], "");
    reboot_with(rig, SIGKILL, WITH_DISK);
    assert_int_equal(disk_stat(rig, "objects"), 1);
    assert_hit(rig, 4, 900);
}

static void damage_is_counted_and_never_served(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/2/900");
    await_that(disk_stat(rig, "objects") == 1);
    client_get(rig, "/body/3/900");
    client_get(rig, LARGE);
    daemon_stop(&rig->daemon, SIGTERM);
    flip_byte(daemon_path(&rig->daemon, "store/cachectl.data/log"), 100);
    flip_byte(in_store(rig, "printf %s $PWD/*.pack"), 4100);
    flip_byte(in_store(rig, "printf %s $PWD/*.body"), 1000000);
    in_store(rig,
             "truncate -s 4000000 *.body; echo keep >notes; echo stray >0000000000000002.body");
    ctl(rig, "destroy");
    rig_start(rig, WITH_DISK);
    assert_reply(client_get(rig, "/body/2/900"), 200, pattern(2, 0, 900));
    assert_reply(client_get(rig, "/body/3/900"), 200, pattern(3, 0, 900));
    assert_reply(client_get(rig, LARGE), 200, pattern(1, 0, 5000000));
    assert_true(stat_of(rig, "disk_dropped") >= 4);
    await_that(strcmp(in_store(rig, "cat notes 0000000000000002.body"), "keep\n") == 0);
}

static void the_size_holds_and_may_change(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 40; i++) {
        client_get(rig, text("/body/%d/%d", i, i % 2 ? 200000 : 1000000));
        await_that(disk_stat(rig, "objects") == i + 1);
    }
    reboot_with(rig, SIGTERM, "cache.size = 2M\ncache.disk = store\ncache.disk_size = 8M");
    assert_in_range(disk_stat(rig, "objects"), 7, 25);
    for (int i = 40; i < 80; i++)
        assert_true(client_get(rig, text("/body/%d/%d", i, i % 2 ? 200000 : 1000000)).complete);
    await_that(strtol(in_store(rig, "du -sk ."), NULL, 10) <= 8192);
}

static void a_store_in_use_or_of_a_newer_format_is_left_alone(void **state)
{
    struct rig *rig = *state;
    client_get(rig, LARGE);
    const char *second =
        text("%s -c %s -o server.name=%s-2 -o server.listen=%u -o site.main.listen=off",
             program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf"), rig->daemon.name,
             rig->daemon.spare_port);
    assert_contains(shell("%s", second).err, "in use by another instance");
    shell("%s -n %s-2 destroy", program("cachectl"), rig->daemon.name);
    daemon_stop(&rig->daemon, SIGTERM);
    const char *before =
        in_store(rig, "sed -i 's/format 2/format 3/' ../cachectl.store; cksum * ../*.store");
    assert_false(daemon_start(&rig->daemon));
    assert_contains(daemon_log(&rig->daemon), "has format 3");
    assert_string_equal(in_store(rig, "cksum * ../*.store"), before);
}

static void a_full_disk_leaves_memory_working(void **state)
{
    struct rig *rig = *state;
    const char *store = daemon_path(&rig->daemon, "store");
    shell("mkdir %s", store);
    if (!may_mount || mount("none", store, "tmpfs", 0, "size=1m") < 0)
        skip();
    rig_start(rig, WITH_DISK);
    for (int i = 0; i < 2; i++)
        assert_reply(client_get(rig, LARGE), 200, pattern(1, 0, 5000000));
    client_get(rig, "/body/2/900");
    assert_hit(rig, 2, 900);
    assert_int_equal(
        count_in(daemon_log(&rig->daemon), "the disk cannot be written: No space left"), 1);
    assert_contains(ctl(rig, "stats"), "NOT BEING WRITTEN");
    umount2(store, MNT_DETACH);
}

/* The fixture is what the first version that had a disk wrote for these two URLs. */
static void a_store_of_format_1_opens(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(
        shell("tar -xzf tests/fixtures/store-1.tar.gz --no-same-owner -C %s", rig->daemon.folder)
            .status,
        0);
    rig_start(rig, WITH_DISK "cache.offline = yes");
    assert_reply(
        client_send(rig, "GET http://origin.test/small HTTP/1.1\r\nHost: a\r\nKind: a\r\n\r\n"),
        200, "small");
    assert_reply(client_send(rig, "GET http://origin.test/large HTTP/1.1\r\nHost: a\r\n\r\n"), 200,
                 text_repeat("large ", 50000));
    assert_reply(client_send(rig, "GET http://origin.test/part HTTP/1.1\r\nHost: a\r\n"
                                  "Range: bytes=5-8\r\n\r\n"),
                 206, "part");
    assert_int_equal(disk_stat(rig, "objects"), 3);
    assert_contains(in_store(rig, "cat ../*.store"), "format 2\n");
    await_that(strlen(in_store(rig, "grep -l kind:a, *")) == 0);
    reboot_with(rig, SIGTERM, WITH_DISK "cache.offline = yes");
    assert_reply(
        client_send(rig, "GET http://origin.test/small HTTP/1.1\r\nHost: a\r\nKind: a\r\n\r\n"),
        200, "small");
    assert_int_equal(disk_stat(rig, "objects"), 3);
}

static void an_empty_body_is_kept(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/0");
    await_that(disk_stat(rig, "objects") == 1);
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_hit(rig, 1, 0);
}

static void a_pause_of_the_writer_keeps_nothing_off_the_disk(void **state)
{
    enum {
        MORE_THAN_THE_INBOX_HOLDS = 17000,
        BATCH = 100
    };
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    signal_process(disk_writer_of(rig), SIGSTOP);
    for (int i = 0; i < MORE_THAN_THE_INBOX_HOLDS; i += BATCH) {
        for (int j = i; j < i + BATCH; j++)
            wire_send(wire, request_text(rig, "GET", text("/body/%d/9", j), ""));
        for (int j = 0; j < BATCH; j++)
            assert_true(wire_read_reply(wire).complete);
    }
    signal_process(disk_writer_of(rig), SIGCONT);
    await_that(disk_stat(rig, "objects") == MORE_THAN_THE_INBOX_HOLDS);
}

static void the_size_holds_where_holes_cannot_be_punched(void **state)
{
    struct rig *rig = *state;
    const char *store = daemon_path(&rig->daemon, "store");
    shell("mkdir %s", store);
    if (!may_mount || mount("none", store, "ramfs", 0, NULL) < 0)
        skip();
    rig_start(rig, "cache.size = 64M\ncache.disk = store\ncache.disk_size = 4M");
    for (int i = 0; i < 100; i++)
        client_get(rig, text("/body/%d/200000", i));
    await_that(stat_of(rig, "disk_written_bytes") == 100 * 200000);
    assert_in_range(strtol(in_store(rig, "du -sb ."), NULL, 10), 3000000, 4 << 20);
    umount2(store, MNT_DETACH);
}

static void checking_refuses_a_store_that_another_instance_has(void **state)
{
    struct rig *rig = *state;
    const char *check =
        text("%s -t -c %s", program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf"));
    assert_int_equal(shell("%s", check).status, 0);
    assert_contains(shell("%s -o server.name=another", check).err, "in use by another instance");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(the_access_log_tells_disk_hits_from_memory_hits,
                      WITH_DISK "server.access_log = access"),
        RIG_TEST_WITH(a_large_file_is_fetched_once_for_many_and_outlives_the_segment, WITH_DISK),
        RIG_TEST_WITH(small_objects_share_a_pack_and_popular_ones_come_up, WITH_DISK),
        RIG_TEST_WITH(what_leaves_memory_at_once_still_reaches_the_disk,
                      WITH_DISK "server.workers = 1\ncache.policy = modified\ncache.distance = 0%"),
        RIG_TEST_WITH(ranges_fetch_only_what_is_missing, WITH_DISK),
        RIG_TEST_WITH(a_changed_or_rangeless_origin_never_mixes_bytes, WITH_DISK),
        RIG_TEST_WITH(objects_are_revalidated_replaced_and_kept_apart_by_variant, WITH_DISK),
        RIG_TEST_WITH(a_purged_object_stays_purged_after_a_crash, WITH_DISK),
        RIG_TEST_WITH(damage_is_counted_and_never_served, WITH_DISK),
        RIG_TEST_WITH(the_size_holds_and_may_change, WITH_DISK),
        RIG_TEST_WITH(a_store_in_use_or_of_a_newer_format_is_left_alone, WITH_DISK),
        UNSTARTED_TEST(a_full_disk_leaves_memory_working),
        UNSTARTED_TEST(a_store_of_format_1_opens),
        RIG_TEST_WITH(an_empty_body_is_kept, WITH_DISK),
        RIG_TEST_WITH(
            a_pause_of_the_writer_keeps_nothing_off_the_disk,
            "cache.size = 32M\ncache.disk = store\ncache.disk_size = 1G\ncache.disk_index = 32M"),
        UNSTARTED_TEST(the_size_holds_where_holes_cannot_be_punched),
        RIG_TEST_WITH(checking_refuses_a_store_that_another_instance_has, WITH_DISK),
    };
    may_mount = unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
