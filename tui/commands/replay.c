#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "shm/base/array.h"
#include "shm/text/units.h"
#include "shm/text/words.h"
#include "tui/commands/commands.h"
#include "tui/replay/report.h"

enum {
    LIST_MAX = 64,
    DISK_SIZE_MIN = 1024 * 1024,
};

struct plan {
    struct trial common;
    uint32_t policies[LIST_MAX];
    uint64_t capacities[LIST_MAX];
    uint64_t disk_sizes[LIST_MAX]; /* one 0 if there is no disk */
    size_t policy_count, capacity_count, disk_count;
    bool max_object_is_auto;
    struct form form;
};

/* Each of these returns false after saying what is wrong. */

static bool add_policy(struct plan *plan, const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (uint32_t policy = 0; policy <= POLICY_OPTIMAL; policy++) {
        const char *candidate = trial_policy_name(&(struct trial){.tuning.policy = policy});
        if (strcasecmp(name, candidate) == 0) {
            ARRAY_APPEND(plan->policies, plan->policy_count) = policy;
            return true;
        }
        suggestion_consider(&suggestion, candidate);
    }
    if (suggestion.best)
        return !misuse("unknown policy \"%s\"; did you mean \"%s\"?", name, suggestion.best);
    char all[256] = "";
    for (uint32_t policy = 0; policy < POLICY_COUNT; policy++)
        snprintf(all + strlen(all), sizeof all - strlen(all), "%s, ", policy_names[policy]);
    return !misuse("unknown policy \"%s\"; there are %sand optimal", name, all);
}

static bool add_capacity(struct plan *plan, const char *text)
{
    uint64_t *capacity = &ARRAY_APPEND(plan->capacities, plan->capacity_count);
    if (plan->common.by_bytes)
        return (parse_size(text, capacity) && *capacity > 0) ||
               !misuse("--size takes sizes above 0, such as 256M; not \"%s\"", text);
    return (parse_count(text, capacity) && *capacity > 0) ||
           !misuse("--objects takes whole numbers above 0; not \"%s\"", text);
}

static bool add_disk_size(struct plan *plan, const char *text)
{
    uint64_t *size = &ARRAY_APPEND(plan->disk_sizes, plan->disk_count);
    return (parse_size(text, size) && *size >= DISK_SIZE_MIN && *size <= INT64_MAX) ||
           !misuse("--disk-size takes sizes from 1M, such as 50G; not \"%s\"", text);
}

static bool read_list(struct plan *plan, const char *list, bool (*add)(struct plan *, const char *))
{
    char *copy = list ? strdup(list) : NULL;
    bool sound = copy != NULL;
    size_t count = 0;
    for (char *rest = copy, *item; sound && (item = strsep(&rest, ","));)
        sound = ++count <= LIST_MAX ? add(plan, text_trim(item))
                                    : !misuse("a list has at most %d items", LIST_MAX);
    free(copy);
    return sound;
}

static bool read_tuning(struct tuning *tuning, const char *const *values)
{
    const char *distance = values[OPTION_DISTANCE] ? values[OPTION_DISTANCE] : "auto";
    const char *optimise = values[OPTION_OPTIMISE] ? values[OPTION_OPTIMISE] : "both";
    uint64_t share = SHARE_AUTO;
    uint64_t hits = PROMOTE_AFTER_DEFAULT;
    if (strcasecmp(distance, "auto") != 0 &&
        (!parse_share(distance, &share) || share > SHARE_WHOLE))
        return !misuse("--distance takes a share from 0%% to 100%%, or auto; not \"%s\"", distance);
    uint32_t aim = 0;
    while (aim < OPTIMISE_COUNT && strcasecmp(optimise, optimise_names[aim]) != 0)
        aim++;
    if (aim == OPTIMISE_COUNT)
        return !misuse("--optimise takes both, hits or bytes; not \"%s\"", optimise);
    if (values[OPTION_PROMOTE_AFTER] && (!parse_count(values[OPTION_PROMOTE_AFTER], &hits) ||
                                         hits == 0 || hits > PROMOTE_AFTER_MAX))
        return !misuse("--promote-after takes a number from 1 to %d", PROMOTE_AFTER_MAX);
    *tuning = (struct tuning){
        .distance = (uint32_t)share, .optimise = aim, .promote_after = (uint32_t)hits};
    return true;
}

