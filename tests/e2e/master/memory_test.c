/* What the server says about memory, and whether its advice can be followed. The tests run in a
 * mount namespace, with a small /dev/shm and made-up limits in place of the cgroup's. */
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "shm/text/units.h"
#include "tests/support/disk_rig.h"

static bool has_namespace;

static void limit_machine(const char *shm, uint64_t memory_mib)
{
    if (!has_namespace)
        skip();
    assert_int_equal(mount(NULL, "/dev/shm", NULL, MS_REMOUNT, text("size=%s", shm)), 0);
    const char *bytes = text("%llu\n", (unsigned long long)memory_mib << 20);
    write_text_file("/sys/fs/cgroup/memory.max", bytes);
    write_text_file("/sys/fs/cgroup/memory/memory.limit_in_bytes", bytes);
}

static const char *check(struct rig *rig, const char *settings)
{
    daemon_configure(&rig->daemon, settings);
    return shell("%s -t -c %s 2>&1", program("cachectld"),
                 daemon_path(&rig->daemon, "cachectl.conf"))
        .out;
}

/* Returns the word after `before`, or "" if `before` is not there. */
static const char *word_after(const char *message, const char *before)
{
    const char *at = strstr(message, before);
    at = at ? at + strlen(before) : "";
    return text("%.*s", (int)strcspn(at, " ,\n"), at);
}

static const char *word_or(const char *word, const char *otherwise)
{
    return *word ? word : otherwise;
}

static void assert_fits(const char *said)
{
    assert_contains(said, ": ok\n");
    assert_lacks(said, "warning");
}

static void the_start_and_the_check_say_what_is_taken(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    const char *settings = "cache.disk = store\ncache.disk_size = 2G";
    const char *said = check(rig, settings);
    rig_start(rig, settings);
    static const char *const rows[][2] = {{"segment ", ""}, {"disk index ", ":disk"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct stat status;
        assert_int_equal(
            stat(text("/dev/shm/cachectl.%s%s", rig->daemon.name, rows[i][1]), &status), 0);
        assert_string_equal(word_after(said, rows[i][0]),
                            format_size((uint64_t)status.st_size).text);
    }
    assert_contains(daemon_log(&rig->daemon), text("about %s in all", word_after(said, "about ")));
}

static void one_piece_of_advice_makes_any_configuration_fit(void **state)
{
    static const struct {
        const char *shm;
        uint64_t memory_mib;
        const char *size, *disk_size, *workers, *lowered, *kept;
    } rows[] = {
        {"256m", 900, "16M", "1T", "2", "] disk_index to", "] size to"},
        {"256m", 900, "1G", "1G", "2", "] size to", "] disk_index to"},
        {"64m", 900, "256M", "50G", "2", "] size to", "] workers to"},
        {"900m", 400, "320M", "1G", "2", "warning: ", "] disk_index to"},
        {"900m", 200, "512M", "10G", "2", "its cgroup has", "] workers to"},
        {"900m", 300, "64M", "1G", "64", "] workers to", "] disk_index to"},
    };
    skip_without("disk");
    struct rig *rig = *state;
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        limit_machine(rows[i].shm, rows[i].memory_mib);
        const char *disk = text("cache.disk = store\ncache.disk_size = %s", rows[i].disk_size);
        const char *said = check(rig, text("%s\ncache.size = %s\nserver.workers = %s", disk,
                                           rows[i].size, rows[i].workers));
        assert_contains(said, rows[i].lowered);
        assert_lacks(said, rows[i].kept);
        assert_fits(
            check(rig, text("%s\ncache.size = %s\ncache.disk_index = %s\nserver.workers = %s", disk,
                            word_or(word_after(said, "] size to "), rows[i].size),
                            word_or(word_after(said, "] disk_index to "), "auto"),
                            word_or(word_after(said, "] workers to "), rows[i].workers))));
    }
}

/* Fetches more than the cache holds, twice, and returns the advice that this earns. */
static const char *advice_after_evictions(struct rig *rig, int count, int size, bool has_disk)
{
    for (int i = 0; i < 2 * count; i++) {
        client_get(rig, text("/body/%d/%d", i % count, size));
        if (has_disk)
            await_room_on_disk(rig);
    }
    const char *advice;
    await_that((advice = json_string_value(json_object_get(
                    json_object_get(daemon_json(&rig->daemon, "stats"), "advice"), "text"))) &&
               strstr(advice, "evicted"));
    return text("%s", advice);
}

static void the_size_that_stats_advise_fits_and_is_the_last(void **state)
{
    struct rig *rig = *state;
    limit_machine("24m", 900);
    rig_start(rig, "cache.size = 1M");
    const char *advice = advice_after_evictions(rig, 40, 60000, false);
    assert_lacks(advice, "disk");
    const char *settings = text("cache.size = %s", word_after(advice, "raise size (up to "));
    assert_fits(check(rig, settings));
    daemon_stop(&rig->daemon, SIGTERM);
    rig_start(rig, settings);
    assert_contains(advice_after_evictions(rig, 60, 250000, false), "needs more memory");
}

static void a_larger_disk_is_advised_only_with_an_index_that_fits(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    const char *settings = "cache.size = 2M\ncache.disk = store";
    limit_machine("64m", 900);
    rig_start(rig, text("%s\ncache.disk_size = 16M", settings));
    const char *advice = advice_after_evictions(rig, 30, 1000000, true);
    const char *most = word_after(advice, "raise disk_size (up to ");
    assert_fits(check(rig, text("%s\ncache.disk_size = %s", settings, most)));
    assert_contains(check(rig, text("%s\ncache.disk_size = 10G", settings)), "] disk_index to");
}

static void a_full_index_is_not_blamed_on_the_disk_s_size(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, "cache.size = 256K\ncache.disk = store\ncache.disk_index = 256K");
    struct wire *wire = client_connect(rig);
    const char *padding = text_repeat("p", 4000);
    const char *advice = NULL;
    for (int64_t until_ms = clock_ms() + PATIENCE_MS;
         !(advice && strstr(advice, "evicted")) && clock_ms() < until_ms;) {
        for (int i = 0; i < 100; i++) {
            wire_send(wire, request_text(rig, "GET", text("/body/%d/2000?%s", i, padding), ""));
            wire_read_reply(wire);
            daemon_settle(&rig->daemon);
        }
        advice = json_string_value(
            json_object_get(json_object_get(daemon_json(&rig->daemon, "stats"), "advice"), "text"));
    }
    assert_contains(advice, "raise disk_index");
}

int main(void)
{
    has_namespace = unshare(CLONE_NEWNS) == 0 &&
                    mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
                    mount("shm", "/dev/shm", "tmpfs", 0, NULL) == 0 &&
                    mount("limits", "/sys/fs/cgroup", "tmpfs", 0, NULL) == 0 &&
                    mkdir("/sys/fs/cgroup/memory", 0755) == 0;
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(the_start_and_the_check_say_what_is_taken),
        UNSTARTED_TEST(a_full_index_is_not_blamed_on_the_disk_s_size),
        UNSTARTED_TEST(one_piece_of_advice_makes_any_configuration_fit),
        UNSTARTED_TEST(the_size_that_stats_advise_fits_and_is_the_last),
        UNSTARTED_TEST(a_larger_disk_is_advised_only_with_an_index_that_fits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
