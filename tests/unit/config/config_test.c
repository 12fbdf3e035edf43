/* Reading cachectl.conf as people write it, and saying what is wrong with it. */
#include <arpa/inet.h>

#include "server/config/cluster.h"
#include "server/config/listeners.h"
#include "server/config/settings.h"
#include "shm/policy/ranking.h"
#include "shm/text/units.h"
#include "shm/text/words.h"
#include "tests/support/process.h"
#include "tests/support/testing.h"

static const char *folder;
static struct config *config;

static const char *load_bytes(const char *bytes, size_t length, const char *override)
{
    const char *path = text("%s/cachectl.conf", folder);
    write_file(path, bytes, length);
    if (config)
        config_free(config);
    config = config_load(&(struct config_source){path, override != NULL, &override});
    return config->error;
}

static const char *load(const char *contents)
{
    return load_bytes(contents, strlen(contents), NULL);
}

static void an_empty_file_gives_safe_defaults(void **state)
{
    assert_null(load(""));
    assert_string_equal(config->server.listen.items[0].text, "127.0.0.1:3128");
    assert_int_equal(config->cache.policy, POLICY_ADAPTIVE);
    assert_int_equal(config_max_object(config), 32 << 20);
    assert_true(ports_contain(&config->access.connect_ports, 443));
    assert_false(ports_contain(&config->access.connect_ports, 25));
}

static void a_file_of_the_first_release_is_read(void **state)
{
    struct config *old =
        config_load(&(struct config_source){.path = "tests/fixtures/release-1.conf"});
    assert_row(!old->error, old->error);
    assert_int_equal(old->rules.count, 1);
    config_free(old);
}

