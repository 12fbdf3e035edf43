/* What may be stored, for how long, and for whom (RFC 9111). */
#include "server/http/parse.h"
#include "server/http/storable.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "tests/support/testing.h"

#define CC "Cache-Control: "
#define DATED "Date: Sun, 06 Nov 1994 08:00:00 GMT\r\n"
#define CHANGED "Last-Modified: Sun, 06 Nov 1994 07:00:00 GMT\r\n"
enum {
    NOW = 784108800
};

static struct head request, reply;
static struct directives asked, directives;

static struct freshness load(const char *request_fields, int status, const char *reply_fields,
                             bool site)
{
    assert_null(
        parse_request(&request, span_from(text("GET / HTTP/1.1\r\n%s", request_fields))).reason);
    assert_null(
        parse_reply(&reply, span_from(text("HTTP/1.1 %d X\r\n" DATED "%s", status, reply_fields)))
            .reason);
    asked = directives_of_request(&request);
    directives = directives_of_reply(&reply, site);
    return freshness_of_reply(&reply, &directives, (struct timing){NOW, 0},
                              (struct heuristic){100000, 86400});
}

static void lifetimes(void **state)
{
    static const struct {
        const char *fields;
        int64_t seconds;
    } rows[] = {
        {CC "max-age=60", 60},
        {CC "MAX-AGE=\"60\"", 60},
        {CC "max-age=60, s-maxage=5", 5},
        {CC "max-age=60\r\n" CC "max-age=9", 9},
        {CC "max-age=-1", 0},
        {CC "max-age=60, no-cache", 0},
        {CC "max-age=60, no-cache=\"A\"", 60},
        {CC "x=\"max-age=60\"", 0},
        {CC "max-age=99999999999999999999", SECONDS_MAX},
        {"Expires: Sun, 06 Nov 1994 08:01:00 GMT", 60},
        {CHANGED "Expires: 0", 0},
        {CHANGED, 360},
        {"Last-Modified: Sun, 06 Nov 1983 07:00:00 GMT", 86400},
        {"CDN-Cache-Control: max-age=5\r\n" CC "max-age=60", 60},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(load("", 200, rows[i].fields, false).lifetime == rows[i].seconds,
                   rows[i].fields);
    assert_int_equal(load("", 302, CHANGED, false).lifetime, 0);
    assert_int_equal(
        load("", 200, "CDN-Cache-Control: max-age=5\r\n" CC "max-age=60", true).lifetime, 5);
    assert_int_equal(
        load("", 200, "CDN-Cache-Control: max-age=&\r\n" CC "max-age=60", true).lifetime, 60);
    assert_int_equal(load("", 200, "Age: 7, 9", false).age_ms, 7000);
}

static void a_clock_that_is_years_behind_does_not_add_them_to_expires(void **state)
{
    const char *undated = "HTTP/1.1 200 OK\r\nExpires: Sun, 06 Nov 1994 08:01:00 GMT\r\n";
    assert_null(parse_reply(&reply, span_from(undated)).reason);
    directives = directives_of_reply(&reply, false);
    struct heuristic none = {0};
    assert_int_equal(freshness_of_reply(&reply, &directives, (struct timing){NOW}, none).lifetime,
                     60);
    assert_int_equal(freshness_of_reply(&reply, &directives, (struct timing){0}, none).lifetime,
                     86400);
    assert_int_equal(load("", 200, "Expires: Wed, 16 Nov 1994 08:00:00 GMT", false).lifetime,
                     864000);
}

static void refusals(void **state)
{
    static const struct {
        const char *request, *reply;
        int status;
        enum uncacheable_reason refusal;
    } rows[] = {
        {"", CC "max-age=1", 200, CACHEABLE},
        {"", CC "max-age=1", 500, CACHEABLE},
        {"", "ETag: \"a\"", 200, CACHEABLE},
        {"", "", 200, UNCACHEABLE_NO_LIFETIME},
        {"", CHANGED, 500, UNCACHEABLE_ERROR},
        {"", CHANGED, 302, UNCACHEABLE_STATUS},
        {"", CC "max-age=1", 429, UNCACHEABLE_ERROR},
        {"", CC "max-age=1, No-Store", 200, UNCACHEABLE_NO_STORE},
        {"", CC "x=\"a, max-age=1, no-store", 200, UNCACHEABLE_NO_STORE},
        {"", CC "max-age=1, no-store, must-understand", 200, CACHEABLE},
        {"", CC "max-age=1, must-understand", 299, UNCACHEABLE_STATUS},
        {"", CC "max-age=1, private", 200, UNCACHEABLE_PRIVATE},
        {"", CC "max-age=1, private=\"A\"", 200, CACHEABLE},
        {"", CC "max-age=1\r\nVary: A, *", 200, UNCACHEABLE_VARY},
        {CC "no-store", CC "max-age=1", 200, UNCACHEABLE_REQUEST_NO_STORE},
        {"Authorization: x", CC "max-age=1", 200, UNCACHEABLE_AUTHORIZATION},
        {"Authorization: x", CC "s-maxage=1", 200, CACHEABLE},
        {"Cookie: a=b", CHANGED, 200, UNCACHEABLE_COOKIE},
        {"", CHANGED "Set-Cookie: a=b", 200, UNCACHEABLE_COOKIE},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct freshness freshness = load(rows[i].request, rows[i].status, rows[i].reply, false);
        assert_row(storable(&request, &asked, &reply, &directives, &freshness) == rows[i].refusal,
                   rows[i].reply);
    }
}

static void what_a_client_may_demand_or_allow(void **state)
{
    static const struct {
        const char *request, *reply;
        enum usability usability;
    } rows[] = {
        {"", "max-age=60", USABLE},
        {"", "max-age=30", UNUSABLE_STALE},
        {CC "max-age=10", "max-age=60", UNUSABLE_BY_REQUEST},
        {CC "min-fresh=40", "max-age=60", UNUSABLE_BY_REQUEST},
        {"Pragma: no-cache", "max-age=60", UNUSABLE_BY_REQUEST},
        {CC "max-stale", "max-age=1", USABLE},
        {CC "max-stale=5", "max-age=1", UNUSABLE_STALE},
        {CC "max-stale", "max-age=1, must-revalidate", UNUSABLE_STALE},
        {CC "max-stale", "s-maxage=1", UNUSABLE_STALE},
        {"", "max-age=1, stale-while-revalidate=60", USABLE_WHILE_REVALIDATING},
        {"", "max-age=1, stale-while-revalidate=9", UNUSABLE_STALE},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct freshness freshness =
            load(rows[i].request, 200, text("Age: 30\r\n" CC "%s", rows[i].reply), false);
        assert_row(freshness_usability(&freshness, &asked) == rows[i].usability,
                   text("%s / %s", rows[i].request, rows[i].reply));
    }
}

static void variants(void **state)
{
    static const struct {
        const char *vary, *first, *second;
        bool same;
    } rows[] = {
        {"A", "A: 1, 2", "a: 1\r\nA: 2", true},
        {"A", "A: 1", "A: 1\r\nA: 2", false},
        {"A", "A:", "", false},
        {"A", "A: x", "A: X", false},
        {"A, B", "A: 1", "B: 1", false},
        {"A", "A: \"1, 2\"", "A: \"1,2\"", false},
        {"Accept-Encoding", "Accept-Encoding: gzip, br", "Accept-Encoding: BR,gzip", true},
        {"Accept-Encoding", "Accept-Encoding: gzip", "Accept-Encoding: gzip;q=0", false},
        {"A", "A: 1\r\nConnection: A", "A: 1", false},
    };
    struct buffer variant = {0};
    struct buffer scratch = {0};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        variant.length = 0;
        load(rows[i].first, 200, text("Vary: %s", rows[i].vary), false);
        vary_write_variant(&variant, &request, &reply);
        load(rows[i].second, 200, "", false);
        assert_row(vary_matches(buffer_span(&variant), &request, &scratch) == rows[i].same,
                   rows[i].second);
    }
    buffer_free(&variant);
    buffer_free(&scratch);
}

