/* Memory and the disk as one cache. Memory is 2 MiB here, so it keeps nothing over 256 KiB. */
#include <sys/resource.h>

#include "tests/support/disk_rig.h"

#define TAG "ETag: \"a\"\r\n"

enum {
    SIZE = 1000000
};

static const char *body(uint64_t seed)
{
    return pattern(seed, 0, SIZE);
}

static const char *cut_after(const char *fields, size_t length, const char *then)
{
    return text("HTTP/1.1 200 OK\r\n%sContent-Length: %d\r\n\r\n%s%s", fields, SIZE,
                pattern(1, 0, length), then);
}

static void store_first_slice(struct rig *rig, const char *path)
{
    origin_replies(rig->origin, path,
                   reply_with(206,
                              text(FRESH TAG "Content-Range: bytes 0-%d/%d\r\n", SLICE - 1, SIZE),
                              pattern(1, 0, SLICE)));
}

static void what_the_origin_says_of_a_gap_is_passed_on(void **state)
{
    struct rig *rig = *state;
    static const int statuses[] = {302, 404, 429, 503};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        const char *path = text("/%zu", i);
        store_first_slice(rig, path);
        origin_replies(rig->origin, path, reply_with(statuses[i], "Location: /b\r\n", "no"));
        assert_reply(client_get_with(rig, path, text("Range: bytes=0-%d\r\n", SLICE - 1)), 206,
                     pattern(1, 0, SLICE));
        assert_reply(client_get(rig, path), statuses[i], "no");
        assert_string_equal(field(origin_last(rig->origin, path), "Range"),
                            text("bytes=%d-", SLICE));
    }
    await_that(disk_stat(rig, "objects") == 2);
}

static void offline_a_gap_gives_504_and_destroys_nothing(void **state)
{
    struct rig *rig = *state;
    client_get_with(rig, LARGE, "Range: bytes=0-9\r\n");
    ctl(rig, "set cache.offline yes");
    assert_int_equal(client_get(rig, LARGE).status, 504);
    assert_reply(client_get_with(rig, LARGE, "Range: bytes=5-7\r\n"), 206, pattern(1, 5, 3));
}

static void a_cut_copy_without_a_strong_validator_is_dropped(void **state)
{
    struct rig *rig = *state;
    static const char *const fields[] = {FRESH, FRESH "ETag: W/\"a\"\r\n"};
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, cut_after(fields[i], SIZE / 2, THEN_CLOSE));
        origin_replies(rig->origin, path, reply_with(200, fields[i], body(2)));
        assert_false(client_get(rig, path).complete);
        assert_reply(client_get_with(rig, path, "Range: bytes=0-9\r\n"), 206, pattern(2, 0, 10));
        assert_reply(client_get(rig, path), 200, body(2));
    }
}

static void damage_cuts_no_reply(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/changed", reply_with(200, FRESH TAG, body(1)));
    origin_replies(rig->origin, "/changed", reply_with(200, FRESH "ETag: \"b\"\r\n", body(2)));
    origin_replies(rig->origin, "/same", reply_with(200, FRESH, body(3)));
    client_get(rig, "/changed");
    for (int i = 0; i < 2; i++)
        client_get(rig, "/same");
    in_store(rig, "truncate -s 500000 *.body");
    assert_reply(client_get(rig, "/changed"), 200, body(2));
    assert_reply(client_get(rig, "/same"), 200, body(3));
}

static void a_download_goes_on_when_the_disk_fails(void **state)
{
    struct rig *rig = *state;
    prlimit(daemon_worker(&rig->daemon, 0), RLIMIT_FSIZE, &(struct rlimit){300000, RLIM_INFINITY},
            NULL);
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, body(1)));
    assert_reply(client_get(rig, "/a"), 200, body(1));
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
    assert_contains(daemon_log(&rig->daemon), "a file of the disk store cannot grow beyond");
}

static void a_reply_of_unknown_length_moves_to_the_disk_with_its_followers(void **state)
{
    struct rig *rig = *state;
    static const size_t sizes[] = {SIZE, 8 * SLICE};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path,
                       text("HTTP/1.1 200 OK\r\n" FRESH
                            "Transfer-Encoding: chunked\r\n\r\n%zx\r\n%s" THEN_WAIT
                            "%s\r\n0\r\n\r\n",
                            sizes[i], pattern(1, 0, 1000), pattern(1, 1000, sizes[i] - 1000)));
        struct wire *wires[3];
        struct message replies[3];
        for (size_t j = 0; j < COUNT_OF(wires); j++)
            replies[j] = wire_read_head(wires[j] = client_begin(rig, path, ""));
        origin_release(rig->origin);
        for (size_t j = 0; j < COUNT_OF(wires); j++) {
            wire_read_body(wires[j], &replies[j]);
            assert_reply(replies[j], 200, pattern(1, 0, sizes[i]));
        }
        reboot_with(rig, SIGTERM, WITH_DISK);
        assert_reply(client_get(rig, path), 200, pattern(1, 0, sizes[i]));
        assert_int_equal(origin_requests(rig->origin, path), 1);
    }
}

