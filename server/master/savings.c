#include "server/master/savings.h"

#include <unistd.h>

#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/log/savings_file.h"
#include "server/master/losses.h"
#include "server/master/state.h"
#include "shm/base/clock.h"
#include "shm/text/units.h"

enum {
    COLLECT_MS = 1000,
    ROWS_BEFORE_COMPACTING = 20000,
    HOURS_IN_MEMORY = 31 * HOURS_A_DAY,
};

/* What is in no file: all of it without [server] state, or while that cannot be written. */
static struct savings_table unwritten;
static size_t rows_since_compacting;
static uint32_t written_hour;
static int write_error;

static uint32_t hour_now(void)
{
    return (uint32_t)(time(NULL) / 3600);
}

static const char *explain(int error)
{
    return error == SAVINGS_TOO_NEW ? "a later version of cachectld has written there"
                                    : strerror(error);
}

static void take_saving(enum usage_kind kind, const char *name, const struct usage *usage)
{
    struct savings_row row = {hour_now(), kind, *usage};
    snprintf(row.name, sizeof row.name, "%s", name);
    if (kind < SAVINGS_KINDS)
        savings_table_add(&unwritten, &row);
}

static void take(enum usage_kind kind, const char *name, const struct usage *usage)
{
    take_saving(kind, name, usage);
    losses_add(kind, name, usage);
}

void savings_recover(const struct segment *segment)
{
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        usage_take(&segment->slots[slot].usage, take_saving);
}

static void compact(int folder)
{
    if (rows_since_compacting > 0)
        savings_file_compact(folder, written_hour / HOURS_A_DAY);
    rows_since_compacting = 0;
}

static int write_first_hour(int folder)
{
    uint32_t hour = unwritten.rows->hour;
    size_t count = 1;
    while (count < unwritten.count && unwritten.rows[count].hour == hour)
        count++;
    if (hour != written_hour || rows_since_compacting > ROWS_BEFORE_COMPACTING)
        compact(folder);
    int error = savings_file_append(folder, unwritten.rows, count);
    if (error)
        return error;
    savings_table_drop_first(&unwritten, count);
    rows_since_compacting += count;
    written_hour = hour;
    return 0;
}

static void write_out(const char *state, bool is_last)
{
    int folder;
    int error = savings_folder_open(state, &folder);
    savings_table_merge(&unwritten);
    while (!error && unwritten.count > 0)
        error = write_first_hour(folder);
    if (!error && is_last)
        compact(folder);
    if (folder >= 0)
        close(folder);
    if (error && error != write_error)
        report("cannot keep the savings in %s: %s; until that is mended, they end with this server",
               state, explain(error));
    write_error = error;
}

static void bound_unwritten(void)
{
    static size_t trimmed_count;
    if (unwritten.count < trimmed_count + ROWS_BEFORE_COMPACTING)
        return;
    savings_table_trim(&unwritten);
    size_t old = 0;
    while (old < unwritten.count && unwritten.rows[old].hour + HOURS_IN_MEMORY < hour_now())
        old++;
    savings_table_drop_first(&unwritten, old);
    trimmed_count = unwritten.count;
}

/* Counts stay in the segment until they can be written at once, so a kill loses none. */
static void collect(bool is_last)
{
    static bool has_tried;
    for (uint32_t slot = 0; slot < segment_slots_used(&master.segment); slot++)
        usage_take(&master.segment.slots[slot].usage, take);
    if (master.config->server.state && (unwritten.count > 0 || is_last || !has_tried))
        write_out(master.config->server.state, is_last);
    has_tried = true;
    bound_unwritten();
}

void savings_poll(void)
{
    static int64_t next_ms;
    bool is_due = clock_ms() >= next_ms;
    for (uint32_t slot = 0; slot < segment_slots_used(&master.segment) && !is_due; slot++)
        is_due = usage_is_crowded(&master.segment.slots[slot].usage);
    if (!is_due)
        return;
    next_ms = clock_ms() + COLLECT_MS;
    collect(false);
    losses_poll();
}

void savings_close(void)
{
    collect(true);
    savings_table_free(&unwritten);
}

struct query {
    enum usage_kind kind;
    uint32_t first_hour, last_hour;
    uint32_t next_day;
    struct savings_table names;
    int error;
    struct usage hours[]; /* of all hosts, from the first hour on */
};

static void count_row(void *context, const struct savings_row *row)
{
    struct query *query = context;
    if (row->hour < query->first_hour || row->hour > query->last_hour)
        return;
    if (row->kind == USAGE_HOST)
        usage_add(&query->hours[row->hour - query->first_hour], &row->usage);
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
    return figures;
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
        if (usage->figures[USAGE_REQUESTS] == 0 && usage->figures[USAGE_BYTES] == 0)
            continue;
        json_t *row = figures_of(usage);
        json_object_set_new(row, "time", json_integer(hour * INT64_C(3600)));
        json_array_append_new(all, row);
    }
    return all;
}

static void read_day(struct query *query, uint32_t day)
{
    int folder = -1;
    const char *state = master.config->server.state;
    int error = state ? savings_folder_open(state, &folder) : 0;
    if (folder >= 0) {
        error = savings_file_read(folder, day, count_row, query);
        close(folder);
    }
    query->error = error ? error : query->error;
}

static json_t *caveat_of(const struct query *query)
{
    int error = query->error ? query->error : write_error;
    if (!master.config->server.state)
        return json_string(
            "These end with the server. To keep them, set [server] state to a folder.");
    return error ? json_sprintf("Some may be missing, since [server] state cannot be used: %s.",
                                explain(error))
                 : json_string("");
}

static void read_next_day(struct job *job)
{
    struct query *query = job->state;
    read_day(query, query->next_day);
    if (query->next_day++ < query->last_hour / HOURS_A_DAY)
        return;
    for (size_t i = 0; i < unwritten.count; i++)
        count_row(query, &unwritten.rows[i]);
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
    collect(false);
    uint32_t last = hour_now();
    uint32_t span = (uint32_t)days * HOURS_A_DAY;
    uint32_t first = last >= span ? last - span + 1 : 0;
    struct query *query = job->state = must_allocate(sizeof *query + span * sizeof *query->hours);
    *query = (struct query){kind, first, last, first / HOURS_A_DAY};
    job->step = read_next_day;
    job->end = end_query;
}
