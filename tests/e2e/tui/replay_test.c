/* cachectl replay, on traces and logs as people save them. */
#include <jansson.h>

#include "tests/support/plain_stack.h"
#include "tests/support/process.h"
#include "tests/support/replay.h"
#include "tests/support/testing.h"

enum {
    REQUESTS = 3000,
    CAPACITY = 40
};

static const char *folder;
static long long expected_hits, expected_bytes;

/* Writes the one trace, each line from `format` with a key, a size, a second and a number of
 * its own. */
static void write_trace(const char *opening, const char *format)
{
    static struct plain_stack plain;
    plain = (struct plain_stack){"modified", CAPACITY};
    struct random random = random_seeded(1);
    FILE *file = fopen(text("%s/trace", folder), "we");
    assert_non_null(file);
    fputs(opening, file);
    expected_hits = expected_bytes = 0;
    for (unsigned i = 0; i < REQUESTS; i++) {
        uint32_t key = random_skewed(&random, 300);
        fprintf(file, format, key, key + 100, i / 100, i);
        expected_hits += plain_request(&plain, key);
        expected_bytes += key + 100;
    }
    fclose(file);
}

static struct outcome_of_run replay(const char *filter, const char *options)
{
    return shell("%s <%s/trace | %s replay %s -", filter, folder, program("cachectl"), options);
}

