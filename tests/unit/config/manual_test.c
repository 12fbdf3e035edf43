/* The manual names everything that the tables define, and its examples do what it says. */
#include "server/config/rules.h"
#include "server/config/settings.h"
#include "tests/support/process.h"
#include "tests/support/testing.h"

static void every_setting_is_there_with_its_default(void **state)
{
    const char *page = read_file("man/cachectl.conf.5");
    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        char *section = strstr(text("%s", page), text("\n.Ss [%s", kind->name));
        assert_row(section, kind->name);
        *strstr(section, "\n.El\n") = '\0';
        for (const struct setting *setting = kind->settings; setting->key; setting++)
            assert_contains(section, text(".It Ic %s No = Li \"%s\"%s\n", setting->key,
                                          setting->default_text,
                                          setting->change == CHANGE_LIVE      ? " Pq live"
                                          : setting->change == CHANGE_RESTART ? " Pq restart"
                                                                              : ""));
    }
}

static void every_counter_key_and_refusal_is_there(void **state)
{
    static const char *const rows[][2] = {
#define COUNTER(name, help) {"man/cachectl.1", ".It Cm " #name "\n"},
#include "shm/stats/counters.def"
#define KEY(screen, keys, word, help) {"man/cachectl.1", ".It Cm \"\\&" keys "\"\n"},
#include "tui/console/keys.def"
#define UNCACHEABLE(id, name, explanation) {"man/cachectl-caching.7", ".It Cm " name "\n"},
#include "server/http/uncacheable_reasons.def"
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_contains(read_file(rows[i][0]), rows[i][1]);
}

static struct config *example(const char *heading)
{
    const char *folder = make_scratch();
    const char *path = text("%s/example", folder);
    shell(
        "sed -n '/^.Ss %s/,/^.Ed/p' man/cachectl.conf.5 | sed '1,/^.Bd/d; $d; s/\\\\e/\\\\/g' >%s",
        heading, path);
    assert_contains(read_file(path), "=");
    struct config *config = config_load(&(struct config_source){.path = path});
    remove_scratch(folder);
    return config;
}

/* The files are those that a released manual gave for packages. */
static struct config *example_or_file(const char *name)
{
    struct config *config =
        strstr(name, ".conf")
            ? config_load(&(struct config_source){.path = text("tests/fixtures/rules/%s", name)})
            : example(name);
    assert_row(!config->error, config->error);
    return config;
}

static void the_examples_pick_the_right_rules_and_keys(void **state)
{
    static const char *const rows[][4] = {
        {"A gateway", "http://a/", "", "http://a/"},
        {"Files", "http://eu.example.org/releases/a", "releases", "http://example.org/releases/a"},
        {"apt.conf", "http://ftp.de.debian.org/debian/pool/main/a/a_1.deb", "debian-packages",
         "http://deb.debian.org/debian/pool/main/a/a_1.deb"},
        {"apt.conf", "http://evil.example/debian/pool/a.deb", "packages",
         "http://evil.example/debian/pool/a.deb"},
        {"apt.conf", "http://deb.debian.org/debian/dists/stable/InRelease", "indexes",
         "http://deb.debian.org/debian/dists/stable/InRelease"},
        {"dnf.conf", "http://m.example/fedora/Packages/a/a-1-1.fc40.x86_64.rpm", "rpms",
         "http://fedora.mirrors/a-1-1.fc40.x86_64.rpm"},
        {"dnf.conf", "http://m.example/repodata/repomd.xml", "repomd",
         "http://m.example/repodata/repomd.xml"},
        {"npm.conf", "http://g:4873/@a/b/-/b-1.0.0.tgz", "tarballs",
         "http://g:4873/@a/b/-/b-1.0.0.tgz"},
        {"pypi.conf", "http://g:3141/packages/a/a.whl", "wheels", "http://g:3141/packages/a/a.whl"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct config *config = example_or_file(rows[i][0]);
        struct buffer key = {0};
        buffer_add_text(&key, rows[i][1]);
        assert_string_equal(rules_apply(config, &key)->section.name, rows[i][2]);
        assert_string_equal(buffer_text(&key), rows[i][3]);
        buffer_free(&key);
        config_free(config);
    }
}

/* Without /simple/, as "cachectl setup" prints it, pip finds no package. */
static void pip_is_sent_to_the_index(void **state)
{
    static const char *const pages[] = {"README.md", "man/cachectl-guide.7",
                                        "man/cachectl-registries.7"};
    for (size_t i = 0; i < COUNT_OF(pages); i++) {
        const char *page = read_file(pages[i]);
        assert_contains(page, ":3128/pypi/simple/");
        assert_int_equal(count_in(page, ":3128/pypi/"), count_in(page, ":3128/pypi/simple/"));
    }
}

static void the_sample_configuration_is_sound(void **state)
{
    const char *out = shell("$TEST_LAUNCHER %s -t -c cachectl.conf", program("cachectld")).out;
    assert_contains(out, "\ncachectl.conf: ok\n");
    assert_int_equal(count_in(out, "\n"), count_in(out, "memory: ") + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_setting_is_there_with_its_default),
        cmocka_unit_test(every_counter_key_and_refusal_is_there),
        cmocka_unit_test(the_examples_pick_the_right_rules_and_keys),
        cmocka_unit_test(pip_is_sent_to_the_index),
        cmocka_unit_test(the_sample_configuration_is_sound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