static void secrets_in_variants_are_hashed(void **state)
{
    struct buffer variant = {0};
    struct buffer other = {0};
    load("Authorization: Bearer a, b\r\nX-Key: c , d\r\nAccept: e", 200,
         "Vary: Authorization, X-Key, Cookie, Accept", false);
    vary_write_variant(&variant, &request, &reply);
    assert_string_equal(
        text("%.*s", SPAN_ARGS(buffer_span(&variant))),
        "authorization:4ae7df8ed9455923113e7366e338fbe5172d15f430871a7fe24b5bf8966f1705\n"
        "x-key:05e85e45d88afffae0acd59ad25b6593eab505e20e616f35050c82f5bfa162ad\n"
        "cookie\naccept:e,\n");
    assert_false(vary_has_clear_secret(buffer_span(&variant)));
    assert_false(vary_write_fields(&other, buffer_span(&variant)));
    assert_int_equal(other.length, 0);

    struct span old = SPAN("authorization:Bearer a, b\r\nx-key:c,d,\ncookie\naccept:e,\n");
    assert_true(vary_has_clear_secret(old));
    vary_write_hashed(&other, old);
    assert_true(span_equals(buffer_span(&other), buffer_span(&variant)));
    assert_true(vary_write_fields(&other, SPAN("cookie\naccept:e,\n")));
    buffer_free(&variant);
    buffer_free(&other);
}

