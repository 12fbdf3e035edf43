/* Plays the seeds of a model in child processes, and shortens a history that fails. */
#include "tests/model/runner.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "tests/support/testing.h"

enum {
    SIDE_BY_SIDE = 4, /* most of a play is waiting */
    PLAY_SECONDS_MAX = 240,
};

struct run {
    pid_t pid;
    uint64_t seed;
    void *scenario;
    struct verdict verdict;
};

static const struct model *model;

void verdict_add_fault(struct verdict *verdict, const char *fault)
{
    if (fault && !verdict->fault[0])
        snprintf(verdict->fault, sizeof verdict->fault, "%s", fault);
}

static int64_t setting(const char *name, int64_t usual)
{
    const char *value = getenv(name);
    return value && *value ? strtoll(value, NULL, 10) : usual;
}

static void *map_shared(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED, "mmap");
    return memory;
}

static void copy_run(struct run *to, const struct run *from)
{
    to->seed = from->seed;
    to->verdict = from->verdict;
    memcpy(to->scenario, from->scenario, model->scenario_size);
}

static void begin(struct run *run)
{
    run->verdict = (struct verdict){0};
    fflush(NULL);
    pid_t pid = fork();
    require(pid >= 0, "fork");
    if (pid == 0) {
        alarm(PLAY_SECONDS_MAX);
        model->play(run->scenario, &run->verdict);
        _exit(EXIT_SUCCESS);
    }
    run->pid = pid;
}

/* Waits for whichever run ends first. A history that has failed loses its unplayed rounds. */
static struct run *await_one(struct run *runs)
{
    int status;
    pid_t pid = wait(&status);
    struct run *run = runs;
    while (run->pid != pid)
        run++;
    run->pid = 0;
    if (status != 0)
        verdict_add_fault(&run->verdict, text("the play ended with status %#x", (unsigned)status));
    if (run->verdict.fault[0])
        model->drop_rounds(run->scenario, run->verdict.rounds,
                           model->count_rounds(run->scenario) - run->verdict.rounds);
    return run;
}

/* Plays `trial`, which takes the place of `failed` if it breaks the same promise. */
static bool still_fails(struct run *failed, struct run *trial)
{
    begin(trial);
    await_one(trial);
    const char *fault = failed->verdict.fault;
    bool same = strncmp(trial->verdict.fault, fault, strcspn(fault, ":")) == 0;
    if (same)
        copy_run(failed, trial);
    return same;
}

static void drop_rounds(struct run *failed, size_t count, struct run *trial, int64_t until_ms)
{
    for (size_t at = 0;
         at + count < model->count_rounds(failed->scenario) && clock_ms() < until_ms;) {
        copy_run(trial, failed);
        model->drop_rounds(trial->scenario, at, count);
        at += still_fails(failed, trial) ? 0 : count;
    }
}

static void drop_steps(struct run *failed, struct run *trial, int64_t until_ms)
{
    size_t most = model->steps_max;
    for (size_t at = 0;
         at < model->count_rounds(failed->scenario) * most && clock_ms() < until_ms;) {
        copy_run(trial, failed);
        at +=
            !model->drop_step(trial->scenario, at / most, at % most) || !still_fails(failed, trial);
    }
}

static void report(struct run *failed, struct run *trial)
{
    int64_t until_ms = clock_ms() + 1000 * setting("MODEL_SHRINK_SECONDS", 30);
    for (size_t count = model->count_rounds(failed->scenario) / 2; count > 0; count /= 2)
        drop_rounds(failed, count, trial, until_ms);
    drop_steps(failed, trial, until_ms);
    model->print(failed->scenario, stderr);
    fprintf(stderr,
            "%s\nTo play all of it again: make model ONLY=%s CACHECTL_SEED=%" PRIu64
            " MODEL_SECONDS=0\n",
            failed->verdict.fault, model->name, failed->seed);
    text_forget();
}

void model_run(const struct model *chosen)
{
    model = chosen;
    signal(SIGPIPE, SIG_IGN);
    struct run *runs = map_shared((SIDE_BY_SIDE + 1) * sizeof *runs);
    struct run *failed = &runs[SIDE_BY_SIDE];
    for (struct run *run = runs; run <= failed; run++)
        run->scenario = map_shared(model->scenario_size);
    int64_t until_ms = clock_ms() + 1000 * setting("MODEL_SECONDS", 10);
    uint64_t first = (uint64_t)setting("CACHECTL_SEED", 1);
    uint64_t seed = first;
    size_t replies = 0;
    for (size_t running = 0;;) {
        bool more = seed == first || (clock_ms() < until_ms && !failed->verdict.fault[0]);
        if (!more && running == 0)
            break;
        struct run *run = runs;
        if (more && running < SIDE_BY_SIDE) {
            while (run->pid)
                run++;
            run->seed = seed++;
            model->make(run->scenario, run->seed);
            begin(run);
            running++;
            continue;
        }
        run = await_one(runs);
        running--;
        replies += run->verdict.replies;
        if (run->verdict.fault[0] && !failed->verdict.fault[0])
            copy_run(failed, run);
    }
    print_message("seeds %" PRIu64 " to %" PRIu64 ": %zu replies judged\n", first, seed - 1,
                  replies);
    if (failed->verdict.fault[0])
        report(failed, runs);
    assert_int_equal(failed->verdict.fault[0], '\0');
    assert_true(replies > 0);
}
