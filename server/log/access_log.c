#include "server/log/access_log.h"

#include <errno.h>
#include <poll.h>

#include "server/log/log_line.h"
#include "server/request/context.h"

enum {
    FLUSH_MS = 50,
    PENDING_MAX = 4 * 1024 * 1024,
    LAST_WAIT_MS = 500,
};

static int logger = -1;
static struct buffer pending;

/* Each batch is whole lines. Returns false if the logger has no room for more. */
static bool send_pending(void)
{
    struct span rest = buffer_span(&pending);
    while (rest.length > 0) {
        const char *last =
            memrchr(rest.data, '\n', rest.length < LOG_BATCH_MAX ? rest.length : LOG_BATCH_MAX);
        size_t length = (size_t)(last - rest.data) + 1;
        if (send(logger, rest.data, length, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 && errno == EAGAIN)
            break;
        rest = span_after(rest, length);
    }
    if (rest.length > 0)
        memmove(pending.data, rest.data, rest.length);
    pending.length = rest.length;
    return rest.length == 0;
}

static void on_flush(struct timer *timer)
{
    if (!send_pending())
        timer_start(timer, 1 + FLUSH_MS / 10);
}

static struct timer flush = {.fire = on_flush};

void log_open(int fd)
{
    logger = fd;
}

void log_close(void)
{
    timer_stop(&flush);
    while (!send_pending() && poll(&(struct pollfd){logger, POLLOUT, 0}, 1, LAST_WAIT_MS) > 0)
        continue;
    buffer_free(&pending);
}

void log_exchange(const struct reply *reply, int64_t elapsed_us)
{
    if (!proxy.config->server.access_log)
        return;
    if (pending.length > PENDING_MAX) {
        proxy_count(COUNT_log_lines_dropped, 1);
        return;
    }
    size_t before = pending.length;
    log_write_line(&pending, reply, elapsed_us);
    if (before < LOG_BATCH_MAX && pending.length >= LOG_BATCH_MAX)
        timer_start(&flush, 0);
    else if (!flush.place)
        timer_start(&flush, FLUSH_MS);
}
