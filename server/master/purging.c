#include "server/master/purging.h"

#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/master/state.h"
#include "server/proxy/proxy.h"
#include "shm/purge.h"

static bool matches_all(void *context, const struct entry *entry)
{
    return true;
}

static bool matches_prefix(void *context, const struct entry *entry)
{
    return span_starts_with(span_of(entry_key(entry)), buffer_span(context));
}

static bool matches_path(void *context, const struct entry *entry)
{
    struct url url;
    return !url_parse(span_of(entry_key(entry)), &url) &&
           span_starts_with(url.path, buffer_span(context));
}

/* Without a port, every port of the host matches. */
static bool matches_host(void *context, const struct entry *entry)
{
    struct authority wanted;
    struct url url;
    return !authority_parse(buffer_span(context), &wanted) &&
           !url_parse(span_of(entry_key(entry)), &url) &&
           span_matches(url.authority.host, wanted.host) &&
           (wanted.port == 0 || wanted.port == url_port(&url));
}

static bool lists_tag(struct span list, struct span tag, bool (*same)(struct span, struct span))
{
    while (list.length > 0)
        for (struct span words = span_cut(&list, ','); words.length > 0;)
            if (same(span_trim(span_cut(&words, ' ')), tag))
                return true;
    return false;
}

/* By custom, Surrogate-Key tells letter case apart and Cache-Tag does not. */
static bool matches_tag(void *context, const struct entry *entry)
{
    static struct head head;
    parse_reply(&head, span_of(entry_head(entry)));
    for (const struct field *field = head.fields; field < head.fields + head.field_count; field++)
        if (field_is_in(field, HAS(SURROGATE_KEY) | HAS(CACHE_TAG)) &&
            lists_tag(field->value, buffer_span(context),
                      field->id == FIELD_CACHE_TAG ? span_matches : span_equals))
            return true;
    return false;
}

static void answer(struct job *job, uint64_t purged)
{
    job->answer = json_pack("{sI}", "purged", (json_int_t)purged);
}

static void sweep_some(struct job *job)
{
    struct sweep *sweep = job->state;
    if (!purge_sweep_step(sweep))
        answer(job, sweep->removed);
}

static void begin_sweep(struct job *job, bool (*matches)(void *, const struct entry *))
{
    struct sweep *sweep = job->state = must_allocate(sizeof *sweep);
    *sweep = (struct sweep){.store = &master.store, .matches = matches, .context = &job->text};
    purge_sweep_begin(sweep);
    job->step = sweep_some;
}

static void purge_one(struct job *job)
{
    struct bytes key = bytes_of(buffer_span(&job->text));
    answer(job, purge_key(&master.store, key, segment_hash(&master.segment, key)));
}

static void purge_url(struct job *job, const char *what)
{
    if (job_read_url(job, what))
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
        begin_sweep(job, matches_path);
    } else if (job_read_url(job, what)) {
        begin_sweep(job, matches_prefix);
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
        begin_sweep(job, matches_host);
}

static void purge_tag(struct job *job, const char *what)
{
    buffer_add_text(&job->text, what);
    if (*what == '\0' || strpbrk(what, " ,"))
        job_fail(job, "a tag is one word, without commas");
    else
        begin_sweep(job, matches_tag);
}

static void purge_all(struct job *job, const char *what)
{
    begin_sweep(job, matches_all);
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
