/* A disk that meets a limit other than its own size. */
#include <sys/resource.h>

#include "tests/support/disk_rig.h"

#define SETTINGS WITH_DISK "server.workers = 1\n"

static void limit_file_size(pid_t pid, rlim_t size)
{
    assert_int_equal(prlimit(pid, RLIMIT_FSIZE, &(struct rlimit){size, RLIM_INFINITY}, NULL), 0);
}

static void assert_disk_is_in_use(struct rig *rig)
{
    assert_contains(daemon_log(&rig->daemon), "a file of the disk store cannot grow beyond");
    assert_lacks(daemon_log(&rig->daemon), "the disk cannot be written");
}

static void an_object_beyond_the_size_limit_costs_only_itself(void **state)
{
    struct rig *rig = *state;
    limit_file_size(daemon_worker(&rig->daemon, 0), 1000000);
    for (int i = 0; i < 2; i++)
        assert_reply(client_get(rig, "/body/1/3000000"), 200, pattern(1, 0, 3000000));
    size_t asked = origin_requests(rig->origin, NULL);
    for (int i = 0; i < 2; i++)
        assert_reply(client_get(rig, "/body/2/900000"), 200, pattern(2, 0, 900000));
    assert_int_equal(origin_requests(rig->origin, NULL), asked + 1);
    assert_disk_is_in_use(rig);
}

static void packs_stay_below_the_size_limit(void **state)
{
    struct rig *rig = *state;
    limit_file_size(disk_writer_of(rig), 100000);
    for (int i = 1; i <= 8; i++) {
        client_get(rig, text("/body/%d/30000", i));
        await_that(disk_stat(rig, "objects") == i);
    }
    assert_disk_is_in_use(rig);
    reboot_with(rig, SIGTERM, SETTINGS "cache.offline = yes");
    for (int i = 1; i <= 8; i++)
        assert_reply(client_get(rig, text("/body/%d/30000", i)), 200,
                     pattern((unsigned)i, 0, 30000));
}

static void an_index_that_fills_before_the_disk_is_reported(void **state)
{
    struct rig *rig = *state;
    const char *reply = reply_with(200, text(FRESH "X-Padding: %020000d\r\n", 0), "small");
    for (int i = 0; i < 80; i++) {
        origin_replies(rig->origin, text("/%d", i), reply);
        client_get(rig, text("/%d", i));
    }
    await_that(strstr(daemon_log(&rig->daemon), "the disk's index is full"));
    assert_contains(ctl(rig, "stats"), "The disk's index is filling");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(an_object_beyond_the_size_limit_costs_only_itself, SETTINGS),
        RIG_TEST_WITH(packs_stay_below_the_size_limit, SETTINGS),
        RIG_TEST_WITH(an_index_that_fills_before_the_disk_is_reported,
                      SETTINGS "cache.disk_index = 1M"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
