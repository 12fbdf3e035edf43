/* What a full cache lets in. Memory is 2 MiB here, and a package takes a quarter of it. */
#include "tests/support/disk_rig.h"

#define ROOMY "cache.size = 2M\ncache.max_object = 1M\ncache.optimise = hits\n"
#define PACKAGE "/body/1000/500000"

enum {
    SMALL_OBJECTS = 160 /* of 14,000 bytes, which is more than fit */
};

static void fill_memory(struct rig *rig)
{
    for (int i = 0; i < SMALL_OBJECTS; i++)
        client_get(rig, text("/body/%d/14000", i));
    assert_true(stat_of(rig, "evictions") > 0);
}

static void a_large_newcomer_is_stored_at_once_while_there_is_room(void **state)
{
    struct rig *rig = *state;
    client_get(rig, PACKAGE);
    assert_cache_status(client_get(rig, PACKAGE), "hit");
}

static void a_large_newcomer_flushes_nothing_until_it_has_come_back(void **state)
{
    struct rig *rig = *state;
    fill_memory(rig);
    long long evictions = stat_of(rig, "evictions");
    struct message reply = client_get(rig, PACKAGE);
    assert_reply(reply, 200, pattern(1000, 0, 500000));
    assert_contains(ctl(rig, text("show %s", rig_url(rig, PACKAGE))), "must be asked for again");
    assert_int_equal(stat_of(rig, "evictions"), evictions);
    for (int i = 0; i < 4; i++)
        assert_reply(client_get(rig, PACKAGE), 200, pattern(1000, 0, 500000));
    assert_cache_status(client_get(rig, PACKAGE), "hit");
}

static void a_large_newcomer_that_others_wait_for_is_fetched_once(void **state)
{
    struct rig *rig = *state;
    struct wire *clients[8];
    const char *body = pattern(1, 0, 500000);
    fill_memory(rig);
    origin_replies(rig->origin, "/a", text(THEN_WAIT "%s", reply_with(200, FRESH, body)));
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = client_begin(rig, "/a", "");
    await_that(origin_requests(rig->origin, "/a") == 1);
    client_get(rig, "/body/0/1"); /* by its end, the others have been read */
    origin_release(rig->origin);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        assert_reply(wire_read_reply(clients[i]), 200, body);
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
}

static void a_new_version_of_a_large_object_is_no_newcomer(void **state)
{
    struct rig *rig = *state;
    for (uint64_t version = 1; version <= 2; version++)
        origin_replies(rig->origin, "/list", reply_with(200, FRESH, pattern(version, 0, 500000)));
    ctl(rig, "set cache.policy lru");
    for (int i = 0; i < SMALL_OBJECTS; i++) {
        client_get(rig, "/list");
        client_get(rig, text("/body/%d/14000", i));
    }
    assert_true(stat_of(rig, "evictions") > 0);
    ctl(rig, "set cache.policy adaptive");
    client_get_with(rig, "/list", "Cache-Control: no-cache\r\n");
    struct message reply = client_get(rig, "/list");
    assert_reply(reply, 200, pattern(2, 0, 500000));
    assert_cache_status(reply, "hit");
}

static void a_large_newcomer_goes_to_the_disk_and_later_comes_up(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, ROOMY "cache.disk = store\ncache.disk_size = 100M");
    fill_memory(rig);
    long long evictions = stat_of(rig, "evictions");
    client_get(rig, PACKAGE);
    struct message reply = client_get(rig, PACKAGE);
    assert_reply(reply, 200, pattern(1000, 0, 500000));
    assert_cache_status(reply, "hit");
    assert_int_equal(stat_of(rig, "evictions"), evictions);
    await_that(client_get(rig, PACKAGE).complete && stat_of(rig, "evictions") > evictions);
    assert_int_equal(origin_requests(rig->origin, NULL), SMALL_OBJECTS + 1);
}

static void many_readers_at_once_bring_up_one_copy(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, ROOMY "cache.disk = store\ncache.disk_size = 100M\nserver.workers = 1");
    struct wire *clients[12];
    fill_memory(rig);
    client_get(rig, PACKAGE);
    client_get(rig, PACKAGE);
    long long evictions = stat_of(rig, "evictions");
    pid_t worker = daemon_worker(&rig->daemon, 0);
    signal_process(worker, SIGSTOP);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = client_begin(rig, PACKAGE, "");
    signal_process(worker, SIGCONT);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        assert_reply(wire_read_reply(clients[i]), 200, pattern(1000, 0, 500000));
    assert_contains(ctl(rig, "stack --json"), PACKAGE);
    /* A copy is as large as 35, but objects that waited for the disk may have left room. */
    assert_in_range(stat_of(rig, "evictions") - evictions, 0, 55);
}

/* Each day's packages take 60% of the disk, which is full of those of earlier days. Only a long
 * distance keeps them until the second machine comes, and the shadow caches have to find that. */
static void packages_that_machines_fetch_in_turn_hit_on_a_full_disk(void **state)
{
    enum {
        DAYS_TO_LEARN = 6,
        DAYS = DAYS_TO_LEARN + 2,
        PACKAGES = 30,
    };
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, "cache.size = 512K\ncache.disk = store\ncache.disk_size = 5M");
    for (int day = 0; day < DAYS; day++) {
        long long fetches = stat_of(rig, "origin_requests");
        for (int i = 0; i < 2 * PACKAGES; i++) {
            assert_true(
                client_get(rig, text("/body/%d/100000", day * PACKAGES + i % PACKAGES)).complete);
            await_room_on_disk(rig);
        }
        if (day >= DAYS_TO_LEARN)
            assert_int_equal(stat_of(rig, "origin_requests") - fetches, PACKAGES);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(a_large_newcomer_is_stored_at_once_while_there_is_room, ROOMY),
        RIG_TEST_WITH(a_large_newcomer_flushes_nothing_until_it_has_come_back, ROOMY),
        RIG_TEST_WITH(a_large_newcomer_that_others_wait_for_is_fetched_once,
                      ROOMY "server.workers = 1"),
        RIG_TEST_WITH(a_new_version_of_a_large_object_is_no_newcomer, ROOMY),
        UNSTARTED_TEST(a_large_newcomer_goes_to_the_disk_and_later_comes_up),
        UNSTARTED_TEST(many_readers_at_once_bring_up_one_copy),
        UNSTARTED_TEST(packages_that_machines_fetch_in_turn_hit_on_a_full_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
