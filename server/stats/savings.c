#include "server/stats/savings.h"

#include <stdio.h>
#include <unistd.h>

#include "server/instance/state.h"
#include "server/io/report.h"
#include "server/stats/losses.h"
#include "shm/base/clock.h"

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
    struct savings_row row = {savings_hour_now(), kind, *usage};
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
        usage_take(&segment->slots[slot].usage, add_to_savings);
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
               state, savings_explain_error(error));
    write_error = error;
}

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

/* Counts stay in the segment until they can be written at once, so a kill loses none. */
static void collect(bool is_last)
{
    static bool has_tried;
    for (uint32_t slot = 0; slot < segment_slots_used(&master.segment); slot++)
        usage_take(&master.segment.slots[slot].usage, add_to_savings_and_losses);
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
