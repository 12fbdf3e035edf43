/* Starting on a segment that a server with another layout has left behind. */
#include <fcntl.h>

#include "tests/support/foreign_part.h"
#include "tests/support/rig.h"

static void assert_is_kept(struct rig *rig)
{
    struct message reply = client_get(rig, "/body/1/50000");
    assert_reply(reply, 200, pattern(1, 0, 50000));
    assert_cache_status(reply, "hit");
    assert_lacks(daemon_log(&rig->daemon), "replacing the segment");
}

static void a_part_of_another_version_is_reset_and_the_objects_stay(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/50000");
    for (enum segment_part part = 0; part < PART_COUNT; part++) {
        const char *line = text("resetting %s in", segment_part_name(part));
        assert_lacks(daemon_log(&rig->daemon), line);
        daemon_stop(&rig->daemon, part % 2 ? SIGTERM : SIGKILL);
        daemon_make_part_foreign(&rig->daemon, part);
        assert_contains(daemon_ctl(&rig->daemon, "stack").err,
                        text("%s has another layout version", segment_part_name(part)));
        assert_contains(ctl(rig, "check"), "ok: 1 object");
        rig_start(rig, "");
        assert_contains(daemon_log(&rig->daemon), line);
        assert_is_kept(rig);
        await_that(stat_of(rig, "requests") == 1);
        assert_lacks(daemon_savings(&rig->daemon, ""), "UUU"); /* the foreign bytes, as a name */
    }
}

static void parts_of_our_version_are_left_alone(void **state)
{
    struct rig *rig = *state;
    struct segment segment;
    client_get(rig, "/body/1/50000");
    daemon_stop(&rig->daemon, SIGTERM);
    assert_null(segment_map(&segment, segment_open(rig->daemon.name, O_RDWR), SEGMENT_SERVE));
    segment.header->leases.holder = 7;
    segment.header->cluster.read.position = 8;
    segment.header->stamps[PART_FIGURES].fingerprint++; /* as a new counter would */
    rig_start(rig, "");
    assert_int_equal(count_in(daemon_log(&rig->daemon), "resetting"), 1);
    assert_is_kept(rig);
    assert_int_equal(segment.header->leases.holder, 7);
    assert_int_equal(segment.header->cluster.read.position, 8);
    segment_unmap(&segment);
    close(segment.fd);
}

/* The offsets are spelled out, since every version must find these two fields there. */
static void a_store_of_another_version_is_replaced(void **state)
{
    struct rig *rig = *state;
    static const uint32_t versions[] = {1, 9, STORE_VERSION + 1};
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        char magic[9] = "";
        assert_cache_status(client_get(rig, "/body/1/500"), "fwd=uri-miss; stored");
        daemon_stop(&rig->daemon, SIGTERM);
        int fd = segment_open(rig->daemon.name, O_RDWR);
        assert_int_equal(pread(fd, magic, 8, 0), 8);
        assert_string_equal(magic, "cachectl");
        assert_int_equal(pwrite(fd, &versions[i], 4, 8), 4);
        close(fd);
        assert_contains(daemon_ctl(&rig->daemon, "stack").err, "it has another layout version");
        rig_start(rig, "");
        assert_contains(daemon_log(&rig->daemon), "an empty one: it has another layout version");
        assert_int_equal(stat_of(rig, "objects"), 0);
    }
}

/* A new cachectl is installed before the old server is restarted. */
static void commands_refuse_to_read_a_running_server_of_another_version(void **state)
{
    struct rig *rig = *state;
    static const char *const readers[] = {"stats", "stats --json", "stack", "transfers", "peers"};
    struct segment segment;
    assert_null(segment_map(&segment, segment_open(rig->daemon.name, O_RDWR), SEGMENT_SERVE));
    segment.header->stamps[PART_FIGURES].version++;
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        struct outcome_of_run run = daemon_ctl(&rig->daemon, readers[i]);
        assert_int_equal(run.status, 1);
        assert_string_equal(run.out, "");
        assert_contains(run.err, "the table of statistics has another layout version");
    }
    ctl(rig, "check");
    ctl(rig, "purge --all");
    segment.header->stamps[PART_FIGURES].version--;
    segment_unmap(&segment);
    close(segment.fd);
}

static void a_running_server_of_another_store_version_is_reported_as_such(void **state)
{
    struct rig *rig = *state;
    const char *second_server =
        text("%s -c %s", program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf"));
    struct segment segment;
    assert_contains(shell("%s", second_server).err,
                    text("is already running (pid %d);", rig->daemon.pid));
    assert_null(segment_map(&segment, segment_open(rig->daemon.name, O_RDWR), SEGMENT_SERVE));
    segment.header->identity.version++;
    assert_contains(daemon_ctl(&rig->daemon, "stats").err, "use the server's version of cachectl");
    assert_contains(shell("%s", second_server).err, "is already running; stop it");
    segment.header->identity.version--;
    segment_unmap(&segment);
    close(segment.fd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_part_of_another_version_is_reset_and_the_objects_stay),
        RIG_TEST(parts_of_our_version_are_left_alone),
        RIG_TEST(a_store_of_another_version_is_replaced),
        RIG_TEST(commands_refuse_to_read_a_running_server_of_another_version),
        RIG_TEST(a_running_server_of_another_store_version_is_reported_as_such),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
