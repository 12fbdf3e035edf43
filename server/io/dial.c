/* Resolves a host, and starts a connection to another of its addresses every ATTEMPT_DELAY_MS, or
 * at once after a failure. The first to connect wins. */
#include "server/io/dial.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "server/io/address.h"
#include "server/io/descriptors.h"
#include "server/io/loop.h"
#include "server/io/memory.h"
#include "server/io/resolver.h"
#include "server/io/watch.h"
#include "shm/base/array.h"

enum {
    ATTEMPT_DELAY_MS = 250
};

struct attempt {
    struct dial *dial;
    struct in6_addr address;
    struct watch *watch; /* NULL unless the attempt is under way */
    int fd;
};

struct dial {
    struct dial_params params;
    struct resolution resolution;
    struct timer deadline, attempt_timer;
    struct dial_result failure; /* what to report if no attempt succeeds */
    int64_t short_since_ms;     /* since when the next attempt has lacked a descriptor, or 0 */
    size_t count, started, under_way; /* attempts: in all, begun, and not yet ended */
    struct attempt attempts[ADDRESSES_MAX];
};

/* Returns the attempt's descriptor, which the caller takes over. */
static int end_attempt(struct attempt *attempt)
{
    ASSERT(attempt->watch && attempt->dial->under_way > 0);
    watch_stop(attempt->watch);
    attempt->watch = NULL;
    attempt->dial->under_way--;
    descriptors_remove();
    return attempt->fd;
}

void dial_cancel(struct dial *dial)
{
    for (size_t i = 0; i < dial->started; i++)
        if (dial->attempts[i].watch)
            close(end_attempt(&dial->attempts[i]));
    resolver_cancel(&dial->resolution);
    timer_stop(&dial->deadline);
    timer_stop(&dial->attempt_timer);
    free(dial);
}

static void finish(struct dial *dial, struct dial_result result)
{
    struct dial_params params = dial->params;
    dial_cancel(dial);
    params.done(params.context, &result);
}

static void record_failure(struct dial *dial, int error)
{
    enum dial_failure failure = error == ECONNREFUSED ? DIAL_REFUSED
                                : error == ETIMEDOUT  ? DIAL_TIMED_OUT
                                                      : DIAL_UNREACHABLE;
    dial->failure = (struct dial_result){.fd = -1, .failure = failure, .reason = strerror(error)};
    timer_start(&dial->attempt_timer, 0);
}

static void on_writable(void *context, int events)
{
    struct attempt *attempt = context;
    int fd = end_attempt(attempt);
    int error = 0;
    socklen_t size = sizeof error;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) < 0)
        error = errno;
    if (!error) {
        finish(attempt->dial, (struct dial_result){.fd = fd, .address = attempt->address});
        return;
    }
    close(fd);
    record_failure(attempt->dial, error);
}

/* Returns 0 or an errno. */
static int start_attempt(struct attempt *attempt)
{
    if (!descriptors_have_room(DESCRIPTOR_FOR_SERVER))
        return EMFILE;
    union socket_address address;
    socklen_t length = address_to_socket(attempt->address, attempt->dial->params.port, &address);
    int fd = socket(address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(fd, &address.any, length) < 0 && errno != EINPROGRESS) {
        int error = errno;
        close(fd);
        return error;
    }
    attempt->fd = fd;
    attempt->watch = watch_start(fd, POLLOUT, on_writable, attempt);
    attempt->dial->under_way++;
    descriptors_add();
    return 0;
}

static struct dial_result shortage(int error)
{
    return (struct dial_result){.fd = -1, .failure = DIAL_NO_DESCRIPTOR, .reason = strerror(error)};
}

/* Puts the next attempt off, since an idle connection may be closed or a busy one end. */
static void await_descriptor(struct dial *dial, int error)
{
    descriptors_record_shortage(DESCRIPTOR_FOR_SERVER, error);
    if (!dial->short_since_ms)
        dial->short_since_ms = loop_now_ms();
    dial->failure = shortage(error);
    if (dial->under_way == 0 && loop_now_ms() - dial->short_since_ms >= DESCRIPTOR_WAIT_MS)
        finish(dial, dial->failure);
    else
        timer_start(&dial->attempt_timer, DESCRIPTOR_RETRY_MS);
}

