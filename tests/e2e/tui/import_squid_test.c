/* cachectl import-squid: what it prints, and what a server does with that. */
#include <arpa/inet.h>
#include <regex.h>

#include "server/config/assets.h"
#include "server/config/rules.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tui/squid/import.h"

#define LAN "acl lan src 10.0.0.0/8\n"
#define ALLOW_LAN LAN "http_access allow lan\n"
#define NCSA                                                                                       \
    "auth_param basic program /usr/lib/squid/basic_ncsa_auth passwords\nacl users proxy_auth "     \
    "REQUIRED\n"
/* The password is "secret". */
#define ALICE "alice:$5$abcdefgh$gruCpC7VkOTspMQTTSAR8mtlO9Upms.fwqE5y16JVM.\n"

static char folder[200];

static const char *in_folder(const char *name)
{
    return text("%s/%s", folder, name);
}

static struct outcome_of_run import(const char *squid)
{
    write_text_file(in_folder("squid.conf"), squid);
    struct outcome_of_run run =
        shell("%s import-squid %s", program("cachectl"), in_folder("squid.conf"));
    write_text_file(in_folder("new.conf"), run.out);
    return run;
}

/* The ports and the memory that it asks for may not be free here. */
static void assert_server_accepts(const char *squid)
{
    struct daemon spare;
    daemon_open(&spare, 1);
    struct outcome_of_run checked =
        shell("$TEST_LAUNCHER %s -t -c %s -o server.name=%s -o server.listen=%u -o "
              "server.intercept=off -o cache.size=1M -o cache.disk=off",
              program("cachectld"), in_folder("new.conf"), spare.name, spare.forward_port);
    daemon_close(&spare);
    assert_row(checked.status == 0, text("%s%s", checked.err, squid));
}

/* Each row is a squid.conf, part of the output, and part of the notes or NULL for none. */
static void check_rows(const char *const rows[][3], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct outcome_of_run run = import(rows[i][0]);
        assert_row(run.status == 0, rows[i][0]);
        assert_contains(run.out, rows[i][1]);
        if (rows[i][2])
            assert_contains(run.err, rows[i][2]);
        else
            assert_row(!*run.err || strstr(run.err, "cachectl: warning") == run.err, run.err);
        assert_server_accepts(rows[i][0]);
    }
}

static void settings_are_carried_over_or_named(void **state)
{
    static const char *const rows[][3] = {
        {"http_port 127.0.0.1:3999\nhttp_port localhost:81",
         "listen = 127.0.0.1:3999, 127.0.0.1:81\n"},
        {"http_port 0.0.0.0:3126 intercept", "intercept = 0.0.0.0:3126\nlisten = off\n"},
        {"http_port 80 accel\nhttp_access allow all", "allow = off\n", "add a [site]"},
        {"http_port proxy.test:3128", "listen = 127.0.0.1:3128\n", "not an address of this"},
        {"cache_mem 1 GB\ncache_mem 64 MB", "[cache]\nsize = 64M\n"},
        {"cache_mem 8 MB", "state = /var/lib/cachectl\n"},
        {"cache_mem 0 MB", "size = 256K\n", "the nearest"},
        {"cache_mem lots", "allow = off", "expected a size"},
        {"maximum_object_size_in_memory 512 KB", "max_object = 512K\n"},
        {"cache_dir ufs /a 1000 16 256\ncache_dir rock /b 24", "disk_size = 1G\n", "cache_dir ufs"},
        {"cache_mem 8 MB\naccess_log stdio:/dev/stdout combined",
         "access_log = -\naccess_log_format = combined\n"},
        {"cache_mem 8 MB\naccess_log daemon:/no/such/a.log", "#access_log = /no/such/a.log\n",
         "make its folder"},
        {"read_timeout 90 seconds\nmax_stale 1 week", "stale_grace = 7d\n"},
        {"dns_nameservers 127.0.0.1 ::1", "dns = 127.0.0.1, ::1\n"},
        {"cache_peer up.test parent 8080 0 no-query login=me:p@ss\nnever_direct allow all\n"
         "acl in dstdomain .in.test\nalways_direct allow in",
         "parent = http://me:p%40ss@up.test:8080\nparent_except = in.test\n"},
        {"cache_peer up.test sibling 1 2 login=me:secret", "allow = off",
         "sibling 1 2 login=...\n"},
        {"refresh_pattern -i \\.deb$ 1440 50% 129600",
         "match = (?i:\\.deb$)\nheuristic = 50%\nheuristic_min = 1d\nheuristic_max = 90d\n"},
        {"refresh_pattern off 60 900% 90 override-expire ignore-private",
         "match = (?:off)\nheuristic = 100%\nmin_ttl = 1h\nheuristic_max = 90m\n",
         "ignore-private is not"},
        {"refresh_pattern . 0 20% 4320\nrefresh_pattern a 1 1% 1",
         "heuristic = 20%\nheuristic_max = 3d\n", "never used it"},
        {"acl q urlpath_regex cgi-bin\ncache deny q", "cgi-bin\nbypass = yes\n"},
        {"cache deny all", "match = .\nbypass = yes\n"},
    };
    check_rows(rows, COUNT_OF(rows));
}

