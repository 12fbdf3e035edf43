/* Block lists in the forms that publishers offer. */
#include "server/config/assets.h"
#include "server/config/rules.h"
#include "tests/support/process.h"
#include "tests/support/testing.h"

static const char *folder;

static void check_hosts(const struct domains *list, const char *hosts, bool listed, const char *row)
{
    for (struct span rest = span_from(hosts); rest.length > 0;) {
        struct authority authority;
        assert_null(authority_parse(span_cut(&rest, ' '), &authority));
        assert_row(domains_cover(list, &authority) == listed,
                   text("%.*s in %s", SPAN_ARGS(authority.host), row));
    }
}

static struct config *try_to_load(const char *key, const char *contents)
{
    const char *override = text("access.%s=%s/list", key, folder);
    write_text_file(text("%s/list", folder), contents);
    return assets_load_config(&(struct config_source){NULL, 1, &override});
}

static struct config *load(const char *key, const char *contents)
{
    struct config *config = try_to_load(key, contents);
    assert_row(!config->error, config->error);
    return config;
}

static const struct {
    const char *list, *blocked, *reached;
    int skipped;
} forms[] = {
    {"a.test\nb.test##.ad\nc.test#@#.ad\nd.test,e.test#?#p\nf.test#why\n", "a.test f.test",
     "b.test c.test d.test e.test", 3},
    {"[Adblock Plus 2.0]\n! Title: x.test\n||a.test^\n@@||ok.a.test^\n||x.ok.a.test^\n",
     "a.test b.a.test", "ok.a.test x.ok.a.test x.test", 0},
    {"||a.test^$important\n@@||a.test^\n||b.test^$third-party\n||c.test/ads/"
     "*\n||d.*.test^\n||test.\n",
     "a.test", "b.test c.test d.x.test", 4},
    {"[Adblock]\n.test.\ntest\n/ads/\na.test$script\nb.test\n@@||b.test^$image\n", "b.test",
     "a.test", 5},
    {"address=/a.test/b.test/0.0.0.0\nlocal=/c.test/\nserver=/ok.c.test/#\nserver=/x.ok.c.test/"
     "\nserver=/d.test/192.0.2.1\naddress=/e.test/#\naddress=/#/::\n",
     "a.test b.test c.test x.ok.c.test e.test", "ok.c.test d.test", 1},
    {"server:\n  local-zone: \"a.test.\" always_nxdomain\nlocal-zone: \"ok.a.test\" "
     "transparent\nlocal-data: \"b.test A 0.0.0.0\"\n",
     "a.test b.test", "ok.a.test 0.0.0.0 x.a", 0},
    {"$TTL 60\n@ SOA ns.test. a.test. 1\n NS ns.test.\nb.test CNAME .\nok.b.test CNAME "
     "rpz-passthru.\n",
     "b.test", "ok.b.test ns.test a.test", 3},
    {"127.0.0.1 localhost test\n::1 ip6-loopback\n0.0.0.0 a.test 9.test\n192.0.2.1 b.test\n",
     "a.test 9.test b.test", "c.test 127.0.0.1 192.0.2.1", 0},
    {"a.example,test\n7,b.example,1.5\nc.example, d.example\n",
     "a.example b.example c.example d.example", "a.test", 0},
    {"Test,,\ndomain,kind,\ntest,text,\na.example,ads,\n", "a.example", "a.test", 2},
    {"Our list\nSource;Domain name;Note\nx.test;a.test;\"see y.test; z.test\"\n;;\n", "a.test",
     "x.test y.test z.test a.list", 1},
    {"a.test\nMade with help from b.test\nsome test words\nzip\n", "a.test a.zip", "b.test", 2},
    {"Bücher.test\nfaß.test\n", "xn--bcher-kva.test xn--fa-hia.test", "fass.test", 0},
    {"192.0.2.0/25 ; SBL1\n2001:db8::/33\n198.51.100.1 198.51.100.2\n",
     "192.0.2.127 [2001:db8:7fff::1] 198.51.100.1 198.51.100.2", "192.0.2.128 [2001:db8:8000::]",
     0},
    {"https://a.test/\nhttp://b.test/path\nc.test:8080\n*.d.test\n", "a.test x.d.test",
     "b.test c.test", 2},
    {"! Title: x\n||a.test^\n*.gif\n.pl\nbanner\n/ads/*,b.test\n*.c.test\n", "a.test x.c.test",
     "a.gif a.pl a.banner b.test", 4},
    {"Domain list\n0.0.0.0 a.test\n", "a.test", "0.0.0.0", 0},
    {"a.test,domain\n\"2024-01-01 10:00:00\", \"1\", \"b.test\", \"domain\"\n", "a.test b.test", "",
     0},
    {"ip,url,domain\n192.0.2.1,http://b.test/x,a.test\n", "a.test", "192.0.2.1", 0},
    {"Name\na.test\nLicense: see, b.test\n", "a.test", "a.name b.test", 1},
    {"192.0.2.1 scanner\n192.168.1.5 nas\n203.0.113.0 255.255.255.128\n198.51.100.3 - "
     "198.51.100.17\n"
     "198.18.0.0\t198.18.0.255\t24\t7\n",
     "192.0.2.1 203.0.113.127 198.51.100.3 198.51.100.9 198.51.100.17 198.18.0.9",
     "192.168.1.5 203.0.113.128 198.51.100.2 198.51.100.18 255.255.255.128", 0},
    {"||a.test^$important\n@@||a.test^$important\n||b.test^\n||x.b.test^\n||b.test^$"
     "badfilter\n",
     "x.b.test", "a.test b.test", 0},
    {"$ORIGIN rpz.local.\na.test.rpz.local. 300 IN CNAME .\n24.0.2.0.192.rpz-ip CNAME "
     ".\nns.test.rpz-nsdname CNAME .\n",
     "a.test 192.0.2.9", "ns.test", 2},
    {"@ SOA ns. root. (\n 6h\n 1w )\na.test cname .\nok.a.test 60 in cname RPZ-PASSTHRU.\n",
     "a.test", "ok.a.test x.6h", 3},
    {"address=/a.test/\nserver=/ok.a.test/192.0.2.1\nserver=/b.test/0.0.0.0\n", "a.test b.test",
     "ok.a.test", 0},
    {"||a.test^\n@@|b.a.test^|\n@@c.a.test\n|d.test^\n://e.test^\n|http://f.test^\n",
     "a.test d.test e.test", "b.a.test c.a.test f.test", 1},
    {"||a.test^$doc,popup\n||b.test^$popup\n||192.0.2.1^\n||192.0.2.1^$badfilter\n", "a.test",
     "b.test 192.0.2.1", 1},
    {"! Version: 1\n||a.test^\n.info\n", "a.test", "a.info", 1},
    {"Social\na.test\nNews\nb.test/\n0.0.0.0 c.test #$$\n", "a.test b.test c.test",
     "a.social a.news", 2},
    {"\u2603.test\n", "xn--n3h.test", "", 0},
    {"tags,domain\nads;x.test;y,a.test\nsee #4,b.test\nx ; y,c.test\n$5,d.test\n"
     "CNAME,e.test # why\n||f.test^$doc,popup\ng.test\n",
     "a.test b.test c.test d.test e.test f.test g.test", "x.test", 0},
    {"note ; domain\nads ; a.test\n;b.test\n; x.test\n", "a.test b.test", "x.test", 0},
    {"note,domain\n\"see\nx.test\n# and \"\"y\"\", y.test\",a.test\nz,b.test\n", "a.test b.test",
     "x.test y.test", 2},
    {"# source,domain\nx.test,a.test\n", "a.test", "x.test", 0},
    {"# one a line, domain\na.test,ads\n", "a.test", "", 0},
    {"Blocked domain|Seen on\na.test|x.test\n", "a.test", "x.test", 0},
    {"rank domain source\n1  a.test x.test\n", "a.test", "x.test", 0},
    {"domain,action,enabled\na.test,block,1\nok.a.test,allow,1\nb.test,block,0\n", "a.test",
     "ok.a.test b.test", 1},
    {"start_ip,end_ip,country\n192.0.2.4,192.0.2.99,XX\n", "192.0.2.77", "192.0.2.100", 0},
};

