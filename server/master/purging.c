#include "server/master/purging.h"

#include "server/config/rules.h"
#include "server/io/memory.h"
#include "server/master/state.h"
#include "server/proxy/cache/pattern.h"
#include "server/proxy/cache/tidings.h"
#include "server/proxy/proxy.h"
#include "shm/clock.h"

struct purging {
    struct posting posting;
    struct tiers_sweep sweep;
    uint64_t purged;
    struct aftermath aftermath;
};

struct aftermath aftermath_begin(const struct posting *posting)
{
    return (struct aftermath){tidings_post(&master.store, master.bells, posting),
                              master.disk ? disk_ask_to_sync(master.disk) : 0};
}

bool aftermath_is_over(const struct aftermath *aftermath)
{
    return (!master.disk || disk_has_synced(master.disk, aftermath->sync)) &&
           leases_are_settled(&master.segment.header->leases, aftermath->position, clock_ms());
}

static void await_aftermath(struct job *job)
{
    const struct purging *purging = job->state;
    if (aftermath_is_over(&purging->aftermath))
        job->answer = json_pack("{sI sb}", "purged", (json_int_t)purging->purged, "passed_on",
                                config_is_clustered(master.config));
}

static struct purging *begin(struct job *job, enum posting_kind kind,
                             enum pattern_kind pattern_kind)
{
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    purging->posting =
        (struct posting){kind, pattern_kind, false, bytes_of(buffer_span(&job->text))};
    return purging;
}

static void finish(struct job *job, uint64_t purged)
{
    struct purging *purging = job->state;
    purging->purged = purged;
    purging->aftermath = aftermath_begin(&purging->posting);
    job->step = await_aftermath;
    job->is_waiting = true;
}

static void sweep_some(struct job *job)
{
    struct purging *purging = job->state;
    if (!tiers_sweep_step(&purging->sweep))
        finish(job, purging->sweep.removed);
}

static void begin_sweep(struct job *job, enum pattern_kind kind)
{
    struct purging *purging = begin(job, POSTING_PATTERN, kind);
    job->step = sweep_some;
    if (!tiers_sweep_begin(&purging->sweep, master_tiers(), kind, purging->posting.text))
        job_fail(job, "a prefix or tag has at most %zu bytes",
                 sizeof purging->sweep.sweep.pattern.text);
}

static void purge_one(struct job *job)
{
    finish(job,
           tiers_purge_key(master_tiers(), begin(job, POSTING_KEY, PATTERN_ALL)->posting.text));
}

static void purge_url(struct job *job, const char *what)
{
    if (!job_read_url(job, what))
        return;
    rules_apply(master.config, &job->text);
    purge_one(job);
}

static void purge_exact_key(struct job *job, const char *what)
{
    buffer_add_text(&job->text, what);
    purge_one(job);
}

static void purge_prefix(struct job *job, const char *what)
{
    if (what[0] == '/') {
        buffer_add_text(&job->text, what);
        begin_sweep(job, PATTERN_PATH);
    } else if (job_read_url(job, what)) {
        begin_sweep(job, PATTERN_PREFIX);
    }
}

static void purge_host(struct job *job, const char *what)
{
    struct authority authority;
    const char *fault = authority_parse(span_from(what), &authority);
    buffer_add_text(&job->text, what);
    if (fault)
        job_fail(job, "\"%.200s\" is not a host such as example.org: %s", what, fault);
    else
        begin_sweep(job, PATTERN_HOST);
}

static void purge_tag(struct job *job, const char *what)
{
    buffer_add_text(&job->text, what);
    if (*what == '\0' || strpbrk(what, " ,"))
        job_fail(job, "a tag is one word, without commas");
    else
        begin_sweep(job, PATTERN_TAG);
}

static void purge_all(struct job *job, const char *what)
{
    begin_sweep(job, PATTERN_ALL);
}

void command_purge(struct job *job)
{
    static const struct {
        const char *name;
        void (*begin)(struct job *job, const char *what);
    } kinds[] = {{"url", purge_url},   {"key", purge_exact_key}, {"prefix", purge_prefix},
                 {"host", purge_host}, {"tag", purge_tag},       {"all", purge_all}};
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        if (strcmp(job->words[1], kinds[i].name) == 0) {
            kinds[i].begin(job, job->words[2]);
            return;
        }
    }
    job_fail(job, "there is no such kind of purge");
}
