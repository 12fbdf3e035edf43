#include "tests/torture/traffic.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/base/sizes.h"
#include "tests/support/frames.h"
#include "tests/support/text.h"

enum {
    CLIENTS = 6,
    OBJECTS = 3000
};

static struct visitor {
    const struct daemon *server;
    pthread_t thread;
    struct random random;
    struct frames frames; /* whose wire is NULL in HTTP/1 */
    struct traffic_totals totals;
} visitors[CLIENTS];

static atomic_bool stopping;

/* Mostly small, and one in fifty up to twice what memory may keep. */
static size_t size_of(uint32_t key)
{
    uint64_t noise = scramble(key);
    return size_in_memory((noise >> 8) % (noise % 50 == 7 ? 2000000 : 200U << key % 10));
}

static bool send_slowly(struct wire *wire, uint32_t key, bool chunked, uint32_t roll)
{
    size_t size = size_of(key);
    const char *framing =
        chunked ? "Transfer-Encoding: chunked" : text("Content-Length: %zu", size);
    wire_send(wire,
              text("HTTP/1.1 200 OK\r\nCache-Control: max-age=1\r\nETag: \"%u\"\r\n%s\r\n\r\n", key,
                   framing));
    for (size_t at = 0, step = size / 3 + 1; at < size; at += step) {
        step = size - at < step ? size - at : step;
        wire_send(wire, chunked ? text("%zx\r\n%s\r\n", step, pattern(key, at, step))
                                : pattern(key, at, step));
        if (roll < 2) {
            wire->reset = roll == 0;
            return false;
        }
        usleep(roll == 2 ? 20000 : 0);
    }
    return !chunked || wire_send(wire, "0\r\n\r\n");
}

bool serve_unreliably(struct origin *origin, struct wire *wire, struct message *request)
{
    uint32_t key = (uint32_t)strtoul(strstr(request->head, "/body/") + strlen("/body/"), NULL, 10);
    uint32_t roll = (uint32_t)(scramble((uint64_t)clock_ns()) % 100);
    if (roll < 3 || (key % 4 == 0 && !*field(*request, "If-None-Match")))
        return send_slowly(wire, key, key % 8 == 0, roll);
    return serve_pattern(origin, wire, request);
}

/* Returns false if the connection can be used no more. */
static bool judge(struct visitor *visitor, struct wire *wire, uint32_t key, size_t from, size_t to)
{
    struct traffic_totals *totals = &visitor->totals;
    struct frames *frames = &visitor->frames;
    struct message reply =
        frames->wire ? frames_read_reply(frames, frames->next_id - 2) : wire_read_reply(wire);
    bool answered = reply.status == 200 || reply.status == 206;
    if (reply.status == 200) {
        from = 0;
        to = size_of(key);
    }
    bool wrong = answered
                     ? !pattern_matches(reply.body, key, from, reply.length) ||
                           reply.length > to - from || (reply.complete && reply.length != to - from)
                     : reply.status != 0 && reply.status != 502 && reply.status != 504;
    if (wrong || wire->timed_out)
        printf("object %u, bytes %zu to %zu: %zu came after\n%s", key, from, to, reply.length,
               reply.head);
    totals->wrong += wrong;
    totals->hung += wire->timed_out;
    totals->whole += answered && reply.complete;
    totals->hits += answered && reply.complete && strstr(reply.head, "; hit");
    totals->cut += !answered || !reply.complete;
    return reply.complete && !*field(reply, "Connection");
}

static bool ask(struct visitor *visitor, struct wire *wire)
{
    uint32_t key = random_skewed(&visitor->random, OBJECTS);
    uint32_t size = (uint32_t)size_of(key);
    uint32_t roll = random_below(&visitor->random, 100);
    uint32_t from = random_below(&visitor->random, 4) * (size / 4);
    uint32_t to = from + 1 + random_below(&visitor->random, size - from);
    const char *fields = roll < 15 && size > 0 ? text("Range: bytes=%u-%u\r\n", from, to - 1)
                         : roll < 18           ? "Cache-Control: no-cache\r\n"
                                               : "";
    const char *path = text("/body/%u/%u", key, size);
    if (!visitor->frames.wire) {
        wire_send(wire, text("GET %s HTTP/1.%d\r\nHost: torture.test\r\n%s\r\n", path, roll != 98,
                             fields));
    } else {
        /* Another stream runs beside some, and is reset. */
        uint32_t other =
            roll % 8 ? 0 : frames_ask(&visitor->frames, "GET", "torture.test", path, "", ENDS);
        frames_ask(&visitor->frames, "GET", "torture.test", path, fields, ENDS);
        if (other)
            frames_send_number(&visitor->frames, NGHTTP2_RST_STREAM, other, NGHTTP2_CANCEL);
    }
    return roll != 99 && judge(visitor, wire, key, from, to);
}

static void visit_once(struct visitor *visitor, struct wire *wire)
{
    bool is_http2 = random_below(&visitor->random, 2);
    visitor->frames = is_http2 ? frames_as_client(wire, WIDE_OPEN) : (struct frames){0};
    while (!stopping && ask(visitor, wire))
        text_forget();
    if (is_http2)
        frames_close(&visitor->frames);
    wire_reset(wire);
}

static void *visit(void *context)
{
    struct visitor *visitor = context;
    for (; !stopping; text_forget()) {
        struct wire *wire = wire_connect(visitor->server->site_port);
        if (wire)
            visit_once(visitor, wire);
        else
            usleep(5000);
    }
    return NULL;
}

void traffic_start(const struct daemon *server)
{
    for (unsigned i = 0; i < CLIENTS; i++) {
        visitors[i] = (struct visitor){.server = server, .random = random_seeded(i + 1)};
        require(pthread_create(&visitors[i].thread, NULL, visit, &visitors[i]) == 0,
                "pthread_create");
    }
}

struct traffic_totals traffic_stop(void)
{
    struct traffic_totals sum = {0};
    stopping = true;
    for (const struct visitor *visitor = visitors; visitor < visitors + CLIENTS; visitor++) {
        pthread_join(visitor->thread, NULL);
        sum.whole += visitor->totals.whole;
        sum.hits += visitor->totals.hits;
        sum.cut += visitor->totals.cut;
        sum.wrong += visitor->totals.wrong;
        sum.hung += visitor->totals.hung;
    }
    return sum;
}
