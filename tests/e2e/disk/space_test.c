/* What the disk charges for its objects, and that it keeps to its size. */
#include <inttypes.h>

#include "tests/support/disk_rig.h"

#define SMALL_DISK "cache.size = 2M\ncache.disk = store\ncache.disk_size = 8M\n"

enum {
    MIB = 1024 * 1024,
    DISK_SIZE = 8 * MIB,
    TOLERANCE = 32 * 1024, /* for the folder itself, and the file system's own blocks */
};

static long long du(struct rig *rig)
{
    return strtoll(in_store(rig, "du -sB1 ."), NULL, 10);
}

static void await_stats_agree_with_du(struct rig *rig)
{
    await_that(llabs(disk_stat(rig, "used_bytes") - du(rig)) < TOLERANCE);
}

static struct message get_range(struct rig *rig, uint64_t seed, uint64_t total, uint64_t start,
                                size_t length)
{
    struct message reply = client_get_with(
        rig, text("/body/%" PRIu64 "/%" PRIu64, seed, total),
        text("Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", start, start + length - 1));
    assert_reply(reply, 206, pattern(seed, start, length));
    return reply;
}

/* The files are of 4 GB to 800 GB, and a word for each of their slices would overfill the index. */
static struct message get_range_of_huge_file(struct rig *rig, uint64_t seed)
{
    uint64_t total = (seed % 10 ? 4 : 800) * UINT64_C(1000000000);
    return get_range(rig, seed, total, total / SLICE / 2 * SLICE, SLICE);
}

static void small_ranges_of_huge_files_take_only_their_own_room(void **state)
{
    enum {
        FILES = 40
    };
    struct rig *rig = *state;
    rig->expects_deaths = true;
    for (uint64_t i = 0; i < FILES; i++)
        get_range_of_huge_file(rig, i);
    await_stats_agree_with_du(rig);
    assert_in_range(du(rig), FILES * SLICE, (FILES + 1) * SLICE + FILES * 4096);

    signal_process(disk_writer_of(rig), SIGKILL);
    get_range_of_huge_file(rig, FILES);
    await_stats_agree_with_du(rig);
    assert_int_equal(daemon_ctl(&rig->daemon, "check").status, 0);

    reboot_with(rig, SIGTERM, SMALL_DISK);
    await_stats_agree_with_du(rig);
    for (uint64_t i = 0; i <= FILES; i++)
        assert_cache_status(get_range_of_huge_file(rig, i), "hit");
}

static void a_part_is_charged_as_it_grows_and_leaves_room_for_others(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 6; i++)
        client_get(rig, text("/body/%d/1000000", i));
    for (uint64_t i = 0; i < 10; i++) {
        get_range(rig, 9, 4000000000, i * 100 * MIB, MIB);
        await_stats_agree_with_du(rig);
        await_that(du(rig) <= DISK_SIZE);
    }
    assert_true(disk_stat(rig, "objects") > 1);
    assert_cache_status(get_range(rig, 9, 4000000000, 0, MIB), "hit");
}

static void a_file_larger_than_the_disk_is_served_around_its_part(void **state)
{
    struct rig *rig = *state;
    get_range(rig, 1, 20000000, 10 * MIB, MIB);
    assert_reply(client_get(rig, "/body/1/20000000"), 200, pattern(1, 0, 20000000));
    assert_cache_status(get_range(rig, 1, 20000000, 10 * MIB, MIB), "hit");
    assert_in_range(du(rig), MIB, DISK_SIZE);
}

static void a_stopped_writer_does_not_let_the_disk_overflow(void **state)
{
    struct rig *rig = *state;
    struct wire *wires[4];
    signal_process(disk_writer_of(rig), SIGSTOP);
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT_OF(wires); i++)
            wires[i] = client_begin(rig, text("/body/%zu%zu/1000000", round + 1, i), "");
        for (size_t i = 0; i < COUNT_OF(wires); i++)
            assert_reply(wire_read_reply(wires[i]), 200, pattern(10 * round + 10 + i, 0, 1000000));
    }
    assert_in_range(du(rig), DISK_SIZE / 2, DISK_SIZE + DISK_SIZE / 16);
    signal_process(disk_writer_of(rig), SIGCONT);
    await_stats_agree_with_du(rig);
    await_that(client_get(rig, "/body/1/1000000").complete &&
               strstr(client_get(rig, "/body/1/1000000").head, "; hit"));
}

static void slices_that_a_crash_kept_out_of_the_log_are_charged(void **state)
{
    struct rig *rig = *state;
    get_range(rig, 1, 4000000000, 0, SLICE);
    daemon_stop(&rig->daemon, SIGTERM);
    in_store(rig, "head -c 1000000 /dev/urandom >>$(ls *.body)");
    ctl(rig, "destroy");
    rig_start(rig, SMALL_DISK);
    await_stats_agree_with_du(rig);
}

static void a_part_that_a_release_stored_is_charged_as_a_part(void **state)
{
    struct rig *rig = *state;
    shell("tar -xzf tests/fixtures/store-1.tar.gz --no-same-owner -C %s", rig->daemon.folder);
    rig_start(rig, WITH_DISK);
    assert_int_equal(disk_stat(rig, "objects"), 3);
    await_stats_agree_with_du(rig);
}

static void a_follower_waits_for_slices_far_ahead(void **state)
{
    enum {
        SIZE = 80 * SLICE
    };
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH "Content-Length: %d\r\n\r\n%s" THEN_WAIT "%s",
                        SIZE, pattern(1, 0, SLICE), pattern(1, SLICE, SIZE - SLICE)));
    struct wire *wires[2];
    struct message replies[2];
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        replies[i] = wire_read_head(wires[i] = client_begin(rig, "/a", ""));
    await_stats_agree_with_du(rig);
    origin_release(rig->origin);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_read_body(wires[i], &replies[i]);
        assert_reply(replies[i], 200, pattern(1, 0, SIZE));
    }
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(small_ranges_of_huge_files_take_only_their_own_room, SMALL_DISK),
        RIG_TEST_WITH(a_part_is_charged_as_it_grows_and_leaves_room_for_others, SMALL_DISK),
        RIG_TEST_WITH(a_file_larger_than_the_disk_is_served_around_its_part, SMALL_DISK),
        RIG_TEST_WITH(a_stopped_writer_does_not_let_the_disk_overflow, SMALL_DISK),
        RIG_TEST_WITH(slices_that_a_crash_kept_out_of_the_log_are_charged, SMALL_DISK),
        UNSTARTED_TEST(a_part_that_a_release_stored_is_charged_as_a_part),
        RIG_TEST_WITH(a_follower_waits_for_slices_far_ahead, WITH_DISK),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
