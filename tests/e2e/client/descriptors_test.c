/* A worker that runs short of open files. */
#include <poll.h>
#include <sys/resource.h>

#include "tests/support/disk_rig.h"
#include "tests/support/frames.h"
#include "tests/support/registry_rig.h"

#define FEW_FILES "prlimit --nofile=200"
#define ONE_WORKER "server.workers = 1\nserver.client_timeout = 5m\n"
#define OUT_OF_FILES "This proxy has run out of open files"

enum {
    CROWD = 220
};

static void start_with_few_files(struct rig *rig, const char *settings)
{
    rig->daemon.launcher = FEW_FILES;
    rig_start(rig, text(ONE_WORKER "%s", settings));
}

static bool has_input(const struct wire *wire)
{
    return poll(&(struct pollfd){.fd = wire->fd, .events = POLLIN}, 1, 0) > 0;
}

/* Returns the worker's limit before the change. */
static rlim_t set_limit(pid_t worker, rlim_t soft)
{
    struct rlimit old;
    assert_int_equal(prlimit(worker, RLIMIT_NOFILE, NULL, &old), 0);
    assert_int_equal(prlimit(worker, RLIMIT_NOFILE, &(struct rlimit){soft, old.rlim_max}, NULL), 0);
    return old.rlim_cur;
}

static struct message ask_on(struct rig *rig, struct wire *wire, const char *path)
{
    wire_send(wire, request_text(rig, "GET", path, ""));
    return wire_read_reply(wire);
}

static void idle_clients_make_room_and_busy_ones_stay(void **state)
{
    struct rig *rig = *state;
    start_with_few_files(rig, "");
    origin_replies(rig->origin, "/slow",
                   "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nsl" THEN_WAIT "ow");
    struct wire *busy = client_begin(rig, "/slow", "");
    struct message reply = wire_read_head(busy);
    struct wire *kept_alive = client_connect(rig), *silent = client_connect(rig), *newest = NULL;
    assert_int_equal(ask_on(rig, kept_alive, "/body/1/5").status, 200);
    for (int i = 0; i < CROWD; i++)
        newest = client_connect(rig);

    assert_int_equal(ask_on(rig, newest, "/body/2/5").status, 200);
    assert_true(wire_is_closed(silent));
    assert_true(wire_is_closed(kept_alive));
    origin_release(rig->origin);
    wire_read_body(busy, &reply);
    assert_reply(reply, 200, "slow");
    assert_true(stat_of(rig, "idle_closed_early") >= 2);
    assert_contains(daemon_log(&rig->daemon), "closing idle connections early");
}

static void an_idle_http2_client_is_told_to_go_away(void **state)
{
    struct rig *rig = *state;
    start_with_few_files(rig, "");
    struct frames frames =
        frames_as_client(rig_keep(rig, wire_connect(rig->daemon.site_port)), WIDE_OPEN);
    uint32_t id = frames_ask(&frames, "GET", "site.test", "/body/1/5", "", ENDS);
    assert_int_equal(frames_read_reply(&frames, id).status, 200);
    for (int i = 0; i < CROWD; i++)
        client_connect(rig);

    struct frame goaway = frames_await(&frames, NGHTTP2_GOAWAY);
    assert_int_equal(goaway.number, id);
    assert_int_equal(goaway.error, NGHTTP2_NO_ERROR);
    assert_true(stat_of(rig, "idle_closed_early") > 0);
    frames_close(&frames);
}

static void a_begun_head_outlasts_idle_clients(void **state)
{
    struct rig *rig = *state;
    start_with_few_files(rig, "");
    const char *request = text("%s", request_text(rig, "GET", "/body/1/5", ""));
    struct wire *begun = client_connect(rig), *silent = client_connect(rig);
    wire_send_bytes(begun, request, 5);
    for (int i = 0; i < CROWD; i++)
        client_connect(rig);

    assert_true(wire_is_closed(silent));
    assert_false(has_input(begun));
    wire_send(begun, request + 5);
    assert_int_equal(wire_read_reply(begun).status, 200);
}

static void a_burst_of_misses_takes_turns(void **state)
{
    struct rig *rig = *state;
    start_with_few_files(rig, "");
    for (int i = 0; i < CROWD; i++)
        client_begin(rig, text("/body/%d/5", i), "");
    for (int i = 0; i < CROWD; i++)
        assert_int_equal(wire_read_reply(rig->wires[i]).status, 200);
}

static void a_shortage_is_named_and_is_no_outage(void **state)
{
    struct rig *rig = *state;
    skip_without("registry");
    rig_start(rig, text(ONE_WORKER "%s", registry_settings(rig->daemon.origin_port, "oci")));
    const char *layer = put_layer("public/demo", "layer");
    struct wire *forward = client_connect(rig), *mirror = client_connect(rig);
    struct wire *site = rig_keep(rig, wire_connect(rig->daemon.site_port));
    await_that(daemon_connections(&rig->daemon) == 3);
    pid_t worker = daemon_worker(&rig->daemon, 0);
    rlim_t limit = set_limit(worker, 3);

    wire_send(forward, request_text(rig, "GET", layer, ""));
    wire_send(site, text("GET %s HTTP/1.1\r\nHost: site.test\r\n\r\n", layer));
    wire_send(mirror, text("GET /r%s HTTP/1.1\r\nHost: 127.0.0.1:%u\r\n\r\n", layer,
                           rig->daemon.forward_port));
    for (size_t i = 0; i < rig->wire_count; i++) {
        struct message reply = wire_read_reply(rig->wires[i]);
        assert_int_equal(reply.status, 503);
        assert_contains(reply.body, OUT_OF_FILES);
        assert_contains(field(reply, "Proxy-Status"),
                        "error=proxy_internal_error; details=\"" OUT_OF_FILES);
    }
    set_limit(worker, limit);
    assert_contains(daemon_log(&rig->daemon), "requests must wait: Too many open files");
    assert_reply(mirror_get(rig, layer, ""), 200, "layer");
}

static void a_shortage_does_not_harm_what_is_on_the_disk(void **state)
{
    struct rig *rig = *state;
    skip_without("disk");
    rig_start(rig, ONE_WORKER WITH_DISK);
    const char *body = text("%s", pattern(1, 0, 600000));
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, body));
    assert_reply(client_get(rig, "/a"), 200, body);
    reboot_with(rig, SIGTERM, ONE_WORKER WITH_DISK);
    struct wire *wire = client_connect(rig);
    await_that(daemon_connections(&rig->daemon) == 1);
    pid_t worker = daemon_worker(&rig->daemon, 0);
    rlim_t limit = set_limit(worker, 3);

    struct message reply = ask_on(rig, wire, "/a");
    set_limit(worker, limit);
    assert_int_equal(reply.status, 503);
    assert_contains(reply.body, OUT_OF_FILES);
    assert_reply(client_get(rig, "/a"), 200, body);
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
    assert_int_equal(stat_of(rig, "disk_dropped"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(idle_clients_make_room_and_busy_ones_stay),
        UNSTARTED_TEST(an_idle_http2_client_is_told_to_go_away),
        UNSTARTED_TEST(a_begun_head_outlasts_idle_clients),
        UNSTARTED_TEST(a_burst_of_misses_takes_turns),
        UNSTARTED_TEST(a_shortage_does_not_harm_what_is_on_the_disk),
        REGISTRY_TEST(a_shortage_is_named_and_is_no_outage, NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