/* An opening, the format of a line, and a filter. */
static const char *const forms[][3] = {
    {"", "k%u %u\n", "cat"},
    {"\xef\xbb\xbfkey\tsize\r\n", "  k%u\t%u \r\n\r\n", "cat"},
    {"# yesterday\nURL,Bytes\n", "\"/a,%u\",%u\n", "cat"},
    {"Key;Size\r", "%u;%u\r", "cat"},
    {"timestamp,key,size\n", "17000000%3$02u,k%1$u,%2$u\n", "cat"},
    {"March\nSize (bytes);Note;Object ID\n", "%2$u;\"a;b\";%1$u\n", "cat"},
    {"", "%3$u %1$u %2$u\n", "cat"},
    {"# time,size,id\n", "%3$u,%2$u,%1$u\n", "cat"},
    {"#Fields: cs-uri-stem cs(User-Agent) sc-bytes\n#Date: today\n", "/%u a;b %u\n", "cat"},
    {"hostname,path,bytes,status\n", "s%u,a,%u,HIT\n", "cat"},
    {"id,file,bytes\n", "%3$u,f%1$u,%2$u\n", "cat"},
    {"",
     "::1 - - [10/Oct/2000:13:55:00 +0000] \"GET / HTTP/1.1\" 200 %2$u \"-\" \"a b\" "
     "\"s%1$u.test\"\n",
     "cat"},
    {"", "::1 s%u.test - [10/Oct/2000:13:55:00 +0000] \"GET / HTTP/1.1\" 200 %u\n", "cat"},
    {"", "192.0.2.%3$u, ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET /%1$u HTTP/1.1\" 200 %2$u\n",
     "cat"},
    {"", "{\"request\":\"GET /%u HTTP/1.1\",\"uri\":\"/index.php\",\"bytes\":%u}\n", "cat"},
    {"", "s%u.test:80 ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET / HTTP/1.1\" 200 %u\n", "cat"},
    {"",
     "{\"host\":\"s%u\",\"request\":\"GET / "
     "HTTP/1.1\",\"status\":\"200\",\"body_bytes_sent\":\"%u\"}\n",
     "cat"},
    {"", "{\"uri\":\"/\",\"args\":\"%u\",\"bytes_sent\":9,\"body_bytes_sent\":%u}\n", "cat"},
    {"",
     "{\"ts\":1.5,\"request\":{\"method\":\"GET\",\"host\":\"s%u\",\"uri\":\"/"
     "\"},\"bytes_read\":0,\"size\":%u,\"status\":200}\n",
     "cat"},
    {"",
     "{\"url\":\"/%u\",\"bytes\":%u,\"reason\":\"-\"}\n{\"url\":\"/"
     "\",\"bytes\":1,\"reason\":\"private\"}\n",
     "cat"},
    {"",
     "2026-03-01T10:00:%3$02uZ gw nginx[1]: ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET /%1$u "
     "HTTP/1.1\" 200 %2$u\n",
     "cat"},
    {"",
     "Mar  1 10:00:00 gw nginx: s%1$u.test ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET / "
     "HTTP/1.1\" 200 %2$u\n",
     "cat"},
    {"", "web-%3$u | ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET /%1$u HTTP/1.1\" 200 %2$u\n",
     "cat"},
    {"", "10.0.0.%3$u ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET /%1$u HTTP/1.1\" 200 %2$u\n",
     "cat"},
    {"",
     "s%1$u.test ::1 - - [10/Oct/2000:13:55:00 +0000] \"GET / HTTP/1.1\" 200 %2$u \"-\" \"a\" "
     "b%3$u.internal:80\n",
     "cat"},
    {"",
     "::1 - - [10/Oct/2000:13:55:00 +0000] \"GET / HTTP/1.1\" 200 %2$u s%1$u.test "
     "\"r%3$u.test\" \"a\"\n",
     "cat"},
    {"", "::1 - - [10/Oct/2000:13:55:00 +0000] \"s%1$u.test\" \"GET / HTTP/1.1\" 200 %2$u\n",
     "cat"},
    {"#Fields: time sc-bytes cs(Host) cs-uri-stem\n", "10:00:00\t%2$u\ts%1$u.test\t/\n", "cat"},
    {"host,path,size\n", "s%u,/go?to=http://a/,%u\n", "cat"},
    {"sep=;\n", "k%u;%u;\n", "cat"},
    {"time|key|size\n", "%3$u|%1$u|%2$u\n", "cat"},
    {"url,status,bytes\n", "/%u,200.0,%u\n/,503.0,1\n", "cat"},
    {"url,status,bytes\n", "/%u,200 OK,%u\n/,503 Busy,1\n", "cat"},
    {"",
     "{\"path\":\"/%u\",\"response_code\":200,\"bytes_sent\":%u}\n{\"path\":\"/"
     "\",\"response_code\":503}\n",
     "cat"},
    {"", "{\"ClientRequestHost\":\"s%u\",\"ClientRequestURI\":\"/\",\"EdgeResponseBytes\":%u}\n",
     "cat"},
    {"",
     "{\"httpRequest\":{\"requestUrl\":\"/"
     "%u\",\"requestSize\":\"7\",\"responseSize\":\"%u\"}}\n",
     "cat"},
    {"",
     "{\"hostname\":\"pod%3$u\",\"server_name\":\"a\",\"uri\":\"/"
     "%1$u\",\"length\":7,\"bytes_out\":%2$u}\n",
     "cat"},
    {"", "{\"uri\":\"/%u\",\"agent\":\"\\x22\351\",\"size\":%u}\n", "cat"},
    {"", "10:00:00\tINFO\thandled request\t{\"request\":{\"uri\":\"/%u\"},\"size\":%u}\n", "cat"},
    {"[\n", "{\"url\":\"/%u\",\"size\":%u},\n", "cat"},
    {"host,http.request.method,http.request.uri,http.response.status,http.response.written,id\n",
     "a,GET,/%1$u,200,%2$u,r%4$u\na,PUT,/,200,1,p%4$u\na,GET,/,500,1,e%3$u\n", "cat"},
    {"id\trequest_id\trequest_size\trequest.path\tresponse_body_size\n",
     "%4$u\t%3$u\t7\t/%1$u\t%2$u\n", "cat"},
    {"",
     "{\"id\":%4$u,\"host\":\"n%3$u\",\"http\":{\"request\":{\"host\":\"a\",\"uri\":\"/%1$u\","
     "\"body\":{\"bytes\":7}},\"response\":{\"body.bytes\":%2$u}}}\n",
     "cat"},
    {"", "{\"id\":%4$u,\"data\":{\"url\":{\"original\":\"/%1$u\"},\"bytes\":%2$u,\"n\":%3$u}}\n",
     "cat"},
    {"id,size,referer,origin\n", "%1$u,%2$u,/page/%4$u,http://m%3$u/\n", "cat"},
    {"id,size,link\n", "%1$u,%2$u,/%1$u\n", "cat"},
    {"", "k%u %u\r\n", "iconv -t UTF-16"},
    {"", "k%u %u\n", "iconv -t UTF-16BE"},
    {"", "k%u %u\n", "split -l 1000 --filter gzip"},
    {"", "k%u %u\n", "split -l 1000 --filter xz"},
    {"", "k%u %u\n", "split -l 1000 --filter zstd"},
    {"",
     "17000000%3$02u.123 5 ::1 TCP_MISS/200 %2$u GET http://a/%1$u - HIER_DIRECT/a -\n"
     "1700000000.123 5 ::1 TCP_TUNNEL/200 9 CONNECT a:443 - HIER_DIRECT/a -\n",
     "cat"},
    {"",
     "::1 - a b [10/Oct/2000:13:55:%3$02u -0700] \"GET /%1$u HTTP/1.1\" 200 %2$u \"-\" \"x "
     "\\\"y\\\"\"\n",
     "cat"},
    {"",
     "{\"time\":17000000%3$02u.5,\"method\":\"GET\",\"url\":\"/"
     "%1$u\",\"status\":200,\"bytes\":%2$u}\n",
     "cat"},
};

