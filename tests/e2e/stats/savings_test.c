/* `cachectl savings`, and the files that it is kept in. */
#include <time.h>
#include <xxhash.h>

#include "server/log/savings_file.h"
#include "tests/support/disk_rig.h"

#define WITH_STATE "server.state = state\n"

static void ask_thrice(struct rig *rig, const char *path)
{
    long long before = stat_of(rig, "requests");
    struct wire *wire = client_connect(rig);
    for (int i = 0; i < 3; i++) {
        wire_send(wire, request_text(rig, "GET", path, ""));
        assert_true(wire_read_reply(wire).complete);
    }
    /* By its reply, the last is sure to have been counted. */
    wire_send(wire, "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n");
    wire_read_reply(wire);
    assert_int_equal(stat_of(rig, "requests"), before + 4);
}

static void savings_outlast_a_kill_a_reload_and_a_reboot(void **state)
{
    struct rig *rig = *state;
    ask_thrice(rig, "/body/1/100");
    daemon_stop(&rig->daemon, SIGKILL);
    rig_start(rig, WITH_STATE);
    assert_string_equal(daemon_savings(&rig->daemon, ""), "127.0.0.1 3 2 300 200\n");
    ctl(rig, "reload");
    ask_thrice(rig, "/body/1/100");
    reboot_with(rig, SIGTERM, WITH_STATE);
    assert_string_equal(daemon_savings(&rig->daemon, "--by client"), "127.0.0.1 6 5 600 500\n");
    assert_contains(ctl(rig, "savings --days 1"), "In the last day, 500B of 600B (83.3%)");
}

static void without_a_usable_folder_they_wait_in_memory(void **state)
{
    struct rig *rig = *state;
    ask_thrice(rig, "/body/1/100");
    assert_contains(daemon_ctl(&rig->daemon, "savings").err, "set [server] state");
    write_text_file(daemon_path(&rig->daemon, "state"), "a file in the way");
    daemon_configure(&rig->daemon, WITH_STATE);
    ctl(rig, "reload");
    assert_contains(daemon_ctl(&rig->daemon, "savings").err, "Not a directory");
    assert_contains(daemon_log(&rig->daemon), "cannot keep the savings");
    unlink(daemon_path(&rig->daemon, "state"));
    reboot_with(rig, SIGTERM, WITH_STATE);
    assert_string_equal(daemon_savings(&rig->daemon, ""), "127.0.0.1 3 2 300 200\n");
}

static void add_past_day(int folder, uint32_t days_ago, const char *name)
{
    struct savings_row row = {
        (uint32_t)(time(NULL) / 3600) - 24 * days_ago, USAGE_HOST, {{2, 1, 20, 10}}};
    snprintf(row.name, sizeof row.name, "%s", name);
    assert_int_equal(savings_file_append(folder, &row, 1), 0);
}

static void a_year_is_kept_and_damage_costs_only_its_lines(void **state)
{
    struct rig *rig = *state;
    const char *files = daemon_path(&rig->daemon, "state/savings");
    int folder;
    assert_int_equal(savings_folder_open(daemon_path(&rig->daemon, "state"), &folder), 0);
    for (uint32_t ago = 1; ago <= 400; ago++)
        add_past_day(folder, ago, "old.test");
    shell("cd %s && newest=$(ls | tail -1) && truncate -s -3 $newest && "
          "sed -i 's/ 20 / 21 /' $(ls | tail -2 | head -1)",
          files);
    add_past_day(folder, 1, "later.test");
    close(folder);
    rig_start(rig, WITH_STATE);
    assert_string_equal(daemon_savings(&rig->daemon, "--days 7"),
                        "old.test 8 4 80 40\nlater.test 2 1 20 10\n");
    ask_thrice(rig, "/body/1/1");
    reboot_with(rig, SIGTERM, WITH_STATE);
    assert_string_equal(shell("ls %s | wc -l", files).out, "367\n");
    assert_contains(daemon_savings(&rig->daemon, "--days 366"), "old.test 726 363 ");
    assert_contains(ctl(rig, "savings --days 366"), "WEEK TO");
}

