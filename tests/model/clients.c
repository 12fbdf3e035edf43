#include "tests/model/clients.h"

#include <stdlib.h>
#include <unistd.h>

#include "tests/model/servers.h"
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
        return text("Cache-Control: %s\r\n", step->first % 2 ? "no-cache" : "max-age=0");
    default:
        return step->action == ACTION_WRITE ? "Content-Length: 0\r\n" : "";
    }
}

static struct message exchange(const struct setup *setup, const struct step *step,
                               const char *method)
{
    const struct daemon *node = server_at(step->node);
    /* Cookies for the gateway's own address are not passed on. */
    bool by_name = setup->registry && !setup->cookies && !step->host && step->first % 3 == 0 &&
                   step_reads(step);
    struct wire *wire =
        setup->inspected && !by_name
            ? wire_inspected(node, step->host ? "127.0.0.3" : "127.0.0.1", origins.port)
            : wire_connect(setup->site ? node->site_port : node->forward_port);
    if (!wire)
        return (struct message){.head = "", .body = ""};
    const char *user =
        text("%s: user=%u\r\n", setup->cookies ? "Cookie" : "Authorization", step->user);
    const char *target = by_name || setup->site || setup->inspected
                             ? text("%s/r/%u", by_name ? "/go" : "", step->resource)
                             : url_of(setup, step);
    wire_send(wire,
              text("%s %s HTTP/1.1\r\nHost: %s\r\n%s%s%s\r\n", method, target, host_of(setup, step),
                   setup->registry ? "" : text("Kind: %u\r\n", step->variant),
                   step->user ? user : "", fields_of(step)));
    struct message reply = wire_read_head(wire);
    if (step->action == ACTION_HEAD || step->action == ACTION_LEAVE)
        reply.complete = reply.status != 0;
    else
        wire_read_body(wire, &reply);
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
        result.reply = exchange(setup, step, step->action == ACTION_HEAD ? "HEAD" : "GET");
    } else if (step->action == ACTION_CHANGE) {
        origins_change(step->resource);
    } else if (step->action == ACTION_WRITE) {
        struct message reply = exchange(setup, step, "POST");
        result.floor = reply.status == 200 ? (unsigned)strtoul(reply.body, NULL, 10) : 0;
    } else {
        /* A purge has a point only after a change. */
        unsigned version = origins_change(step->resource);
        result.floor = purge(setup, step) ? version : 0;
    }
    return result;
}