static void every_form_gives_the_same_result(void **state)
{
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        write_trace(forms[i][0], forms[i][1]);
        struct outcome_of_run run = replay(forms[i][2], "--policy modified --objects 40 --json");
        assert_row(replay_figure(run, 0, "requests") == REQUESTS &&
                       replay_figure(run, 0, "hits") == expected_hits,
                   forms[i][1]);
        assert_row(replay_figure(run, 0, "bytes") == expected_bytes, forms[i][1]);
        assert_string_equal(run.err, "");
    }
}

static void unreadable_lines_are_counted_and_the_first_is_named(void **state)
{
    write_trace("a 1\nb \x1b[1m\nc -4\n", "k%u %u\n");
    struct outcome_of_run run = replay("cat", "--objects 40 --json");
    assert_contains(run.err, "2 lines cannot be read as KEY [SIZE]");
    assert_contains(run.err, "standard input:2: b %1B[1m");
    assert_int_equal(replay_figure(run, 0, "requests"), REQUESTS + 1);
}

static void sizes_count_and_optimal_is_best(void **state)
{
    write_text_file(text("%s/trace", folder), "a 60\nb 40\nhuge 101\na 60\nc 1\nb 40\n");
    struct outcome_of_run run = replay("cat", "--policy lru --size 100,101 --json");
    assert_int_equal(replay_figure(run, 0, "hit_bytes"), 60);
    assert_int_equal(replay_figure(run, 1, "hit_bytes"), 0);
    write_trace("", "k%u %u\n");
    run = replay("cat", "--policy optimal,adaptive,gdsp,slru,lru --objects 40 --json");
    for (size_t i = 1; i < 5; i++)
        assert_true(replay_figure(run, 0, "hits") > replay_figure(run, i, "hits"));
    assert_contains(replay("cat", "--objects 40 --what-if").out, "twice the size");
}

static void mistakes_are_explained(void **state)
{
    write_trace("", "k%u\n");
    assert_int_equal(replay("cat", "").status, 2);
    assert_int_equal(replay("cat", "--objects 0").status, 2);
    assert_contains(replay("cat", "--objects 1 --policy lur").err, "did you mean \"lru\"?");
    static const char *const packers[] = {"gzip", "xz", "zstd"};
    for (size_t i = 0; i < COUNT_OF(packers); i++) {
        assert_contains(replay(text("(%s | head -c 900)", packers[i]), "--objects 1").err,
                        "cut short");
        assert_contains(replay(text("(%s; seq 9)", packers[i]), "--objects 1").err, "damaged");
    }
    assert_contains(replay("true", "--objects 1").err, "holds no request");
    write_text_file(text("%s/trace", folder), text_repeat("x", 2000000));
    assert_contains(replay("cat", "--objects 1").err, ":1: the line is longer than 1 MiB");
}

