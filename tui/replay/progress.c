#include "tui/replay/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/text/units.h"

enum {
    EVERY_MS = 100,
    WIDTH = 40
};

static bool showing;

void progress_show(const char *job, uint64_t done, uint64_t total)
{
    static int64_t next_ms;
    if (clock_ms() < next_ms || !isatty(STDERR_FILENO))
        return;
    next_ms = clock_ms() + EVERY_MS;
    struct figure far = total ? format_ratio((double)done, (double)total) : format_size(done);
    fprintf(stderr, "\r%-14s %-10s", job, far.text);
    showing = true;
}

void progress_clear(void)
{
    if (showing)
        fprintf(stderr, "\r%*s\r", WIDTH, "");
    showing = false;
}