static void several_ranges_and_stale_while_revalidate_work_on_the_disk(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/a",
        reply_with(200, STALE TAG "Cache-Control: stale-while-revalidate=600\r\n", body(1)));
    origin_replies(rig->origin, "/a", THEN_WAIT "HTTP/1.1 304 Not Modified\r\n" FRESH "\r\n");
    client_get(rig, "/a");
    struct message parts = client_get_with(rig, "/a", "Range: bytes=900000-900019,0-19\r\n");
    assert_int_equal(parts.status, 206);
    assert_contains(field(parts, "Cache-Status"), "hit; ttl=-");
    assert_contains(strstr(parts.body, pattern(1, 900000, 20)), pattern(1, 0, 20));
    origin_release(rig->origin);
    await_that(strcmp(field(client_get(rig, "/a"), "Cache-Status"), "cachectl; hit") == 0);
}

static void finish_no_stops_a_download_that_nobody_reads(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/a",
        cut_after(FRESH, SIZE / 2, text(THEN_WAIT "%s", pattern(1, SIZE / 2, SIZE / 2))));
    struct wire *leader = client_begin(rig, "/a", "");
    wire_read_head(leader);
    struct wire *follower = client_begin(rig, "/a", "");
    struct message reply = wire_read_head(follower);
    rig_hang_up(rig, leader);
    origin_release(rig->origin);
    wire_read_body(follower, &reply);
    assert_reply(reply, 200, body(1));
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);

    origin_replies(rig->origin, "/b", cut_after(FRESH, SIZE / 2, THEN_WAIT THEN_WAIT));
    origin_replies(rig->origin, "/b", reply_with(200, "", "again"));
    wire_read_head(leader = client_begin(rig, "/b", ""));
    rig_hang_up(rig, leader);
    rig_hang_up(rig, follower);
    /* A HEAD that came sooner would count as a follower. */
    await_that(daemon_connections(&rig->daemon) == 0);
    await_that(!strstr(client_ask(rig, "HEAD", "/b", "").head, "1000000"));
}

static void what_the_origin_says_reaches_both_tiers(void **state)
{
    struct rig *rig = *state;
    const char *const rows[][2] = {
        {"HTTP/1.1 304 Not Modified\r\nCache-Control: private\r\n\r\n", "gone"},
        {"HTTP/1.1 304 Not Modified\r\nCache-Tag: late\r\n\r\n", "gone"},
        {"HTTP/1.1 304 Not Modified\r\nA: renewed\r\n\r\n", "renewed"},
        {reply_with(200, "Cache-Control: max-age=100\r\n", "brief"), "gone"},
        {reply_with(200, FRESH "A: large\r\n", body(1)), "large"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_replies(rig->origin, text("/%zu", i), reply_with(200, FRESH TAG "A: old\r\n", "a"));
        origin_replies(rig->origin, text("/%zu", i), rows[i][0]);
        origin_replies(rig->origin, text("/%zu", i), reply_with(200, "A: gone\r\n", ""));
        client_get(rig, text("/%zu", i));
    }
    await_that(disk_stat(rig, "objects") == COUNT_OF(rows));
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        client_get_with(rig, text("/%zu", i), "Cache-Control: no-cache\r\n");
    assert_string_equal(field(client_get(rig, "/4"), "A"), "large");
    ctl(rig, "purge --tag late");
    reboot_with(rig, SIGTERM, WITH_DISK);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_string_equal(field(client_get(rig, text("/%zu", i)), "A"), rows[i][1]);
}

static void stalled_readers_cost_little(void **state)
{
    enum {
        READERS = 100
    };
    struct rig *rig = *state;
    const char *path = "/body/1/30000000";
    pid_t worker = daemon_worker(&rig->daemon, 0);
    if (SANITIZED)
        skip();
    client_get(rig, path);
    long before_kb = process_figure(worker, "RssAnon");
    for (int i = 0; i < READERS; i++)
        wire_read_head(client_begin(rig, path, ""));
    assert_true(client_get(rig, path).complete);
    assert_in_range(process_figure(worker, "RssAnon"), 0, before_kb + 8192 + READERS * 250);
}

static void a_follower_of_unknown_length_outlasts_a_failing_disk(void **state)
{
    struct rig *rig = *state;
    size_t kept = 2 * SLICE - 1;
    prlimit(daemon_worker(&rig->daemon, 0), RLIMIT_FSIZE, &(struct rlimit){300000, RLIM_INFINITY},
            NULL);
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH TAG
                        "Transfer-Encoding: chunked\r\n\r\n%x\r\n%s" THEN_WAIT "%s\r\n0\r\n\r\n",
                        SIZE, pattern(1, 0, 9), pattern(1, 9, SIZE - 9)));
    origin_replies(
        rig->origin, "/a",
        reply_with(206, text(FRESH TAG "Content-Range: bytes %zu-%d/%d\r\n", kept, SIZE - 1, SIZE),
                   pattern(1, kept, SIZE - kept)));
    struct wire *wires[2];
    struct message replies[2];
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        replies[i] = wire_read_head(wires[i] = client_begin(rig, "/a", ""));
    origin_release(rig->origin);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_read_body(wires[i], &replies[i]);
        assert_reply(replies[i], 200, body(1));
    }
}

