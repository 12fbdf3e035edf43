/* Heads, framing, URLs, dates and ranges. */
#include <ctype.h>
#include <inttypes.h>
#include <limits.h>

#include "server/http/date.h"
#include "server/http/framing.h"
#include "server/http/range.h"
#include "server/http/url.h"
#include "tests/support/random.h"
#include "tests/support/testing.h"

static struct head head;
static struct buffer out;

static int status_for_request(const char *raw)
{
    struct framing framing;
    size_t length;
    struct parse_error parse_error =
        scan_request(&(struct head_scanner){0}, span_from(raw), &length);
    if (!parse_error.reason)
        parse_error = length ? parse_request(&head, (struct span){raw, length})
                             : (struct parse_error){-1, "unfinished"};
    if (!parse_error.reason)
        parse_error = framing_of_request(&head, &framing);
    return parse_error.status;
}

static void ambiguous_requests_are_refused(void **state)
{
    static const struct {
        const char *fields;
        int status;
    } rows[] = {
        {"Content-Length: 5\r\n", 0},
        {"Content-Length: 5\r\nContent-Length: 5\r\n", 0},
        {"Content-Length: 5\nA: b\n", 0},
        {"Transfer-Encoding: Chunked\r\n", 0},
        {"Content-Length: 5\r\nContent-Length: 6\r\n", 400},
        {"Content-Length: +5\r\n", 400},
        {"Content-Length: 0x5\r\n", 400},
        {"Content-Length:\r\n", 400},
        {"Content-Length: 99999999999999999999\r\n", 400},
        {"Content-Length : 5\r\n", 400},
        {"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n", 400},
        {"Transfer-Encoding: chunked, chunked\r\n", 400},
        {"Transfer-Encoding: chunked, gzip\r\n", 400},
        {"Transfer-Encoding: gzip, chunked\r\n", 501},
        {"A: b\r\n c\r\n", 400},
        {"A: b\rC: d\r\n", 400},
        {": b\r\n", 400},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(status_for_request(text("POST / HTTP/1.1\r\n%s\r\n", rows[i].fields)) ==
                       rows[i].status,
                   rows[i].fields);
    assert_int_equal(status_for_request("GET / HTTP/2.0\r\n\r\n"), 505);
    assert_int_equal(status_for_request("GET /a b HTTP/1.1\r\n\r\n"), 400);
    assert_int_equal(status_for_request("\x16\x03\x01"), 400);
}

static void heads_may_reach_64_kib(void **state)
{
    size_t room = HEAD_SIZE_MAX - strlen("GET / HTTP/1.1\r\nA: \r\n\r\n");
    assert_int_equal(
        status_for_request(text("GET / HTTP/1.1\r\nA: %s\r\n\r\n", text_repeat("a", room))), 0);
    assert_int_equal(
        status_for_request(text("GET / HTTP/1.1\r\nA: %s\r\n\r\n", text_repeat("a", room + 1))),
        431);
    assert_int_equal(
        status_for_request(text("GET /%s HTTP/1.1\r\n\r\n", text_repeat("a", HEAD_SIZE_MAX))), 414);
}

static void replies_are_mended_where_the_rfc_says_so(void **state)
{
    assert_null(
        parse_reply(&head, SPAN("HTTP/1.1 200\r\nA : b\r\n\tc\r\nConnection: X\r\nX: 1\r\n\r\n"))
            .reason);
    out.length = 0;
    write_fields(&out, &head, 0);
    assert_string_equal(buffer_text(&out), "A: b  \tc\r\n");
}

static void only_a_radio_server_may_leave_out_the_http_version(void **state)
{
    static const char *const refused[] = {"ICY200 OK\r\n\r\n",      "icy 200 OK\r\n\r\n",
                                          "ICY/1.0 200 OK\r\n\r\n", "ICY OK\r\n\r\n",
                                          "ICY 101 Up\r\n\r\n",     "ICY 206 Part\r\n\r\n",
                                          "ICY 304 Same\r\n\r\n",   "RTSP/1.0 200 OK\r\n\r\n"};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_row(parse_reply(&head, span_from(refused[i])).reason, refused[i]);
    assert_int_equal(status_for_request("GET / ICY\r\nHost: a\r\n\r\n"), 400);
    struct span radio = SPAN("ICY 200 OK\r\nicy-br:128\r\nConnection: keep-alive\r\n"
                             "Cache-Control: max-age=60\r\n\r\n");
    for (size_t length = 0; length <= radio.length; length++)
        assert_null(
            scan_reply(&(struct head_scanner){0}, span_first(radio, length), &(size_t){0}).reason);
    assert_null(parse_reply(&head, radio).reason);
    assert_false(head_keeps_alive(&head));
    out.length = 0;
    write_fields(&out, &head, 0);
    assert_string_equal(buffer_text(&out), "icy-br: 128\r\nCache-Control: no-store\r\nVary: *\r\n");
}

/* Feeds `raw` in pieces of `step`, and returns the body, or NULL if it is refused. */
static const char *dechunk(const char *raw, size_t step)
{
    struct decoder decoder = {0};
    decoder_start(&decoder, (struct framing){FRAMING_CHUNKED, 0});
    out.length = 0;
    for (struct span rest = span_from(raw); rest.length > 0 && decoder.state < DECODE_DONE;) {
        struct span piece = span_first(rest, rest.length < step ? rest.length : step);
        size_t offered = piece.length;
        struct span data = decoder_peek(&decoder, &piece);
        buffer_add(&out, data);
        decoder_advance(&decoder, data.length);
        rest = span_after(rest, offered - piece.length + data.length);
    }
    buffer_add(&out, buffer_span(&decoder.trailers));
    decoder_free(&decoder);
    return decoder.state == DECODE_DONE ? buffer_text(&out) : NULL;
}

static void chunks_read_the_same_however_they_are_split(void **state)
{
    static const char *const bad[] = {"g\r\n",
                                      "-1\r\n",
                                      "0x1\r\na\r\n0\r\n\r\n",
                                      "1\na\r\n0\r\n\r\n",
                                      "1\r\nab\r\n0\r\n\r\n",
                                      "1;a\nb\r\na\r\n0\r\n\r\n",
                                      "10000000000000000\r\n",
                                      "1 1\r\na\r\n0\r\n\r\n"};
    for (size_t step = 1; step < 70; step++) {
        assert_string_equal(
            dechunk("3;x=y\r\nabc\r\n00A \r\n0123456789\r\n0\r\nSum: 1\r\nHost: a\r\n\r\n", step),
            "abc0123456789Sum: 1\r\n");
        for (size_t i = 0; i < COUNT_OF(bad); i++)
            assert_row(!dechunk(bad[i], step), bad[i]);
    }
}

static void urls_have_one_form(void **state)
{
    static const char *const rows[][2] = {
        {"HTTP://Example.ORG:80", "http://example.org/"},
        {"http://a:8080?q#f", "http://a:8080/?q"},
        {"http://[::1]:81/A%2f", "http://[::1]:81/A%2f"},
        {"https://a:443/", "https://a/"},
        {"http://user@a/", NULL},
        {"http:///a", NULL},
        {"http://a:65536/", NULL},
        {"http://[zz]/", NULL},
        {"ftp://a/", NULL},
        {"http://a\\b/", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct url url;
        assert_row(!url_parse(span_from(rows[i][0]), &url) == (rows[i][1] != NULL), rows[i][0]);
        if (!rows[i][1])
            continue;
        out.length = 0;
        url_write(&out, &url);
        assert_string_equal(buffer_text(&out), rows[i][1]);
    }
}

static void references_resolve(void **state)
{
    static const char *const rows[][2] = {
        {"g", "http://a/b/c/g"},  {"../g", "http://a/b/g"}, {"../../../g", "http://a/g"},
        {"/g", "http://a/g"},     {"//h/g", "http://h/g"},  {"?y", "http://a/b/c/d?y"},
        {"", "http://a/b/c/d?q"}, {"./", "http://a/b/c/"},
    };
    struct url base;
    url_parse(SPAN("http://a/b/c/d?q"), &base);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        out.length = 0;
        assert_true(url_resolve(&out, &base, span_from(rows[i][0])));
        assert_string_equal(buffer_text(&out), rows[i][1]);
    }
    assert_true(path_has_dot_dot(SPAN("/a/%2e%2E/b")) && path_has_dot_dot(SPAN("/a%2f..")) &&
                path_has_dot_dot(SPAN("/..;x/")));
    assert_false(path_has_dot_dot(SPAN("/a..b/...?x=/../")));
}

static void three_date_forms_agree(void **state)
{
    static const char *const good[] = {"Sun, 06 Nov 1994 08:49:37 GMT",
                                       "Sunday, 06-Nov-94 08:49:37 GMT",
                                       "Sun Nov  6 08:49:37 1994"};
    static const char *const bad[] = {"0", "-1", "Sun, 06 Nov 1994 08:49:37 PST",
                                      "Sun, 32 Nov 1994 08:49:37 GMT"};
    int64_t date;
    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_row(date_parse(span_from(good[i]), 1700000000, &date) && date == 784111777, good[i]);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_row(!date_parse(span_from(bad[i]), 1700000000, &date), bad[i]);
}

/* The C library's calendar writes them, from the year 100 to the year 9999. */
static void a_date_reads_as_it_was_written(void **state)
{
    const int64_t first = -59011459200, last = 253402300799;
    struct random random = random_seeded(0);
    for (int i = 0; i < 100000; i++) {
        int64_t written = first + (int64_t)(random_next(&random) % (uint64_t)(last - first)), read;
        out.length = 0;
        write_date_field(&out, SPAN("Date"), written);
        struct span value = span_after(buffer_span(&out), strlen("Date: "));
        assert_true(date_parse(span_cut(&value, '\r'), 0, &read));
        assert_true(read == written);
    }
}

static void ranges_are_fitted_to_the_length(void **state)
{
    static const char *const rows[][2] = {
        {"0-9", "0-10 "},   {"90-", "90-100 "},    {"-10", "90-100 "},
        {"-500", "0-100 "}, {"95-500", "95-100 "}, {"0-0, 200-, -1", "0-1 99-100 "},
        {"100-", "416"},    {"-0", "416"},         {"9-0", "whole"},
        {"a-b", "whole"},   {"0-,0-", "whole"},    {"0-99999999999999999999999", "0-100 "},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct ranges ranges;
        parse_request(&head, span_from(text("GET / HTTP/1.1\r\nRange: bytes=%s\r\n", rows[i][0])));
        enum range_result verdict = ranges_of_request(&head, 100, &ranges);
        const char *got = verdict == RANGE_WHOLE           ? "whole"
                          : verdict == RANGE_UNSATISFIABLE ? "416"
                                                           : "";
        for (size_t r = 0; verdict == RANGE_PARTS && r < ranges.count; r++)
            got = text("%s%d-%d ", got, (int)ranges.items[r].start, (int)ranges.items[r].end);
        assert_string_equal(got, rows[i][1]);
    }
}

static void a_token_holds_only_the_characters_of_rfc_9110(void **state)
{
    for (int code = 0; code <= UCHAR_MAX; code++) {
        char c = (char)code;
        bool is_allowed =
            code > 0 && code < 128 && (isalnum(code) || strchr("!#$%&'*+-.^_`|~", code));
        assert_int_equal(span_is_token((struct span){&c, 1}), is_allowed);
    }
}

static void assert_number_is_appended(struct buffer *buffer, uint64_t number)
{
    size_t start = buffer->length;
    buffer_add_number(buffer, number);
    assert_true(
        span_equals(span_after(buffer_span(buffer), start), span_from(text("%" PRIu64, number))));
}

static void numbers_of_every_length_are_written_whole(void **state)
{
    struct buffer buffer = {0};
    for (uint64_t power = 1, digits = 1; digits <= 20; digits++, power *= 10) {
        assert_number_is_appended(&buffer, power - 1);
        assert_number_is_appended(&buffer, power);
    }
    assert_number_is_appended(&buffer, UINT64_MAX);
    buffer_free(&buffer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_token_holds_only_the_characters_of_rfc_9110),
        cmocka_unit_test(numbers_of_every_length_are_written_whole),
        cmocka_unit_test(ambiguous_requests_are_refused),
        cmocka_unit_test(heads_may_reach_64_kib),
        cmocka_unit_test(replies_are_mended_where_the_rfc_says_so),
        cmocka_unit_test(only_a_radio_server_may_leave_out_the_http_version),
        cmocka_unit_test(chunks_read_the_same_however_they_are_split),
        cmocka_unit_test(urls_have_one_form),
        cmocka_unit_test(references_resolve),
        cmocka_unit_test(three_date_forms_agree),
        cmocka_unit_test(a_date_reads_as_it_was_written),
        cmocka_unit_test(ranges_are_fitted_to_the_length),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
