/* Moves the workers' counts from the segment to the savings files, by way of a table in memory. */
#include "server/stats/savings.h"

#include <stdio.h>
#include <unistd.h>

#include "server/instance/state.h"
#include "server/io/report.h"
#include "server/stats/losses.h"
#include "shm/base/assertion.h"
#include "shm/base/clock.h"

enum {
    COLLECT_MS = 1000,
    ROWS_BEFORE_COMPACTING = 20000,
    HOURS_IN_MEMORY = 31 * HOURS_A_DAY,
};

/* The rows that are in no file yet. Rows stay here if [server] state is not set or cannot be
 * written. */
static struct savings_table unwritten;
static size_t rows_since_compacting;
static uint32_t written_hour; /* the hour of the rows that were appended last */
static int write_error;

uint32_t savings_hour_now(void)
{
    return (uint32_t)(time(NULL) / 3600);
}

const char *savings_explain_error(int error)
{
    return error == SAVINGS_TOO_NEW ? "a later version of cachectld has written there"
                                    : strerror(error);
}

static void add_to_savings(enum usage_kind kind, const char *name, const struct usage *usage)
{
    struct savings_row row = {.hour = savings_hour_now(), .kind = kind, .usage = *usage};
    snprintf(row.name, sizeof row.name, "%s", name);
    if (kind < SAVINGS_KINDS)
        savings_table_add(&unwritten, &row);
}

static void add_to_savings_and_losses(enum usage_kind kind, const char *name,
                                      const struct usage *usage)
{
    add_to_savings(kind, name, usage);
    losses_add(kind, name, usage);
}

void savings_recover(const struct segment *segment)
{
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        usage_collect(&segment->slots[slot].usage, add_to_savings);
}

/* Compacts the file that was last appended to, if it has grown since it was last compacted. */
static void compact(int folder)
{
    if (rows_since_compacting > 0)
        savings_file_compact(folder, written_hour / HOURS_A_DAY);
    rows_since_compacting = 0;
}

/* Moves the rows of the earliest hour from `unwritten`, which is sorted, to their file. Returns 0
 * or an errno. */
static int write_first_hour(int folder)
{
    ASSERT(unwritten.count > 0);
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

/* Writes all unwritten rows. A failure is logged only if it differs from the previous one. */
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
               state, savings_explain_error(error));
    write_error = error;
}

/* Limits the memory that rows take while they cannot be written, by trimming the table and dropping
 * its oldest hours. */
static void bound_unwritten(void)
{
    static size_t trimmed_count;
    if (unwritten.count < trimmed_count + ROWS_BEFORE_COMPACTING)
        return;
    savings_table_trim(&unwritten);
    size_t old = 0;
    while (old < unwritten.count && unwritten.rows[old].hour + HOURS_IN_MEMORY < savings_hour_now())
        old++;
    savings_table_drop_first(&unwritten, old);
    trimmed_count = unwritten.count;
}

/* Takes the workers' counts and writes them at once. Until then they stay in the segment, where
 * savings_recover() finds them if the master is killed. */
static void collect(bool is_last)
{
    static bool has_tried;
    for (uint32_t slot = 0; slot < segment_slots_used(&master.segment); slot++)
        usage_collect(&master.segment.slots[slot].usage, add_to_savings_and_losses);
    /* The first call tries the folder even with no rows, to report a fault at the start. */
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

void savings_collect(void)
{
    collect(false);
}

int savings_read_day(uint32_t day, savings_row_reader *reader, void *context)
{
    int folder = -1;
    const char *state = master.config->server.state;
    int error = state ? savings_folder_open(state, &folder) : 0;
    if (folder >= 0) {
        error = savings_file_read(folder, day, reader, context);
        close(folder);
    }
    return error;
}

void savings_read_unwritten(savings_row_reader *reader, void *context)
{
    for (size_t i = 0; i < unwritten.count; i++)
        reader(context, &unwritten.rows[i]);
}

int savings_write_error(void)
{
    return write_error;
}
