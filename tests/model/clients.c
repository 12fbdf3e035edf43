#include "tests/model/clients.h"

#include <stdlib.h>
#include <unistd.h>

#include "tests/model/servers.h"
#include "tests/support/frames.h"
#include "tests/support/inspecting.h"
#include "tests/support/text.h"

static const char *host_of(const struct setup *setup, const struct step *step)
{
    static const char *const names[HOSTS] = {"shop.test", "mirror.test", "shop.test."};
    return setup->site ? names[step->host]
                       : text("127.0.0.%d:%u", step->host ? 3 : 1, origins.port);
}

static const char *url_of(const struct setup *setup, const struct step *step)
{
    return text("%s://%s/r/%u", origins.scheme, host_of(setup, step), step->resource);
}

static const char *fields_of(const struct step *step)
{
    size_t second = second_range_of(step);
    unsigned version = origins.versions[step->resource];
    switch (step->action) {
    case ACTION_RANGE:
        return text("Range: bytes=%zu-%zu\r\n", step->first, step->first + step->length - 1);
    case ACTION_TWO_RANGES:
        return text("Range: bytes=%zu-%zu,%zu-%zu\r\n", step->first, step->first + step->length - 1,
                    second, second + step->length - 1);
    case ACTION_CONDITIONAL:
        return object_condition((struct object){step->resource, version - step->first % 2});
    case ACTION_NO_CACHE:
    case ACTION_HEAD_NO_CACHE:
        return text("Cache-Control: %s\r\n", step->first % 2 ? "no-cache" : "max-age=0");
    default:
        return step->action == ACTION_WRITE ? "Content-Length: 0\r\n" : "";
    }
}

/* Cookies for the gateway's own address are not passed on. */
static bool goes_by_registry_name(const struct setup *setup, const struct step *step)
{
    return setup->registry && !setup->cookies && !step->host && step->first % 3 == 0 &&
           step_reads(step);
}

static bool wants_body(const struct step *step)
{
    return !step_is_head(step) && step->action != ACTION_LEAVE;
}

static struct message exchange_in_http2(struct wire *wire, const struct setup *setup,
                                        const struct step *step, const char *method,
                                        const char *fields)
{
    struct frames frames = frames_as_client(wire, WIDE_OPEN);
    uint32_t id = frames_ask(&frames, method, host_of(setup, step), text("/r/%u", step->resource),
                             fields, ENDS);
    struct message reply = frames_read_head(&frames, id);
    if (wants_body(step))
        frames_read_body(&frames, id, &reply);
    frames_close(&frames);
    return reply;
}

static struct message exchange_in_http1(struct wire *wire, const struct setup *setup,
                                        const struct step *step, const char *method,
                                        const char *fields)
{
    const char *target = goes_by_registry_name(setup, step) ? text("/go/r/%u", step->resource)
                         : setup->site || setup->inspected  ? text("/r/%u", step->resource)
                                                            : url_of(setup, step);
    wire_send(wire, text("%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", method, target,
                         host_of(setup, step), fields));
    struct message reply = wire_read_head(wire);
    if (wants_body(step))
        wire_read_body(wire, &reply);
    return reply;
}

static struct message exchange(const struct setup *setup, const struct step *step,
                               const char *method)
{
    const struct daemon *node = server_at(step->node);
    bool by_name = goes_by_registry_name(setup, step);
    bool is_http2 = setup->http2 && !by_name && step->length % 4;
    struct wire *wire =
        setup->inspected && !by_name
            ? wire_inspected(node, step->host ? "127.0.0.3" : "127.0.0.1", origins.port, is_http2)
            : wire_connect(setup->site ? node->site_port : node->forward_port);
    if (!wire)
        return (struct message){.head = "", .body = ""};
    const char *user =
        text("%s: user=%u\r\n", setup->cookies ? "Cookie" : "Authorization", step->user);
    const char *fields = text("%s%s%s", setup->registry ? "" : text("Kind: %u\r\n", step->variant),
                              step->user ? user : "", fields_of(step));
    struct message reply =
        (is_http2 ? exchange_in_http2 : exchange_in_http1)(wire, setup, step, method, fields);
    reply.complete |= !wants_body(step) && reply.status != 0;
    wire_reset(wire);
    return reply;
}

static bool purge(const struct setup *setup, const struct step *step)
{
    const char *what = step->action == ACTION_PURGE_URL ? url_of(setup, step)
                       : step->action == ACTION_PURGE_PREFIX
                           ? text("--prefix %s", url_of(setup, step))
                       : step->action == ACTION_PURGE_HOST ? text("--host %s", host_of(setup, step))
                       : step->action == ACTION_PURGE_TAG  ? text("--tag t%u", step->resource)
                                                           : "--all";
    if (step->action == ACTION_PURGE_METHOD)
        return exchange(setup, step, "PURGE").status == 200;
    return daemon_ctl(server_at(step->node), text("purge %s", what)).status == 0;
}

struct result client_take_step(const struct setup *setup, const struct step *step)
{
    usleep(step->delay_us);
    struct result result = {.version_before = origins.versions[step->resource]};
    if (step_reads(step)) {
        result.reply = exchange(setup, step, step_is_head(step) ? "HEAD" : "GET");
    } else if (step->action == ACTION_CHANGE) {
        origins_change(step->resource);
    } else if (step->action == ACTION_WRITE) {
        result.reply = exchange(setup, step, "POST");
        result.floor =
            result.reply.status == 200 ? (unsigned)strtoul(result.reply.body, NULL, 10) : 0;
    } else {
        /* A purge has a point only after a change. */
        unsigned version = origins_change(step->resource);
        result.floor = purge(setup, step) ? version : 0;
    }
    return result;
}