static void files_of_version_1_are_read_and_later_ones_left_alone(void **state)
{
    struct rig *rig = *state;
    struct savings_table table = {0};
    int folder;
    assert_int_equal(savings_folder_open(rig->daemon.folder, &folder), 0);
    const char *path = daemon_path(&rig->daemon, "savings/2026-12-24");
    write_text_file(path, "cachectl savings 1\n499478 registry pypi 4 3 200 100 49aa5fa8\n");
    assert_int_equal(savings_file_read(folder, 499478 / 24, savings_table_keep, &table), 0);
    assert_int_equal(table.count, 1);
    assert_memory_equal(&table.rows->usage, &((struct usage){{4, 3, 200, 100}}),
                        sizeof(struct usage));
    struct savings_row loss = {499478, USAGE_REGISTRY, {{1, 0, 10, 500, 490}}, "pypi"};
    assert_int_equal(savings_file_append(folder, &loss, 1), 0);
    assert_contains(read_file(path), "cachectl savings 2\n499478 registry pypi 4 3 200 100 ");
    savings_table_free(&table);
    assert_int_equal(savings_file_read(folder, 499478 / 24, savings_table_keep, &table), 0);
    savings_table_merge(&table);
    assert_memory_equal(&table.rows->usage, &((struct usage){{5, 3, 210, 600, 490}}),
                        sizeof(struct usage));
    write_text_file(path, "cachectl savings 3\nsomething new");
    assert_int_equal(savings_file_append(folder, table.rows, 1), SAVINGS_TOO_NEW);
    assert_int_equal(savings_file_compact(folder, 499478 / 24), SAVINGS_TOO_NEW);
    assert_string_equal(read_file(path), "cachectl savings 3\nsomething new");
    savings_table_free(&table);
    close(folder);
}

static void a_day_that_spans_an_upgrade_adds_up(void **state)
{
    struct rig *rig = *state;
    char day[16];
    time_t now = time(NULL);
    strftime(day, sizeof day, "%F", gmtime(&now));
    const char *line = text("%lld host 127.0.0.1 4 3 1000 750", (long long)now / 3600);
    const char *path = daemon_path(&rig->daemon, text("state/savings/%s", day));
    shell("mkdir -p %s", daemon_path(&rig->daemon, "state/savings"));
    write_text_file(path,
                    text("cachectl savings 1\n%s %08x\n", line, XXH32(line, strlen(line), 0)));
    rig_start(rig, WITH_STATE);
    assert_string_equal(daemon_savings(&rig->daemon, ""), "127.0.0.1 4 3 1000 750\n");
    assert_contains(ctl(rig, "savings --json"), "\"fetched_bytes\": 250");
    origin_replies(rig->origin, "/whole", reply_with(200, FRESH, "0123456789"));
    client_get_with(rig, "/whole", "Range: bytes=0-0\r\n");
    await_savings(&rig->daemon, "", "127.0.0.1 5 3 1001 741\n");
    reboot_with(rig, SIGTERM, WITH_STATE); /* which compacts the file */
    assert_string_equal(daemon_savings(&rig->daemon, ""), "127.0.0.1 5 3 1001 741\n");
}

static void many_hosts_take_bounded_room_and_still_add_up(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = rig_keep(rig, wire_connect(rig->daemon.site_port));
    for (int i = 0; i < 3000; i++) {
        wire_send(wire, text("GET /body/1/%d HTTP/1.1\r\nHost: %s.test\r\n\r\n", i % 10 ? 1 : 50,
                             i % 10 ? text("h%d", i) : "Busy"));
        wire_read_reply(wire);
    }
    reboot_with(rig, SIGTERM, WITH_STATE);
    assert_contains(ctl(rig, "savings"), "14.6K of 17.3K");
    assert_contains(daemon_savings(&rig->daemon, "--by client"),
                    "127.0.0.1 3000 299 17700 14950\n");
    /* The test may run across the end of an hour. */
    assert_in_range(count_in(daemon_savings(&rig->daemon, ""), "\n"), NAMES_AN_HOUR + 1,
                    2 * NAMES_AN_HOUR + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(savings_outlast_a_kill_a_reload_and_a_reboot, WITH_STATE),
        RIG_TEST(without_a_usable_folder_they_wait_in_memory),
        UNSTARTED_TEST(a_year_is_kept_and_damage_costs_only_its_lines),
        UNSTARTED_TEST(files_of_version_1_are_read_and_later_ones_left_alone),
        UNSTARTED_TEST(a_day_that_spans_an_upgrade_adds_up),
        RIG_TEST_WITH(many_hosts_take_bounded_room_and_still_add_up, WITH_STATE),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
