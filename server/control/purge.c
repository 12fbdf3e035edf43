/* Turns an operator's purge into a purge by URL or a sweep by pattern, publishes it to other
 * machines, and waits until it has taken effect. */
#include "server/control/purge.h"

#include "server/cache/pattern.h"
#include "server/cache/purge.h"
#include "server/config/registries.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "shm/base/assertion.h"
#include "shm/text/logins.h"

enum target {
    TARGET_URL,
    TARGET_KEY,
    TARGET_PREFIX,
    TARGET_HOST,
    TARGET_TAG,
    TARGET_REGISTRY,
    TARGET_ALL,
    TARGETS,
};

static const char *const target_names[TARGETS] = {
    [TARGET_URL] = "url",   [TARGET_KEY] = "key", [TARGET_PREFIX] = "prefix",
    [TARGET_HOST] = "host", [TARGET_TAG] = "tag", [TARGET_REGISTRY] = "registry",
    [TARGET_ALL] = "all",
};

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
                  &(struct purge_event){.kind = PURGE_OF_PATTERN,
                                        .pattern_kind = purging->sweep.sweep.pattern.kind,
                                        .text = bytes_of(buffer_span(&job->text))});
    job->step = await_purge;
}

/* Begins to purge the objects that match the pattern in `job->text`. */
static void begin_sweep(struct job *job, enum pattern_kind kind)
{
    ASSERT(!job->state && !job->answer);
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    job->step = sweep_some;
    if (!purge_pattern_begin(&purging->sweep, kind, buffer_span(&job->text)))
        job_fail(job, "a prefix or tag has at most %zu bytes",
                 sizeof purging->sweep.sweep.pattern.text);
}

/* Purges the URL or key in `job->text`. */
static void purge_text(struct job *job)
{
    ASSERT(!job->state && !job->answer);
    struct purging *purging = job->state = must_allocate(sizeof *purging);
    purge_url(&purging->purge, buffer_span(&job->text));
    purge_publish_url(&purging->purge, buffer_span(&job->text));
    job->step = await_purge;
}

void command_purge(struct job *job)
{
    const char *what = job->words[2];
    enum target target = 0;
    while (target < TARGETS && strcmp(job->words[1], target_names[target]) != 0)
        target++;
    switch (target) {
    case TARGET_URL:
        if (job_read_url(job, what))
            purge_text(job);
        break;
    case TARGET_KEY:
        buffer_add_text(&job->text, what);
        purge_text(job);
        break;
    case TARGET_PREFIX:
        if (what[0] == '/') {
            buffer_add_text(&job->text, what);
            begin_sweep(job, PATTERN_PATH);
        } else if (job_read_url(job, what)) {
            begin_sweep(job, PATTERN_PREFIX);
        }
        break;
    case TARGET_HOST: {
        struct authority authority;
        const char *fault = authority_parse(span_from(what), &authority);
        buffer_add_text(&job->text, what);
        if (fault)
            job_fail(job, "\"%.200s\" is not a host such as example.org: %s", excerpt_of(what).text,
                     fault);
        else
            begin_sweep(job, PATTERN_HOST);
        break;
    }
    case TARGET_TAG:
        buffer_add_text(&job->text, what);
        if (*what == '\0' || strpbrk(what, " ,"))
            job_fail(job, "a tag is one word, without commas");
        else
            begin_sweep(job, PATTERN_TAG);
        break;
    case TARGET_REGISTRY: {
        const struct registry *registry = registry_named(master.config, span_from(what));
        if (registry) {
            buffer_printf(&job->text, REGISTRY_TAG "%s", registry->name);
            begin_sweep(job, PATTERN_TAG);
        } else {
            job_fail(job, "there is no [registry %.80s]", excerpt_of(what).text);
        }
        break;
    }
    case TARGET_ALL:
        begin_sweep(job, PATTERN_ALL);
        break;
    case TARGETS:
        job_fail(job, "there is no such kind of purge");
        break;
    }
}
