/* The real console, driven in a tmux of its own. */
#include <fcntl.h>
#include <pwd.h>

#include "shm/segment/segment.h"
#include "tests/support/inspecting_rig.h"

static const char *tmux(struct rig *rig, const char *command)
{
    return shell("LC_ALL=C.UTF-8 tmux -f /dev/null -S %s %s", daemon_path(&rig->daemon, "tmux"),
                 command)
        .out;
}

static const char *screen(struct rig *rig)
{
    return tmux(rig, "capture-pane -p");
}

static void press(struct rig *rig, const char *keys)
{
    tmux(rig, text("send-keys %s", keys));
}

static void await_screen(struct rig *rig, const char *part, bool wanted)
{
    int64_t until_ms = clock_ms() + PATIENCE_MS;
    while ((strstr(screen(rig), part) != NULL) != wanted && clock_ms() < until_ms)
        usleep(10000);
    check_contains(screen(rig), part, wanted, __FILE__, __LINE__);
}

#define await_shown(rig, part) await_screen(rig, part, true)
#define await_gone(rig, part) await_screen(rig, part, false)

/* The shell stays behind, to say how the console left the terminal. */
static void launch(struct rig *rig, const char *prefix, const char *path)
{
    const char *script = daemon_path(&rig->daemon, "console");
    write_text_file(
        script,
        text("before=$(stty -g)\nsh -c 'echo $$ >%s.pid; exec %s %s -n %s'\necho \"status $?\"\n"
             "[ \"$before\" = \"$(stty -g)\" ] && echo restored\nsleep 60\n",
             script, prefix, path, rig->daemon.name));
    tmux(rig, text("new-session -d -x 80 -y 24 sh %s", script));
}

static void open_console(struct rig *rig, const char *prefix)
{
    launch(rig, prefix, program("cachectl"));
    await_shown(rig, "Overview");
    press(rig, "+ + +");
}

static pid_t console_pid(struct rig *rig)
{
    return (pid_t)strtol(read_file(daemon_path(&rig->daemon, "console.pid")), NULL, 10);
}

static int tear_down(void **state)
{
    /* Killed outright, since LeakSanitizer can hang in a process whose terminal goes as it exits.
     */
    const char *panes = tmux(*state, "list-panes -F '#{pane_pid}'");
    pid_t group = (pid_t)strtol(panes, NULL, 10);
    if (group > 1)
        kill(-group, SIGKILL);
    tmux(*state, "kill-server");
    return rig_tear_down(state);
}

static void ask_for_objects(struct rig *rig, int count)
{
    for (int i = 0; i < count; i++)
        client_get(rig, text("/body/%d/1000", i));
}

static void every_screen_agrees_with_the_server(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/mine", reply_with(200, "Cache-Control: private\r\n", ""));
    ask_for_objects(rig, 9);
    for (int i = 0; i < 30; i++)
        client_get(rig, "/body/0/1000");
    client_get(rig, "/mine");
    open_console(rig, "");
    await_shown(rig, "75.0% overall");
    await_shown(rig, "in 9 objects");
    press(rig, "Tab");
    await_shown(rig, "D = 50.0%");
    const char *rest = screen(rig);
    const json_t *stack = daemon_json(&rig->daemon, "stack");
    for (size_t i = 0; i < 9; i++)
        assert_non_null(
            rest = strstr(rest,
                          json_string_value(json_object_get(json_array_get(stack, i), "url")) + 7));
    press(rig, "3");
    await_shown(rig, "Hits by depth");
    press(rig, "5");
    await_shown(rig, "passed: private");
    await_shown(rig, "the reply said private");
    press(rig, "6");
    await_shown(rig, text("%d", daemon_worker(&rig->daemon, 1)));
    press(rig, "?");
    await_shown(rig, "Pause or resume");
    press(rig, "q");
    await_shown(rig, "status 0\nrestored");
}

