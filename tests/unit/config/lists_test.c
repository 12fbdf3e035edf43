/* Block lists in the forms that publishers offer. */
#include "server/config/assets.h"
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

static struct config *load(const char *key, const char *contents)
{
    const char *override = text("access.%s=%s/list", key, folder);
    write_text_file(text("%s/list", folder), contents);
    struct config *config = assets_load_config(&(struct config_source){NULL, 1, &override});
    assert_row(!config->error, config->error);
    return config;
}

static void each_form_blocks_what_it_means_and_no_more(void **state)
{
    static const struct {
        const char *list, *blocked, *reached;
        int skipped;
    } rows[] = {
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
         "a.test b.test c.test x.ok.c.test e.test", "ok.c.test d.test", 2},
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
         "192.0.2.127 [2001:db8:7fff::1] 198.51.100.1 198.51.100.2",
         "192.0.2.128 [2001:db8:8000::]", 0},
        {"https://a.test/\nhttp://b.test/path\nc.test:8080\n*.d.test\n", "a.test x.d.test",
         "b.test c.test", 2},
        {"! Title: x\n||a.test^\n*.gif\n.pl\nbanner\n/ads/*,b.test\n*.c.test\n", "a.test x.c.test",
         "a.gif a.pl a.banner b.test", 4},
        {"Domain list\n0.0.0.0 a.test\n", "a.test", "0.0.0.0", 0},
        {"a.test,domain\n\"2024-01-01 10:00:00\", \"1\", \"b.test\", \"domain\"\n", "a.test b.test",
         "", 0},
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
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct config *config = load("blocklist", rows[i].list);
        check_hosts(config->assets->blocklist, rows[i].blocked, true, rows[i].list);
        check_hosts(config->assets->blocklist, rows[i].reached, false, rows[i].list);
        assert_contains(config->remarks, text(" %d line", rows[i].skipped));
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_form_blocks_what_it_means_and_no_more),
        cmocka_unit_test(an_allow_list_may_be_written_as_exceptions),
    };
    folder = make_scratch();
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    remove_scratch(folder);
    return failures;
}