static void a_login_line_is_kept_and_matches_no_request(void **state)
{
    struct buffer out = {0};
    struct span line =
        SPAN(VARY_LOGIN_NAME ":05e85e45d88afffae0acd59ad25b6593eab505e20e616f35050c82f5bfa162ad\n");
    vary_write_hashed(&out, line);
    assert_true(span_equals(buffer_span(&out), line));
    load(VARY_LOGIN_NAME ": c,d", 200, "Vary: Cachectl-Login", false);
    assert_false(vary_matches(line, &request, &out));
    assert_false(vary_is_usable(&reply));
    buffer_free(&out);
}

static void conditions(void **state)
{
    static const struct {
        const char *request;
        bool not_modified, range_allowed;
    } rows[] = {
        {"If-None-Match: \"x\", W/\"a\"", true, true},
        {"If-None-Match: *", true, true},
        {"If-None-Match: \"x\"\r\nIf-Modified-Since: Sun, 06 Nov 1994 07:00:00 GMT", false, true},
        {"If-Modified-Since: Sun, 06 Nov 1994 07:00:00 GMT", true, true},
        {"If-Modified-Since: Sun, 06 Nov 1994 06:59:59 GMT", false, true},
        {"If-Range: \"a\"", false, true},
        {"If-Range: W/\"a\"", false, false},
        {"If-Range: Sun, 06 Nov 1994 07:00:00 GMT", false, true},
        {"If-Range: Sun, 06 Nov 1994 07:00:01 GMT", false, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        load(rows[i].request, 200, CHANGED "ETag: \"a\"", false);
        assert_row(validators_say_not_modified(&request, &reply, NOW) == rows[i].not_modified,
                   rows[i].request);
        assert_row(validators_allow_range(&request, &reply, NOW) == rows[i].range_allowed,
                   rows[i].request);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lifetimes),
        cmocka_unit_test(a_clock_that_is_years_behind_does_not_add_them_to_expires),
        cmocka_unit_test(refusals),
        cmocka_unit_test(what_a_client_may_demand_or_allow),
        cmocka_unit_test(variants),
        cmocka_unit_test(secrets_in_variants_are_hashed),
        cmocka_unit_test(a_login_line_is_kept_and_matches_no_request),
        cmocka_unit_test(conditions),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
