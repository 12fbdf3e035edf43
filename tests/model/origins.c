#include "tests/model/origins.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "tests/model/sent_bytes.h"
#include "tests/support/inspecting.h"
#include "tests/support/origin.h"
#include "tests/support/text.h"

enum {
    PIECE = 48 * 1024,
    SLOW_PIECE_US = 1500,
    FIRST_DATE = 1600000000,
};

struct origins origins;

size_t object_size(struct object object)
{
    return origins.resources[object.resource].sizes[object.version % 2];
}

uint64_t object_seed(struct object object)
{
    return (uint64_t)object.version << 24 | object.resource << 16 | object.variant << 8 |
           object.owner;
}

static unsigned next_number(const char **rest)
{
    char *end;
    unsigned number = (unsigned)strtoul(*rest, &end, 10);
    *rest = end + (*end != '\0');
    return number;
}

bool object_of_reply(struct message reply, struct object *object)
{
    const char *name = field(reply, "X-Object");
    object->resource = next_number(&name);
    object->version = next_number(&name);
    object->variant = next_number(&name);
    object->owner = next_number(&name);
    return object->version > 0 && object->resource < RESOURCES;
}

static const char *name_field(struct object object)
{
    return text("X-Object: %u %u %u %u\r\n", object.resource, object.version, object.variant,
                object.owner);
}

