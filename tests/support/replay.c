#include "tests/support/replay.h"

#include <jansson.h>

#include "tests/support/testing.h"

long long replay_figure(struct outcome_of_run run, size_t index, const char *key)
{
    json_t *results = json_loads(run.out, 0, NULL);
    assert_row(results, run.err);
    long long value = json_integer_value(json_object_get(json_array_get(results, index), key));
    json_decref(results);
    return value;
}
