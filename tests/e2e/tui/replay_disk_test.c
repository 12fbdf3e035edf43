/* cachectl replay with a disk below memory. */
#include <jansson.h>

#include "tests/support/process.h"
#include "tests/support/replay.h"
#include "tests/support/testing.h"

/* Replays three passes over `objects` of `size` bytes each. */
static struct outcome_of_run replay_loop(int objects, int size, const char *options)
{
    return shell("for pass in 1 2 3; do seq -f 'k%%g %d' %d; done | %s replay %s -", size, objects,
                 program("cachectl"), options);
}

static void the_disk_holds_what_memory_cannot(void **state)
{
    struct outcome_of_run run =
        replay_loop(20, 500000, "--policy lru,optimal --size 1M --disk-size 5M,20M --json");
    assert_int_equal(replay_figure(run, 0, "hits"), 0);
    assert_true(replay_figure(run, 1, "hits") > 0);
    assert_int_equal(replay_figure(run, 2, "disk_size"), 20 << 20);
    assert_int_equal(replay_figure(run, 2, "hits"), 40);
    assert_int_equal(replay_figure(run, 2, "disk_hits"), 40);
    run = replay_loop(20, 5000, "--policy lru --size 1M --disk-size 5M --json");
    assert_int_equal(replay_figure(run, 0, "hits"), 40);
    assert_int_equal(replay_figure(run, 0, "disk_hits"), 0);
    assert_contains(replay_loop(2, 5, "--size 1M --disk-size 5M").out, "1M+5M");
}

static void blocks_and_the_index_limit_small_objects(void **state)
{
    static const struct {
        const char *options;
        long long hits;
    } rows[] = {
        {"--disk-size 10M", 0}, {"--disk-size 20M", 6000}, {"--disk-size 20M --disk-index 1M", 0}};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_int_equal(
            replay_figure(
                replay_loop(3000, 100, text("--policy lru --size 256K --json %s", rows[i].options)),
                0, "hits"),
            rows[i].hits);
}

static void wrong_options_are_named(void **state)
{
    static const char *const rows[][2] = {
        {"--objects 5 --disk-size 1G", "--disk-size needs --size"},
        {"--size 1M --disk-size 5", "--disk-size takes sizes from 1M"},
        {"--size 5 --disk-size 1G", "--size takes sizes from 256K"},
        {"--size 1M --disk-index 4M", "--disk-index needs --disk-size"},
        {"--size 1M --disk-size 1G --disk-index 0", "--disk-index takes a size"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct outcome_of_run run = replay_loop(2, 5, rows[i][0]);
        assert_int_equal(run.status, 2);
        assert_contains(run.err, rows[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_disk_holds_what_memory_cannot),
        cmocka_unit_test(blocks_and_the_index_limit_small_objects),
        cmocka_unit_test(wrong_options_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