static void each_form_blocks_what_it_means_and_no_more(void **state)
{
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        struct config *config = load("blocklist", forms[i].list);
        check_hosts(config->assets->blocklist, forms[i].blocked, true, forms[i].list);
        check_hosts(config->assets->blocklist, forms[i].reached, false, forms[i].list);
        assert_contains(config->remarks, text(" %d line", forms[i].skipped));
        config_free(config);
    }
}

static void an_allow_list_may_be_written_as_exceptions(void **state)
{
    struct config *config = load("allowlist", "@@||a.test^\n");
    check_hosts(config->assets->allowlist, "a.test b.a.test", true, "");
    check_hosts(config->assets->allowlist, "b.test", false, "");
    config_free(config);
}

static void an_allow_list_leaves_out_rows_that_say_block(void **state)
{
    struct config *config = load("allowlist", "domain,action\na.test,allow\nb.test,block\n");
    check_hosts(config->assets->allowlist, "a.test", true, "");
    check_hosts(config->assets->allowlist, "b.test", false, "");
    config_free(config);
}

static void a_whole_top_level_domain_is_pointed_out(void **state)
{
    struct config *config = load("blocklist", "localhost\na.test\nnews\n");
    assert_contains(config->remarks, "list:3: note: a name with no dot covers a whole top-level");
    config_free(config);
    config = load("blocklist", "[Adblock]\n||news^\n");
    assert_lacks(config->remarks, "top-level");
    config_free(config);
}

