/* `cachectl save`, on files as people keep them. */

#include "tests/support/rig.h"
#include "tui/save/edit.h"

static void only_the_value_changes(void **state)
{
    static const char *const rows[][2] = {
        {"[cache]\ndistance = 5%  # why\nsize = 1G\n",
         "[cache]\ndistance = 30%  # why\nsize = 1G\n"},
        {"\xef\xbb\xbf[ Cache ] ; c\r\n  'Distance':\"5%\"\r\n",
         "\xef\xbb\xbf[ Cache ] ; c\r\n  'Distance':30%\r\n"},
        {"[cache]\ndistance=5\n[site a]\n[cache]\ndistance=5",
         "[cache]\ndistance=30%\n[site a]\n[cache]\ndistance=30%"},
        {"[cache]\n#distance = auto\nsize = 1G\n",
         "[cache]\n#distance = auto\ndistance = 30%\nsize = 1G\n"},
        {"[cache]\rsize = 1G\r\r# next\r[access]\r",
         "[cache]\rsize = 1G\rdistance = 30%\r\r# next\r[access]\r"},
        {"[cache]", "[cache]\ndistance = 30%\n"},
        {"[rule cache]\ndistance = 1", "[rule cache]\ndistance = 1\n\n[cache]\ndistance = 30%\n"},
        {"#[cache]\r\n", "#[cache]\r\n\r\n[cache]\r\ndistance = 30%\r\n"},
        {"", "[cache]\ndistance = 30%\n"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_string_equal(text_keep(config_text_assign(
                                rows[i][0], (struct assignment){"cache", "distance", "30%"})),
                            rows[i][1]);
}

static void set_save_and_reload(struct rig *rig, const char *value)
{
    ctl(rig, text("set cache.stale_grace %s", value));
    assert_contains(ctl(rig, "get"), "(not saved)");
    assert_contains(ctl(rig, "save"), text("saved cache.stale_grace = %s", value));
    assert_contains(ctl(rig, "save"), "nothing to save");
    ctl(rig, "reload");
    assert_string_equal(ctl(rig, "get cache.stale_grace"), text("%s\n", value));
}

static void the_file_keeps_its_mode_links_and_encoding(void **state)
{
    struct rig *rig = *state;
    const char *in = text("cd %s &&", rig->daemon.folder);
    shell("%s mv cachectl.conf real && ln -s real cachectl.conf && chmod 604 real", in);
    set_save_and_reload(rig, "2h");
    assert_string_equal(shell("%s stat -c %%a real && readlink cachectl.conf", in).out,
                        "604\nreal\n");
    shell("%s iconv -t UTF-16 real >wide && mv wide real && ln real twin", in);
    set_save_and_reload(rig, "3h");
    assert_contains(shell("%s iconv -f UTF-16 -t UTF-8 twin", in).out, "stale_grace = 3h\n");
}

static void a_file_that_cannot_be_edited_is_left_alone(void **state)
{
    struct rig *rig = *state;
    const char *path = daemon_path(&rig->daemon, "cachectl.conf");
    ctl(rig, "set cache.offline yes");
    assert_contains(ctl(rig, "set cache.offline no"), "as configured");
    assert_contains(ctl(rig, "save"), "nothing to save");
    ctl(rig, "set cache.policy lru");
    shell("gzip %1$s && mv %1$s.gz %1$s", path);
    assert_contains(daemon_ctl(&rig->daemon, "save").err, "compressed");
    assert_int_equal(shell("gzip -t <%s", path).status, 0);
    assert_contains(ctl(rig, "get"), "lru  (not saved)");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_value_changes),
        RIG_TEST(the_file_keeps_its_mode_links_and_encoding),
        RIG_TEST(a_file_that_cannot_be_edited_is_left_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
