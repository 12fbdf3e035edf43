/*
 * The model test: seeded histories against real servers, judged by an oracle.
 *
 * MODEL_SECONDS says for how long new seeds are begun, from CACHECTL_SEED on. A history that fails
 * is shortened for up to MODEL_SHRINK_SECONDS, and printed.
 */
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "tests/model/play.h"
#include "tests/support/testing.h"
#include "tests/support/text.h"

enum {
    SIDE_BY_SIDE = 4, /* most of a play is waiting */
    PLAY_SECONDS_MAX = 240,
};

struct run {
    pid_t pid;
    struct scenario scenario;
    struct verdict verdict;
};

static int64_t setting(const char *name, int64_t usual)
{
    const char *value = getenv(name);
    return value && *value ? strtoll(value, NULL, 10) : usual;
}

static void begin(struct run *run)
{
    run->verdict = (struct verdict){0};
    fflush(NULL);
    pid_t pid = fork();
    require(pid >= 0, "fork");
    if (pid == 0) {
        alarm(PLAY_SECONDS_MAX);
        play(&run->scenario, &run->verdict);
        _exit(EXIT_SUCCESS);
    }
    run->pid = pid;
}

/* Waits for whichever ends first. */
static struct run *await_one(struct run *runs)
{
    int status;
    pid_t pid = wait(&status);
    struct run *run = runs;
    while (run->pid != pid)
        run++;
    run->pid = 0;
    if (status != 0 && !run->verdict.fault[0])
        snprintf(run->verdict.fault, sizeof run->verdict.fault, "the play ended with status %#x",
                 (unsigned)status);
    if (run->verdict.fault[0])
        run->scenario.round_count = run->verdict.rounds;
    return run;
}

/* Plays `shorter`, which takes the place of `failed` if it breaks the same promise. */
static bool still_fails(struct run *failed, const struct scenario *shorter, struct run *trial)
{
    trial->scenario = *shorter;
    begin(trial);
    await_one(trial);
    bool same = strncmp(trial->verdict.fault, failed->verdict.fault, strlen("promise 1")) == 0;
    if (same)
        *failed = *trial;
    return same;
}

static void drop_rounds(struct run *failed, size_t count, struct run *trial, int64_t until_ms)
{
    for (size_t at = 0; at + count < failed->scenario.round_count && clock_ms() < until_ms;) {
        struct scenario shorter = failed->scenario;
        shorter.round_count -= count;
        memmove(shorter.rounds + at, shorter.rounds + at + count,
                (shorter.round_count - at) * sizeof *shorter.rounds);
        at += still_fails(failed, &shorter, trial) ? 0 : count;
    }
}

static void drop_steps(struct run *failed, struct run *trial, int64_t until_ms)
{
    for (size_t at = 0; at < failed->scenario.round_count * CLIENTS && clock_ms() < until_ms;) {
        struct scenario shorter = failed->scenario;
        struct round *round = &shorter.rounds[at / CLIENTS];
        bool exists = at % CLIENTS < round->step_count;
        if (exists)
            round->steps[at % CLIENTS] = round->steps[--round->step_count];
        at += !exists || !still_fails(failed, &shorter, trial);
    }
}

static void report(struct run *failed, struct run *trial)
{
    int64_t until_ms = clock_ms() + 1000 * setting("MODEL_SHRINK_SECONDS", 30);
    for (size_t count = failed->scenario.round_count / 2; count > 0; count /= 2)
        drop_rounds(failed, count, trial, until_ms);
    drop_steps(failed, trial, until_ms);
    scenario_print(&failed->scenario, stderr);
    fprintf(stderr,
            "%s\nTo play all of it again: make model CACHECTL_SEED=%" PRIu64 " MODEL_SECONDS=0\n",
            failed->verdict.fault, failed->scenario.seed);
    text_forget();
}

static void every_reply_keeps_the_promises(void **state)
{
    static struct run failed;
    struct run *runs = mmap(NULL, SIDE_BY_SIDE * sizeof *runs, PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int64_t until_ms = clock_ms() + 1000 * setting("MODEL_SECONDS", 10);
    uint64_t first = (uint64_t)setting("CACHECTL_SEED", 1);
    uint64_t seed = first;
    size_t replies = 0;
    for (size_t running = 0;;) {
        bool more = seed == first || (clock_ms() < until_ms && !failed.verdict.fault[0]);
        if (!more && running == 0)
            break;
        struct run *run = runs;
        if (more && running < SIDE_BY_SIDE) {
            while (run->pid)
                run++;
            scenario_make(&run->scenario, seed++);
            begin(run);
            running++;
            continue;
        }
        run = await_one(runs);
        running--;
        replies += run->verdict.replies;
        if (run->verdict.fault[0] && !failed.verdict.fault[0])
            failed = *run;
    }
    print_message("seeds %" PRIu64 " to %" PRIu64 ": %zu replies judged\n", first, seed - 1,
                  replies);
    if (failed.verdict.fault[0])
        report(&failed, runs);
    assert_int_equal(failed.verdict.fault[0], '\0');
    assert_true(replies > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_reply_keeps_the_promises)};
    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