static void the_cluster_and_the_leases_have_screens(void **state)
{
    skip_without("lease");
    skip_without("cluster");
    struct rig *rig = *state;
    /* Its own site is its grantor, and nothing answers where its Redis should be. */
    write_text_file(daemon_path(&rig->daemon, "cluster.key"), "secret");
    rig_start(rig,
              text("cluster.redis = 127.0.0.1:%u\ncluster.listen = %u\ncluster.node = "
                   "lonely\ncluster.region = east\n"
                   "site main.leases = grant\nrule all.match = .\nrule all.consistency = lease",
                   rig->daemon.spare_port, rig->daemon.peer_port));
    client_send(rig, text("GET http://127.0.0.1:%u/body/1/9 HTTP/1.1\r\nHost: a\r\n\r\n",
                          rig->daemon.site_port));
    open_console(rig, "");
    await_shown(rig, "7Cluster 8Leases");
    await_shown(rig, "Redis cannot be reached");
    press(rig, "7");
    await_shown(rig, "this region; 1 of 1 up");
    await_shown(rig, "lonely  self");
    await_shown(rig, "cannot be reached");
    press(rig, "Tab");
    await_shown(rig, text("%-46s%14d", "Holders", 1));
    await_shown(
        rig, text("1          0    100,000  up        http://127.0.0.1:%u", rig->daemon.site_port));
}

static void a_setting_is_chosen_then_applied_then_saved(void **state)
{
    struct rig *rig = *state;
    open_console(rig, "");
    press(rig, "4 Down Enter 25 Enter");
    await_shown(rig, "distance = 25%, not auto");
    press(rig, "Right Right");
    await_shown(rig, "< 35% >");
    assert_string_equal(ctl(rig, "get cache.distance"), "25%\n");
    press(rig, "Left Enter");
    await_shown(rig, "distance = 30%");
    press(rig, "Enter lots Enter");
    await_shown(rig, "0% to 100%");
    press(rig, "s");
    await_shown(rig, "Saved 1 setting");
    await_shown(rig, "All are as in the file");
    ctl(rig, "reload");
    assert_string_equal(ctl(rig, "get cache.distance"), "30%\n");
    press(rig, "Down Down Down Down Down Down Down Right");
    await_shown(rig, "< yes >");
    assert_string_equal(ctl(rig, "get cache.offline"), "no\n");
    press(rig, "Enter");
    await_shown(rig, "Offline mode");
}

static void the_stack_is_sorted_and_grouped(void **state)
{
    struct rig *rig = *state;
    ask_for_objects(rig, 30);
    client_get(rig, "/body/99/90000");
    for (int i = 0; i < 3; i++)
        client_get(rig, "/body/7/1000");
    client_send(rig, text("GET http://localhost:%u/body/1/5 HTTP/1.1\r\nHost: a\r\n\r\n",
                          origin_port(rig->origin)));
    open_console(rig, "");
    static const char *const firsts[][2] = {{"largest", "/body/99/"}, {"most hit", "/body/7/"}};
    press(rig, "2");
    for (size_t i = 0; i < COUNT_OF(firsts); i++) {
        press(rig, "o");
        await_shown(rig, text("%s first", firsts[i][0]));
        assert_contains(tmux(rig, "capture-pane -p -S 3 -E 3"), firsts[i][1]);
    }
    press(rig, "h");
    await_shown(rig, "2 hosts");
    assert_contains(tmux(rig, "capture-pane -p -S 3 -E 3"), "       31 ");
    press(rig, "Down Enter");
    await_shown(rig, "1 of \"localhost:");
    assert_lacks(screen(rig), "127.0.0.1");
}