static void ordinary_ways_of_writing_agree(void **state)
{
    static const char *const files[] = {
        "[cache]\nsize=1536M",
        "\xef\xbb\xbf[cache]\r\nsize = 1.5g\r\n",
        "[cache]\rsize: 1536 MB\r",
        "  [ CACHE ] # all\n\tpolicy = LRU\n    Size\t=\t\"1.5 GiB\" ; more\n",
        "[cache]\nsize = \u201c1,536M\u201d",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_row(!load(files[i]) && config->cache.size == UINT64_C(1536) << 20, files[i]);
    static const char utf16[] = "\xff\xfe[\0c\0a\0c\0h\0e\0]\0\r\0\n\0s\0i\0z\0e\0=\0\x31\0G\0";
    assert_null(load_bytes(utf16, sizeof utf16 - 1, NULL));
    assert_int_equal(config->cache.size, 1 << 30);
}

static void lists_may_be_long_or_span_lines(void **state)
{
    assert_null(load(text("[access]\nconnect_ports = %s1,\n  2-3\nconnect_ports = 4",
                          text_repeat("443, ", 5000))));
    assert_int_equal(config->access.connect_ports.count, 5003);
}

static void faults_name_the_place_the_cause_and_the_mend(void **state)
{
    static const char *const rows[][2] = {
        {"[cache]\n\npolcy = lru",
         "conf:3: unknown key \"polcy\" in [cache]; did you mean \"policy\"?"},
        {"[cahce]", "conf:1: unknown section [cahce]; did you mean \"cache\"?"},
        {"[server]\nsize = 1G", "it belongs in [cache]"},
        {"size = 1G", "conf:1: \"size\" is in no section"},
        {"[cache]\npolicy = adaptiv", "did you mean \"adaptive\"?"},
        {"[cache]\nsize = lots", "conf:2: bad size \"lots\": it takes a size such as"},
        {"[cache]\nsize = 1,5G", "bad size"},
        {"[cache]\nsize = 256", "the least is 256K"},
        {"[cache]\nsize = 99999999999999999999T", "bad size"},
        {"[cache]\nsize =", "has no value"},
        {"[cache]\nsize 1G", "conf:2: expected KEY = VALUE"},
        {"[cache]\nsize = 1G\nsize = 2G", "conf:3: \"size\" is already set at"},
        {"[cache]\ndistance = 101%", "from 0% to 100%"},
        {"[server]\nworkers = 0", "the least is 1"},
        {"[server]\nname = ../x", "a name has up to 64"},
        {"[server]\nlisten = 127.0.0.1:70000", "\"127.0.0.1:70000\" is not an address and port"},
        {"[server]\nlisten = off", "nothing listens"},
        {"[access]\nallow = 10.0.0.0/33", "is not an address or a network"},
        {"[site]", "[site] needs a name"},
        {"\n[site a]", "conf:2: [site a] has no origin"},
        {"[site a]\norigin = a\nlisten = 3128", "conf:3: the forward proxy already listens"},
        {"[site a]\norigin = a\n[site b]\norigin = b", "[site a] already answers for *"},
        {"[cache]\n\x1b[31m = 1", "\"%1B[31m\""},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_contains(load(rows[i][0]), rows[i][1]);
}

static void faults_show_no_password(void **state)
{
    const char *const passwords[] = {
        "SECRET",        "SECRET,SECRET",   "12,SECRET",
        "SECRET#SECRET", "12#SECRET",       "SECRET #SECRET",
        "SECRET@SECRET", "SECRET/SECRET",   "SECRET/",
        "SECRET SECRET", "SECRET;SECRET",   "SECRET=SECRET",
        "SECRET.SECRET", "SECRET://SECRET", text_repeat("SECRET", 300)};
    static const char *const starts[] = {"[registry npm]\nupstream = ",
                                         "[site a]\norigin = http://b, ",
                                         "[registry npm]\nupstream ",
                                         "[registry npm]\nupstraem = ",
                                         "[cache]\nsize = ",
                                         "[access]\nallow = ",
                                         ""};
    static const char *const overrides[] = {"site.a.origin=", "site.a.origni=", "site.a.origin "};
    for (size_t i = 0; i < COUNT_OF(passwords); i++) {
        const char *url = text("http://ci:%s@host.test/a", passwords[i]);
        for (size_t j = 0; j < COUNT_OF(starts); j++) {
            assert_row(load(text("%s%s", starts[j], url)), url);
            assert_lacks(config->error, "SECRET");
        }
        for (size_t j = 0; j < COUNT_OF(overrides); j++)
            assert_lacks(load_bytes("", 0, text("%s%s", overrides[j], url)), "SECRET");
    }
    assert_contains(load("[registry npm]\nupstream = ci:SECRET@host"), "\"***@host\" is not a URL");
    assert_contains(config->error, "login_file");
    assert_contains(load("[server]\nparent = http://ci:SECRET@"), "http://user:password@proxy");
    assert_null(load("[site a]\norigin = https://host/feed@Local/npm"));
}

static void overrides_win_over_the_file(void **state)
{
    static const char file[] = "[site shop]\norigin = a:1";
    assert_null(load_bytes(file, strlen(file), "site.shop.origin=b:2"));
    assert_int_equal(config->sites.items[0].config->origin.items[0].authority.port, 2);
    assert_contains(load_bytes("", 0, "cache.sise=1G"), "-o cache.sise=1G: unknown key");
}

static struct span read_saved(struct span saved, bool is_login)
{
    assert_null(load("[cluster]\nredis_password_file = secret"));
    write_file(text("%s/secret", folder), saved.data, saved.length);
    return (is_login ? login_read : secret_read)(config, &config->cluster.section,
                                                 &config->cluster.redis_password_file);
}

static void a_login_is_decoded_and_a_cluster_secret_is_not(void **state)
{
    const struct span forms[] = {SPAN("u:\u00e9"),
                                 SPAN("\xef\xbb\xbfu:\u00e9\r\n"),
                                 SPAN("\n u:\u00e9 \r\n\r\n\t\n"),
                                 SPAN("\xff\xfeu\0:\0\xe9\0\r\0\n\0"),
                                 SPAN("\xfe\xff\0u\0:\0\xe9"),
                                 SPAN("u\0:\0\xe9\0\n\0")};
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_string_equal(read_saved(forms[i], true).data, "u:\u00e9");
    assert_null(read_saved(SPAN("\xff\xfe\r\0\n\0"), true).data);
    assert_contains(config->error, "it is empty");
    assert_null(read_saved(SPAN("user\0:"), true).data);
    assert_true(span_equals(read_saved(forms[3], false), forms[3]));

    assert_null(load("[cluster]\nredis_password_file = ci:SECRET"));
    login_read(config, &config->cluster.section, &config->cluster.redis_password_file);
    assert_contains(config->error, "put the login in a file");
    assert_lacks(config->error, "SECRET");
}

static void paths_start_from_the_file(void **state)
{
    assert_null(load("[server]\naccess_log = logs/a#1.log # here"));
    assert_string_equal(config->server.access_log, text("%s/logs/a#1.log", folder));
}

static bool allows(const char *address)
{
    struct in6_addr parsed;
    assert_int_equal(inet_pton(AF_INET6, address, &parsed), 1);
    return networks_contain(&config->access.allow, &parsed);
}

static void networks_match_by_prefix(void **state)
{
    assert_null(load("[access]\nallow = 10.16.0.0/12, 192.0.2.7 fd00::/8"));
    assert_true(allows("::ffff:10.31.255.255") && allows("::ffff:192.0.2.7") && allows("fdff::1"));
    assert_false(allows("::ffff:10.32.0.0") || allows("::ffff:192.0.2.8") || allows("fe00::") ||
                 allows("::1"));
}

static void units_round_trip(void **state)
{
    uint64_t value;
    assert_true(parse_duration("1.5h", &value) && value == 5400000);
    assert_true(parse_duration("30", &value) && value == 30000);
    assert_string_equal(format_duration(754000).text, "13min");
    assert_string_equal(format_counted(1, "object").text, "1 object");
    assert_true(parse_share("30", &value) && value == 300000);
    assert_true(parse_share("12.5 %", &value) && value == 125000);
    assert_false(parse_duration("5 fortnights", &value) || parse_share("0.25", &value) ||
                 parse_size("-1", &value));
    assert_string_equal(format_size(1536).text, "1.5K");
    assert_string_equal(format_duration(90000).text, "90s");
    assert_string_equal(format_count(1234567).text, "1,234,567");
}

static void printable_text_keeps_letters_and_loses_controls(void **state)
{
    static const char raw[] = "caf\xc3\xa9\x1b\xc2\x9b\xff\xe2\x80\x8f";
    assert_string_equal(text_keep(text_printable(raw, strlen(raw), false)),
                        "caf\xc3\xa9%1B%C2%9B%FF%E2%80%8F");
    assert_string_equal(text_keep(text_printable(raw, 5, true)), "caf%C3%A9");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_empty_file_gives_safe_defaults),
        cmocka_unit_test(a_file_of_the_first_release_is_read),
        cmocka_unit_test(ordinary_ways_of_writing_agree),
        cmocka_unit_test(lists_may_be_long_or_span_lines),
        cmocka_unit_test(faults_name_the_place_the_cause_and_the_mend),
        cmocka_unit_test(faults_show_no_password),
        cmocka_unit_test(overrides_win_over_the_file),
        cmocka_unit_test(a_login_is_decoded_and_a_cluster_secret_is_not),
        cmocka_unit_test(paths_start_from_the_file),
        cmocka_unit_test(networks_match_by_prefix),
        cmocka_unit_test(units_round_trip),
        cmocka_unit_test(printable_text_keeps_letters_and_loses_controls),
    };
    folder = make_scratch();
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    remove_scratch(folder);
    return failures;
}
