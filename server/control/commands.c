/* The table of commands, and the commands that are too small for a file of their own. */
#include "server/control/commands.h"

#include "server/cache/tier.h"
#include "server/config/assets.h"
#include "server/control/purge.h"
#include "server/control/refresh.h"
#include "server/control/savings.h"
#include "server/control/settings.h"
#include "server/control/setup.h"
#include "server/control/show.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "shm/base/array.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"
#include "shm/store/check.h"

enum {
    CHECK_STEP_MS = 10,
};

struct checking {
    uint32_t bucket; /* the next bucket of the index to check */
    json_int_t objects;
    const char *fault; /* the first damage found, or NULL */
};

static void check_entry(void *context, struct entry *entry)
{
    struct checking *checking = context;
    checking->objects++;
    if (!checking->fault)
        checking->fault = check_content(&master.segment, entry);
}

static void check_some_buckets(struct job *job)
{
    struct checking *checking = job->state;
    uint32_t buckets = master.segment.index_buckets;
    int64_t until_ms = clock_ms() + CHECK_STEP_MS;
    while (!checking->fault && checking->bucket < buckets && clock_ms() < until_ms)
        store_visit_bucket(&proxy.store, checking->bucket++, check_entry, checking);
    if (checking->fault || checking->bucket == buckets)
        job->answer = json_pack("{ss*sI}", "fault", checking->fault, "objects", checking->objects);
}

/* "check". Checks the structure of each tier at once, under its semaphore, and then the content of
 * the objects in memory in steps. Answers {"objects": N}, with "fault" if there is damage. */
static void command_check(struct job *job)
{
    struct checking *checking = job->state = must_allocate(sizeof *checking);
    FOR_EACH_TIER (tier) {
        store_lock(tier->store);
        checking->fault = check_structure_locked(tier->store->segment);
        store_unlock(tier->store);
        if (checking->fault)
            break;
    }
    job->step = check_some_buckets;
}

/* "ca". Answers {"certificate": PEM}. */
static void command_ca(struct job *job)
{
    const char *authority = master.config->assets->certificates.authority;
    if (authority)
        job->answer = json_pack("{ss}", "certificate", authority);
    else
        job_fail(job,
                 "there is no authority, since [inspect] names no hosts; see cachectl-https(7)");
}

static void (*begin_reload)(struct job *job);

void commands_set_reload(void (*begin)(struct job *job))
{
    begin_reload = begin;
}

static void command_reload(struct job *job)
{
    ASSERT(begin_reload);
    begin_reload(job);
}

static const struct command {
    const char *name;
    size_t arguments; /* how many words must follow the name */
    size_t optional;  /* how many more may */
    void (*begin)(struct job *job);
    enum rights needed;
} commands[] = {
    {.name = "get", .optional = 1, .begin = command_get, .needed = RIGHTS_WATCH},
    {.name = "show", .arguments = 1, .begin = command_show, .needed = RIGHTS_WATCH},
    {.name = "savings", .arguments = 2, .begin = command_savings, .needed = RIGHTS_WATCH},
    {.name = "ca", .begin = command_ca, .needed = RIGHTS_WATCH},
    {.name = "setup", .optional = 1, .begin = command_setup, .needed = RIGHTS_WATCH},
    {.name = "set", .arguments = 2, .begin = command_set, .needed = RIGHTS_ADMIN},
    {.name = "unsaved", .begin = command_unsaved, .needed = RIGHTS_ADMIN},
    {.name = "saved", .arguments = 2, .begin = command_saved, .needed = RIGHTS_ADMIN},
    {.name = "purge", .arguments = 2, .begin = command_purge, .needed = RIGHTS_ADMIN},
    {.name = "refresh", .arguments = 1, .begin = command_refresh, .needed = RIGHTS_ADMIN},
    {.name = "reload", .begin = command_reload, .needed = RIGHTS_ADMIN},
    {.name = "check", .begin = command_check, .needed = RIGHTS_ADMIN},
};

static const struct command *find_command(const struct job *job)
{
    for (const struct command *each = commands;
         each < commands + sizeof commands / sizeof *commands; each++)
        if (job->word_count > each->arguments &&
            job->word_count <= 1 + each->arguments + each->optional &&
            strcmp(job->words[0], each->name) == 0)
            return each;
    return NULL;
}

void job_begin(struct job *job, struct span words)
{
    ASSERT(job->word_count == 0 && !job->answer);
    while (span_contains(words, '\0') && job->word_count < JOB_WORDS_MAX)
        ARRAY_APPEND(job->words, job->word_count) = span_cut(&words, '\0').data;
    const struct command *command = words.length == 0 ? find_command(job) : NULL;
    if (!command)
        job_fail(job,
                 "the server does not know that command; are the two programs of one version?");
    else if (job->rights < command->needed)
        job_fail(
            job,
            "only root, the server's owner and members of its [server] admin_group may do that");
    else
        command->begin(job);
}
