/* Clients that share a download whose worker dies. */
#include "tests/support/disk_rig.h"
#include "tests/support/stalling_file.h"

enum {
    LENGTH = 3 * STALL_AT,
    FOLLOWERS = 8,
};

#define IN_MEMORY "cache.max_object = 4M"

struct follower {
    struct wire *wire;
    struct message reply;
};

/* A reload leaves the download with the only old worker, so no follower dies with that worker. */
static void kill_worker_of_followed_download(struct rig *rig, const char *settings,
                                             struct stalling_file file, struct follower *followers)
{
    if (strstr(settings, "disk"))
        skip_without("disk");
    rig_start(rig, text("server.workers = 1\n%s", settings));
    rig->expects_deaths = true;
    file.length = LENGTH;
    stalling_file_serve(rig->origin, file);
    pid_t fetcher = daemon_worker(&rig->daemon, 0);
    read_until_stall(client_begin(rig, "/file", ""));
    daemon_configure(&rig->daemon, settings);
    ctl(rig, "reload");
    for (size_t i = 0; i < FOLLOWERS; i++) {
        followers[i].wire = client_begin(rig, "/file", "");
        followers[i].reply = wire_read_head(followers[i].wire);
    }
    signal_process(fetcher, SIGKILL);
}

static void assert_one_more_fetch(struct rig *rig, const char *settings, struct stalling_file file,
                                  uint64_t cost)
{
    struct follower followers[FOLLOWERS];
    kill_worker_of_followed_download(rig, settings, file, followers);
    for (size_t i = 0; i < FOLLOWERS; i++) {
        wire_read_body(followers[i].wire, &followers[i].reply);
        assert_reply(followers[i].reply, 200, stalling_file_body());
    }
    assert_reply(client_get(rig, "/file"), 200, stalling_file_body());
    assert_int_equal(stalling_file.replies, 2);
    assert_int_equal(stalling_file.sent_later, cost);
}

static void in_memory_the_body_is_fetched_once_more(void **state)
{
    assert_one_more_fetch(*state, IN_MEMORY, (struct stalling_file){.fields = TAGGED}, LENGTH);
}

static void on_the_disk_only_the_rest_is_fetched(void **state)
{
    assert_one_more_fetch(*state, WITH_DISK, (struct stalling_file){.fields = TAGGED},
                          LENGTH - STALL_AT);
}

static void an_origin_without_ranges_sends_the_body_once_more(void **state)
{
    assert_one_more_fetch(*state, WITH_DISK,
                          (struct stalling_file){.fields = TAGGED, .ignores_ranges = true}, LENGTH);
}

static void a_body_without_a_validator_is_fetched_once_more(void **state)
{
    assert_one_more_fetch(*state, WITH_DISK, (struct stalling_file){.fields = ""}, LENGTH);
}

static void a_body_of_unknown_length_is_fetched_once_more(void **state)
{
    assert_one_more_fetch(
        *state, WITH_DISK,
        (struct stalling_file){.fields = "", .is_chunked = true, .ignores_ranges = true}, LENGTH);
}

static void no_client_goes_on_in_a_body_that_begins_otherwise(void **state)
{
    struct follower followers[FOLLOWERS];
    kill_worker_of_followed_download(*state, IN_MEMORY,
                                     (struct stalling_file){.fields = "", .has_wrong_start = true},
                                     followers);
    for (size_t i = 0; i < FOLLOWERS; i++)
        assert_in_range(strlen(wire_read(followers[i].wire, LENGTH)), 1, STALL_AT);
    assert_int_equal(stalling_file.replies, 2);
}

/* `sent` is as much of the first reply as comes before its worker dies. */
static void assert_waiting_clients_share_a_fetch(struct rig *rig, const char *sent)
{
    struct wire *wires[FOLLOWERS];
    rig->expects_deaths = true;
    origin_replies(rig->origin, "/a", text("%s" THEN_WAIT THEN_CLOSE, sent));
    origin_replies(rig->origin, "/a", text(THEN_WAIT "%s", reply_with(200, FRESH, "body")));
    pid_t fetcher = daemon_worker(&rig->daemon, 0);
    client_begin(rig, "/a", "");
    await_that(origin_requests(rig->origin, "/a") == 1);
    ctl(rig, "reload");
    for (size_t i = 0; i < FOLLOWERS; i++)
        wires[i] = client_begin(rig, "/a", "");
    await_that(stat_of(rig, "requests") == 1 + FOLLOWERS);
    signal_process(fetcher, SIGKILL);
    await_that(origin_requests(rig->origin, "/a") >= 2);
    daemon_settle(&rig->daemon);
    origin_release(rig->origin);
    for (size_t i = 0; i < FOLLOWERS; i++)
        assert_reply(wire_read_reply(wires[i]), 200, "body");
    assert_int_equal(origin_requests(rig->origin, "/a"), 2);
}

static void clients_that_await_the_head_share_the_next_fetch(void **state)
{
    assert_waiting_clients_share_a_fetch(*state, "");
}

static void clients_that_await_the_first_byte_share_the_next_fetch(void **state)
{
    assert_waiting_clients_share_a_fetch(*state,
                                         "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 4\r\n\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(clients_that_await_the_head_share_the_next_fetch, "server.workers = 1"),
        RIG_TEST_WITH(clients_that_await_the_first_byte_share_the_next_fetch, "server.workers = 1"),
        UNSTARTED_TEST(in_memory_the_body_is_fetched_once_more),
        UNSTARTED_TEST(on_the_disk_only_the_rest_is_fetched),
        UNSTARTED_TEST(an_origin_without_ranges_sends_the_body_once_more),
        UNSTARTED_TEST(a_body_without_a_validator_is_fetched_once_more),
        UNSTARTED_TEST(a_body_of_unknown_length_is_fetched_once_more),
        UNSTARTED_TEST(no_client_goes_on_in_a_body_that_begins_otherwise),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