static void an_error_that_our_own_range_provokes_is_not_passed_on(void **state)
{
    struct rig *rig = *state;
    static const int statuses[] = {400, 403, 413, 500};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, cut_after(FRESH TAG, SIZE / 2, THEN_CLOSE));
        origin_replies(rig->origin, path, reply_with(statuses[i], "", "no ranges here"));
        origin_replies(rig->origin, path, reply_with(200, FRESH TAG, body(1)));
        assert_false(client_get(rig, path).complete);
        assert_reply(client_get(rig, path), 200, body(1));
    }
}

static void a_client_that_is_refused_destroys_nothing(void **state)
{
    struct rig *rig = *state;
    const char *range = text("Range: bytes=0-%d\r\n", SLICE - 1);
    store_first_slice(rig, "/a");
    origin_replies(rig->origin, "/a", reply_with(403, "", "not you"));
    client_get_with(rig, "/a", range);
    assert_reply(client_get(rig, "/a"), 403, "not you");
    assert_cache_status(client_get_with(rig, "/a", range), "hit");
}

static const char *part_of(uint64_t seed, const char *fields, size_t start, size_t end)
{
    return reply_with(
        206, text(FRESH "%sContent-Range: bytes %zu-%zu/%d\r\n", fields, start, end - 1, SIZE),
        pattern(seed, start, end - start));
}

static void a_signed_range_is_served_though_it_cannot_be_widened(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", part_of(1, TAG, 5, 10));
    origin_replies(rig->origin, "/a", reply_with(403, "", "the signature does not match"));
    origin_replies(rig->origin, "/a", part_of(1, TAG, 5, 10));
    assert_reply(client_get_with(rig, "/a", "Range: bytes=5-9\r\n"), 206, pattern(1, 5, 5));
    assert_string_equal(field(origin_last(rig->origin, "/a"), "Range"), "bytes=5-9");
}

enum {
    MISLABELLED = 4
};

/* All from `start` on, as a 200 whose length does not prove that it is a part. */
static const char *mislabelled(size_t way, size_t start)
{
    const char *rest = pattern(1, start, SIZE - start);
    const char *range = text(FRESH TAG "Content-Range: bytes %zu-%d/", start, SIZE - 1);
    const char *const ways[MISLABELLED] = {
        text("HTTP/1.1 200 OK\r\n%s%d\r\nTransfer-Encoding: chunked\r\n\r\n%zx\r\n%s\r\n0\r\n\r\n",
             range, SIZE, SIZE - start, rest),
        text("HTTP/1.1 200 OK\r\n%s%d\r\n\r\n%s" THEN_CLOSE, range, SIZE, rest),
        reply_with(200, text("%s*\r\n", range), rest), reply_with(200, FRESH TAG, rest)};
    return ways[way];
}

static void a_gap_labelled_200_is_not_passed_off_as_the_whole(void **state)
{
    struct rig *rig = *state;
    for (size_t i = 0; i < MISLABELLED; i++) {
        const char *path = text("/%zu", i);
        store_first_slice(rig, path);
        origin_replies(rig->origin, path, mislabelled(i, SLICE));
        origin_replies(rig->origin, path, reply_with(200, FRESH TAG, body(1)));
        client_get_with(rig, path, text("Range: bytes=0-%d\r\n", SLICE - 1));
        assert_reply(client_get(rig, path), 200, body(1));
    }
}

