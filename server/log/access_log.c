/* Queues a worker's access log lines, and sends them to the logger on a timer. */
#include "server/log/access_log.h"

#include <errno.h>
#include <poll.h>

#include "server/log/log_line.h"
#include "server/request/context.h"

enum {
    FLUSH_MS = 50, /* how long a line waits for others to join its batch */
    RETRY_MS = 6,  /* how soon to try again when the socket is full */
    PENDING_MAX = 4 * 1024 * 1024,
    LAST_WAIT_MS = 500,
};

static int logger = -1;
static struct buffer pending;

/* Sends the queue in messages of whole lines, so that the lines of different workers never mix.
 * Returns false if the socket is full. After any other error, the message is dropped. */
static bool send_pending(void)
{
    struct span rest = buffer_span(&pending);
    while (rest.length > 0) {
        const char *last =
            memrchr(rest.data, '\n', rest.length < LOG_BATCH_MAX ? rest.length : LOG_BATCH_MAX);
        ASSERT(last); /* every line is shorter than a batch */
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
        timer_start(timer, RETRY_MS);
}

static struct timer flush = {.fire = on_flush};

void log_open(int fd)
{
    logger = fd;
}

void log_close(void)
{
    timer_stop(&flush);
    while (!send_pending() &&
           poll(&(struct pollfd){.fd = logger, .events = POLLOUT}, 1, LAST_WAIT_MS) > 0)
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
    ASSERT(pending.length - before < LOG_BATCH_MAX);
    if (before < LOG_BATCH_MAX && pending.length >= LOG_BATCH_MAX)
        timer_start(&flush, 0);
    else if (!timer_is_running(&flush))
        timer_start(&flush, FLUSH_MS);
}