static void a_file_of_another_kind_is_refused(void **state)
{
    static const char *const rows[][2] = {
        {"\n<!doctype html>\n<body>\nnginx\n", "list:2: this is a web page"},
        {"{\n\"allow\": [\n\"a.test\"\n]}\n", "list:1: this is JSON"},
        {"404: Not Found", "no line names a whole host"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct config *config = try_to_load("blocklist", rows[i][0]);
        assert_row(config->error && strstr(config->error, rows[i][1]), rows[i][0]);
        config_free(config);
    }
}

static struct config *load_text(const char *contents)
{
    write_text_file(text("%s/conf", folder), contents);
    return assets_load_config(&(struct config_source){.path = text("%s/conf", folder)});
}

#define NAMED_LISTS                                                                                \
    "[rule tools]\nlists = ads, !OK\nmatch = \\.exe$\nblock = yes\n"                               \
    "[rule ads]\nlists = ads\nbypass = yes\n"                                                      \
    "[list ads]\nfiles = list, other list\ndomains = [::1]\n[list ok]\ndomains = .ok.a.test\n"

static void a_rule_applies_to_the_hosts_of_its_lists(void **state)
{
    static const char *const rows[][2] = {
        {"http://a.test/x.exe", "tools"}, {"http://x.a.test.:81/x.exe", "tools"},
        {"http://a.test/", "ads"},        {"http://x.ok.a.test/x.exe", "ads"},
        {"https://b.test/", "ads"},       {"http://www.b.test/x.exe", ""},
        {"http://[::1]:81/", "ads"},      {"http://ba.test/a.test", ""},
        {"http://x.c.test/", ""},         {"http://d.test/", "ads"},
    };
    write_text_file(text("%s/list", folder), "# ours\n.A.test # why\nb.test\n*.c.test\n");
    write_text_file(text("%s/other list", folder), "d.test\r\n");
    struct config *config = load_text(NAMED_LISTS);
    assert_row(!config->error, config->error);
    assert_contains(config->remarks, "2 entries taken, 1 line skipped; the first is line 4: *.c");
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buffer key = {0};
        buffer_add_text(&key, rows[i][0]);
        assert_row(strcmp(rules_apply(config, &key)->section.name, rows[i][1]) == 0, rows[i][0]);
        buffer_free(&key);
    }
    write_text_file(text("%s/other list", folder), "e.test\n");
    struct config *changed = load_text(NAMED_LISTS);
    assert_int_not_equal(config->assets->rules_digest, changed->assets->rules_digest);
    assert_int_not_equal(config->rules_digest, changed->rules_digest);
    config_free(changed);
    config_free(config);
}

static void mistakes_in_named_lists_are_explained(void **state)
{
    static const char *const rows[][2] = {
        {"[rule a]\nlists = b\n", "conf:2: there is no [list b]"},
        {"[rule a]\nlists = !\n", "is not the name of a [list]"},
        {"[rule a]\nlists = b\nkey = c\n[list b]\ndomains = a\n", "has no match"},
        {"[list b]\n", "[list b] is empty"},
        {"[list b]\ndomains = *.a.test\n", "a domain such as .example.org"},
        {"[list b]\nfiles = absent\n", "conf:2: cannot read"},
        {"[list b]\nfiles = list\n", "no line is a name"},
    };
    write_text_file(text("%s/list", folder), "0.0.0.0 a.test\n");
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct config *config = load_text(rows[i][0]);
        assert_row(config->error && strstr(config->error, rows[i][1]), rows[i][0]);
        config_free(config);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_form_blocks_what_it_means_and_no_more),
        cmocka_unit_test(an_allow_list_may_be_written_as_exceptions),
        cmocka_unit_test(an_allow_list_leaves_out_rows_that_say_block),
        cmocka_unit_test(a_whole_top_level_domain_is_pointed_out),
        cmocka_unit_test(a_file_of_another_kind_is_refused),
        cmocka_unit_test(a_rule_applies_to_the_hosts_of_its_lists),
        cmocka_unit_test(mistakes_in_named_lists_are_explained),
    };
    folder = make_scratch();
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    remove_scratch(folder);
    return failures;
}
