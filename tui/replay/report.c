#include "tui/replay/report.h"

#include <stdlib.h>

#include "shm/base/clock.h"
#include "shm/text/units.h"
#include "shm/text/words.h"
#include "tui/measures_json.h"
#include "tui/remote.h"

static bool has_distance(const struct trial *trial)
{
    return trial->tuning.policy != POLICY_OPTIMAL && policy_get(trial->tuning.policy)->has_distance;
}

static struct figure linger_figure(const struct trace *trace, const struct lingering *linger)
{
    if (linger->objects == 0)
        return (struct figure){"-"};
    return trace->has_times ? format_duration(linger->ticks * TICK_MS / linger->objects)
                            : format_count(linger->requests / linger->objects);
}

static void print_what_if(const struct trial *trial)
{
    if (!trial->can_tell)
        puts("  too few requests to tell what else would achieve");
    for (enum shadow_id id = SHADOW_DISTANCES; trial->can_tell && id < SHADOWS; id++) {
        char label[32];
        what_if_label(&trial->what_if[id], id, label, sizeof label);
        if (what_if_matters(&trial->what_if[id], id))
            printf("  %-24s %6s\n", label, format_ratio(trial->what_if[id].hit_ratio, 1).text);
    }
}

static void print_row(const struct trace *trace, const struct trial *trial)
{
    char size[2 * sizeof(struct figure)];
    snprintf(size, sizeof size, "%s%s%s",
             (trial->by_bytes ? format_size : format_count)(trial->capacity).text,
             trial->disk_size ? "+" : "",
             trial->disk_size ? format_size(trial->disk_size).text : "");
    printf("%10s %-12s %9s %10s %8s", size, trial_policy_name(trial),
           format_ratio((double)trial->hits, trace->request_count).text,
           format_ratio((double)trial->hit_bytes, trace->has_sizes ? (double)trace->bytes : 0).text,
           format_ratio(trial->final_distance, has_distance(trial) ? SHARE_WHOLE : 0).text);
    for (unsigned class = 0; class < HIT_CLASSES; class ++)
        printf(" %8s", linger_figure(trace, &trial->measures.linger[class]).text);
    putchar('\n');
    if (trial->with_what_if && trial->tuning.policy != POLICY_OPTIMAL)
        print_what_if(trial);
}

/* Returns a text to free. */
static char *describe_file(const struct trace_file *file)
{
    char columns[640];
    char text[1024];
    columns_describe(&file->form.columns, columns, sizeof columns);
    snprintf(text, sizeof text, "%.200s is read as %s%s%s", file->name,
             file->sample.count ? format_name(file->form.format) : "empty",
             *columns ? ", with " : "", columns);
    return text_printable(text, strlen(text), false);
}

static json_t *describe_files(const struct trace *trace)
{
    json_t *descriptions = json_array();
    for (size_t i = 0; i < trace->file_count; i++) {
        char *text = describe_file(&trace->files[i]);
        json_array_append_new(descriptions, json_string(text));
        free(text);
    }
    return descriptions;
}

static bool have_same_sizes(const struct trial *a, const struct trial *b)
{
    return a->capacity == b->capacity && a->disk_size == b->disk_size;
}

void report_table(const struct trace *trace, const struct trial *trials, size_t count)
{
    for (size_t i = 0; i < trace->file_count; i++) {
        char *text = describe_file(&trace->files[i]);
        puts(text);
        free(text);
    }
    printf("%s requests for %s objects", format_count(trace->request_count).text,
           format_count(trace->object_count).text);
    if (trace->has_sizes)
        printf(", %s in all", format_size(trace->bytes).text);
    if (trace->unstorable)
        printf("; %s that no cache could answer are left out",
               format_count(trace->unstorable).text);
    printf("\n\n%80s\n", trace->has_times ? "LINGER, IF HIT" : "LINGER IN REQUESTS, IF HIT");
    printf("%10s %-12s %9s %10s %8s %8s %8s %8s\n", trials->by_bytes ? "SIZE" : "OBJECTS", "POLICY",
           "HIT RATIO", "BYTE RATIO", "DISTANCE", "NEVER", "ONCE", "MORE");
    for (size_t i = 0; i < count; i++) {
        if (i > 1 && !have_same_sizes(&trials[i], &trials[i - 1]) &&
            have_same_sizes(&trials[i - 1], &trials[i - 2]))
            putchar('\n');
        print_row(trace, &trials[i]);
    }
}

static json_t *trial_json(const struct trace *trace, const struct trial *trial)
{
    json_t *result =
        json_pack("{ss sI sI sI sI sI so so so so sI sI}", "policy", trial_policy_name(trial),
                  trial->by_bytes ? "size" : "objects", (json_int_t)trial->capacity, "requests",
                  (json_int_t)trace->request_count, "hits", (json_int_t)trial->hits, "bytes",
                  (json_int_t)trace->bytes, "hit_bytes", (json_int_t)trial->hit_bytes, "hit_ratio",
                  json_share((double)trial->hits, trace->request_count), "byte_hit_ratio",
                  json_share((double)trial->hit_bytes, (double)trace->bytes), "distance",
                  json_share(trial->final_distance, has_distance(trial) ? SHARE_WHOLE : 0),
                  "linger", linger_json(&trial->measures, trace->has_times), "unstorable",
                  (json_int_t)trace->unstorable, "unreadable_lines", (json_int_t)trace->unreadable);
    json_object_set_new(result, "files", describe_files(trace));
    if (trial->disk_size)
        json_object_update_new(result,
                               json_pack("{sI sI so}", "disk_size", (json_int_t)trial->disk_size,
                                         "disk_index", (json_int_t)trial->disk_index, "disk_hits",
                                         trial->tuning.policy == POLICY_OPTIMAL
                                             ? json_null()
                                             : json_integer((json_int_t)trial->disk_hits)));
    json_t *what_if = json_array();
    for (enum shadow_id id = SHADOW_TWIN; trial->can_tell && id < SHADOWS; id++)
        if (what_if_matters(&trial->what_if[id], id))
            json_array_append_new(what_if, what_if_json(&trial->what_if[id], id));
    if (trial->with_what_if)
        json_object_set(result, "what_if", trial->can_tell ? what_if : json_null());
    json_decref(what_if);
    return result;
}

void report_json(const struct trace *trace, const struct trial *trials, size_t count)
{
    json_t *results = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(results, trial_json(trace, &trials[i]));
    json_print(results);
}