static void a_download_is_seen_while_it_runs_and_when_it_has_saved(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a.iso",
                   "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 8\r\n\r\nhalf" THEN_WAIT "half");
    struct wire *wire = client_begin(rig, "/a.iso", "");
    open_console(rig, "");
    await_shown(rig, "1 download at");
    await_shown(rig, "none: the cache is not full");
    press(rig, "9");
    await_shown(rig, "4B  50% 127.0.0.1");
    origin_release(rig->origin);
    assert_reply(wire_read_reply(wire), 200, "halfhalf");
    await_shown(rig, "No download or tunnel");
    client_get(rig, "/a.iso");
    press(rig, "0");
    await_shown(rig, "8B saved in the last 7 days");
    press(rig, "t b");
    await_shown(rig, "By client");
    await_shown(rig, "8B saved in the last 30 days");
}

static void a_net_loss_is_shown_as_a_loss(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/whole", reply_with(200, FRESH, "0123456789"));
    client_get_with(rig, "/whole", "Range: bytes=0-0\r\n");
    open_console(rig, "");
    await_shown(rig, "0 requests, but a net loss of 9B");
    await_shown(rig, "9B undelivered");
    press(rig, "0");
    await_shown(rig, "a net loss of 9B: 10B fetched, and 1B delivered");
    await_shown(rig, "-9B     1B   loss");
}

static void an_object_can_be_found_followed_and_purged(void **state)
{
    struct rig *rig = *state;
    ask_for_objects(rig, 101);
    open_console(rig, "");
    press(rig, "2 / body/100/ Enter");
    await_shown(rig, "1 with");
    press(rig, "f");
    await_shown(rig, "following: 50");
    client_get(rig, "/body/100/1000");
    await_shown(rig, "following: 50 > 25");
    await_shown(rig, "\u219150");
    press(rig, "Enter");
    await_shown(rig, "ETag: \"100\"");
    press(rig, "x n");
    await_gone(rig, "Purge http");
    assert_int_equal(stat_of(rig, "objects"), 101);
    press(rig, "x y");
    await_shown(rig, "Purged");
    assert_lacks(ctl(rig, "stack"), "/body/100/");
    press(rig, "Escape");
    await_gone(rig, "1 with");
    await_gone(rig, "0 with");
    press(rig, "G");
    await_shown(rig, "     99 ");
}

static void it_follows_resizes_clicks_and_pauses(void **state)
{
    struct rig *rig = *state;
    ask_for_objects(rig, 60);
    open_console(rig, "");
    press(rig, "-l \"$(printf '\\033[M /!\\033[M#/!')\"");
    await_shown(rig, "60 objects under");
    tmux(rig, "resize-window -x 160 -y 50");
    await_shown(rig, "     40 ");
    press(rig, "p");
    await_shown(rig, "PAUSED");
    client_get(rig, "/body/new/1");
    press(rig, "Down -");
    assert_contains(screen(rig), "60 objects");
    press(rig, "p");
    await_shown(rig, "61 objects");
    tmux(rig, "resize-window -x 30 -y 6");
    await_shown(rig, "too small");
}

static void it_survives_a_restart_beneath_it(void **state)
{
    struct rig *rig = *state;
    ask_for_objects(rig, 3);
    open_console(rig, "");
    daemon_stop(&rig->daemon, SIGKILL);
    await_shown(rig, "The server is down");
    rig_start(rig, "cache.size = 1M");
    ask_for_objects(rig, 5);
    await_shown(rig, "in 5 objects");
    await_gone(rig, "down");
}

static void it_stops_reading_a_part_that_changes_its_version(void **state)
{
    struct rig *rig = *state;
    struct segment segment;
    ask_for_objects(rig, 3);
    open_console(rig, "");
    await_shown(rig, "in 3 objects");
    assert_null(segment_map(&segment, segment_open(rig->daemon.name, O_RDWR), SEGMENT_SERVE));
    segment.header->stamps[PART_FIGURES].version++;
    await_shown(rig, "cannot be read");
    assert_lacks(screen(rig), "in 3 objects");
    await_shown(rig, "The server is running, but");
    assert_lacks(screen(rig), "DOWN");
    segment_unmap(&segment);
    close(segment.fd);
    daemon_stop(&rig->daemon, SIGTERM);
    await_shown(rig, "The server is down");
    rig_start(rig, "");
    await_shown(rig, "in 3 objects");
}

