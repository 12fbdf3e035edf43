#include "tui/transfers.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "shm/base/array.h"

static void copy_table(struct transfer_table *copy, const struct slot *slot)
{
    enum {
        TRIES = 5,
        PAUSE_US = 1000
    };
    for (int tries = 0; tries < TRIES; tries++, usleep(PAUSE_US)) {
        uint32_t version = slot->transfers.version;
        *copy = slot->transfers;
        atomic_thread_fence(memory_order_acquire);
        if (version % 2 == 0 && version == slot->transfers.version)
            break;
    }
    copy->row_count = copy->row_count < TRANSFERS_LISTED ? copy->row_count : TRANSFERS_LISTED;
    copy->followed_count =
        copy->followed_count < TRANSFERS_LISTED ? copy->followed_count : TRANSFERS_LISTED;
}

static void add_totals(struct transfer_totals *sum, const struct transfer_totals *more)
{
    sum->downloads += more->downloads;
    sum->tunnels += more->tunnels;
    sum->bytes_per_second += more->bytes_per_second;
}

struct transfer_totals transfers_total(const struct segment *segment)
{
    static struct transfer_table table;
    struct transfer_totals sum = {0};
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        copy_table(&table, &segment->slots[slot]);
        add_totals(&sum, &table.totals);
    }
    return sum;
}

static int compare_fastest_first(const void *left, const void *right)
{
    const struct transfer_row *a = &((const struct transfer_view *)left)->row;
    const struct transfer_row *b = &((const struct transfer_view *)right)->row;
    if (a->bytes_per_second != b->bytes_per_second)
        return a->bytes_per_second < b->bytes_per_second ? 1 : -1;
    return (a->began_ms > b->began_ms) - (a->began_ms < b->began_ms);
}

static void add_row(struct transfers *transfers, const struct transfer_row *row)
{
    struct transfer_view *view = &ARRAY_APPEND(transfers->items, transfers->count);
    static const uint8_t no_address[sizeof row->client];
    bool had_client = memcmp(row->client, no_address, sizeof no_address) != 0;
    *view = (struct transfer_view){
        .row = *row, .client = "-", .remark = had_client && !row->has_client ? "(left) " : ""};
    view->row.method[sizeof row->method - 1] = view->row.url[sizeof row->url - 1] = '\0';
    if (had_client)
        client_text(row->client, view->client);
}

static void add_followers(struct transfers *transfers, const struct followed *followed)
{
    for (struct transfer_view *view = transfers->items; view < transfers->items + transfers->count;
         view++)
        if (view->row.hash == followed->hash && view->row.source <= FROM_PEER)
            view->followers += followed->followers;
}

/* A worker takes an object on the disk for a hit even while it is still arriving. Only here, with
 * every worker's rows at hand, does it show that another request is fetching it. */
static void find_followers_on_disk(struct transfers *transfers)
{
    struct transfer_view *end = transfers->items + transfers->count;
    for (struct transfer_view *reader = transfers->items; reader < end; reader++)
        for (struct transfer_view *leader = transfers->items;
             leader < end && reader->row.source == FROM_DISK; leader++)
            if (leader->row.source <= FROM_PEER && leader->row.hash == reader->row.hash &&
                leader->row.total == reader->row.total &&
                leader->row.began_ms <= reader->row.began_ms) {
                reader->row.source = FROM_SHARED;
                leader->followers++;
            }
}

void transfers_read(struct transfers *transfers, const struct segment *segment)
{
    static struct transfer_table table;
    transfers->count = 0;
    transfers->totals = (struct transfer_totals){0};
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        copy_table(&table, &segment->slots[slot]);
        add_totals(&transfers->totals, &table.totals);
        for (uint32_t i = 0; i < table.row_count; i++)
            if (table.rows[i].began_ms)
                add_row(transfers, &table.rows[i]);
        qsort(transfers->items, transfers->count, sizeof *transfers->items, compare_fastest_first);
        transfers->count =
            transfers->count < TRANSFERS_SHOWN_MAX ? transfers->count : TRANSFERS_SHOWN_MAX;
    }
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        copy_table(&table, &segment->slots[slot]);
        for (uint32_t i = 0; i < table.followed_count; i++)
            add_followers(transfers, &table.followed[i]);
    }
    find_followers_on_disk(transfers);
}

const char *transfer_source_name(const struct transfer_row *row)
{
#define SOURCE_NAME(id, name) name,
    static const char *const names[] = {TRANSFER_SOURCES(SOURCE_NAME)};
    return row->source < TRANSFER_SOURCE_KINDS ? names[row->source] : "?";
}

struct figure transfer_progress(const struct transfer_row *row)
{
    struct figure figure = {"-"};
    if (row->total != TOTAL_UNKNOWN && row->total > 0)
        snprintf(figure.text, sizeof figure.text, "%d%%",
                 row->bytes < row->total ? (int)(100 * ((double)row->bytes / (double)row->total))
                                         : 100);
    return figure;
}

void transfers_describe(const struct transfer_totals *totals, char *text, size_t size)
{
    snprintf(text, size, "%s%s%s at %s a second",
             totals->downloads ? format_counted(totals->downloads, "download").text : "",
             totals->downloads && totals->tunnels ? " and " : "",
             totals->tunnels ? format_counted(totals->tunnels, "tunnel").text : "",
             format_size(totals->bytes_per_second).text);
}