static void a_later_gap_that_is_refused_is_taken_from_the_whole(void **state)
{
    struct rig *rig = *state;
    const char *answers[MISLABELLED + 2] = {reply_with(429, "", ""),
                                            reply_with(200, FRESH "ETag: \"b\"\r\n", body(2))};
    for (size_t i = 0; i < MISLABELLED; i++)
        answers[2 + i] = mislabelled(i, 2 * SLICE);
    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, part_of(1, TAG, SLICE, 2 * SLICE));
        origin_replies(rig->origin, path, part_of(1, TAG, 0, SLICE));
        origin_replies(rig->origin, path, answers[i]);
        origin_replies(rig->origin, path, reply_with(200, FRESH TAG, body(1)));
        client_get_with(rig, path, text("Range: bytes=%d-%d\r\n", SLICE, 2 * SLICE - 1));
        assert_reply(client_get(rig, path), 200, body(1));
    }
}

/* Servers that compress on the fly often keep the ETag, and send ranges uncompressed. */
static void a_compressed_body_does_not_go_on_with_plain_bytes(void **state)
{
    struct rig *rig = *state;
    const char *head = "HTTP/1.1 200 OK\r\n" FRESH TAG
                       "Content-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n";
    origin_replies(
        rig->origin, "/a",
        text("%s%x\r\n%s" THEN_WAIT THEN_CLOSE, head, SIZE, pattern(1, 0, 3 * SLICE + 9)));
    origin_replies(rig->origin, "/a", part_of(2, TAG, 3 * SLICE - 1, SIZE));
    origin_replies(rig->origin, "/a", text("%s%x\r\n%s\r\n0\r\n\r\n", head, SIZE, body(1)));
    wire_read_head(client_begin(rig, "/a", ""));
    await_that(stat_of(rig, "disk_written_bytes") == 3 * SLICE);
    struct wire *follower = client_begin(rig, "/a", "");
    struct message reply = wire_read_head(follower);
    origin_release(rig->origin);
    wire_read_body(follower, &reply);
    assert_reply(reply, 200, body(1));
}

static void downloads_that_do_not_all_fit_do_not_empty_the_disk(void **state)
{
    struct rig *rig = *state;
    struct wire *wires[2];
    for (int i = 0; i < 10; i++)
        client_get(rig, text("/body/%d/9", i));
    await_that(disk_stat(rig, "objects") == 10);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        origin_replies(rig->origin, text("/%zu", i),
                       cut_after(FRESH, 9, text(THEN_WAIT "%s", pattern(1, 9, SIZE - 9))));
        assert_row((strstr(wire_read_head(wires[i] = client_begin(rig, text("/%zu", i), "")).head,
                           "stored") != NULL) == (i == 0),
                   "the first");
    }
    origin_release(rig->origin);
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        assert_string_equal(wire_read(wires[i], SIZE), body(1));
    assert_int_equal(disk_stat(rig, "objects"), 11);
}

static void the_disk_writer_keeps_its_released_key_in_stats(void **state)
{
    struct rig *rig = *state;
    json_t *helpers = json_object_get(daemon_json(&rig->daemon, "stats"), "helpers");
    assert_true(process_is_alive((pid_t)json_integer_value(json_object_get(helpers, "keeper"))));
}

/* The next server's clock is two hours ahead once the file "ahead" exists. */
static void fake_the_clock(struct rig *rig)
{
    const char *folder = rig->daemon.folder;
    write_text_file(
        daemon_path(&rig->daemon, "clock.c"),
        "#include <sys/syscall.h>\n#include <time.h>\n#include <unistd.h>\n"
        "int clock_gettime(clockid_t id, struct timespec *now) {\n"
        "    long result = syscall(SYS_clock_gettime, id, now);\n"
        "    now->tv_sec += id == CLOCK_REALTIME && access(AHEAD, F_OK) == 0 ? 7200 : 0;\n"
        "    return result;\n}\n");
    assert_int_equal(
        shell("cd %1$s && cc -shared -fPIC -DAHEAD='\"%1$s/ahead\"' -o clock.so clock.c", folder)
            .status,
        0);
    rig->daemon.launcher =
        text("env ASAN_OPTIONS=verify_asan_link_order=0 LD_PRELOAD=%s/clock.so", folder);
}

static void store_for_an_hour(struct rig *rig)
{
    origin_replies(rig->origin, "/a", reply_with(200, "Cache-Control: max-age=3600\r\n", "a"));
    client_get(rig, "/a");
    await_that(disk_stat(rig, "objects") == 1);
}

