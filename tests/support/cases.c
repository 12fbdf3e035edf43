/* Runs those of a program's cases that $TEST_CASES picks. */
#include <fnmatch.h>

#include "tests/support/testing.h"

/* A suffix such as " (site)" is no part of the name, so a name picks every variant of its case. */
static bool is_picked(const char *title, const char *globs)
{
    char *name = strndup(title, strcspn(title, " "));
    char *copy = strdup(globs);
    require(name && copy, "strdup");
    bool picked = false;
    for (char *rest = copy, *glob; !picked && (glob = strsep(&rest, " "));)
        picked = fnmatch(glob, name, 0) == 0;
    free(copy);
    free(name);
    return picked;
}

int run_picked_cases(const struct CMUnitTest *cases, size_t count, CMFixtureFunction set_up,
                     CMFixtureFunction tear_down)
{
    const char *globs = getenv("TEST_CASES");
    struct CMUnitTest *picked = calloc(count, sizeof *picked);
    require(picked, "calloc");
    size_t picked_count = 0;
    for (size_t i = 0; i < count; i++)
        if (!globs || !*globs || is_picked(cases[i].name, globs))
            picked[picked_count++] = cases[i];
    int failures = 0;
    if (picked_count > 0)
        failures = _cmocka_run_group_tests("tests", picked, picked_count, set_up, tear_down);
    free(picked);
    return failures;
}
