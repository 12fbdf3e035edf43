#include "server/io/address.h"

#include "tests/support/testing.h"

static void assert_round_trip(const char *given)
{
    struct in6_addr address;
    char written[INET6_ADDRSTRLEN];
    assert_true(address_parse(given, &address));
    assert_string_equal(address_format(address, written), given);
}

static void an_address_is_written_as_it_was_read(void **state)
{
    for (int i = 0; i < 256; i++)
        assert_round_trip(text("%d.%d.%d.%d", i, 255 - i, i / 2, i));
    assert_round_trip("2001:db8::1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_address_is_written_as_it_was_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
