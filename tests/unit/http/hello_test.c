#include "server/http/tls_hello.h"
#include "tests/support/hello.h"
#include "tests/support/testing.h"
#include "tests/support/text.h"

static void the_name_is_found_however_the_hello_is_cut(void **state)
{
    static const size_t fragments[] = {1, 3, 4, 100, SIZE_MAX};
    struct hello hello;
    for (size_t i = 0; i < COUNT_OF(fragments); i++) {
        struct span whole = make_hello("Pkg.Test", NULL, fragments[i]);
        for (size_t length = 0; length < whole.length; length += 1 + length / 50)
            assert_int_equal(hello_parse(span_first(whole, length), &hello), HELLO_INCOMPLETE);
        assert_int_equal(hello_parse(whole, &hello), HELLO_WHOLE);
        assert_string_equal(hello.name, "pkg.test");
    }
}

static void only_a_host_counts_as_a_name(void **state)
{
    static const char *const rows[][2] = {
        {NULL, ""}, {"a.test:443", "a.test"}, {"a.test\r\nA: b", ""}, {"::1", ""}, {"[::1]", ""}};
    struct hello hello;
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        assert_int_equal(hello_parse(make_hello(rows[i][0], NULL, 99), &hello), HELLO_WHOLE);
        assert_string_equal(hello.name, rows[i][1]);
    }
}

static bool offers_http1(const char *protocols)
{
    struct hello hello;
    assert_int_equal(hello_parse(make_hello("a", protocols, SIZE_MAX), &hello), HELLO_WHOLE);
    return hello.offers_http1;
}

static void the_protocols_are_read(void **state)
{
    assert_true(offers_http1(NULL) && offers_http1("\002h2\010http/1.1"));
    assert_false(offers_http1("\002h2") || offers_http1("\012postgresql"));
}

static void other_bytes_are_told_apart_at_once(void **state)
{
    struct hello hello;
    assert_int_equal(hello_parse(SPAN("S"), &hello), HELLO_NOT_TLS);
    assert_int_equal(hello_parse(SPAN("\026\001"), &hello), HELLO_NOT_TLS);
    assert_int_equal(hello_parse(SPAN("\026\003\001\0\0"), &hello), HELLO_MALFORMED);
    assert_int_equal(hello_parse(SPAN("\026\003\001\0\001\001\027"), &hello), HELLO_MALFORMED);
    assert_int_equal(hello_parse(SPAN("\026\003\001\0\004\001\0\0\0"), &hello), HELLO_MALFORMED);
    const char *endless = text_repeat("\026\003\001\001\001", HELLO_SIZE_MAX);
    assert_int_equal(hello_parse(span_from(endless), &hello), HELLO_MALFORMED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_name_is_found_however_the_hello_is_cut),
        cmocka_unit_test(only_a_host_counts_as_a_name),
        cmocka_unit_test(the_protocols_are_read),
        cmocka_unit_test(other_bytes_are_told_apart_at_once),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    text_forget();
    return failed;
}