static void an_ambiguous_table_is_refused_until_its_columns_are_named(void **state)
{
    static const char *const rows[][3] = {
        {"", "%2$u,%1$u,%3$u\n", "key=2,size=1"},
        {"", "%2$u 7 %1$u %3$u\n", "key=3,size=1"},
        {"", "%2$u k%1$u\n", "key=2,size=1"},
        {"", "{\"host\":\"192.0.2.%3$u\",\"path\":\"/%1$u\",\"size\":%2$u}\n", "host=none"},
        {"id,what,size\n", "%4$u,%1$u,%2$u,%3$u\n", "key=what"},
        {"id\tlink\tsize\n", "user%3$u\t/%1$u\t%2$u\n", "key=link"},
        {"key,link,size\n", "r%4$u-%3$u,/%1$u,%2$u\n", "key=link"},
        {"", "{\"id\":\"r%4$u-%3$u\",\"a\":{\"b\":\"k%1$u\"},\"size\":%2$u}\n", "key=a.b"},
        {"", "r%4$u-%3$u,/%1$u,%2$u\n", "key=2,size=3"},
        {"", "r%4$u-%3$u|/%1$u|%2$u\n", "key=2,size=3"},
        {"when,what,size\n", "%3$u,%1$u,%2$u\n", "key=what"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        write_trace(rows[i][0], rows[i][1]);
        struct outcome_of_run run = replay("cat", "--objects 40");
        assert_row(run.status == 1 && strstr(run.err, "--columns"), rows[i][1]);
        run = replay("cat", text("--policy modified --objects 40 --json --columns %s", rows[i][2]));
        assert_row(replay_figure(run, 0, "hits") == expected_hits &&
                       replay_figure(run, 0, "bytes") == expected_bytes,
                   rows[i][1]);
    }
    assert_contains(replay("cat", "--objects 1 --columns key=what").out,
                    "a table, with key=what,size=size");
    assert_contains(replay("cat", "--objects 1 --columns key=who").err,
                    "no column or key named \"who\"");
}

static void rotated_logs_are_played_oldest_first(void **state)
{
    write_text_file(text("%s/log", folder), "30 0 ::1 A/200 5 GET /b?\n40 0 ::1 A/200 5 GET /c\n");
    write_text_file(text("%s/log.1", folder),
                    "10 0 ::1 A/200 5 GET /a\n20 0 ::1 A/200 5 GET /b?\n");
    struct outcome_of_run run =
        shell("%s replay --policy lru --objects 1 --json %s/log*", program("cachectl"), folder);
    assert_int_equal(replay_figure(run, 0, "hits"), 1);
    assert_contains(run.err, "cut the query strings off 2 requests");
}

static void the_largest_object_may_be_limited_as_in_the_server(void **state)
{
    write_text_file(text("%s/trace", folder), "a 10\nb 11\na 10\nb 11\n");
    assert_int_equal(replay_figure(replay("cat", "--size 80 --json"), 0, "hit_bytes"), 21);
    assert_int_equal(
        replay_figure(replay("cat", "--size 80 --max-object auto --json"), 0, "hit_bytes"), 10);
    assert_int_equal(replay_figure(replay("cat", "--objects 9 --max-object 9 --json"), 0, "hits"),
                     0);
}

static void sizes_are_read_as_spreadsheets_write_them(void **state)
{
    static const char *const rows[] = {"a,\"1,500\"",   "a;1.500",          "a;1 500",
                                       "a,1.5E+03",     "a,1500.0",         "a,1500\nTotal,1500",
                                       "a,1500\nb,1.5", "a,1500\nIn March,"};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        write_text_file(text("%s/trace", folder), text("key%csize\n%s\n", rows[i][1], rows[i]));
        assert_row(replay_figure(replay("cat", "--objects 9 --json"), 0, "bytes") == 1500, rows[i]);
    }
}

static void logs_of_one_period_are_merged(void **state)
{
    shell("cd %s && for side in a b; do seq 9 | sed 's|.*|&0 0 ::1 A/200 5 GET /&|' >side.$side; "
          "done",
          folder);
    struct outcome_of_run run =
        shell("%s replay --policy lru --objects 1 --json %s/side.*", program("cachectl"), folder);
    assert_int_equal(replay_figure(run, 0, "hits"), 9);
    assert_contains(run.err, "taken to be of one site");
}

static void a_title_gives_the_unit_and_a_row_number_is_no_key(void **state)
{
    write_text_file(text("%s/trace", folder), "url,size (KB)\na,1.5\n");
    assert_int_equal(replay_figure(replay("cat", "--objects 9 --json"), 0, "bytes"), 1536);
    write_text_file(text("%s/trace", folder), "id,what,size\n1,a,5\n2,a,5\n3,a,5\n");
    assert_contains(replay("cat", "--objects 9").err, "--columns");
    write_trace("", "::1 - - [10/Oct/2000:13:55:00 +0000] \"GET / HTTP/1.1\" 200 %2$u s%1$u\n");
    assert_int_equal(
        replay_figure(replay("cat", "--policy modified --objects 40 --json --columns host=8"), 0,
                      "hits"),
        expected_hits);
}