static void a_frozen_console_changes_nothing_and_a_killed_one_tidies_up(void **state)
{
    struct rig *rig = *state;
    open_console(rig, "");
    press(rig, "2");
    pid_t console = console_pid(rig);
    signal_process(console, SIGSTOP);
    ask_for_objects(rig, 200);
    assert_int_equal(stat_of(rig, "objects"), 200);
    signal_process(console, SIGCONT);
    signal_process(console, SIGTERM);
    await_shown(rig, "restored");
}

static void plain_terminals_get_plain_text(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/5?\xc2\x9b\xc3\xa9");
    open_console(rig, "env LC_ALL=C NO_COLOR=1");
    static const char *const marks[] = {"Hit ratio", "%C2%9B%C3%A9", "Hits by depth",
                                        "What if",   "%C2%9B%C3%A9", "RESTARTS"};
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        press(rig, text("%zu", i + 1));
        await_shown(rig, marks[i]);
        const char *shown = tmux(rig, "capture-pane -p -e");
        assert_lacks(shown, "\x1b[38");
        assert_lacks(shown, "\x1b[36");
        for (; *shown; shown++)
            assert_true((unsigned char)*shown < 0x80);
    }
}

static void others_may_watch_or_are_told_what_to_join(void **state)
{
    struct rig *rig = *state;
    if (geteuid() != 0)
        skip();
    const char *copy = daemon_path(&rig->daemon, "cachectl");
    const char *as = "env ASAN_OPTIONS=detect_leaks=0 setpriv --reuid=nobody --regid=sys";
    shell("cp %s %s", program("cachectl"), copy);
    rig_start(rig, "server.group = daemon\nserver.admin_group = bin");
    assert_contains(shell("%s --clear-groups %s -n %s stats", as, copy, rig->daemon.name).err,
                    "join the group daemon");
    assert_int_equal(
        shell("%s --groups=bin %s -n %s purge --all", as, copy, rig->daemon.name).status, 0);
    launch(rig, text("%s --groups=daemon", as), copy);
    await_shown(rig, "Hit ratio");
    press(rig, "4 Right Enter");
    await_shown(rig, "Not changed: only root");
    assert_string_equal(ctl(rig, "get cache.policy"), "adaptive\n");
    const char *watcher = text("%s --groups=daemon %s -n %s", as, copy, rig->daemon.name);
    assert_string_equal(shell("%s get cache.policy", watcher).out, "adaptive\n");
    assert_contains(shell("%s show a.test/", watcher).out, "is not stored");
    assert_int_equal(shell("%s savings", watcher).status, 0);
    assert_contains(shell("%s purge --all", watcher).err, "admin_group may do that");
    assert_contains(shell("%s --clear-groups %s -n %s get", as, copy, rig->daemon.name).err,
                    "may ask it");
}

static void the_disk_stack_shows_its_policy_and_count(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, "cache.disk = store\ncache.max_object = 100K\ncache.policy = modified\n"
                   "cache.distance = 75%");
    for (int i = 0; i < 4; i++)
        client_get(rig, text("/body/%1$d/200000/%2$s/six.whl?%2$s", i, text_repeat("a", 90)));
    open_console(rig, "");
    press(rig, "2 s");
    await_shown(rig, "4 objects on the disk under modified");
    await_shown(rig, "D = 75.0%");
    await_shown(rig, "a/six.whl?a");
    press(rig, "Enter");
    await_shown(rig, "0 of 4;");
}