static void access_is_carried_over_or_closed(void **state)
{
    static const char *const rows[][3] = {
        {"acl a src 10.0.0.1-10.0.0.4 10.1.0.9/255.255.0.0 \\\n# note\n fd00::/8 # "
         "lan\nhttp_access allow A",
         "allow = 10.0.0.1, 10.0.0.2/31, 10.0.0.4, 10.1.0.0/16, fd00::/8\n"},
        {"acl bad src 10.128.0.0/9\nhttp_access deny bad\n" ALLOW_LAN, "allow = 10.0.0.0/9\n"},
        {"http_access deny manager", "allow = all\n"},
        {"acl p method PURGE\nhttp_access allow p localhost\nhttp_access deny all",
         "purge = ::1, 127.0.0.1\n"},
        {"http_access deny to_localhost\nhttp_access allow localhost",
         "purge = off\nloopback = off\n"},
        {"acl t time 9:00-17:00\nhttp_access allow localhost\nhttp_access deny t\n" ALLOW_LAN,
         "#allow = 10.0.0.0/8\n", "squid.conf:3: http_access deny t\n"},
        {"acl d dstdomain \"absent\"\nhttp_access deny d\n" ALLOW_LAN, "\nallow = off\n",
         "cannot be read"},
        {"include absent\n" ALLOW_LAN, "\nallow = off\n", "cannot read"},
        {"include squid.conf\n" ALLOW_LAN, "\nallow = off\n", "includes itself"},
        {"include absent/*.conf\nhttp_access allow localhost\n" ALLOW_LAN,
         "\nallow = ::1, 127.0.0.1\n", "cannot read"},
        {"include parts/*.conf\nhttp_access allow part", "\nallow = 10.1.0.0/16, 10.3.0.0/16\n"},
        {"url_rewrite_program /bin/guard\n" ALLOW_LAN, "\nallow = off\n", "no rewriters"},
        {"acl v rep_mime_type video\nhttp_reply_access deny v\n" ALLOW_LAN, "\nallow = off\n",
         "deny v"},
        {"http_reply_access allow all\nicap_enable on\n" ALLOW_LAN, "\nallow = 10.",
         "icap_enable on"},
        {"if 1 = 2\nhttp_access allow all\nelse\n" ALLOW_LAN "endif", "\nallow = 10.0.0.0/8\n"},
        {"if ${process_number} = 1\nhttp_access allow all\nendif", "\nallow = off\n",
         "running Squid"},
        {"http_access deny typo\n" ALLOW_LAN, "\nallow = off\n", "no acl is named typo"},
        {NCSA "http_port 127.0.0.1:1\nhttp_port 127.0.0.1:2 intercept\nhttp_access allow users",
         "#intercept = ", "cannot be asked"},
        {NCSA ALLOW_LAN "http_access allow users", "\nallow = 10.0.0.0/8\n",
         "they need a password"},
        {"auth_param basic program basic_ldap_auth -w secret\nacl u proxy_auth "
         "REQUIRED\nhttp_access allow u",
         "\nallow = off\n", "basic_ldap_auth -w ...\n"},
        {"http_port 127.0.0.1:1\nhttp_acess \033[2J", "allow = off",
         "http_acess %1B[2J\n    not carried over; did you"},
        {"ssl_bump bump all\nacl x urlpath_regex exe\nhttp_access deny x\n" ALLOW_LAN,
         "\nallow = off\n", "ssl_bump bump all"},
        {"ssl_bump bump all\nacl x dstdomain x.test\nhttp_access allow CONNECT\nhttp_access deny x",
         "match = ^https?://x\\.test[:/]\n", "HTTPS is tunnelled"},
    };
    shell("mkdir %s", in_folder("parts"));
    write_text_file(in_folder("parts/a.conf"), "\xef\xbb\xbf"
                                               "acl part src \"networks\"\r\n");
    write_text_file(in_folder("networks"),
                    "# offices\r\n10.1.0.0/16 # east\r\n\r\n 10.3.0.0/16\r\n");
    check_rows(rows, COUNT_OF(rows));
}

static void other_files_are_refused(void **state)
{
    static const char *const rows[] = {"", "# nothing\n", "[server]\naccess_log = -\nworkers = 2\n",
                                       "http {\n include mime.types;\n}\n"};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct outcome_of_run run = import(rows[i]);
        assert_row(run.status == 1 && !*run.out && strstr(run.err, "no squid.conf"), rows[i]);
    }
    assert_int_equal(shell("%s import-squid %s", program("cachectl"), folder).status, 1);
    assert_int_equal(shell("%s import-squid %s", program("cachectl"), in_folder("absent")).status,
                     1);
}