static void a_key_that_never_repeats_is_suspect(void **state)
{
    static const struct {
        const char *lines, *options;
        int status;
        const char *message;
    } rows[] = {
        {"id,n,link\nx,1,/a\ny,1,/b\nz,2,/a\n", "", 1, "--columns key=link\n"},
        {"id,n,link\nx,1,/a\ny,1,/b\nz,2,/a\n", "--columns key=id", 0, "no key comes twice"},
        {"10:00:01,/a\n10:00:01,/a\n10:00:03,/b\n", "", 1, "--columns key=2\n"},
        {"1 17\n2 5\n3 17\n", "", 1, "--columns key=2\n"},
        {"a 17\nb 5\nc 17\n", "", 0, "no key comes twice"},
        {"1\n2\n3\n", "", 0, "no key comes twice"},
        {"url,user\n/a,x\n/b,y\n/c,x\n", "", 0, "no key comes twice"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        write_text_file(text("%s/trace", folder), rows[i].lines);
        struct outcome_of_run run = replay("cat", text("--objects 9 %s", rows[i].options));
        assert_row(run.status == rows[i].status && strstr(run.err, rows[i].message),
                   text("%s%s", rows[i].lines, run.err));
    }
    write_text_file(text("%s/trace", folder), "id,what\n1,a\n2,b\n3,a\n");
    assert_contains(
        shell("%s replay --objects 9 %s/trace %s/trace", program("cachectl"), folder, folder).err,
        "--columns key=what");
}

static void objects_may_be_numbered_as_they_first_appear(void **state)
{
    shell("(echo id,op,size; (seq 100; seq 100) | sed 's/.*/&,get,5/') >%s/trace", folder);
    struct outcome_of_run run = replay("cat", "--policy lru --objects 100 --json");
    assert_int_equal(replay_figure(run, 0, "hits"), 100);
    assert_string_equal(run.err, "");
}

static void the_host_of_a_common_log_is_named_and_may_be_left_out(void **state)
{
    write_trace("", "::1 - - [10/Oct/2000:13:55:00 +0000] \"GET /%u HTTP/1.1\" 200 %u \"-\" \"a\" "
                    "b%u.internal\n");
    assert_contains(replay("cat", "--objects 40").out, "Combined log, with host=10\n");
    assert_int_equal(
        replay_figure(replay("cat", "--policy modified --objects 40 --json --columns host=none"), 0,
                      "hits"),
        expected_hits);
    write_text_file(text("%s/trace", folder), "host,path\na.test,/\nA.TEST,/\n");
    assert_int_equal(replay_figure(replay("cat", "--objects 9 --json"), 0, "hits"), 1);
}

static void json_that_is_spread_over_lines_is_refused(void **state)
{
    write_trace("[\n", " {\n  \"url\": \"/%u\",\n  \"size\": %u\n },\n");
    struct outcome_of_run run = replay("cat", "--objects 40");
    assert_int_equal(run.status, 1);
    assert_contains(run.err, "jq -c");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_form_gives_the_same_result),
        cmocka_unit_test(unreadable_lines_are_counted_and_the_first_is_named),
        cmocka_unit_test(sizes_count_and_optimal_is_best),
        cmocka_unit_test(mistakes_are_explained),
        cmocka_unit_test(an_ambiguous_table_is_refused_until_its_columns_are_named),
        cmocka_unit_test(rotated_logs_are_played_oldest_first),
        cmocka_unit_test(the_largest_object_may_be_limited_as_in_the_server),
        cmocka_unit_test(sizes_are_read_as_spreadsheets_write_them),
        cmocka_unit_test(logs_of_one_period_are_merged),
        cmocka_unit_test(a_title_gives_the_unit_and_a_row_number_is_no_key),
        cmocka_unit_test(a_key_that_never_repeats_is_suspect),
        cmocka_unit_test(objects_may_be_numbered_as_they_first_appear),
        cmocka_unit_test(the_host_of_a_common_log_is_named_and_may_be_left_out),
        cmocka_unit_test(json_that_is_spread_over_lines_is_refused),
    };
    folder = make_scratch();
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    remove_scratch(folder);
    return failures;
}