static const char *date_text(time_t time)
{
    char date[40];
    strftime(date, sizeof date, "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&time, &(struct tm){0}));
    return text("%s", date);
}

/* As with real servers, a tag tells apart the objects of one URL, and a date not its variants. */
static const char *validator_of(struct object object)
{
    const struct resource *resource = &origins.resources[object.resource];
    unsigned owner = resource->redirect == REDIRECT_PRIVATE ? 0 : object.owner;
    if (resource->validator >= VALIDATOR_DATE)
        return resource->validator == VALIDATOR_DATE
                   ? date_text(FIRST_DATE + object.version * (USERS + 1) + owner)
                   : "";
    return text("%s\"%u-%u-%u\"", resource->validator == VALIDATOR_WEAK ? "W/" : "", object.version,
                object.variant, owner);
}

static const char *validator_field(struct object object, const char *for_tag, const char *for_date)
{
    enum validator kind = origins.resources[object.resource].validator;
    return kind == VALIDATOR_NONE ? ""
                                  : text("%s: %s\r\n", kind == VALIDATOR_DATE ? for_date : for_tag,
                                         validator_of(object));
}

const char *object_condition(struct object object)
{
    return validator_field(object, "If-None-Match", "If-Modified-Since");
}

static bool is_private(struct object object)
{
    enum caching caching = origins.resources[object.resource].caching;
    return caching == CACHING_PRIVATE ||
           (caching == CACHING_SOMETIMES_PRIVATE && object.version % 2 == 0);
}

static const char *fields_of(struct object object)
{
    static const char *const lifetimes[] = {[CACHING_FRESH] = "max-age=3600",
                                            [CACHING_NO_CACHE] = "no-cache",
                                            [CACHING_EXPIRED] = "max-age=0",
                                            [CACHING_STALE_WHILE_REVALIDATE] =
                                                "max-age=0, stale-while-revalidate=3600",
                                            [CACHING_PRIVATE] = "max-age=3600",
                                            [CACHING_SOMETIMES_PRIVATE] = "max-age=3600"};
    const struct resource *resource = &origins.resources[object.resource];
    return text("Date: %s\r\nCache-Control: %s, %s\r\nCache-Tag: t%u\r\nContent-Type: a/b\r\n"
                "%s%s%s%s",
                date_text(time(NULL)), is_private(object) ? "private" : "public",
                lifetimes[resource->caching], object.resource, name_field(object),
                validator_field(object, "ETag", "Last-Modified"),
                resource->varies ? "Vary: Kind\r\n" : "",
                resource->redirect ? "Set-Cookie: " TARGET_COOKIE "\r\n" : "");
}

static bool send_body(struct wire *wire, struct object object, size_t from, size_t to,
                      enum health health)
{
    bool chunked = origins.resources[object.resource].chunked;
    size_t last = health == ORIGIN_CUTS ? from + (to - from) / 2 : to;
    for (size_t length; from < last; from += length) {
        length = last - from < PIECE ? last - from : PIECE;
        const char *piece = pattern(object_seed(object), from, length);
        sent_bytes_add(length);
        if (!wire_send(wire, chunked ? text("%zx\r\n%s\r\n", length, piece) : piece))
            return false;
        if (health == ORIGIN_SLOW)
            usleep(SLOW_PIECE_US);
    }
    return health != ORIGIN_CUTS && (!chunked || wire_send(wire, "0\r\n\r\n"));
}

static bool wants_range(struct message request, struct object object)
{
    const struct resource *resource = &origins.resources[object.resource];
    const char *range = field(request, "Range");
    const char *condition = field(request, "If-Range");
    return *range && !strchr(range, ',') && resource->serves_ranges &&
           (!*condition ||
            (resource->validator != VALIDATOR_WEAK && !strcmp(condition, validator_of(object))));
}

static bool send_object(struct wire *wire, struct message request, struct object object,
                        enum health health)
{
    const char *fields = fields_of(object);
    const char *condition = object_condition(object);
    if (*condition && strcasestr(request.head, condition))
        return wire_send(wire, text("HTTP/1.1 304 Not Modified\r\n%s\r\n", fields));
    bool ranged = wants_range(request, object);
    size_t size = object_size(object);
    size_t from = 0;
    size_t to = size;
    if (ranged) {
        const char *rest = field(request, "Range") + strlen("bytes=");
        from = next_number(&rest);
        to = *rest ? next_number(&rest) + 1 : size;
        to = to < size ? to : size;
        if (from >= size)
            return wire_send(wire, reply_with(416, "", ""));
        fields = text("%sContent-Range: bytes %zu-%zu/%zu\r\n", fields, from, to - 1, size);
    }
    const char *framing = origins.resources[object.resource].chunked
                              ? "Transfer-Encoding: chunked"
                              : text("Content-Length: %zu", to - from);
    return wire_send(wire,
                     text("HTTP/1.1 %d OK\r\n%s%s\r\n\r\n", ranged ? 206 : 200, fields, framing)) &&
           (strncmp(request.head, "HEAD", 4) == 0 || send_body(wire, object, from, to, health));
}

static bool send_redirect(struct wire *wire, struct object object, unsigned user)
{
    static const char *const fields[] = {[REDIRECT_TEMPORARY] = "",
                                         [REDIRECT_PERMANENT] = "public, max-age=3600",
                                         [REDIRECT_PRIVATE] = "private, no-store"};
    enum redirect kind = origins.resources[object.resource].redirect;
    object.owner = kind == REDIRECT_PRIVATE ? user + 1 : 0;
    return wire_send(wire, text("HTTP/1.1 %d Moved\r\nCache-Control: %s\r\nCache-Tag: t%u\r\n%s"
                                "Location: %s://" TARGET_ADDRESS ":%u/f/%u/%u\r\n"
                                "Content-Length: 0\r\n\r\n",
                                kind == REDIRECT_PERMANENT ? 301 : 302, fields[kind],
                                object.resource, name_field(object), origins.scheme, origins.port,
                                object.resource, object.owner));
}

static unsigned user_of(struct message request)
{
    const char *name = strstr(request.head, ": user=");
    return name ? (unsigned)(name[strlen(": user=")] - '0') : 0;
}

/* /r/RESOURCE is what clients ask for, and /f/RESOURCE/OWNER is where a redirect leads. */
static bool send_reply(struct wire *wire, struct message *request)
{
    enum health health = origins.health;
    const char *path = strchr(request->head, '/');
    const char *rest = path + strlen("/r/");
    struct object object = {next_number(&rest) % RESOURCES};
    const struct resource *resource = &origins.resources[object.resource];
    wire_read_body(wire, request);
    if (health == ORIGIN_RESETS)
        return !(wire->reset = true);
    if (health == ORIGIN_FAILS || health == ORIGIN_THROTTLES)
        return wire_send(wire, text("HTTP/1.1 %d No\r\nContent-Length: 0\r\n\r\n",
                                    health == ORIGIN_FAILS ? 503 : 429));
    if (strncmp(request->head, "POST", 4) == 0) {
        const char *version = text("%u", origins_change(object.resource));
        sent_bytes_add(strlen(version));
        return wire_send(wire, reply_with(200, "", version));
    }
    object.version = origins.versions[object.resource];
    if (resource->redirect && path[1] == 'r')
        return send_redirect(wire, object, user_of(*request));
    object.variant = resource->varies && *field(*request, "Kind") == '1';
    object.owner = resource->redirect   ? next_number(&rest)
                   : is_private(object) ? user_of(*request) + 1
                                        : 0;
    return send_object(wire, *request, object, health);
}

static bool answer(struct origin *origin, struct wire *wire, struct message *request)
{
    sent_bytes_begin_reply();
    origins.answering++;
    bool goes_on = send_reply(wire, request);
    origins.answering--;
    return goes_on;
}

unsigned origins_change(unsigned resource)
{
    origins.changed_ms[resource] = clock_ms();
    return ++origins.versions[resource];
}

void origins_secure(const char *path)
{
    origins.scheme = "https";
    for (size_t i = 0; i < 3; i++)
        origin_secure(origins.servers[i], path);
}

void origins_stop(void)
{
    for (size_t i = 0; i < 3; i++) {
        if (origins.servers[i])
            origin_stop(origins.servers[i]);
        origins.servers[i] = NULL;
    }
}

void origins_start(const struct resource *resources)
{
    origins.resources = resources;
    origins.scheme = "http";
    for (size_t i = 0; i < RESOURCES; i++)
        origins.versions[i] = 1;
    /* All three need one port, which another program may have on one of the addresses. */
    while (!origins.servers[1] || !origins.servers[2]) {
        origins_stop();
        origins.port = origin_port(origins.servers[0] = origin_start());
        origins.servers[1] = origin_start_at(TARGET_ADDRESS, origins.port);
        origins.servers[2] = origin_start_at("127.0.0.3", origins.port);
    }
    for (size_t i = 0; i < 3; i++)
        origin_handles(origins.servers[i], answer);
}