static void nothing_is_cold_in_a_cache_that_is_not_full(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    for (int i = 0; i < 500; i++) {
        wire_send(wire, request_text(rig, "GET", "/body/1/5", ""));
        wire_read_reply(wire);
    }
    open_console(rig, "");
    await_that(json_is_number(json_object_get(
        json_object_get(daemon_json(&rig->daemon, "stats"), "cold_pollution"), "after_seconds")));
    press(rig, "2");
    await_that(strstr(screen(rig), " 1.") || strstr(screen(rig), " 2."));
    assert_lacks(screen(rig), "\u2591");
    press(rig, "3");
    await_shown(rig, "Nothing counts as cold");
}

static void a_reload_changes_who_may_watch_the_disk(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    if (geteuid() != 0)
        skip();
    const char *read_index = text(
        "setpriv --reuid=nobody --regid=daemon --clear-groups head -c1 /dev/shm/cachectl.%s:disk",
        rig->daemon.name);
    rig_start(rig, "cache.disk = store");
    daemon_configure(&rig->daemon, "cache.disk = store\nserver.group = daemon");
    ctl(rig, "reload");
    assert_int_equal(shell("%s", read_index).status, 0);
    daemon_configure(&rig->daemon, "cache.disk = store");
    ctl(rig, "reload");
    assert_contains(shell("%s", read_index).err, "Permission denied");
}

static void tunnels_and_refusals_are_shown_and_signatures_are_not(void **state)
{
    struct rig *rig = *state;
    get_inside(rig, "/body/1/9?sig=SECRET");
    wire_verify_tls(tunnel_to(rig, "a.pkg.test"), "a.pkg.test",
                    daemon_path(&rig->daemon, "origin.pem"));
    wire_send(tunnel_to(rig, "bank.test"), "hello");
    open_console(rig, "");
    await_shown(rig, "A client has just refused our certificate");
    press(rig, "H");
    await_shown(rig, "a.pkg.test               tlsv1 alert unknown ca");
    await_shown(rig, "1  bank.test");
    press(rig, "5");
    await_shown(rig, "/body/1/9?hid");
    press(rig, "2");
    await_shown(rig, "/body/1/9?...");
    press(rig, "x y");
    await_shown(rig, "Purged https://");
    assert_lacks(screen(rig), "SECRET");
}

int main(void)
{
#define CONSOLE_TEST(test, settings)                                                               \
    cmocka_unit_test_prestate_setup_teardown(test, rig_set_up, tear_down, settings)
    const struct CMUnitTest tests[] = {
        CONSOLE_TEST(every_screen_agrees_with_the_server,
                     "cache.policy = modified\nserver.workers = 2"),
        CONSOLE_TEST(the_cluster_and_the_leases_have_screens, NULL),
        CONSOLE_TEST(a_setting_is_chosen_then_applied_then_saved, ""),
        CONSOLE_TEST(the_stack_is_sorted_and_grouped, ""),
        CONSOLE_TEST(a_download_is_seen_while_it_runs_and_when_it_has_saved, ""),
        CONSOLE_TEST(a_net_loss_is_shown_as_a_loss, ""),
        CONSOLE_TEST(an_object_can_be_found_followed_and_purged, "cache.policy = modified"),
        CONSOLE_TEST(it_follows_resizes_clicks_and_pauses, ""),
        CONSOLE_TEST(it_survives_a_restart_beneath_it, ""),
        CONSOLE_TEST(it_stops_reading_a_part_that_changes_its_version, ""),
        CONSOLE_TEST(a_frozen_console_changes_nothing_and_a_killed_one_tidies_up, ""),
        CONSOLE_TEST(plain_terminals_get_plain_text, ""),
        CONSOLE_TEST(others_may_watch_or_are_told_what_to_join, NULL),
        cmocka_unit_test_prestate_setup_teardown(
            tunnels_and_refusals_are_shown_and_signatures_are_not, inspecting_set_up, tear_down,
            INSPECTING),
        CONSOLE_TEST(the_disk_stack_shows_its_policy_and_count, NULL),
        CONSOLE_TEST(nothing_is_cold_in_a_cache_that_is_not_full, ""),
        UNSTARTED_TEST(a_reload_changes_who_may_watch_the_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
