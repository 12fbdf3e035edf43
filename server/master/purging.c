#include "server/master/purging.h"

#include "server/config/rules.h"
#include "server/io/memory.h"
#include "server/master/state.h"
#include "server/proxy/cache/pattern.h"
#include "server/proxy/proxy.h"
#include "shm/purge.h"

/* The disk goes first, or an object might come back from it. An object that is in both counts once.
 */
struct purging {
    enum pattern_kind kind;
    struct sweep sweep;
    uint64_t purged, sync;
};

static void await_sync(struct job *job)
{
    const struct purging *purging = job->state;
    if (!master.disk || disk_has_synced(master.disk, purging->sync))
        job->answer = json_pack("{sI}", "purged", (json_int_t)purging->purged);
}

static void count(struct purging *purging, uint64_t removed)
{
    purging->purged = removed > purging->purged ? removed : purging->purged;
}

static void finish(struct job *job)
{
    struct purging *purging = job->state;
    purging->sync = master.disk ? disk_ask_to_sync(master.disk) : 0;
    job->step = await_sync;
    job->is_waiting = true;
}

static void sweep_tier(struct job *job, struct store *store)
{
    struct purging *purging = job->state;
    if (!purge_sweep_begin(&purging->sweep, store, purging->kind,
                           bytes_of(buffer_span(&job->text))))
        job_fail(job, "a prefix or tag has at most %zu bytes", sizeof purging->sweep.pattern.text);
}

static void sweep_some(struct job *job)
{
    struct purging *purging = job->state;
    if (purge_sweep_step(&purging->sweep))
        return;
    count(purging, purging->sweep.removed);
    if (purging->sweep.store == &master.store)
        finish(job);
    else
        sweep_tier(job, &master.store);
}

static void begin_sweep(struct job *job, enum pattern_kind kind)
{
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    purging->kind = kind;
    job->step = sweep_some;
    sweep_tier(job, master.disk ? &master.disk_index : &master.store);
}

static void purge_one(struct job *job)
{
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    struct bytes key = bytes_of(buffer_span(&job->text));
    if (master.disk)
        count(purging, purge_key(&master.disk_index, key, segment_hash(&master.disk->index, key)));
    count(purging, purge_key(&master.store, key, segment_hash(&master.segment, key)));
    finish(job);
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
