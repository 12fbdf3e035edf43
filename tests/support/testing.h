/* cmocka, and a few more assertions. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "shm/base/clock.h"
#include "tests/support/random.h"
#include "tests/support/text.h"

#define COUNT_OF(array) (sizeof(array) / sizeof(__typeof__(*(array))))

/* Runs the cases whose names match a glob in $TEST_CASES, or all of them if that is empty. Returns
 * how many failed. Every program's main() reaches it through cmocka's macro. */
int run_picked_cases(const struct CMUnitTest *cases, size_t count, CMFixtureFunction set_up,
                     CMFixtureFunction tear_down);
#undef cmocka_run_group_tests
#define cmocka_run_group_tests(cases, set_up, tear_down)                                           \
    run_picked_cases(cases, COUNT_OF(cases), set_up, tear_down)

#define assert_contains(text, part) check_contains(text, part, true, __FILE__, __LINE__)
#define assert_lacks(text, part) check_contains(text, part, false, __FILE__, __LINE__)

static inline void check_contains(const char *whole, const char *part, bool wanted,
                                  const char *file, int line)
{
    if ((whole && strstr(whole, part)) == wanted)
        return;
    print_error("\"%s\" is %s in:\n%.3000s\n", part, wanted ? "not" : "wrongly",
                whole ? whole : "(null)");
    _fail(file, line);
}

/* Says which row of a table failed. */
#define assert_row(condition, row)                                                                 \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("%s, for: %.300s", #condition, row);                                          \
    } while (0)

/* For a test outside a feature's folder that uses it. The Makefile exports WITHOUT. */
static inline void skip_without(const char *feature)
{
    const char *left_out = getenv("WITHOUT");
    if (left_out && strstr(left_out, feature))
        skip();
}

/* Figures of memory mean nothing under AddressSanitizer. */
#ifdef __SANITIZE_ADDRESS__
enum {
    SANITIZED = true
};
#else
enum {
    SANITIZED = false
};
#endif

enum {
    PATIENCE_MS = 20 * 1000
};

/* Most conditions run a program, so a long wait asks less and less often. */
static inline void pause_for(int64_t give_up_ms)
{
    int64_t waited_ms = clock_ms() - (give_up_ms - PATIENCE_MS);
    usleep(2000 + 200 * (unsigned)(waited_ms < 400 ? waited_ms : 400));
}

#define await_that(condition)                                                                      \
    for (int64_t give_up_ms = clock_ms() + PATIENCE_MS; !(condition); pause_for(give_up_ms))       \
        if (clock_ms() > give_up_ms)                                                               \
    fail_msg("it never came true that %s", #condition)