/* Within this process, which is quicker. Sets `notes` unless it is NULL. */
static struct config *load_import(const char *squid, const char **notes)
{
    write_text_file(in_folder("squid.conf"), squid);
    FILE *out = fopen(in_folder("new.conf"), "we");
    FILE *err = fopen(in_folder("notes"), "we");
    require(out && err, folder);
    assert_true(squid_import(in_folder("squid.conf"), folder, out, err));
    fclose(out);
    fclose(err);
    if (notes)
        *notes = read_file(in_folder("notes"));
    struct config *config =
        assets_load_config(&(struct config_source){.path = in_folder("new.conf")});
    assert_row(!config->error, config->error);
    return config;
}

static bool blocks(const struct config *config, const char *url)
{
    const struct assets *assets = config->assets;
    struct url parsed;
    assert_null(url_parse(span_from(url), &parsed));
    if ((assets->blocklist && domains_cover(assets->blocklist, &parsed.authority)) ||
        (assets->allowlist && !domains_cover(assets->allowlist, &parsed.authority)))
        return true;
    struct buffer key = {0};
    buffer_add_text(&key, url);
    bool is_blocked = rules_apply(config, &key)->block;
    buffer_free(&key);
    return is_blocked;
}

static void patterns_keep_their_meaning(void **state)
{
    static const char *const rows[][3] = {
        /* an ACL, a URL that it matches, and one that it does not */
        {"dstdomain .Ads.test", "https://a.b.ads.test:8443/", "http://bads.test/.ads.test/"},
        {"dstdomain ads.test", "http://ads.test./", "http://www.ads.test/"},
        {"dstdom_regex ^a.*z$", "http://abz:81/c", "http://ab/z"},
        {"dstdom_regex (^|\\.)a[^x]b", "http://c.a-b/", "http://c.a/b"},
        {"urlpath_regex ^/a|b$", "http://x/ab/", "http://b/x/a"},
        {"urlpath_regex -i \\.EXE$ +i \\.BAT$", "http://x/a.exe", "http://x/a.bat"},
        {"url_regex a[\\d]b", "http://x/a\\b", "http://x/a1b"},
        {"urlpath_regex (^|_)/a\\b", "http://x/a/", "http://x/b/a/"},
        {"url_regex a\\db", "http://x/adb", "http://x/a1b"},
        {"url_regex /xa+?b", "http://x/xb", "http://x/xc"},
        {"url_regex /xa{,2}[][:digit:]]", "http://x/xaa]", "http://x/xaaa1"},
        {"url_regex \\<ad\\>", "http://x/ad/", "http://x/bad/"},
        {"url_regex ^ads\\.test", "https://ads.test/", "http://ads.test/"},
        {"url_regex ^[0-9.]+:443$", "https://192.0.2.1/", "https://a.test/"},
        {"url_regex :8080$", "https://a.test:8080/", "https://a.test/"},
        {"url_regex \\.(com|exe)$", "http://a.test/a.com", "https://a.com/"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct config *config = load_import(text("acl x %s\nhttp_access deny x", rows[i][0]), NULL);
        assert_row(blocks(config, rows[i][1]) && !blocks(config, rows[i][2]), rows[i][0]);
        config_free(config);
    }
}

static const char *random_pattern(struct random *random)
{
    static const char *const pieces[] = {
        "a", "b", ".", "\\.", "/",     ":",    "4",   "3",   "8",     "^",     "$",    "|",
        "*", "+", "?", "{2}", "[0-9]", "[^a]", "\\w", "\\b", "(a|3)", "(^|:)", "(b|$)"};
    const char *pattern = "";
    for (uint32_t left = 1 + random_below(random, 5); left > 0; left--)
        pattern = text("%s%s", pattern, pieces[random_below(random, COUNT_OF(pieces))]);
    return pattern;
}

static void random_patterns_never_allow_more(void **state)
{
    static const char *const types[] = {"url_regex", "dstdom_regex", "urlpath_regex"};
    static const char *const urls[][4] = {/* ours, and what Squid shows each type */
                                          {"http://a.b/", "http://a.b/", "a.b", "/"},
                                          {"http://b3:88/a.4", "http://b3:88/a.4", "b3", "/a.4"},
                                          {"http://aa/b:3/", "http://aa/b:3/", "aa", "/b:3/"},
                                          {"https://a.b/", "a.b:443", "a.b"},
                                          {"https://b4/", "b4:443", "b4"},
                                          {"https://ba:8443/", "ba:8443", "ba"},
                                          {"https://a:88/", "a:88", "a"}};
    struct random random = random_seeded(3);
    for (unsigned round = 0; round < 3000; round++) {
        regex_t posix;
        const char *pattern = random_pattern(&random);
        if (regcomp(&posix, pattern, REG_EXTENDED | REG_NOSUB) != 0)
            continue;
        bool allows = round % 2;
        const char *squid = text("acl x %s %s\nhttp_access %s x", types[round % 3], pattern,
                                 allows ? "allow" : "deny");
        struct config *config = load_import(squid, NULL);
        for (size_t i = 0; i < COUNT_OF(urls) && config->access.allow.count > 0; i++) {
            const char *subject = urls[i][1 + round % 3];
            bool matches = subject && regexec(&posix, subject, 0, NULL, 0) == 0;
            bool is_open =
                (urls[i][3] ? config->access.ports : config->access.connect_ports).count > 0;
            assert_row(matches == allows || !is_open || blocks(config, urls[i][0]),
                       text("%s %s", urls[i][0], squid));
        }
        config_free(config);
        regfree(&posix);
        text_forget();
    }
}

static void assert_blocks(const struct config *config, const char *urls, bool is_blocked,
                          const char *row)
{
    for (char *rest = text("%s", urls), *url; (url = strsep(&rest, " "));)
        assert_row(blocks(config, url) == is_blocked, text("%s after %s", url, row));
}

#define LONG_LISTS                                                                                 \
    "acl a dstdomain \"a\"\nacl b dstdomain \"b\"\nacl hosts dstdomain \"exact hosts\"\n"          \
    "acl off dstdomain \"a\" more.test \"b\"\nacl few dstdomain .cdn.a7.test\n"                    \
    "acl exe urlpath_regex \\.exe$\nacl pieces dstdomain .cdn.a8.test \"exact hosts\"\n"

static void long_lists_stay_lists(void **state)
{
    static const char *const rows[][4] = {
        /* lines, URLs that they refuse, URLs that they allow, and part of the output */
        {"deny a", "http://x.a4999.test/", "http://a5001.test/", "blocklist = /"},
        {"allow a", "http://a5001.test/", "https://x.a4999.test/", "allowlist = /"},
        {"deny !a", "https://b1.test/", "http://a1.test/", "allowlist = /"},
        {"deny a\nhttp_access deny b", "http://a1.test/ https://b1.test/", "http://c.test/",
         "lists = b\n"},
        {"allow few\nhttp_access deny a", "http://a7.test/", "http://cdn.a7.test/ http://c.test/",
         "lists = a\n"},
        {"deny a !pieces", "http://a8.test/", "https://cdn.a8.test/", "lists = a, !pieces\n"},
        {"deny a pieces", "http://cdn.a8.test/", "http://a8.test/ http://h1.test/", "a, pieces\n"},
        {"allow a\nhttp_access allow few\nhttp_access allow b", "http://c.test/",
         "http://a1.test/ https://b1.test/", "lists = !a, !b\n"},
        {"allow hosts", "http://www.h1.test/", "http://h1.test/", "lists = !hosts\n"},
        {"deny hosts", "http://h1.test/", "http://www.h1.test/", "lists = hosts\n"},
        {"deny off", "http://a1.test/ http://b1.test/ http://more.test/", "http://x.more.test/",
         "domains = more.test\n"},
        {"deny a exe", "http://a1.test/x.exe", "http://a1.test/ http://c.test/x.exe", "lists = a"},
        {"allow a !exe", "http://a1.test/x.exe http://c.test/", "http://a1.test/", "lists = !a"},
        {"deny CONNECT a", "https://a1.test/", "http://a1.test/", "lists = a\n"},
        {"deny few\ncache deny a", "http://cdn.a7.test/", "http://a1.test/",
         "lists = a\nbypass = yes\n"},
    };
    shell("cd %s && seq -f .a%%g.test 5000 >a && seq -f .b%%g.test 300 >b && "
          "seq -f h%%g.test 300 >'exact hosts'",
          folder);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *notes;
        struct config *config = load_import(text(LONG_LISTS "http_access %s", rows[i][0]), &notes);
        assert_blocks(config, rows[i][1], true, rows[i][0]);
        assert_blocks(config, rows[i][2], false, rows[i][0]);
        assert_contains(read_file(in_folder("new.conf")), rows[i][3]);
        assert_row(config->rules.count <= 3 && strlen(read_file(in_folder("new.conf"))) < 2000,
                   rows[i][0]);
        assert_string_equal(notes, "");
        config_free(config);
    }
}

