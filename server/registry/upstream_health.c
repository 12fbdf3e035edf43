/* Runs this worker's health checks, and keeps their verdicts as records. */
#include "server/registry/upstream_health.h"

#include "server/access/access.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/registry/side_request.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

enum {
    CHECK_AFTER_MS = 1000, /* of a request's wait, and of the server's silence */
    /* These two count from the start of a check. The first verdict must come before
     * UPSTREAM_TIMEOUT_MS is over for the request that has led to the check. */
    SILENT_AFTER_MS = 3500,
    DOWN_AFTER_MS = 8000,
    VERDICT_LASTS_MS = 15 * 1000,
    RECHECK_MS = 3000, /* a request that waits for long has the server checked this often */
    /* A request waits at least this long even for a server that counts as down, which may have
     * recovered. */
    MIN_WAIT_MS = 2000,
    POLL_MS = 100,
};

struct health_check {
    LIST_ENTRY(health_check) link;
    uint64_t subject;
    int64_t began_ns;
    enum health reached; /* the verdict so far */
    struct upstream_request *upstream;
    struct timer timer;
};

static LIST_HEAD(, health_check) checks;

static const struct url *url_of(const struct request *request, size_t server)
{
    return &registry_request(request)->target.registry->servers.items[server];
}

/* Sections with the same host share its verdict. */
static uint64_t subject_of(const struct url *server)
{
    return record_subject(server->authority.host, url_port(server));
}

static void end_check(struct health_check *check)
{
    LIST_REMOVE(check, link);
    timer_stop(&check->timer);
    upstream_close(check->upstream);
    free(check);
}

/* A check that fails without a reply is left to its timer, as if it had met silence. */
static void on_reply(void *owner)
{
    struct health_check *check = owner;
    if (!check->upstream->has_reply)
        return;
    record_write(RECORD_SERVER_HEARD, check->subject, NULL);
    end_check(check);
}

static void on_check_timer(struct timer *timer)
{
    struct health_check *check = CONTAINER_OF(timer, struct health_check, timer);
    /* A check that may have waited for a descriptor has not given the server its time. */
    if (record_read(RECORD_SERVER_HEARD, check->subject).written_ns >= check->began_ns ||
        descriptors_were_short(DESCRIPTOR_FOR_SERVER, (clock_ns() - check->began_ns) / 1000000)) {
        end_check(check);
    } else if (check->reached == HEALTH_UP) {
        check->reached = HEALTH_SILENT;
        record_write(RECORD_SERVER_SILENT, check->subject, NULL);
        timer_start(timer, DOWN_AFTER_MS - SILENT_AFTER_MS);
    } else {
        record_write(RECORD_SERVER_DOWN, check->subject, NULL);
        end_check(check);
    }
}

/* Does nothing if this worker is checking the server already. */
static void start_check(const struct request *client, const struct url *server)
{
    struct health_check *check;
    LIST_FOREACH (check, &checks, link) {
        if (check->subject == subject_of(server))
            return;
    }
    if (live_settings()->offline || client->directives.only_if_cached ||
        !access_admits_configured_url(server, &(struct failure){0}))
        return;
    SCRATCH_BUFFER(url);
    url_write(url, server);
    struct request *request = side_request_new(client, "HEAD", buffer_span(url));
    ASSERT(request);
    request->rule = &proxy.config->no_rule; /* a redirect is an answer too */
    check = must_allocate(sizeof *check);
    *check = (struct health_check){
        .subject = subject_of(server), .began_ns = clock_ns(), .timer.fire = on_check_timer};
    check->upstream = origin_request_open(
        &(struct upstream_params){.request = request, .notify = on_reply, .owner = check});
    LIST_INSERT_HEAD(&checks, check, link);
    timer_start(&check->timer, SILENT_AFTER_MS);
    request_release(request);
}

static bool has_verdict(enum record_type type, uint64_t subject)
{
    struct record verdict = record_read(type, subject);
    return verdict.age_ms < VERDICT_LASTS_MS &&
           verdict.written_ns > record_read(RECORD_SERVER_HEARD, subject).written_ns;
}

enum health health_of(const struct request *request, size_t server)
{
    uint64_t subject = subject_of(url_of(request, server));
    enum health health = has_verdict(RECORD_SERVER_DOWN, subject)     ? HEALTH_DOWN
                         : has_verdict(RECORD_SERVER_SILENT, subject) ? HEALTH_SILENT
                                                                      : HEALTH_UP;
    if (health != HEALTH_UP)
        start_check(request, url_of(request, server));
    return health;
}

void health_record_reply(const struct request *request, size_t server)
{
    record_write(RECORD_SERVER_HEARD, subject_of(url_of(request, server)), NULL);
}

static void on_watch_timer(struct timer *timer)
{
    struct health_watch *watch = CONTAINER_OF(timer, struct health_watch, timer);
    const struct url *server = url_of(watch->request, watch->server);
    int64_t waited_ms = loop_now_ms() - watch->began_ms;
    if (health_of(watch->request, watch->server) >= watch->limit && waited_ms >= MIN_WAIT_MS) {
        watch->give_up(watch->owner);
        return;
    }
    if (record_read(RECORD_SERVER_HEARD, subject_of(server)).age_ms >=
        (waited_ms < RECHECK_MS ? CHECK_AFTER_MS : RECHECK_MS))
        start_check(watch->request, server);
    timer_start(timer, POLL_MS);
}

void health_watch_start(struct health_watch *watch, const struct request *request, size_t server,
                        enum health limit)
{
    ASSERT(limit != HEALTH_UP && watch->give_up);
    watch->timer.fire = on_watch_timer;
    watch->request = request;
    watch->server = server;
    watch->limit = limit;
    watch->began_ms = loop_now_ms();
    timer_start(&watch->timer, CHECK_AFTER_MS);
}

void health_describe_silence(struct failure *failure)
{
    fail_with(failure, 504, ERROR_HTTP_RESPONSE_TIMEOUT, "The upstream does not answer");
}
