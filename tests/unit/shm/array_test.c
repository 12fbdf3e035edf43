/* Appending to an array of a fixed size. */
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "shm/base/array.h"
#include "tests/support/testing.h"

static void an_array_fills_and_one_more_aborts(void **state)
{
    int items[2];
    size_t count = 0;
    ARRAY_APPEND(items, count) = 7;
    ARRAY_APPEND(items, count) = 8;
    assert_true(count == 2 && items[0] == 7 && items[1] == 8);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        close(STDERR_FILENO);
        ARRAY_APPEND(items, count) = 9;
        _exit(0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(an_array_fills_and_one_more_aborts)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