static void a_clock_that_has_gone_back_makes_nothing_fresh(void **state)
{
    struct rig *rig = *state;
    store_for_an_hour(rig);
    daemon_stop(&rig->daemon, SIGTERM);
    in_store(rig, "touch -d tomorrow log");
    ctl(rig, "destroy");
    rig_start(rig, WITH_DISK);
    /* The doubt outlasts the log that showed it. */
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_contains(field(client_get(rig, "/a"), "Cache-Status"), "fwd=stale");
    assert_cache_status(client_get(rig, "/a"), "hit");
}

static void a_clock_that_is_set_forward_ages_what_was_loaded(void **state)
{
    struct rig *rig = *state;
    store_for_an_hour(rig);
    fake_the_clock(rig);
    reboot_with(rig, SIGTERM, WITH_DISK);
    assert_cache_status(client_get(rig, "/a"), "hit");
    write_text_file(daemon_path(&rig->daemon, "ahead"), "");
    await_that(strstr(daemon_log(&rig->daemon), "set forward"));
    assert_contains(field(client_get(rig, "/a"), "Cache-Status"), "fwd=stale");
}

static void files_that_are_removed_from_dev_shm_come_back(void **state)
{
    struct rig *rig = *state;
    rig->expects_deaths = true;
    store_for_an_hour(rig);
    shell("rm /dev/shm/cachectl.%1$s /dev/shm/cachectl.%1$s:*", rig->daemon.name);
    await_that(daemon_ctl(&rig->daemon, "check").status == 0 && disk_stat(rig, "objects") == 1);
    assert_contains(
        shell("%s -c %s", program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf")).err,
        "already running");
    daemon_stop(&rig->daemon, SIGKILL);
    rig_start(rig, WITH_DISK);
    assert_cache_status(client_get(rig, "/a"), "hit");
}

static void checking_finds_a_folder_that_cannot_be_made(void **state)
{
    struct outcome_of_run run =
        shell("%s -t -c /dev/null -o cache.disk=/no/such", program("cachectld"));
    assert_int_equal(run.status, 1);
    assert_contains(run.err, "cannot use /no/such for [cache] disk");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(what_the_origin_says_of_a_gap_is_passed_on, WITH_DISK),
        RIG_TEST_WITH(offline_a_gap_gives_504_and_destroys_nothing, WITH_DISK),
        RIG_TEST_WITH(a_cut_copy_without_a_strong_validator_is_dropped, WITH_DISK),
        RIG_TEST_WITH(damage_cuts_no_reply, WITH_DISK),
        RIG_TEST_WITH(a_download_goes_on_when_the_disk_fails, WITH_DISK "server.workers = 1"),
        RIG_TEST_WITH(a_reply_of_unknown_length_moves_to_the_disk_with_its_followers, WITH_DISK),
        RIG_TEST_WITH(several_ranges_and_stale_while_revalidate_work_on_the_disk, WITH_DISK),
        RIG_TEST_WITH(finish_no_stops_a_download_that_nobody_reads,
                      WITH_DISK "rule r.match = .\nrule r.finish = no"),
        RIG_TEST_WITH(what_the_origin_says_reaches_both_tiers, WITH_DISK),
        RIG_TEST_WITH(stalled_readers_cost_little, WITH_DISK "server.workers = 1"),
        RIG_TEST_WITH(a_follower_of_unknown_length_outlasts_a_failing_disk,
                      WITH_DISK "server.workers = 1"),
        RIG_TEST_WITH(an_error_that_our_own_range_provokes_is_not_passed_on, WITH_DISK),
        RIG_TEST_WITH(a_client_that_is_refused_destroys_nothing, WITH_DISK),
        RIG_TEST_WITH(a_signed_range_is_served_though_it_cannot_be_widened, WITH_DISK),
        RIG_TEST_WITH(a_gap_labelled_200_is_not_passed_off_as_the_whole, WITH_DISK),
        RIG_TEST_WITH(a_later_gap_that_is_refused_is_taken_from_the_whole, WITH_DISK),
        RIG_TEST_WITH(a_compressed_body_does_not_go_on_with_plain_bytes, WITH_DISK),
        RIG_TEST_WITH(downloads_that_do_not_all_fit_do_not_empty_the_disk,
                      "cache.size = 2M\ncache.disk = store\ncache.disk_size = 1600K"),
        RIG_TEST_WITH(the_disk_writer_keeps_its_released_key_in_stats, WITH_DISK),
        RIG_TEST_WITH(a_clock_that_has_gone_back_makes_nothing_fresh, WITH_DISK),
        RIG_TEST_WITH(a_clock_that_is_set_forward_ages_what_was_loaded, WITH_DISK),
        RIG_TEST_WITH(files_that_are_removed_from_dev_shm_come_back, WITH_DISK),
        cmocka_unit_test(checking_finds_a_folder_that_cannot_be_made),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
