/* How each worker is doing. */
#include "tui/console/screen.h"

struct worker {
    int pid;
    bool retiring;
    uint32_t load_permille, request_rate, connections, restarts;
    uint64_t requests, heap_allocated, heap_resident, waits;
};

static struct worker workers[SLOTS_MAX];
static int worker_count, first_shown;

static void refresh_workers(struct console *console)
{
    const struct segment *segment = &console->instance->segment;
    worker_count = 0;
    for (uint32_t index = MASTER_SLOT + 1; console->running && index < segment_slots_used(segment);
         index++) {
        const struct slot *slot = &segment->slots[index];
        workers[worker_count] =
            (struct worker){slot->pid,
                            slot->retiring != 0,
                            slot->load_permille,
                            slot->request_rate,
                            slot->open_connections,
                            slot->restarts,
                            slot->counters[COUNT_requests] - slot->earlier_requests,
                            slot->heap_allocated,
                            slot->heap_resident,
                            slot->counters[COUNT_semaphore_waits]};
        worker_count += workers[worker_count].pid != 0 && slot->role < FIRST_HELPER_ROLE;
    }
}

static void draw_worker(struct area line, const struct worker *worker, int bar)
{
    double load = worker->load_permille / 1000.0;
    put(&line, STYLE_STRONG, "%7d ", worker->pid);
    if (worker->retiring)
        put_cell(&line, bar, STYLE_WARNING, "retiring");
    else
        put_bar(&line, bar, load, load > 0.85 ? STYLE_BAD : STYLE_GOOD);
    put(&line, STYLE_PLAIN, " %3.0f%% %7s %11s %6s", 100 * load,
        format_count(worker->request_rate).text, format_count(worker->requests).text,
        format_count(worker->connections).text);
    put(&line, worker->restarts ? STYLE_WARNING : STYLE_PLAIN, " %8s",
        format_count(worker->restarts).text);
    put(&line, STYLE_PLAIN, " %5s %8s %6s", format_size(worker->heap_allocated).text,
        format_size(worker->heap_resident).text, format_count(worker->waits).text);
}

static void draw_totals(const struct view *view, struct area area)
{
    static const struct {
        enum counter counter;
        const char *meaning;
    } rows[] = {
        {COUNT_connections, "Connections from clients"},
        {COUNT_origin_connections, "Connections to origins"},
        {COUNT_semaphore_takes, "Times the semaphore was taken"},
        {COUNT_semaphore_waits, "Times a process had to sleep for it"},
        {COUNT_hits_unranked, "Hits left unranked, rather than wait for it"},
        {COUNT_log_lines_dropped, "Access log lines dropped"},
    };
    draw_heading(&area, "Since the start", "");
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        draw_figure(&area, rows[i].meaning, format_count(view->counters[rows[i].counter]));
}

static void draw(struct console *console, struct area area)
{
    enum {
        OTHER_COLUMNS = 72,
        TOTALS = 8
    };
    char remark[48];
    int bar = area.width - OTHER_COLUMNS > 40  ? 40
              : area.width - OTHER_COLUMNS > 8 ? area.width - OTHER_COLUMNS
                                               : 8;
    snprintf(remark, sizeof remark, "on %s; heaps are jemalloc's", console->view.io);
    draw_heading(&area, "Workers", remark);
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%7s %-*s %4s %7s %11s %6s %8s %5s %8s %6s", "PID", bar, "LOAD", "",
        "REQ/S", "REQUESTS", "CONNS", "RESTARTS", "HEAP", "RESIDENT", "WAITS");
    for (int i = first_shown; i < worker_count && (area.height > TOTALS || i == first_shown); i++)
        draw_worker(cut_top(&area, 1), &workers[i], bar);
    cut_top(&area, 1);
    draw_totals(&console->view, area);
}

static void press(struct console *console, int key)
{
    first_shown = key_scroll(key, first_shown, worker_count);
}

const struct screen workers_screen = {"Workers", draw, refresh_workers, press};
