/* The model test of registries, whose parts scenario.h introduces. */
#include "tests/model/registry/play.h"
#include "tests/support/testing.h"

static void make(void *scenario, uint64_t seed)
{
    scenario_make(scenario, seed);
}

static void play_scenario(const void *scenario, struct verdict *verdict)
{
    play(scenario, verdict);
}

static void print(const void *scenario, FILE *out)
{
    scenario_print(scenario, out);
}

static size_t count_rounds(const void *scenario)
{
    return ((const struct scenario *)scenario)->round_count;
}

static void drop_rounds(void *context, size_t first, size_t count)
{
    struct scenario *scenario = context;
    scenario->round_count -= count;
    memmove(scenario->rounds + first, scenario->rounds + first + count,
            (scenario->round_count - first) * sizeof *scenario->rounds);
}

static bool drop_step(void *scenario, size_t round_index, size_t step)
{
    struct round *round = &((struct scenario *)scenario)->rounds[round_index];
    if (step >= round->step_count)
        return false;
    round->steps[step] = round->steps[--round->step_count];
    return true;
}

static void clients_get_only_what_the_upstream_would_give(void **state)
{
    static const struct model model = {.name = "registry",
                                       .scenario_size = sizeof(struct scenario),
                                       .steps_max = STEPS_MAX,
                                       .make = make,
                                       .play = play_scenario,
                                       .print = print,
                                       .count_rounds = count_rounds,
                                       .drop_rounds = drop_rounds,
                                       .drop_step = drop_step};
    model_run(&model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(clients_get_only_what_the_upstream_would_give)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
