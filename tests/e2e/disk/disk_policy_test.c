/* The policy on the disk's stack: its settings, what it hears of, and what outlasts a reboot. */
#include <math.h>

#include "tests/support/disk_rig.h"

#define SMALL_DISK "cache.size = 1M\ncache.disk = store\ncache.disk_size = 8M\n"

static json_t *disk_figure(struct rig *rig, const char *key)
{
    return json_object_get(json_object_get(daemon_json(&rig->daemon, "stats"), "disk"), key);
}

/* A purge returns only after a turn, in which the disk writer ranks the downloads that have ended.
 */
static void await_turn_of_disk_writer(struct rig *rig)
{
    ctl(rig, "purge unrelated.test/");
}

static void get_and_await_rank(struct rig *rig, const char *path)
{
    assert_true(client_get(rig, path).complete);
    await_turn_of_disk_writer(rig);
}

/* Returns the key and the hits of each object, from the top down. */
static const char *disk_stack(struct rig *rig)
{
    const char *list = "";
    size_t index;
    json_t *row;
    json_t *rows = daemon_json(&rig->daemon, "stack --disk");
    json_array_foreach (rows, index, row)
        list = text("%s%s:%lld ", list,
                    strstr(json_string_value(json_object_get(row, "url")), "/body"),
                    json_integer_value(json_object_get(row, "hits")));
    return list;
}

static void the_settings_reach_the_disk_while_it_runs(void **state)
{
    struct rig *rig = *state;
    assert_string_equal(json_string_value(disk_figure(rig, "policy")), "modified");
    ctl(rig, "set cache.distance 0%");
    assert_true(json_number_value(disk_figure(rig, "distance")) == 0);
    for (int i = 1; i <= 2; i++)
        get_and_await_rank(rig, text("/body/%d/200000", i));
    await_that(strcmp(disk_stack(rig), "/body/1/200000:0 /body/2/200000:0 ") == 0);
    ctl(rig, "set cache.policy lru");
    get_and_await_rank(rig, "/body/3/200000");
    await_that(strcmp(disk_stack(rig), "/body/3/200000:0 /body/1/200000:0 /body/2/200000:0 ") == 0);
}

static void a_part_is_ranked_at_its_own_size(void **state)
{
    struct rig *rig = *state;
    client_get_with(rig, "/body/1/4000000000", text("Range: bytes=0-%d\r\n", 2 * SLICE - 1));
    await_turn_of_disk_writer(rig);
    get_and_await_rank(rig, "/body/2/140000");
    get_and_await_rank(rig, "/body/3/2000000");
    await_that(
        strcmp(disk_stack(rig), "/body/2/140000:0 /body/1/4000000000:0 /body/3/2000000:0 ") == 0);
    json_t *part = json_array_get(daemon_json(&rig->daemon, "stack --disk"), 1);
    assert_in_range(json_integer_value(json_object_get(part, "size")), 2 * SLICE, 2 * SLICE + 4096);
    assert_true(json_is_true(json_object_get(part, "part")));
}

static void what_is_hit_in_memory_keeps_its_copy_on_the_disk(void **state)
{
    struct rig *rig = *state;
    const char *hot = "/body/1/5000";
    client_get(rig, hot);
    await_that(disk_stat(rig, "objects") == 1);
    for (int round = 0; round < 4; round++) {
        for (int i = 0; i < 3; i++)
            get_and_await_rank(rig, text("/body/%d%d/1000000", round + 1, i));
        assert_cache_status(client_get(rig, hot), "hit");
        await_that(strncmp(disk_stack(rig), hot, strlen(hot)) == 0);
    }
    assert_int_equal(stat_of(rig, "disk_hits"), 0);
    assert_true(disk_stat(rig, "evictions") > 0);
    reboot_with(rig, SIGTERM, SMALL_DISK);
    assert_cache_status(client_get(rig, hot), "hit");
}

