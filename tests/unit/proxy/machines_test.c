/* The state machines are as the manual draws them. */
#include "server/proxy/exchange.h"
#include "server/proxy/fetch.h"
#include "tests/support/drawing.h"
#include "tests/support/testing.h"

static void the_exchange_is_as_drawn(void **state)
{
    assert_machine_is_as_drawn(&exchange_machine, "The states of an exchange");
}

static void the_fetch_is_as_drawn(void **state)
{
    assert_machine_is_as_drawn(&fetch_machine, "The states of a fetch");
}

static void a_request_remembers_only_its_last_states(void **state)
{
    struct request request = {0};
    char line[512];
    machine_enter(&fetch_machine, &request, FETCH_AWAITING);
    for (int i = 0; i < STATE_HISTORY_LENGTH; i++) {
        machine_move(&fetch_machine, &request, FETCH_AWAITING, FETCH_VALIDATING);
        machine_move(&fetch_machine, &request, FETCH_VALIDATING, FETCH_AWAITING);
    }
    machine_move(&fetch_machine, &request, FETCH_AWAITING, FETCH_FAILED);
    machine_describe_last_request(line, sizeof line);
    assert_string_equal(line, "last request: - -; its last states: fetch:awaiting fetch:validating "
                              "fetch:awaiting fetch:validating fetch:awaiting fetch:validating "
                              "fetch:awaiting fetch:failed");
    machine_describe_last_request(line, sizeof "last request");
    assert_string_equal(line, "last request");
    machine_last_request = NULL;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_exchange_is_as_drawn),
        cmocka_unit_test(the_fetch_is_as_drawn),
        cmocka_unit_test(a_request_remembers_only_its_last_states),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