static void on_attempt_timer(struct timer *timer)
{
    struct dial *dial = CONTAINER_OF(timer, struct dial, attempt_timer);
    if (dial->started == dial->count) {
        if (dial->under_way == 0 && !dial->resolution.name)
            finish(dial, dial->failure);
        return;
    }
    int error = start_attempt(&dial->attempts[dial->started]);
    if (is_out_of_descriptors(error)) {
        await_descriptor(dial, error);
        return;
    }
    /* The host gets its whole time, or it would be blamed for our wait. */
    if (dial->short_since_ms && dial->started == 0)
        timer_start(&dial->deadline, dial->params.timeout_ms);
    dial->short_since_ms = 0;
    dial->started++;
    if (error)
        record_failure(dial, error);
    else
        timer_start(&dial->attempt_timer, ATTEMPT_DELAY_MS);
}

static void on_deadline(struct timer *timer)
{
    struct dial *dial = CONTAINER_OF(timer, struct dial, deadline);
    /* With no attempt under way, either every known address has failed and the other family's
     * answer never came, or there has been no descriptor. */
    if (dial->count > 0 && dial->under_way == 0 &&
        (dial->started == dial->count || dial->short_since_ms))
        finish(dial, dial->failure);
    else
        finish(dial,
               (struct dial_result){.fd = -1,
                                    .failure = dial->count ? DIAL_TIMED_OUT : DIAL_NAME_TIMED_OUT,
                                    .reason = strerror(ETIMEDOUT)});
}

static bool may_try(struct dial *dial, const struct in6_addr *address)
{
    for (size_t i = 0; i < dial->count; i++)
        if (IN6_ARE_ADDR_EQUAL(&dial->attempts[i].address, address))
            return false;
    if (dial->count == ADDRESSES_MAX)
        return false;
    if (!dial->params.is_blocked || !dial->params.is_blocked(address))
        return dial->params.zones >> address_zone(address) & 1;
    if (dial->started == 0)
        dial->failure.reason = "its address is on this gateway's block list";
    return false;
}

/* Adds the next address of one family, looking from `*from` on. */
static void add_next(struct dial *dial, const struct addresses *addresses, bool ipv4, size_t *from)
{
    while (*from < addresses->count) {
        const struct in6_addr *address = &addresses->items[(*from)++];
        if ((IN6_IS_ADDR_V4MAPPED(address) != 0) == ipv4 && may_try(dial, address)) {
            ARRAY_APPEND(dial->attempts, dial->count) =
                (struct attempt){.dial = dial, .address = *address};
            return;
        }
    }
}

static void on_resolved(struct resolution *resolution, const struct addresses *addresses,
                        const char *error)
{
    struct dial *dial = CONTAINER_OF(resolution, struct dial, resolution);
    int refusal = addresses ? 0 : descriptors_probe();
    if (refusal) {
        descriptors_record_shortage(DESCRIPTOR_FOR_SERVER, refusal);
        dial->failure = shortage(refusal);
    } else if (dial->started == 0 && !dial->short_since_ms) {
        dial->failure = (struct dial_result){
            .fd = -1,
            .failure = addresses ? DIAL_FORBIDDEN : DIAL_NO_ADDRESS,
            .reason = addresses ? "its address is loopback or link-local" : error,
        };
    }
    for (size_t ipv6 = 0, ipv4 = 0;
         addresses && (ipv6 < addresses->count || ipv4 < addresses->count);) {
        add_next(dial, addresses, false, &ipv6);
        add_next(dial, addresses, true, &ipv4);
    }
    if (!timer_is_running(&dial->attempt_timer))
        timer_start(&dial->attempt_timer, 0);
}

struct dial *dial_start(const struct dial_params *params)
{
    struct dial *dial = must_allocate(sizeof *dial);
    dial->params = *params;
    dial->resolution.done = on_resolved;
    dial->deadline.fire = on_deadline;
    dial->attempt_timer.fire = on_attempt_timer;
    timer_start(&dial->deadline, params->timeout_ms);
    resolver_start(&dial->resolution, params->host);
    return dial;
}
