#include <stdlib.h>

#include "shm/base/clock.h"
#include "shm/text/words.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"
#include "tui/transfers.h"

static uint64_t elapsed_ms(const struct transfer_row *row)
{
    return (uint64_t)clock_ms() - (uint64_t)row->began_ms;
}

static json_t *json_of(const struct transfer_view *view, const char *url)
{
    const struct transfer_row *row = &view->row;
    char method[sizeof row->method];
    text_keep_ascii(memcpy(method, row->method, sizeof method), sizeof method);
    return json_pack("{ss ss ss so so so ss so ss so sb sf}", "kind",
                     row->source == FROM_TUNNEL ? "tunnel" : "download", "url", url, "client",
                     view->client, "bytes", json_count(row->bytes), "total",
                     row->total == TOTAL_UNKNOWN ? json_null() : json_count(row->total),
                     "bytes_per_second", json_count(row->bytes_per_second), "source",
                     transfer_source_name(row), "followers", json_count(view->followers), "method",
                     method, "uploaded_bytes", json_count(row->uploaded_bytes), "client_is_waiting",
                     row->has_client != 0, "seconds", (double)elapsed_ms(row) / 1000);
}

static void print_row(const struct transfer_view *view, const char *url)
{
    const struct transfer_row *row = &view->row;
    printf("%-15s %-7s %6s %6s %4s %6s/s %6s %9s  %s%s\n", view->client, transfer_source_name(row),
           format_size(row->bytes + row->uploaded_bytes).text,
           row->total == TOTAL_UNKNOWN ? "-" : format_size(row->total).text,
           transfer_progress(row).text, format_size(row->bytes_per_second).text,
           format_duration(elapsed_ms(row) / 1000 * 1000).text, format_count(view->followers).text,
           view->remark, url);
}

static void print_heading(const struct transfers *transfers)
{
    char text[200];
    uint64_t all = transfers->totals.downloads + transfers->totals.tunnels;
    if (transfers->count == 0) {
        puts("No download or tunnel is under way.");
        return;
    }
    transfers_describe(&transfers->totals, text, sizeof text);
    printf("%s%s\n\n", text, all > transfers->count ? "; these are the fastest" : "");
    printf("%-15s %-7s %6s %6s %4s %8s %6s %9s  %s\n", "CLIENT", "SOURCE", "BYTES", "OF", "DONE",
           "RATE", "TIME", "FOLLOWERS", "URL");
}

int run_transfers(struct instance *instance, const struct arguments *arguments)
{
    static struct transfers transfers;
    if (!instance_attach_running(instance))
        return fail("%s", instance->problem);
    transfers_read(&transfers, &instance->segment);
    json_t *all = arguments->given & WITH(JSON) ? json_array() : NULL;
    if (!all)
        print_heading(&transfers);
    for (const struct transfer_view *view = transfers.items;
         view < transfers.items + transfers.count; view++) {
        char *url = text_printable(view->row.url, strlen(view->row.url), false);
        if (all)
            json_array_append_new(all, json_of(view, url));
        else
            print_row(view, url);
        free(url);
    }
    return all ? json_print(all) : EXIT_SUCCESS;
}
