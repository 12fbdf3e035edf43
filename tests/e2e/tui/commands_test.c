/* cachectl's commands against a running server. */
#include "tests/support/plain_stack.h"
#include "tests/support/rig.h"

static void the_live_stack_equals_the_plain_model(void **state)
{
    struct rig *rig = *state;
    static struct plain_stack plain = {"modified", PLAIN_MAX};
    struct random random = random_seeded(1);
    struct wire *wire = client_connect(rig);
    for (int step = 0; step < 4000; step++) {
        /* Objects are all of one size, so the first eviction shows how many fit. */
        bool filling = plain.capacity == PLAIN_MAX;
        uint32_t key = filling ? 1000 + plain.count : 1000 + random_skewed(&random, 400);
        wire_send(wire, request_text(rig, "GET", text("/body/%u/5000", key), ""));
        bool hit = strcmp(field(wire_read_reply(wire), "Cache-Status"), "cachectl; hit") == 0;
        if (filling && stat_of(rig, "evictions") > 0)
            plain.capacity = plain.count;
        assert_int_equal(hit, plain_request(&plain, key));
    }
    const json_t *stack = daemon_json(&rig->daemon, "stack");
    assert_int_equal(json_array_size(stack), plain.count);
    for (uint32_t i = 0; i < plain.count; i++)
        assert_string_equal(json_string_value(json_object_get(json_array_get(stack, i), "url")),
                            rig_url(rig, text("/body/%u/5000", plain.objects[i].key)));
    assert_int_equal(count_in(ctl(rig, "stack --from 3 --count 2"), "/body/"), 2);
    assert_contains(ctl(rig, "stats"), "twice the size");
}

static void settings_change_live_and_nothing_is_dropped(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 10; i++)
        client_get(rig, text("/body/%d/5", i));
    ctl(rig, "set cache.policy modified");
    ctl(rig, "set cache.distance 100%");
    assert_string_equal(ctl(rig, "get cache.distance"), "100%\n");
    client_get(rig, "/body/99/5");
    assert_contains(ctl(rig, "stack --count 1"), "/body/99/5");
    assert_int_equal(stat_of(rig, "objects"), 11);
    ctl(rig, "set cache.max_object 4");
    assert_cache_status(client_get(rig, "/body/98/5"), "fwd=uri-miss");
    assert_contains(ctl(rig, "get"), "site.main.origin");
    ctl(rig, "reload");
    assert_string_equal(ctl(rig, "get cache.policy"), "adaptive\n");
}

static void mistakes_are_explained_with_the_right_status(void **state)
{
    struct rig *rig = *state;
    static const struct {
        const char *arguments;
        int status;
        const char *message;
    } rows[] = {
        {"stast", 2, "did you mean \"stats\"?"},
        {"stats --count 1", 2, "does not take --count"},
        {"stack --from x", 2, "whole numbers"},
        {"purge", 2, "one of"},
        {"purge a --all", 2, "one of"},
        {"purge all", 2, "use: cachectl purge --all"},
        {"purge '*'", 2, "use: cachectl purge --all"},
        {"purge 'http://a.test/debs/*.deb'", 2, "--prefix 'http://a.test/debs/'"},
        {"purge --prefix 'a.test/x*'", 2, "--prefix 'a.test/x'"},
        {"purge '*.deb'", 2, "no wildcards"},
        {"purge --host '*.a.test'", 2, "no wildcards"},
        {"purge a.deb b.deb", 2, "no wildcards"},
        {"purge a.test", 0, "--host a.test"},
        {"purge --host https://a.test/x", 2, "use: cachectl purge --host a.test\n"},
        {"savings --by user", 2, "host, client or registry"},
        {"savings --days 0", 2, "1 to 366"},
        {"help stast", 2, "did you mean \"stats\"?"},
        {"set cache.distance 0.3", 1, "0% to 100%"},
        {"--bogus", 2, "unknown option"},
        {"set cache.policy", 2, "a key and a value"},
        {"set cache.polcy lru", 1, "did you mean \"policy\"?"},
        {"set cache.distance lots", 1, "0% to 100%"},
        {"set cache.size 1G", 1, "restart"},
        {"show ftp://a/", 1, "is not a URL"},
        {"destroy", 1, "stop it first"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct outcome_of_run run = daemon_ctl(&rig->daemon, rows[i].arguments);
        assert_row(run.status == rows[i].status, rows[i].arguments);
        assert_contains(run.err, rows[i].message);
    }
    assert_string_equal(ctl(rig, "get cache.distance"), "auto\n");
    assert_contains(shell("%s -n no-such-instance stats", program("cachectl")).err,
                    "is not running");
    assert_int_equal(shell("%s --bogus", program("cachectld")).status, 2);
}

static void show_tells_of_variants_and_of_refusals(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "Vary: Accept-Encoding\r\n", "hi"));
    origin_replies(rig->origin, "/b", reply_with(200, "Cache-Control: private\r\n", "hi"));
    client_get_with(rig, "/a", "Accept-Encoding: gzip;q=0.5, br\r\n");
    client_get(rig, "/a");
    client_get(rig, "/b");
    const char *shown = ctl(rig, text("show %s", rig_url(rig, "/a")));
    assert_contains(shown, "accept-encoding: br, gzip;q=0.5");
    assert_contains(shown, "accept-encoding: (absent)");
    assert_contains(shown, "with a lifetime of 1h");
    assert_contains(ctl(rig, text("show %s", rig_url(rig, "/b"))), "the reply said private");
}