static bool read_form(struct form *form, const char *const *values)
{
    static const char *const names[] = {[FORMAT_SQUID] = "squid",
                                        [FORMAT_COMMON] = "common",
                                        [FORMAT_JSON] = "json",
                                        [FORMAT_TABLE] = "table"};
    form->format = FORMATS;
    for (enum trace_format format = 0; values[OPTION_FORMAT] && format <= FORMAT_TABLE; format++)
        form->format =
            strcasecmp(values[OPTION_FORMAT], names[format]) == 0 ? format : form->format;
    if (values[OPTION_FORMAT] && form->format == FORMATS)
        return !misuse("--format takes squid, common, json or table; not \"%s\"",
                       values[OPTION_FORMAT]);
    return !values[OPTION_COLUMNS] || columns_choose(&form->columns, values[OPTION_COLUMNS]) ||
           !misuse("--columns takes a list such as key=2,size=bytes, of key, size, time, host, "
                   "query, method and status; not \"%s\"",
                   values[OPTION_COLUMNS]);
}

static bool read_max_object(struct plan *plan, const char *text)
{
    plan->max_object_is_auto = text && strcasecmp(text, "auto") == 0 && plan->common.by_bytes;
    return !text || plan->max_object_is_auto ||
           (parse_size(text, &plan->common.max_object) && plan->common.max_object > 0) ||
           !misuse("--max-object takes a size such as 32M, or with --size, auto; not \"%s\"", text);
}

static bool is_segment_size(uint64_t size)
{
    return size >= CACHE_SIZE_MIN && size <= CACHE_SIZE_MAX;
}

/* With a disk, the trial is of a real server, so its memory has a server's limits. */
static bool read_disk(struct plan *plan, const char *const *values)
{
    const char *index = values[OPTION_DISK_INDEX];
    if (!values[OPTION_DISK_SIZE]) {
        plan->disk_count = 1;
        return !index || !misuse("--disk-index needs --disk-size");
    }
    if (!plan->common.by_bytes)
        return !misuse("--disk-size needs --size for the memory, and not --objects");
    for (size_t i = 0; i < plan->capacity_count; i++)
        if (!is_segment_size(plan->capacities[i]))
            return !misuse("with --disk-size, --size takes sizes from %s to %s",
                           format_size(CACHE_SIZE_MIN).text, format_size(CACHE_SIZE_MAX).text);
    if (index && strcasecmp(index, "auto") != 0 &&
        !(parse_size(index, &plan->common.disk_index) && is_segment_size(plan->common.disk_index)))
        return !misuse("--disk-index takes a size from %s to %s, or auto; not \"%s\"",
                       format_size(CACHE_SIZE_MIN).text, format_size(CACHE_SIZE_MAX).text, index);
    plan->max_object_is_auto |= !values[OPTION_MAX_OBJECT];
    return read_list(plan, values[OPTION_DISK_SIZE], add_disk_size);
}

static bool read_plan(struct plan *plan, const struct arguments *arguments)
{
    const char *const *values = arguments->values;
    if (!values[OPTION_OBJECTS] == !values[OPTION_SIZE])
        return !misuse("replay takes either --objects or --size");
    plan->common.by_bytes = values[OPTION_SIZE] != NULL;
    plan->common.with_what_if = arguments->given & WITH(WHAT_IF);
    for (uint32_t policy = 0; !values[OPTION_POLICY] && policy < POLICY_COUNT; policy++)
        ARRAY_APPEND(plan->policies, plan->policy_count) = policy;
    return read_tuning(&plan->common.tuning, values) && read_form(&plan->form, values) &&
           read_max_object(plan, values[OPTION_MAX_OBJECT]) &&
           read_list(plan, values[plan->common.by_bytes ? OPTION_SIZE : OPTION_OBJECTS],
                     add_capacity) &&
           read_disk(plan, values) &&
           (!values[OPTION_POLICY] || read_list(plan, values[OPTION_POLICY], add_policy));
}

