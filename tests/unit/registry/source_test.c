/* The state machine of a registry's source is as the manual draws it. */
#include "server/registry/source.h"

#include "tests/support/drawing.h"
#include "tests/support/testing.h"

static void the_source_is_as_drawn(void **state)
{
    assert_machine_is_as_drawn(&registry_machine, "The states of a registry's source");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_source_is_as_drawn)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
