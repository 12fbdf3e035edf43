#include "tests/support/rig.h"

static int set_up(void **state, bool via_site)
{
    const char *settings = *state;
    struct rig *rig = *state = calloc(1, sizeof *rig);
    require(rig, "calloc");
    rig->via_site = via_site;
    rig->origin = origin_start();
    daemon_open(&rig->daemon, origin_port(rig->origin));
    if (settings)
        rig_start(rig, settings);
    return 0;
}

int rig_set_up(void **state)
{
    return set_up(state, false);
}

int rig_set_up_site(void **state)
{
    return set_up(state, true);
}

void rig_start(struct rig *rig, const char *settings)
{
    daemon_configure(&rig->daemon, settings);
    if (!daemon_start(&rig->daemon))
        fail_msg("the server did not start: %s", daemon_log(&rig->daemon));
}

static const char *stop_cleanly(struct daemon *daemon)
{
    for (int64_t until_ms = clock_ms() + PATIENCE_MS; daemon_stat(daemon, "pinned") != 0;
         usleep(2000))
        if (clock_ms() > until_ms)
            return "a pin is left";
    struct outcome_of_run check = daemon_ctl(daemon, "check");
    if (check.status != 0)
        return check.err;
    return daemon_stop(daemon, SIGTERM) == 0 ? NULL : "the server's exit was unclean";
}

bool daemon_ends_soundly(struct daemon *daemon, bool expects_deaths)
{
    const char *fault = daemon->pid ? stop_cleanly(daemon) : NULL;
    const char *log = daemon_log(daemon);
    bool died = strstr(log, "starting another") || strstr(log, "abnormally");
    if (strstr(log, "Sanitizer") || strstr(log, "runtime error") || strstr(log, "Assertion") ||
        (died && !expects_deaths))
        fault = "a process of the server failed";
    if (fault)
        print_error("%s\n%s", fault, log);
    return !fault;
}

int rig_tear_down(void **state)
{
    struct rig *rig = *state;
    while (rig->wire_count > 0)
        rig_hang_up(rig, rig->wires[0]);
    origin_stop(rig->origin);
    bool sound = daemon_ends_soundly(&rig->daemon, rig->expects_deaths);
    daemon_close(&rig->daemon);
    free(rig);
    text_forget();
    return sound ? 0 : -1;
}

struct wire *rig_keep(struct rig *rig, struct wire *wire)
{
    assert_non_null(wire);
    assert_true(rig->wire_count < RIG_WIRES_MAX);
    return rig->wires[rig->wire_count++] = wire;
}

static void forget(struct rig *rig, const struct wire *wire)
{
    for (size_t i = 0; i < rig->wire_count; i++)
        if (rig->wires[i] == wire)
            rig->wires[i] = rig->wires[--rig->wire_count];
}

void rig_hang_up(struct rig *rig, struct wire *wire)
{
    forget(rig, wire);
    wire_reset(wire);
}

struct wire *client_connect(struct rig *rig)
{
    return rig_keep(rig,
                    wire_connect(rig->via_site ? rig->daemon.site_port : rig->daemon.forward_port));
}

static const char *host_of(const struct rig *rig)
{
    return rig->via_site ? "shop.test" : text("127.0.0.1:%u", rig->daemon.origin_port);
}

const char *rig_url(const struct rig *rig, const char *path)
{
    return text("http://%s%s", host_of(rig), path);
}

const char *request_text(const struct rig *rig, const char *method, const char *path,
                         const char *fields)
{
    return text("%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", method,
                rig->via_site ? path : rig_url(rig, path), host_of(rig), fields);
}

struct wire *client_begin(struct rig *rig, const char *path, const char *fields)
{
    struct wire *wire = client_connect(rig);
    wire_send(wire, request_text(rig, "GET", path, fields));
    return wire;
}

struct message client_send(struct rig *rig, const char *raw)
{
    struct wire *wire = client_connect(rig);
    wire_send(wire, raw);
    struct message reply =
        strncmp(raw, "HEAD", 4) == 0 ? wire_read_head(wire) : wire_read_reply(wire);
    forget(rig, wire);
    wire_close(wire);
    return reply;
}

struct message client_ask(struct rig *rig, const char *method, const char *path, const char *fields)
{
    return client_send(rig, request_text(rig, method, path, fields));
}

struct message client_get_with(struct rig *rig, const char *path, const char *fields)
{
    return client_ask(rig, "GET", path, fields);
}

struct message client_get(struct rig *rig, const char *path)
{
    return client_get_with(rig, path, "");
}

const char *ctl(struct rig *rig, const char *arguments)
{
    struct outcome_of_run run = daemon_ctl(&rig->daemon, arguments);
    if (run.status != 0)
        fail_msg("cachectl %s: %s", arguments, run.err);
    return run.out;
}
