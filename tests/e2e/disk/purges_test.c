/* Once a purge or a write has returned, no older copy is served. */
#include <sys/resource.h>

#include "tests/support/disk_rig.h"

#define MIRRORS                                                                                    \
    "rule m.match = ^http://[^/]+/(?:alias/)?(.+)$\nrule m.key = http://mirrors.test/$1\n"

static void store_old(struct rig *rig, const char *path)
{
    long long before = disk_stat(rig, "objects");
    origin_replies(rig->origin, path, reply_with(200, FRESH, "old"));
    origin_replies(rig->origin, path, reply_with(200, FRESH, "new"));
    assert_reply(client_get(rig, path), 200, "old");
    await_that(disk_stat(rig, "objects") > before);
}

static struct message ask_host(struct rig *rig, const char *method, const char *host,
                               const char *path)
{
    return client_send(rig, text("%s %s HTTP/1.1\r\nHost: %s\r\n\r\n", method, path, host));
}

static void a_write_outlasts_a_kill_straight_after_it(void **state)
{
    struct rig *rig = *state;
    store_old(rig, "/a");
    ctl(rig, "purge --tag none"); /* which returns once the log is on the disk */
    signal_process(disk_writer_of(rig), SIGSTOP);
    assert_int_equal(client_ask(rig, "DELETE", "/a", "").status, 200);
    reboot_with(rig, SIGKILL, WITH_DISK);
    assert_reply(client_get(rig, "/a"), 200, "new");

    store_old(rig, "/b");
    client_ask(rig, "DELETE", "/b", "");
    reboot_with(rig, SIGKILL, WITH_DISK);
    assert_reply(client_get(rig, "/b"), 200, "new");
    assert_int_equal(count_in(daemon_log(&rig->daemon), "may lack some purges"), 1);
}

static void a_purge_that_cannot_be_logged_says_so_and_still_holds(void **state)
{
    struct rig *rig = *state;
    store_old(rig, "/a");
    store_old(rig, "/b");
    ctl(rig, "purge --tag none"); /* which returns once the log is on the disk */
    prlimit(disk_writer_of(rig), RLIMIT_FSIZE, &(struct rlimit){1, RLIM_INFINITY}, NULL);
    struct outcome_of_run purge = daemon_ctl(&rig->daemon, text("purge %s", rig_url(rig, "/a")));
    assert_int_equal(purge.status, 1);
    assert_contains(purge.err, "log could not be written");
    assert_int_equal(client_ask(rig, "PURGE", "/b", "").status, 503);
    for (int i = 0; i < 2; i++)
        reboot_with(rig, SIGTERM, WITH_DISK "cache.offline = yes");
    assert_int_equal(client_get(rig, "/a").status, 504);
    ctl(rig, "set cache.offline no");
    assert_reply(client_get(rig, "/b"), 200, "new");
}

static void a_renamed_object_is_purged_by_any_host_that_leads_to_it(void **state)
{
    struct rig *rig = *state;
    static const char *const purges[] = {
        "--host a.test", "--host b.test",          "--prefix a.test/2", "--prefix b.test/3",
        "--prefix /4",   "--prefix a.test/alias/", "--prefix /alias/6"};
    daemon_configure(&rig->daemon, WITH_DISK MIRRORS);
    daemon_stop(&rig->daemon, SIGTERM);
    assert_true(daemon_start(&rig->daemon));
    for (size_t i = 0; i < COUNT_OF(purges); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, reply_with(200, FRESH, pattern(1, 0, 300000)));
        origin_replies(rig->origin, path, reply_with(200, FRESH, "new"));
        origin_replies(rig->origin, text("/alias%s", path), reply_with(200, FRESH, "new"));
        ask_host(rig, "GET", "a.test", path);
        ctl(rig, "purge --host unrelated.test");
        ctl(rig, "purge --prefix a.test/other");
        assert_cache_status(ask_host(rig, "GET", "a.test", path), "hit");
        ctl(rig, text("purge %s", purges[i]));
        reboot_with(rig, SIGKILL, WITH_DISK MIRRORS);
        assert_reply(i < 5 ? ask_host(rig, "GET", "b.test", path)
                           : ask_host(rig, "GET", "a.test", text("/alias%s", path)),
                     200, "new");
    }
}

static void a_trailing_dot_hides_nothing(void **state)
{
    struct rig *rig = *state;
    static const char *const purges[] = {NULL, "a.test/body/1/9", "--host a.test",
                                         "--prefix a.test/body/3", "--host a.test."};
    for (size_t i = 0; i < COUNT_OF(purges); i++) {
        ask_host(rig, "GET", "a.test", text("/body/%zu/9", i));
        ask_host(rig, "GET", "a.test.", text("/body/%zu/9", i));
        assert_int_equal(stat_of(rig, "objects"), 2);
        if (purges[i])
            ctl(rig, text("purge %s", purges[i]));
        else
            ask_host(rig, "DELETE", "a.test.", "/body/0/9");
        assert_int_equal(stat_of(rig, "objects"), 0);
    }
}

static void no_copy_waits_under_a_key_that_the_rules_have_left(void **state)
{
    struct rig *rig = *state;
    for (int restart = 0; restart < 2; restart++) {
        const char *path = text("/%d", restart);
        store_old(rig, path);
        for (int back = 0; back < 2; back++) {
            const char *settings = back ? WITH_DISK : WITH_DISK MIRRORS;
            daemon_configure(&rig->daemon, settings);
            if (restart)
                reboot_with(rig, SIGTERM, settings);
            else
                ctl(rig, "reload");
        }
        assert_reply(client_get(rig, path), 200, "new");
    }
}

static void a_copy_that_is_purged_meanwhile_stands_in_for_nothing(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, STALE "Cache-Control: stale-if-error=600\r\n", "old"));
    origin_replies(rig->origin, "/a", text(THEN_WAIT "%s", reply_with(503, "", "down")));
    client_get(rig, "/a");
    struct wire *wire = client_begin(rig, "/a", "");
    await_that(origin_requests(rig->origin, "/a") == 2);
    client_ask(rig, "PURGE", "/a", "");
    origin_release(rig->origin);
    assert_reply(wire_read_reply(wire), 503, "down");
}

static void a_disk_that_sat_out_a_run_is_revalidated(void **state)
{
    struct rig *rig = *state;
    store_old(rig, "/a");
    for (int back = 0; back < 2; back++) {
        daemon_stop(&rig->daemon, SIGTERM);
        rig_start(rig, back ? WITH_DISK : "cache.size = 2M");
        if (!back)
            ctl(rig, "purge --all");
    }
    assert_reply(client_get(rig, "/a"), 200, "new");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(a_write_outlasts_a_kill_straight_after_it, WITH_DISK),
        RIG_TEST_WITH(a_purge_that_cannot_be_logged_says_so_and_still_holds, WITH_DISK),
        SITE_TEST(a_renamed_object_is_purged_by_any_host_that_leads_to_it),
        SITE_TEST(a_trailing_dot_hides_nothing),
        RIG_TEST_WITH(no_copy_waits_under_a_key_that_the_rules_have_left, WITH_DISK),
        RIG_TEST(a_copy_that_is_purged_meanwhile_stands_in_for_nothing),
        RIG_TEST_WITH(a_disk_that_sat_out_a_run_is_revalidated, WITH_DISK),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