static void odd_bytes_in_a_url_stay_text(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/5?\xff\xc2\x9b\"\\");
    assert_contains(ctl(rig, "stack"), "?%FF%C2%9B\"\\");
    assert_int_equal(json_array_size(daemon_json(&rig->daemon, "stack")), 1);
}

static void the_instance_is_found_by_its_file(void **state)
{
    struct rig *rig = *state;
    write_text_file(
        daemon_path(&rig->daemon, "cachectl.conf"),
        text("\xef\xbb\xbf [Server]\r\n  NAME = '%s' # it\r\nbroken", rig->daemon.name));
    assert_contains(shell("cd %s && %s", rig->daemon.folder, program("cachectl")).out,
                    rig->daemon.name);
}

static void a_url_with_a_star_can_still_be_purged(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/5?q=*");
    assert_string_equal(ctl(rig, text("purge '%s'", rig_url(rig, "/body/1/5?q=*"))),
                        "purged 1 object\n");
}

static void show_says_what_blocks_a_url(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "list"), "ads.test\n");
    rig_start(rig,
              "access.blocklist = list\nrule programs.match = \\.exe$\nrule programs.block = yes");
    assert_contains(ctl(rig, "show https://www.ads.test/a"), "on this gateway's block list");
    assert_contains(ctl(rig, "show a.test/a.exe"), "rule \"programs\"");
    assert_contains(ctl(rig, "show a.test:25/"), "Port 25 is not in");
    assert_lacks(ctl(rig, "show https://a.test/a"), "blocked");
    assert_contains(ctl(rig, "show https://a.test/a"), "passes unread in a tunnel");
    assert_lacks(ctl(rig, "show http://a.test/a"), "tunnel");
}

/* It is the URL that pip prints. */
static void a_registry_is_not_looked_for_under_our_own_address(void **state)
{
    skip_without("registry");
    struct rig *rig = *state;
    rig_start(rig, text("registry pypi.upstream = %s", rig_url(rig, "")));
    const char *url = text("http://gateway:%u/pypi/simple/a/", rig->daemon.forward_port);
    const char *hint = "[registry pypi] keeps objects under its upstream's URLs";
    assert_contains(ctl(rig, text("show %s", url)), hint);
    assert_contains(daemon_ctl(&rig->daemon, text("purge %s", url)).err, hint);
    assert_contains(daemon_ctl(&rig->daemon, text("purge --prefix %s", url)).err, hint);
    assert_lacks(ctl(rig, "show http://a.test/pypi/simple/a/"), hint);
}

static void each_command_has_help_completion_and_a_place_in_the_manual(void **state)
{
    static const char *const names[] = {
#define COMMAND(name, ...) name,
#include "tui/commands/commands.def"
    };
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *help = shell("%s help %s", program("cachectl"), names[i]).out;
        assert_contains(help, text("usage: cachectl %s", names[i]));
        assert_string_equal(shell("%s %s --help", program("cachectl"), names[i]).out, help);
        assert_contains(
            shell("bash -c '. tui/completion.bash; COMP_WORDS=(cachectl %.2s) COMP_CWORD=1; "
                  "_cachectl; printf \"<%%s>\" \"${COMPREPLY[@]}\"'",
                  names[i])
                .out,
            text("<%s>", names[i]));
        assert_contains(read_file("man/cachectl.1"), text("\n.It Cm %s", names[i]));
    }
}

static const char *completions_after(const char *words, int count)
{
    return shell("bash -c '. tui/completion.bash; COMP_WORDS=(cachectl %s \"\") COMP_CWORD=%d; "
                 "_cachectl; printf \"<%%s>\" \"${COMPREPLY[@]}\"'",
                 words, count + 1)
        .out;
}

static void completion_offers_only_what_would_be_taken(void **state)
{
    skip_without("disk");
    struct rig *rig = *state;
    rig_start(rig, "cache.disk = store\ncache.disk_size = 100M");
    assert_contains(completions_after("-n", 1), text("<%s>", rig->daemon.name));
    assert_lacks(completions_after("-n", 1), ":disk");
    assert_string_equal(completions_after("savings --days", 2), "<>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST_WITH(the_live_stack_equals_the_plain_model,
                      "server.workers = 1\ncache.size = 512K\ncache.policy = modified"),
        RIG_TEST(settings_change_live_and_nothing_is_dropped),
        RIG_TEST(mistakes_are_explained_with_the_right_status),
        RIG_TEST(show_tells_of_variants_and_of_refusals),
        RIG_TEST(odd_bytes_in_a_url_stay_text),
        RIG_TEST(the_instance_is_found_by_its_file),
        RIG_TEST(a_url_with_a_star_can_still_be_purged),
        UNSTARTED_TEST(completion_offers_only_what_would_be_taken),
        UNSTARTED_TEST(a_registry_is_not_looked_for_under_our_own_address),
        UNSTARTED_TEST(show_says_what_blocks_a_url),
        cmocka_unit_test(each_command_has_help_completion_and_a_place_in_the_manual),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
