/* Adds up the savings of a period, by name and by hour. Each step of the job reads the file of one
 * day. */
#include "server/control/savings.h"

#include "server/instance/state.h"
#include "server/io/memory.h"
#include "server/stats/savings.h"
#include "shm/text/units.h"

struct query {
    enum usage_kind kind;
    uint32_t first_hour, last_hour;
    uint32_t next_day;          /* the day whose file the next step reads */
    struct savings_table names; /* the total of each name of `kind` */
    int error;                  /* the errno of the last file that could not be read, or 0 */
    struct usage hours[];       /* the total of all hosts in each hour, from `first_hour` on */
};

static void count_row(void *context, const struct savings_row *row)
{
    struct query *query = context;
    if (row->hour < query->first_hour || row->hour > query->last_hour)
        return;
    if (row->kind == USAGE_HOST)
        usage_add(&query->hours[row->hour - query->first_hour], &row->usage);
    /* With the hour cleared, all rows of one name merge into one. */
    struct savings_row timeless = *row;
    timeless.hour = 0;
    if (row->kind == query->kind)
        savings_table_add(&query->names, &timeless);
}

static json_t *figures_of(const struct usage *usage)
{
    json_t *figures = json_object();
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        json_object_set_new(figures, usage_figure_names[figure],
                            json_integer((json_int_t)(usage->figures[figure] & INT64_MAX)));
    json_object_set_new(figures, "saved_bytes", json_integer(usage_saved_bytes(usage)));
    return figures;
}

/* Gives a row to the traffic that belongs to no registry, so that all views have the same total.
 * The counts of a host and of its registry may be collected a moment apart. */
static void add_unnamed_rest(struct query *query)
{
    struct savings_row rest = {.kind = query->kind, .name = "(none)"};
    for (uint32_t hour = query->first_hour; hour <= query->last_hour; hour++)
        usage_add(&rest.usage, &query->hours[hour - query->first_hour]);
    for (size_t i = 0; i < query->names.count; i++) {
        for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++) {
            uint64_t named = query->names.rows[i].usage.figures[figure];
            uint64_t *left = &rest.usage.figures[figure];
            *left -= named < *left ? named : *left;
        }
    }
    if (!usage_is_empty(&rest.usage))
        savings_table_add(&query->names, &rest);
}

static json_t *names_of(struct savings_table *names)
{
    json_t *all = json_array();
    savings_table_merge(names);
    for (size_t i = 0; i < names->count; i++) {
        json_t *row = json_pack("{so}", "name", json_text(span_from(names->rows[i].name)));
        json_object_update_new(row, figures_of(&names->rows[i].usage));
        json_array_append_new(all, row);
    }
    return all;
}

static json_t *hours_of(const struct query *query)
{
    json_t *all = json_array();
    for (uint32_t hour = query->first_hour; hour <= query->last_hour; hour++) {
        const struct usage *usage = &query->hours[hour - query->first_hour];
        if (usage_is_empty(usage))
            continue;
        json_t *row = figures_of(usage);
        json_object_set_new(row, "time", json_integer(hour * INT64_C(3600)));
        json_array_append_new(all, row);
    }
    return all;
}

/* Returns a sentence on why the figures may be incomplete or may not last, or an empty string. */
static json_t *caveat_of(const struct query *query)
{
    int error = query->error ? query->error : savings_write_error();
    if (!master.config->server.state)
        return json_string(
            "These end with the server. To keep them, set [server] state to a folder.");
    return error ? json_sprintf("Some may be missing, since [server] state cannot be used: %s.",
                                savings_explain_error(error))
                 : json_string("");
}

static void read_next_day(struct job *job)
{
    struct query *query = job->state;
    int error = savings_read_day(query->next_day, count_row, query);
    if (error)
        query->error = error;
    if (query->next_day++ < query->last_hour / HOURS_A_DAY)
        return;
    savings_read_unwritten(count_row, query);
    if (query->kind == USAGE_REGISTRY)
        add_unnamed_rest(query);
    job->answer = json_pack("{so so so}", "names", names_of(&query->names), "hours",
                            hours_of(query), "caveat", caveat_of(query));
}

static void end_query(struct job *job)
{
    struct query *query = job->state;
    savings_table_free(&query->names);
}

void command_savings(struct job *job)
{
    enum usage_kind kind = 0;
    uint64_t days;
    while (kind < SAVINGS_KINDS && strcmp(job->words[1], savings_kind_names[kind]) != 0)
        kind++;
    if (kind == SAVINGS_KINDS || !parse_count(job->words[2], &days) || days < 1 ||
        days > SAVINGS_DAYS) {
        job_fail(job, "savings are kept by host, client and registry, for 1 to %d days",
                 SAVINGS_DAYS);
        return;
    }
    savings_collect();
    uint32_t last = savings_hour_now();
    uint32_t span = (uint32_t)days * HOURS_A_DAY;
    uint32_t first = last >= span ? last - span + 1 : 0;
    struct query *query = job->state = must_allocate(sizeof *query + span * sizeof *query->hours);
    *query = (struct query){
        .kind = kind, .first_hour = first, .last_hour = last, .next_day = first / HOURS_A_DAY};
    job->step = read_next_day;
    job->end = end_query;
}
