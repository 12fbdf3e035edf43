/* `cachectl refresh` fetches first, and purges only once the origin has answered. */
#include "tests/support/disk_rig.h"

#define BY_LANGUAGE FRESH "Vary: Accept-Language\r\n"
#define BY_KEY FRESH "Vary: X-Key\r\n"

static struct outcome_of_run refresh(struct rig *rig, const char *path)
{
    return daemon_ctl(&rig->daemon, text("refresh %s", rig_url(rig, path)));
}

static void assert_hit(struct message reply, const char *body)
{
    assert_reply(reply, 200, body);
    assert_contains(field(reply, "Cache-Status"), "; hit");
}

static void a_failure_keeps_the_copy(void **state)
{
    struct rig *rig = *state;
    const char *const rows[][2] = {
        {THEN_RESET, "the origin did not answer, so the URL was not purged"},
        {"HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 9\r\n\r\nhalf" THEN_CLOSE,
         "the origin did not finish its reply, so"},
        {reply_with(503, "", "down"), "the origin answered 503, so"},
        {reply_with(500, FRESH, "down"), "the origin answered 500, so"},
        {reply_with(429, FRESH, "later"), "the origin answered 429, so"},
        {reply_with(408, "", "slow"), "the origin answered 408, so"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, reply_with(200, FRESH, "old"));
        origin_replies(rig->origin, path, rows[i][0]);
        client_get(rig, path);
        struct outcome_of_run run = refresh(rig, path);
        assert_int_equal(run.status, 1);
        assert_contains(run.err, rows[i][1]);
        assert_hit(client_get(rig, path), "old");
    }
}

static void the_old_copy_is_served_until_the_new_one_is_whole(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "ETag: \"1\"\r\n", "old"));
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 3\r\n\r\nn" THEN_WAIT "ew");
    client_get(rig, "/a");
    pid_t command = spawn(daemon_path(&rig->daemon, "out"),
                          text("exec %s -n %s refresh %s", program("cachectl"), rig->daemon.name,
                               rig_url(rig, "/a")));
    await_that(origin_requests(rig->origin, "/a") == 2);
    assert_lacks(origin_last(rig->origin, "/a").head, "If-None-Match");
    assert_hit(client_get(rig, "/a"), "old");
    origin_release(rig->origin);
    assert_int_equal(finish(command, 0), 0);
    assert_hit(client_get(rig, "/a"), "new");
}

static void one_variant_that_fails_is_a_failure(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 3; i++)
        origin_replies(rig->origin, "/a", reply_with(200, BY_LANGUAGE, "same"));
    origin_replies(rig->origin, "/a", reply_with(503, "", "down"));
    client_get_with(rig, "/a", "Accept-Language: de\r\n");
    client_get_with(rig, "/a", "Accept-Language: fr\r\n");
    assert_contains(refresh(rig, "/a").err, "answered 503");
    assert_hit(client_get_with(rig, "/a", "Accept-Language: de\r\n"), "same");
    assert_hit(client_get_with(rig, "/a", "Accept-Language: fr\r\n"), "same");
}

static void a_variant_that_cannot_be_fetched_goes_only_on_success(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, BY_KEY, "old"));
    origin_replies(rig->origin, "/a", reply_with(503, "", "down"));
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" BY_KEY "Content-Length: 9\r\n\r\nhalf" THEN_CLOSE);
    origin_replies(rig->origin, "/a", reply_with(200, BY_KEY, "new"));
    client_get_with(rig, "/a", "X-Key: secret\r\n");
    assert_contains(refresh(rig, "/a").err, "answered 503");
    assert_contains(refresh(rig, "/a").err, "did not finish its reply");
    assert_hit(client_get_with(rig, "/a", "X-Key: secret\r\n"), "old");
    assert_int_equal(refresh(rig, "/a").status, 0);
    assert_hit(client_get(rig, "/a"), "new");
    assert_reply(client_get_with(rig, "/a", "X-Key: secret\r\n"), 200, "new");
}

static void a_fetch_from_before_the_refresh_stores_nothing(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", text(THEN_WAIT "%s", reply_with(200, BY_KEY, "old")));
    origin_replies(rig->origin, "/a", reply_with(200, BY_KEY, "new"));
    struct wire *early = client_begin(rig, "/a", "X-Key: secret\r\n");
    await_that(origin_requests(rig->origin, "/a") == 1);
    assert_int_equal(refresh(rig, "/a").status, 0);
    origin_release(rig->origin);
    assert_reply(wire_read_reply(early), 200, "old");
    assert_reply(client_get_with(rig, "/a", "X-Key: secret\r\n"), 200, "new");
}

static void a_url_that_is_gone_is_purged(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "old"));
    origin_replies(rig->origin, "/a", reply_with(404, "Cache-Control: no-store\r\n", "gone"));
    client_get(rig, "/a");
    assert_contains(refresh(rig, "/a").err, "the old copies are purged");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void the_new_copy_alone_reaches_the_disk(void **state)
{
    struct rig *rig = *state;
    skip_without("disk");
    rig_start(rig, WITH_DISK);
    origin_replies(rig->origin, "/a", reply_with(200, BY_KEY, "old"));
    origin_replies(rig->origin, "/a", reply_with(200, BY_KEY, "new"));
    client_get_with(rig, "/a", "X-Key: secret\r\n");
    await_that(disk_stat(rig, "objects") == 1);
    assert_int_equal(refresh(rig, "/a").status, 0);
    await_that(disk_stat(rig, "objects") == 1);
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_hit(client_get(rig, "/a"), "new");
    assert_reply(client_get_with(rig, "/a", "X-Key: secret\r\n"), 200, "new");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_failure_keeps_the_copy),
        RIG_TEST(the_old_copy_is_served_until_the_new_one_is_whole),
        RIG_TEST(one_variant_that_fails_is_a_failure),
        RIG_TEST(a_variant_that_cannot_be_fetched_goes_only_on_success),
        RIG_TEST(a_fetch_from_before_the_refresh_stores_nothing),
        RIG_TEST(a_url_that_is_gone_is_purged),
        UNSTARTED_TEST(the_new_copy_alone_reaches_the_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