static void tell_of_faults(const struct trace_file *file)
{
    bool one = file->unreadable == 1;
    if (file->error[0])
        fail("%s:%s", file->name, file->error);
    else if (file->unreadable)
        fail("%s line%s cannot be read as %s, and %s left out; the first is %s:%" PRIu64 ": %s",
             format_count(file->unreadable).text, one ? "" : "s", format_name(file->form.format),
             one ? "is" : "are", file->name, file->first_unreadable, file->first_unreadable_text);
}

static bool load(struct trace *trace, struct trace_file *files, size_t count, bool needs_sizes)
{
    bool read = trace_read(trace, files, count);
    const char *name = count == 1 ? files->name : "the input";
    for (size_t i = 0; i < count; i++)
        tell_of_faults(&files[i]);
    if (!read)
        return false;
    if (trace->request_count == 0)
        return !fail("%s holds no request that a cache could answer%s", name,
                     trace->unstorable ? "; if its method or status is misread, see --columns"
                                       : "");
    if (trace->cut_queries)
        fail("Squid has cut the query strings off %s requests, so different objects count as one "
             "and the hit ratio is too high; log with strip_query_terms off",
             format_count(trace->cut_queries).text);
    if (trace->never_repeats)
        fail("no key comes twice in %s, so nothing can be a hit; if the keys are not its URLs or "
             "objects, name those with --columns",
             name);
    if (trace->may_mix_sites)
        fail("these files cover the same time and name no hosts, so they are taken to be of one "
             "site; "
             "if they are not, the hit ratio is too high: log the host too");
    if (needs_sizes && !trace->has_sizes)
        fail("%s gives no sizes, so each object counts as one byte; --objects suits it better",
             name);
    return true;
}

static bool open_file(struct trace_file *file, const char *path, const struct form *form)
{
    bool piped = strcmp(path, "-") == 0;
    *file =
        (struct trace_file){piped ? "standard input" : path,
                            piped ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC), *form};
    return file->fd >= 0 || !fail("%s: %s", path, strerror(errno));
}

static void run_plan(const struct plan *plan, const struct trace *trace, bool json)
{
    size_t count = plan->capacity_count * plan->disk_count * plan->policy_count;
    struct trial *trials = replay_resize(NULL, count, sizeof *trials);
    for (size_t i = 0; i < count; i++) {
        trials[i] = plan->common;
        trials[i].capacity = plan->capacities[i / plan->policy_count / plan->disk_count];
        trials[i].disk_size = plan->disk_sizes[i / plan->policy_count % plan->disk_count];
        if (!trials[i].disk_index)
            trials[i].disk_index = disk_index_size_for(trials[i].disk_size);
        if (plan->max_object_is_auto)
            trials[i].max_object = max_object_for(trials[i].capacity);
        trials[i].tuning.policy = plan->policies[i % plan->policy_count];
        trial_run(&trials[i], trace);
    }
    (json ? report_json : report_table)(trace, trials, count);
    free(trials);
}

int run_replay(struct instance *instance, const struct arguments *arguments)
{
    struct plan plan = {0};
    if (!read_plan(&plan, arguments))
        return EXIT_USAGE;
    struct trace trace = {0};
    size_t count = arguments->word_count - 1;
    size_t opened = 0;
    struct trace_file *files = replay_resize(NULL, count, sizeof *files);
    while (opened < count && open_file(&files[opened], arguments->words[opened + 1], &plan.form))
        opened++;
    bool loaded = opened == count && load(&trace, files, count, plan.common.by_bytes);
    if (loaded)
        run_plan(&plan, &trace, arguments->given & WITH(JSON));
    trace_free(&trace);
    while (opened > 0)
        close(files[--opened].fd);
    free(files);
    return loaded ? EXIT_SUCCESS : EXIT_FAILURE;
}
