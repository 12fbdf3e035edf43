#include "tests/support/leasing.h"

#include <string.h>
#include <time.h>

#include "tests/support/text.h"

enum {
    BODY_SIZE = 2000
};

struct versioned versioned[VERSIONED_MAX];

static const char *date_text(time_t seconds)
{
    char date[40];
    struct tm parts;
    strftime(date, sizeof date, "%a, %d %b %Y %T GMT", gmtime_r(&seconds, &parts));
    return text("%s", date);
}

static bool serve_versioned(struct origin *origin, struct wire *wire, struct message *request)
{
    const char *path = strstr(request->head, " /v/");
    if (!path)
        return serve_pattern(origin, wire, request);
    struct versioned *object = &versioned[strtoul(path + 4, NULL, 10) % VERSIONED_MAX];
    if (strncmp(request->head, "PUT", 3) == 0) {
        object->modified_at = time(NULL);
        return wire_send(wire, reply_with(200, "", text("%u", ++object->version)));
    }
    unsigned version = object->version;
    const char *tag = text("\"%u\"", version);
    const char *fields = text("ETag: %s\r\nDate: %s\r\nLast-Modified: %s\r\n", tag,
                              date_text(time(NULL)), date_text(object->modified_at));
    if (strcmp(field(*request, "If-None-Match"), tag) == 0)
        return wire_send(wire, text("HTTP/1.1 304 Not Modified\r\n%s\r\n", fields));
    return wire_send(wire, reply_with(200, fields, text("%-*u", BODY_SIZE, version)));
}

void leasing_open(struct leasing *leasing, const char *settings)
{
    struct daemon *grantor = &leasing->grantor;
    *leasing = (struct leasing){origin_start()};
    for (size_t i = 0; i < VERSIONED_MAX; i++)
        versioned[i] = (struct versioned){0, time(NULL) - 1000000};
    origin_handles(leasing->origin, serve_versioned);
    daemon_open(grantor, origin_port(leasing->origin));
    daemon_configure(grantor,
                     text("site main.listen = %u, %u\n%s%s", grantor->site_port, grantor->peer_port,
                          strstr(settings, "main.leases") ? "" : "site main.leases = grant\n",
                          settings));
    require(daemon_start(grantor), "the grantor's start");
}

struct daemon *leasing_add_holder(struct leasing *leasing, const char *mode, const char *settings)
{
    struct daemon *holder = &leasing->holders[leasing->count++];
    daemon_open(holder, leasing->grantor.site_port);
    daemon_configure(holder,
                     text("rule all.match = .\nrule all.consistency = %s\n%s", mode, settings));
    require(daemon_start(holder), "a holder's start");
    return holder;
}

void leasing_close(struct leasing *leasing)
{
    for (size_t i = 0; i < leasing->count; i++)
        daemon_close(&leasing->holders[i]);
    daemon_close(&leasing->grantor);
    origin_stop(leasing->origin);
}

struct message site_exchange(struct wire **wire, uint16_t port, const char *method,
                             const char *path)
{
    struct message reply = {.head = "", .body = ""};
    if (!*wire && !(*wire = wire_connect(port)))
        return reply;
    wire_send(*wire, text("%s %s HTTP/1.1\r\nHost: shop.test\r\n\r\n", method, path));
    reply = wire_read_reply(*wire);
    if (!reply.complete) {
        wire_close(*wire);
        *wire = NULL;
    }
    return reply;
}

struct message site_ask(uint16_t port, const char *method, const char *path)
{
    struct wire *wire = NULL;
    struct message reply = site_exchange(&wire, port, method, path);
    wire_close(wire);
    return reply;
}

long long consistency_stat(const struct daemon *daemon, const char *key)
{
    const json_t *value =
        json_object_get(json_object_get(daemon_json(daemon, "stats"), "consistency"), key);
    return json_is_integer(value) ? json_integer_value(value) : -1;
}