static void the_order_and_the_hits_outlast_a_reboot(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 8; i++)
        get_and_await_rank(rig, text("/body/%d/%d", i, 200000 + i % 3 * 100000));
    for (int i = 0; i < 5; i++)
        client_get(rig, "/body/5/400000");
    await_that(strstr(disk_stack(rig), "/body/5/400000:5"));
    const char *before = disk_stack(rig);
    reboot_with(rig, SIGTERM, SMALL_DISK);
    assert_string_equal(disk_stack(rig), before);
    reboot_with(rig, SIGKILL, SMALL_DISK "cache.policy = modified");
    assert_string_equal(disk_stack(rig), before);

    daemon_stop(&rig->daemon, SIGTERM);
    flip_byte(daemon_path(&rig->daemon, "store/cachectl.data/ranks"), 50);
    ctl(rig, "destroy");
    rig_start(rig, SMALL_DISK);
    assert_int_equal(disk_stat(rig, "objects"), 8);
}

static double what_if(struct rig *rig, const char *table, const char *change)
{
    size_t index;
    json_t *row;
    json_t *rows = json_object_get(daemon_json(&rig->daemon, "stats"), table);
    json_array_foreach (rows, index, row)
        if (strcmp(json_string_value(json_object_get(row, "change")), change) == 0)
            return json_number_value(json_object_get(row, "hit_ratio"));
    return NAN;
}

static void replay_and_the_what_if_figures_cover_both_tiers(void **state)
{
    enum {
        REQUESTS = 2000
    };
    struct rig *rig = *state;
    struct random random = random_seeded(1);
    struct wire *wire = client_connect(rig);
    FILE *trace = fopen(daemon_path(&rig->daemon, "trace"), "we");
    for (int i = 0; i < REQUESTS; i++) {
        uint32_t key = random_skewed(&random, 1500);
        fprintf(trace, "k%u %u\n", key, 3000 + key % 5 * 4000);
        wire_send(wire,
                  request_text(rig, "GET", text("/body/%u/%u", key, 3000 + key % 5 * 4000), ""));
        assert_true(wire_read_reply(wire).complete);
    }
    fclose(trace);
    double ratio = 1 - (double)origin_requests(rig->origin, NULL) / REQUESTS;
    assert_true(disk_stat(rig, "evictions") > 0);
    await_that(fabs(what_if(rig, "what_if", "as it is") - ratio) < 0.03);
    assert_true(what_if(rig, "what_if", "half the size") < ratio - 0.01);

    json_t *replayed = json_array_get(
        daemon_json(&rig->daemon, text("replay --policy adaptive --size 512K --disk-size 3M %s",
                                       daemon_path(&rig->daemon, "trace"))),
        0);
    assert_float_equal(json_number_value(json_object_get(replayed, "hit_ratio")), ratio, 0.03);
}

/* Under LRU, memory misses much of this traffic that another policy would keep. */
static void no_other_policy_is_advised_while_the_disk_holds_everything(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    for (int i = 0; i < 2000; i++) {
        const char *path = i % 2 ? text("/body/%d/100", i % 120) : text("/body/%d/15000", i);
        wire_send(wire, request_text(rig, "GET", path, ""));
        assert_true(wire_read_reply(wire).complete);
    }
    await_that(what_if(rig, "memory_what_if", "policy adaptive") >
               what_if(rig, "memory_what_if", "as it is") + 0.02);
    assert_int_equal(disk_stat(rig, "evictions"), 0);
    const char *advice = text_keep(
        json_dumps(json_object_get(daemon_json(&rig->daemon, "stats"), "advice"), JSON_ENCODE_ANY));
    assert_lacks(advice, "cache.policy");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(the_settings_reach_the_disk_while_it_runs,
                      SMALL_DISK "cache.policy = modified"),
        RIG_TEST_WITH(a_part_is_ranked_at_its_own_size, SMALL_DISK),
        RIG_TEST_WITH(what_is_hit_in_memory_keeps_its_copy_on_the_disk,
                      SMALL_DISK "cache.policy = lru"),
        RIG_TEST_WITH(
            no_other_policy_is_advised_while_the_disk_holds_everything,
            "cache.size = 512K\ncache.disk = store\ncache.disk_size = 40M\ncache.policy = lru"),
        RIG_TEST_WITH(the_order_and_the_hits_outlast_a_reboot, SMALL_DISK),
        RIG_TEST_WITH(
            replay_and_the_what_if_figures_cover_both_tiers,
            "cache.size = 512K\ncache.disk = store\ncache.disk_size = 3M\nserver.workers = 1"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
