/* Which fields are forwarding fields. */
#include "server/http/forwarding.h"
#include "server/http/framing.h"
#include "tests/support/testing.h"

static bool is_forwarding(const char *name)
{
    return field_is_forwarding(
        &(struct field){.name = span_from(name), .id = field_identify(span_from(name))});
}

static void forwarding_fields_are_known_in_any_spelling(void **state)
{
    static const char *const names[] = {"Forwarded",
                                        "Forwarded-For",
                                        "X-Forwarded",
                                        "X-Forwarded-For",
                                        "X_Forwarded_For",
                                        "x.forwarded.host",
                                        "X-Forwarded-Prefix",
                                        "X-Original-Forwarded-For",
                                        "X-REAL-IP",
                                        "Client-IP",
                                        "True-Client-IP",
                                        "X-Cluster-Client-IP",
                                        "CF-Connecting-IP",
                                        "X-Host",
                                        "X-HTTP-Host-Override",
                                        "X-Original-URL",
                                        "X-Rewrite-URL",
                                        "X-Url-Scheme",
                                        "Front-End-Https",
                                        "CloudFront-Forwarded-Proto",
                                        "X-Envoy-Original-Path",
                                        "SCRIPT_NAME"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_row(is_forwarding(names[i]), names[i]);
}

static void other_fields_are_not_taken_for_them(void **state)
{
    static const char *const names[] = {"Host",
                                        "Max-Forwards",
                                        "Via",
                                        "Origin",
                                        "Accept-Encoding",
                                        "X-Requested-With",
                                        "X-Original-Filename",
                                        "X-Client-Id",
                                        "X-Zip",
                                        "X-Request-Id",
                                        "X",
                                        "-"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_row(!is_forwarding(names[i]), names[i]);
    assert_false(is_forwarding(text_repeat("long", 100)));
}

static void trailers_carry_no_forwarding_fields(void **state)
{
    struct buffer lines = {0};
    buffer_add(&lines, SPAN("X-Real-IP: 192.0.2.1\r\nSum: 1\r\nX_Forwarded_Host: a\r\n\r\n"));
    assert_true(trailers_filter(&lines));
    assert_string_equal(buffer_text(&lines), "Sum: 1\r\n");
    buffer_free(&lines);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(forwarding_fields_are_known_in_any_spelling),
        cmocka_unit_test(other_fields_are_not_taken_for_them),
        cmocka_unit_test(trailers_carry_no_forwarding_fields),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
