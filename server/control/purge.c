#include "server/control/purge.h"

#include "server/cache/pattern.h"
#include "server/cache/purge.h"
#include "server/config/registries.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "shm/text/logins.h"

struct purging {
    struct purge purge;
    struct purge_sweep sweep;
};

bool purge_has_succeeded(struct job *job, const struct purge *purge)
{
    enum purge_state state = purge_state(purge, PURGE_TIMEOUT_MS);
    if (state == PURGE_UNLOGGED)
        job_fail(job, PURGE_UNLOGGED_TEXT);
    return state == PURGE_DONE;
}

static void await_purge(struct job *job)
{
    const struct purging *purging = job->state;
    job->is_waiting = true;
    if (purge_has_succeeded(job, &purging->purge))
        job->answer = json_pack("{sI sb so*}", "purged", (json_int_t)purging->purge.removed,
                                "passed_on", master.segment.header->purge_ring.wants_own != 0,
                                "hint", purging->purge.removed ? NULL : job_url_hint(job));
}

static void sweep_some(struct job *job)
{
    struct purging *purging = job->state;
    if (purge_pattern_step(&purging->sweep, &purging->purge))
        return;
    purge_publish(&purging->purge,
                  &(struct purge_event){PURGE_OF_PATTERN, purging->sweep.sweep.pattern.kind,
                                        .text = bytes_of(buffer_span(&job->text))});
    job->step = await_purge;
}

static void begin_sweep(struct job *job, enum pattern_kind kind)
{
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    job->step = sweep_some;
    if (!purge_pattern_begin(&purging->sweep, kind, buffer_span(&job->text)))
        job_fail(job, "a prefix or tag has at most %zu bytes",
                 sizeof purging->sweep.sweep.pattern.text);
}

static void purge_text(struct job *job)
{
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    purge_url(&purging->purge, buffer_span(&job->text));
    purge_publish_url(&purging->purge, buffer_span(&job->text));
    job->step = await_purge;
}

static void purge_typed_url(struct job *job, const char *what)
{
    if (job_read_url(job, what))
        purge_text(job);
}

static void purge_exact_key(struct job *job, const char *what)
{
    buffer_add_text(&job->text, what);
    purge_text(job);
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
        job_fail(job, "\"%.200s\" is not a host such as example.org: %s", excerpt_of(what).text,
                 fault);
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

static void purge_registry(struct job *job, const char *what)
{
    const struct registry *registry = registry_named(master.config, span_from(what));
    if (!registry) {
        job_fail(job, "there is no [registry %.80s]", excerpt_of(what).text);
        return;
    }
    buffer_printf(&job->text, REGISTRY_TAG "%s", registry->name);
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
    } kinds[] = {{"url", purge_typed_url},    {"key", purge_exact_key}, {"prefix", purge_prefix},
                 {"host", purge_host},        {"tag", purge_tag},       {"all", purge_all},
                 {"registry", purge_registry}};
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        if (strcmp(job->words[1], kinds[i].name) == 0) {
            kinds[i].begin(job, job->words[2]);
            return;
        }
    }
    job_fail(job, "there is no such kind of purge");
}
