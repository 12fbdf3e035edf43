/* Downloads whose clients have left. */
#include "server/proxy/fetch_leaderless.h"
#include "tests/support/disk_rig.h"
#include "tests/support/stalling_file.h"

#define LARGE_MEMORY "cache.size = 64M\ncache.max_object = 24M\n"

static void serve(struct rig *rig, size_t length)
{
    stalling_file_serve(rig->origin, (struct stalling_file){.length = length, .fields = TAGGED});
}

static struct wire *begin_and_stall(struct rig *rig)
{
    struct wire *wire = wire_connect(rig->daemon.forward_port);
    wire_send(wire, request_text(rig, "GET", "/file", ""));
    read_until_stall(wire);
    return wire;
}

static void assert_file_comes(struct rig *rig)
{
    assert_reply(client_get(rig, "/file"), 200, stalling_file_body());
}

static void assert_stops_and_resumes(struct rig *rig)
{
    serve(rig, LENGTH_NOT_FINISHED);
    wire_reset(begin_and_stall(rig));
    await_that(stalling_file.was_given_up);
    assert_contains(ctl(rig, text("show %s", rig_url(rig, "/file"))), "is stored in part");
    assert_reply(client_get_with(rig, "/file", "Range: bytes=1000-\r\n"), 206,
                 stalling_file_body() + 1000);
    assert_file_comes(rig);
    assert_int_equal(stalling_file.sent_later, LENGTH_NOT_FINISHED - STALL_AT);
}

static void assert_is_finished(struct rig *rig, size_t length)
{
    serve(rig, length);
    wire_reset(begin_and_stall(rig));
    await_that(strstr(ctl(rig, "transfers"), "(left)"));
    stalling_file.may_go_on = true;
    await_that(!strstr(ctl(rig, "transfers"), "(left)"));
    assert_cache_status(client_get(rig, "/file"), "hit");
    assert_int_equal(stalling_file.replies, 1);
}

static void little_is_16_mib_or_a_tenth(void **state)
{
    const uint64_t mib = UINT64_C(1) << 20;
    assert_true(little_remains(mib, 17 * mib));
    assert_false(little_remains(mib - 1, 17 * mib));
    assert_true(little_remains(9000 * mib, 10000 * mib));
    assert_false(little_remains(9000 * mib - 1, 10000 * mib));
}

static void memory_keeps_what_has_arrived(void **state)
{
    assert_stops_and_resumes(*state);
}

static void the_disk_keeps_what_has_arrived(void **state)
{
    skip_without("disk");
    rig_start(*state, WITH_DISK);
    assert_stops_and_resumes(*state);
}

static void a_killed_server_keeps_most_of_a_download(void **state)
{
    struct rig *rig = *state;
    enum {
        LOGGED = 2 * STALL_AT,
        SENT = 3 * STALL_AT,
    };
    skip_without("disk");
    rig_start(rig, WITH_DISK);
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH TAGGED "Content-Length: %d\r\n\r\n%s" THEN_WAIT,
                        2 * SENT, pattern(1, 0, SENT)));
    origin_replies(rig->origin, "/a", reply_with(503, "", ""));
    struct wire *wire = client_begin(rig, "/a", "");
    wire_read_head(wire);
    wire_read(wire, SENT);
    /* A purge returns once the log has all earlier changes. */
    client_get(rig, LARGE);
    ctl(rig, text("purge %s", rig_url(rig, LARGE)));
    reboot_with(rig, SIGKILL, WITH_DISK);
    await_that(disk_stat(rig, "objects") == 1);
    assert_reply(client_get_with(rig, "/a", text("Range: bytes=0-%d\r\n", LOGGED - 1)), 206,
                 pattern(1, 0, LOGGED));
}

static void a_small_rest_is_fetched(void **state)
{
    assert_is_finished(*state, (size_t)3 * STALL_AT);
}

/* Released configurations may spell "yes" in any way that a switch takes. */
static void a_rule_can_have_any_rest_fetched(void **state)
{
    assert_is_finished(*state, LENGTH_NOT_FINISHED);
}

static void a_download_goes_on_until_its_last_reader_leaves(void **state)
{
    struct rig *rig = *state;
    serve(rig, (size_t)20 * STALL_AT);
    struct wire *first = client_begin(rig, "/file", "");
    read_until_stall(first);
    struct wire *second = client_begin(rig, "/file", "");
    read_until_stall(second);
    rig_hang_up(rig, first);
    stalling_file.may_go_on = true;
    assert_true(read_after_stall(second));
    assert_int_equal(stalling_file.replies, 1);
}

/* Starts a server with a disk, and returns a client whose download of `length` bytes has stalled.
 */
static struct wire *stall_download_to_disk(struct rig *rig, size_t length)
{
    skip_without("disk");
    rig_start(rig, WITH_DISK);
    serve(rig, length);
    return begin_and_stall(rig);
}

/* A player that seeks opens the next range while it closes the last. */
static void a_reader_of_another_range_keeps_no_download_going(void **state)
{
    struct rig *rig = *state;
    struct wire *first = stall_download_to_disk(rig, (size_t)60 * STALL_AT);
    struct wire *second = client_begin(rig, "/file", text("Range: bytes=%d-\r\n", 40 * STALL_AT));
    assert_int_equal(wire_read_head(second).status, 206);
    wire_reset(first);
    await_that(stalling_file.was_given_up);
}

static void a_reader_of_a_range_takes_over_what_it_needs(void **state)
{
    struct rig *rig = *state;
    struct wire *first = stall_download_to_disk(rig, (size_t)40 * STALL_AT);
    struct wire *second = client_begin(rig, "/file", text("Range: bytes=%d-\r\n", STALL_AT));
    await_that(stat_of(rig, "requests") == 2);
    wire_reset(first);
    assert_int_equal(wire_read_head(second).status, 206);
    assert_true(read_after_stall(second));
    assert_int_equal(stalling_file.replies, 2);
}

static void a_body_of_unknown_length_is_not_followed_for_ever(void **state)
{
    struct rig *rig = *state;
    stalling_file_serve(rig->origin, (struct stalling_file){.length = (size_t)90 * STALL_AT,
                                                            .fields = TAGGED,
                                                            .is_chunked = true});
    wire_reset(begin_and_stall(rig));
    await_that(strstr(ctl(rig, "transfers"), "(left)"));
    stalling_file.may_go_on = true;
    await_that(stalling_file.was_given_up);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(little_is_16_mib_or_a_tenth),
        RIG_TEST_WITH(memory_keeps_what_has_arrived, LARGE_MEMORY),
        UNSTARTED_TEST(the_disk_keeps_what_has_arrived),
        UNSTARTED_TEST(a_killed_server_keeps_most_of_a_download),
        RIG_TEST_WITH(a_small_rest_is_fetched, LARGE_MEMORY),
        RIG_TEST_WITH(a_rule_can_have_any_rest_fetched,
                      LARGE_MEMORY "rule r.match = file$\nrule r.finish = true"),
        RIG_TEST_WITH(a_download_goes_on_until_its_last_reader_leaves, LARGE_MEMORY),
        UNSTARTED_TEST(a_reader_of_another_range_keeps_no_download_going),
        UNSTARTED_TEST(a_reader_of_a_range_takes_over_what_it_needs),
        RIG_TEST_WITH(a_body_of_unknown_length_is_not_followed_for_ever,
                      "cache.size = 256M\ncache.max_object = 100M"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