static void very_many_domains_in_squid_conf_get_a_file(void **state)
{
    const char *acls = shell("seq -f 'acl x dstdomain .x%%g.test' 1200").out;
    for (int round = 0; round < 2; round++) {
        const char *notes;
        struct config *config = load_import(text("%shttp_access deny x", acls), &notes);
        assert_true(blocks(config, "http://x1200.test/") && !blocks(config, "http://x1201.test/"));
        assert_contains(notes, text("were written to %s/x-", folder));
        config_free(config);
    }
    shell("echo other.test | tee %s/x-*.txt", folder);
    struct config *config = load_import(text("%shttp_access deny x", acls), NULL);
    assert_true(blocks(config, "http://x1200.test/") && !blocks(config, "http://other.test/"));
    assert_string_equal(shell("cat %s/x-*.txt", folder).out, "other.test\n");
    config_free(config);
}

#define GUESTS "acl guests src 10.9.0.0/16\n"

static void patterns_allow_tunnels_as_they_did(void **state)
{
    static const char *const rows[][3] = {
        /* a url_regex, URLs that it allows, and URLs that it does not */
        {"^pkg\\.test", "https://pkg.test/ https://pkg.test:81/",
         "https://a.pkg.test/ http://pkg.test/"},
        {"^(a|b)\\.test:443$", "https://b.test/", "https://b.test:8443/ https://b.test.c/"},
        {"^a\\.test:[0-9]+$", "https://a.test/ https://a.test:8443/", "https://a.tests/"},
        {"^a\\.test(:|/)", "https://a.test/ https://a.test:8443/", "https://a.tests/"},
        {"^a.*$", "https://a.test/", "https://b.test/"},
        {".*:443$", "https://a.test/", "https://a.test:8443/"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *notes;
        struct config *config =
            load_import(text("acl x url_regex %s\nhttp_access allow x", rows[i][0]), &notes);
        assert_blocks(config, rows[i][1], false, rows[i][0]);
        assert_blocks(config, rows[i][2], true, rows[i][0]);
        assert_string_equal(notes, "");
        config_free(config);
    }
}

static void clients_that_were_denied_every_url_are_left_out(void **state)
{
    static const char *const acls[] = {"url_regex .", "url_regex ^http", "dstdom_regex .*",
                                       "urlpath_regex ^/", "url_regex [a-z]"};
    for (size_t i = 0; i < COUNT_OF(acls); i++) {
        const char *notes;
        struct config *config = load_import(
            text(GUESTS "acl web %s\nhttp_access deny guests web\n" ALLOW_LAN, acls[i]), &notes);
        assert_blocks(config, "http://news.test/ https://news.test/", false, acls[i]);
        assert_contains(read_file(in_folder("new.conf")), "#allow = 10.9.0.0/16\n");
        assert_contains(notes, "deny guests web\n    some clients are left out");
        assert_null(strstr(notes, "warning"));
        config_free(config);
    }
}

static void refusing_a_whole_class_of_requests_is_said_plainly(void **state)
{
    static const char *const rows[][3] = {
        /* a squid.conf, what is refused or NULL for no warning, and the line that is named */
        {"acl x url_regex ^http\nhttp_access deny x\n" ALLOW_LAN, "every request, where", "deny x"},
        {"acl x url_regex ^https:\nhttp_access deny x\n" ALLOW_LAN,
         "every request for an HTTPS tunnel, where", "deny x"},
        {"acl x url_regex ^(a\\.test:443|b\\.test:443)$\nhttp_access allow x", "every request,",
         "allow x"},
        {"acl x url_regex ^http:\nhttp_access allow localhost\nhttp_access deny x\n" ALLOW_LAN,
         "every request for an http URL, where", "deny x"},
        {LAN "acl get method GET\nhttp_access allow lan CONNECT\nhttp_access allow lan get",
         "every request for an http URL, where", "allow lan get"},
        {LAN "acl x dstdomain a.test\nhttp_access allow localhost\nhttp_access allow lan x",
         "every request that no acl singles out", "allow lan x"},
        {LAN "acl p port 8443\nacl t time 9:00-17:00\nhttp_access allow lan !CONNECT\n"
             "http_access allow lan p\nhttp_access allow lan t",
         "every request for an HTTPS tunnel on port 443", "allow lan t"},
        {"acl t time 9:00-17:00\nhttp_access deny t\n" ALLOW_LAN, "every request, since", "deny t"},
        {LAN "acl t time 9:00-17:00\nhttp_access allow lan t", "every request, since", "lan t"},
        {"acl t time 9:00-17:00\nhttp_access allow localhost\nhttp_access deny t\n" ALLOW_LAN,
         "every request from another machine", "deny t"},
        {"acl x url_regex .\nhttp_access deny x\n" ALLOW_LAN, "every request that was", "deny x"},
        {"http_access deny all\n" ALLOW_LAN, "every request, since", "http_access"},
        {"http_access deny CONNECT\n" ALLOW_LAN},
        {"acl x url_regex ^http://\nhttp_access deny x\n" ALLOW_LAN},
        {"acl x url_regex ^http://a\\.test/b/\nacl y urlpath_regex \\.deb$\nhttp_access allow x y"},
        {"acl x dstdom_regex ^[a-c]{2}[0-9]+\\.test$\nhttp_access allow x"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *notes;
        config_free(load_import(rows[i][0], &notes));
        const char *warning = strstr(notes, "cachectl: warning");
        assert_row(!warning == !rows[i][1], text("%s\n%s", rows[i][0], notes));
        if (!warning)
            continue;
        assert_contains(warning, text("the new file refuses %s", rows[i][1]));
        assert_contains(warning, rows[i][2]);
        assert_contains(read_file(in_folder("new.conf")), text("refuses %s", rows[i][1]));
    }
}

static void serve_import(struct rig *rig, const char *squid)
{
    import(text("http_port 127.0.0.1:%u\ncache_mem 8 MB\naccess_log none\n%s",
                rig->daemon.forward_port, squid));
    const char *usual = shell("grep -E '^(name|workers|io|user|dns|watchdog) =' %s",
                              daemon_path(&rig->daemon, "cachectl.conf"))
                            .out;
    write_text_file(daemon_path(&rig->daemon, "cachectl.conf"),
                    text("[server]\n%s%s", usual, read_file(in_folder("new.conf"))));
}

static void a_server_obeys_what_was_imported(void **state)
{
    struct rig *rig = *state;
    daemon_configure(&rig->daemon, "");
    serve_import(rig, "acl bad urlpath_regex /2/\nacl tls port 443\nhttp_access deny CONNECT "
                      "!tls\nhttp_access deny bad\nhttp_access allow localhost");
    assert_true(daemon_start(&rig->daemon));
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
    assert_int_equal(client_get(rig, "/body/2/5").status, 403);
    assert_int_equal(client_ask(rig, "PURGE", "/body/1/5", "").status, 403);
    const char *connect =
        text("CONNECT 127.0.0.1:%u HTTP/1.1\r\nHost: a\r\n\r\n", origin_port(rig->origin));
    assert_int_equal(client_send(rig, connect).status, 403);

    serve_import(rig, NCSA "http_access allow users\nhttp_access allow localhost");
    ctl(rig, "reload");
    assert_int_equal(client_get(rig, "/body/1/5").status, 407);
    assert_int_equal(
        client_get_with(rig, "/body/1/5", "Proxy-Authorization: Basic YWxpY2U6c2VjcmV0\r\n").status,
        200);

    serve_import(rig, "http_access deny to_localhost\nhttp_access allow localhost");
    ctl(rig, "reload");
    assert_int_equal(client_get(rig, "/body/1/5").status, 403);
}

/* A plain model of Squid follows. */

struct probe {
    const char *client, *host, *path; /* a CONNECT has no path */
    uint16_t port;
    const char *user; /* NULL without a password */
    bool is_working_hours;
};

enum {
    ALL,
    LOCALHOST,
    LAN_A,
    LAN_B,
    ONE_HOST,
    SAFE,
    TLS,
    CONNECT,
    ADS,
    WWW,
    LONG_LIST,
    MIXED_LIST,
    HOST_PATTERN,
    PATH_PATTERN,
    URL_PATTERN,
    ANCHORED,
    HTTP,
    EITHER,
    USERS,
    ALICE_ONLY,
    HOURS,
    MODEL_ACLS
};

static const char *const acl_names[MODEL_ACLS] = {
    "all",     "localhost", "a",    "b",      "one",   "safe",  "tls",
    "CONNECT", "ads",       "www",  "long",   "mixed", "host",  "path",
    "url",     "anchored",  "http", "either", "users", "alice", "hours"};

static const char model_acls[] =
    NCSA "acl a src 10.0.0.0/8\nacl b src 10.1.0.0/16 fd00::/8\nacl one src 10.1.0.7\n"
         "acl safe port 80 443 1025-65535\nacl tls port 443\n"
         "acl ads dstdomain .ads.test\nacl www dstdomain www.ads.test shop.test\n"
         "acl long dstdomain \"long\"\nacl mixed dstdomain \"long\" shop.test ads.test\n"
         "acl host dstdom_regex ^s.*t$\nacl path urlpath_regex \\.exe$\nacl url url_regex shop\n"
         "acl anchored url_regex ^www\\..*:443$ ^http://ads\nacl http proto HTTP\n"
         "acl either any-of www !safe\nacl alice proxy_auth alice\nacl hours time 09:00-17:00\n";

struct model {
    size_t count;
    struct model_line {
        bool allows;
        size_t count;
        struct {
            unsigned acl;
            bool is_negated;
        } terms[3];
    } lines[10];
};

static bool starts(const char *whole, const char *start)
{
    return strncmp(whole, start, strlen(start)) == 0;
}

static bool model_matches(unsigned acl, const struct probe *probe)
{
    const char *host = probe->host;
    const char *path = probe->path ? probe->path : "";
    bool is_safe = probe->port == 80 || probe->port == 443 || probe->port > 1024;
    bool is_www = strcmp(host, "www.ads.test") == 0 || strcmp(host, "shop.test") == 0;
    bool is_in_file = starts(host, "www.") || starts(host, "sport.");
    const bool matches[MODEL_ACLS] = {
        [ALL] = true,
        [LOCALHOST] = starts(probe->client, "::ffff:127."),
        [LAN_A] = starts(probe->client, "::ffff:10."),
        [LAN_B] = starts(probe->client, "::ffff:10.1.") || starts(probe->client, "fd"),
        [ONE_HOST] = starts(probe->client, "::ffff:10.1.0.7"),
        [SAFE] = is_safe,
        [TLS] = probe->port == 443,
        [CONNECT] = !probe->path,
        [ADS] = starts(host, "ads.") || strstr(host, ".ads."),
        [WWW] = is_www,
        [LONG_LIST] = is_in_file,
        [MIXED_LIST] = is_in_file || starts(host, "shop.") || starts(host, "ads."),
        [HOST_PATTERN] = starts(host, "s"),
        [PATH_PATTERN] = strstr(path, ".exe"),
        [URL_PATTERN] = strstr(host, "shop") || strstr(path, "shop"),
        [ANCHORED] = probe->path ? starts(host, "ads") : starts(host, "www.") && probe->port == 443,
        [HTTP] = probe->path,
        [EITHER] = is_www || !is_safe,
        [USERS] = true,
        [ALICE_ONLY] = probe->user && starts(probe->user, "alice"),
        [HOURS] = probe->is_working_hours,
    };
    return matches[acl];
}

static bool model_allows(const struct model *model, const struct probe *probe)
{
    for (const struct model_line *line = model->lines; line < model->lines + model->count; line++) {
        bool matches = true;
        for (size_t i = 0; matches && i < line->count; i++) {
            unsigned acl = line->terms[i].acl;
            if ((acl == USERS || acl == ALICE_ONLY) && !probe->user)
                return false;
            matches = model_matches(acl, probe) != line->terms[i].is_negated;
        }
        if (matches)
            return line->allows;
    }
    return !model->lines[model->count - 1].allows;
}

static const char *model_text(const struct model *model)
{
    const char *all = "";
    for (const struct model_line *line = model->lines; line < model->lines + model->count; line++) {
        all = text("%s\nhttp_access %s", all, line->allows ? "allow" : "deny");
        for (size_t i = 0; i < line->count; i++)
            all = text("%s %s%s", all, line->terms[i].is_negated ? "!" : "",
                       acl_names[line->terms[i].acl]);
    }
    return all;
}

static bool config_allows(const struct config *config, const struct probe *probe)
{
    const struct access_config *access = &config->access;
    struct in6_addr client;
    inet_pton(AF_INET6, probe->client, &client);
    if (!networks_contain(&access->allow, &client) || (access->users && !probe->user) ||
        !ports_contain(probe->path ? &access->ports : &access->connect_ports, probe->port))
        return false;
    const char *port = probe->port == (probe->path ? 80 : 443) ? "" : text(":%u", probe->port);
    return !blocks(config, text("%s://%s%s%s", probe->path ? "http" : "https", probe->host, port,
                                probe->path ? probe->path : "/"));
}

static size_t next_digit(size_t *number, size_t base)
{
    size_t digit = *number % base;
    *number /= base;
    return digit;
}

/* Returns false once `number` is past the last. */
static bool probe_numbered(size_t number, struct probe *probe)
{
    static const char *const clients[] = {"::ffff:127.0.0.1", "::ffff:10.0.0.1",  "::ffff:10.1.0.1",
                                          "::ffff:10.1.0.7",  "::ffff:192.0.2.1", "fd00::1"};
    static const char *const hosts[] = {"ads.test",  "www.ads.test", "bads.test",
                                        "shop.test", "a.shop.test",  "sport.test"};
    static const char *const paths[] = {NULL, "/", "/a.exe", "/shop"};
    static const char *const users[] = {NULL, "alice", "bob"};
    static const uint16_t ports[] = {25, 80, 443, 8080};
    probe->client = clients[next_digit(&number, COUNT_OF(clients))];
    probe->host = hosts[next_digit(&number, COUNT_OF(hosts))];
    probe->path = paths[next_digit(&number, COUNT_OF(paths))];
    probe->user = users[next_digit(&number, COUNT_OF(users))];
    probe->port = ports[next_digit(&number, COUNT_OF(ports))];
    probe->is_working_hours = next_digit(&number, 2);
    return number == 0;
}

/* Whatever is lost must have been noted, and with `is_plain` nothing may be. The loss of all plain
 * requests, or of all tunnels, must have been warned of. */
static void compare_with_model(const struct model *model, bool is_plain)
{
    const char *lines = model_text(model);
    const char *notes;
    struct config *config = load_import(text("%s%s", model_acls, lines), &notes);
    bool may_lose = !is_plain && strstr(notes, ": http_access");
    bool ours_allows[2] = {false}; /* by whether the request is a tunnel */
    bool squid_allows[2] = {false};
    struct probe probe;
    for (size_t i = 0; probe_numbered(i, &probe); i++) {
        bool ours = config_allows(config, &probe);
        bool squids = model_allows(model, &probe);
        ours_allows[!probe.path] |= ours;
        squid_allows[!probe.path] |= squids && starts(probe.host, "bads"); /* on no list */
        if (ours != squids && (ours || !may_lose))
            fail_msg("%s %s to %s:%u%s as %s, after:%s\n%s", ours ? "allows" : "denies",
                     probe.client, probe.host, probe.port, probe.path ? probe.path : " by CONNECT",
                     probe.user ? probe.user : "nobody", lines, read_file(in_folder("new.conf")));
    }
    for (int is_tunnel = 0; is_tunnel < 2; is_tunnel++)
        assert_row(ours_allows[is_tunnel] || !squid_allows[is_tunnel] ||
                       strstr(notes, "refuses every request"),
                   text("%s\n%s", lines, notes));
    config_free(config);
    text_forget();
}

static void add_line(struct model *model, bool allows, unsigned acl, bool is_negated)
{
    model->lines[model->count++] = (struct model_line){allows, 1, {{acl, is_negated}}};
}

static void random_lists_never_allow_more(void **state)
{
    struct random random = random_seeded(1);
    for (int round = 0; round < 1000; round++) {
        struct model model = {1 + random_below(&random, 6)};
        for (struct model_line *line = model.lines; line < model.lines + model.count; line++) {
            *line = (struct model_line){random_below(&random, 2), 1 + random_below(&random, 3)};
            for (size_t i = 0; i < line->count; i++) {
                line->terms[i].acl = random_below(&random, MODEL_ACLS);
                line->terms[i].is_negated = random_below(&random, 4) == 0;
            }
        }
        compare_with_model(&model, false);
    }
}

/* Denials for everyone, and then the clients. */
static void plain_lists_allow_as_much(void **state)
{
    static const struct model_line denials[] = {{false, 1, {{SAFE, true}}},
                                                {false, 2, {{CONNECT}, {TLS, true}}},
                                                {false, 1, {{ADS}}},
                                                {false, 2, {{ADS}, {WWW, true}}},
                                                {false, 1, {{LONG_LIST}}},
                                                {false, 2, {{MIXED_LIST}, {LONG_LIST, true}}},
                                                {false, 1, {{MIXED_LIST, true}}},
                                                {false, 1, {{HOST_PATTERN, true}}},
                                                {false, 1, {{PATH_PATTERN}}},
                                                {false, 1, {{URL_PATTERN}}},
                                                {false, 1, {{USERS, true}}}};
    struct random random = random_seeded(2);
    for (int round = 0; round < 200; round++) {
        struct model model = {0};
        for (uint32_t left = random_below(&random, 5); left > 0; left--)
            model.lines[model.count++] = denials[random_below(&random, COUNT_OF(denials))];
        for (uint32_t left = 1 + random_below(&random, 4); left > 0; left--)
            add_line(&model, random_below(&random, 3), random_below(&random, ONE_HOST + 1),
                     random_below(&random, 5) == 0);
        compare_with_model(&model, true);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(settings_are_carried_over_or_named),
        cmocka_unit_test(access_is_carried_over_or_closed),
        cmocka_unit_test(other_files_are_refused),
        cmocka_unit_test(patterns_keep_their_meaning),
        cmocka_unit_test(random_patterns_never_allow_more),
        cmocka_unit_test(long_lists_stay_lists),
        cmocka_unit_test(very_many_domains_in_squid_conf_get_a_file),
        cmocka_unit_test(patterns_allow_tunnels_as_they_did),
        cmocka_unit_test(clients_that_were_denied_every_url_are_left_out),
        cmocka_unit_test(refusing_a_whole_class_of_requests_is_said_plainly),
        UNSTARTED_TEST(a_server_obeys_what_was_imported),
        cmocka_unit_test(random_lists_never_allow_more),
        cmocka_unit_test(plain_lists_allow_as_much),
    };
    snprintf(folder, sizeof folder, "%s", make_scratch());
    write_text_file(in_folder("passwords"), ALICE);
    shell("(seq -f .filler%%g.test 60; echo .www.ads.test; echo .sport.test) >%s",
          in_folder("long"));
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    remove_scratch(folder);
    return failures;
}
