/* The wire form of release 0.1.0, which has no renewals on the channel, played from either side. */
#include "tests/support/leasing_rig.h"

/* Without its line feed; "" at the end. */
static const char *read_line(struct wire *wire)
{
    const char *line = "";
    for (const char *byte; *(byte = wire_read(wire, 1)) && *byte != '\n';)
        line = text("%s%s", line, byte);
    return line;
}

static unsigned long long number_after(const char *list, const char *name)
{
    const char *place = strstr(list, name);
    return place ? strtoull(place + strlen(name), NULL, 10) : 0;
}

/* Returns the session. */
static unsigned long long ask_as_older_holder(const struct daemon *grantor, unsigned id)
{
    const char *grant = field(
        site_ask_with(grantor->site_port, "GET", text("/v/%u", id),
                      text("Cache-Lease: holder=71, id=%u, ask=33, want=lease, gap=250\r\n", id)),
        "Cache-Lease");
    unsigned long long session = number_after(grant, "session=");
    assert_contains(grant, text("ask=33, session=%llu, term=600000, limit=100000", session));
    return session;
}

static void an_older_holder_is_served(void **state)
{
    struct leasing *leasing = *state;
    ask_as_older_holder(&leasing->grantor, 1);
    struct wire *channel = wire_connect(leasing->grantor.site_port);
    wire_send(channel, text("OPTIONS /v/1 HTTP/1.1\r\nHost: shop.test\r\nConnection: upgrade\r\n"
                            "Upgrade: cache-lease\r\nCache-Lease: holder=71, session=%llu\r\n\r\n",
                            ask_as_older_holder(&leasing->grantor, 2)));
    assert_int_equal(wire_read_head(channel).status, 101);
    wire_send(channel, "release 33 2\nping 5\n");
    assert_string_equal(read_line(channel), "pong 5 400 200");
    site_ask(leasing->grantor.peer_port, "PUT", "/v/2");
    site_ask(leasing->grantor.peer_port, "PUT", "/v/1");
    assert_string_equal(read_line(channel), "drop 1 1");
    wire_send(channel, "ack 1\nping 6\n");
    assert_string_equal(read_line(channel), "pong 6 400 200");
    wire_close(channel);
}

static struct {
    _Atomic unsigned long long id;
    _Atomic bool must_drop, has_ack;
    _Atomic unsigned asks, unknown_lines;
} older;

static bool keep_channel(struct wire *wire)
{
    wire_send(
        wire,
        "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: cache-lease\r\n\r\n");
    for (const char *line; *(line = read_line(wire));) {
        if (atomic_exchange(&older.must_drop, false))
            wire_send(wire, text("drop 1 %llu\n", older.id));
        if (strncmp(line, "ping ", 5) == 0)
            wire_send(wire, text("pong %s 2000 100\n", line + 5));
        else if (strcmp(line, "ack 1") == 0)
            older.has_ack = true;
        else
            older.unknown_lines++;
    }
    return false;
}

static bool grant_as_older_grantor(struct origin *origin, struct wire *wire,
                                   struct message *request)
{
    if (strncmp(request->head, "OPTIONS", 7) == 0)
        return keep_channel(wire);
    const char *asked = field(*request, "Cache-Lease");
    older.id = number_after(asked, "id=");
    older.asks++;
    return wire_send(
        wire,
        reply_with(
            200,
            text("ETag: \"1\"\r\nCache-Lease: ask=%llu, session=4412, term=3000, limit=5000\r\n",
                 number_after(asked, "ask=")),
            "a"));
}

static void an_older_grantor_is_asked_for_no_renewals(void **state)
{
    struct leasing *leasing = *state;
    origin_handles(leasing->origin, grant_as_older_grantor);
    struct daemon *holder = leasing_add_holder(
        leasing, "lease", text("site main.origin = 127.0.0.1:%u", origin_port(leasing->origin)));
    await_that(is_hit(site_ask(holder->site_port, "GET", "/a")));
    unsigned asks = older.asks;
    await_that(is_hit(site_ask(holder->site_port, "GET", "/a")) && older.asks > asks);
    older.must_drop = true;
    await_that(older.has_ack);
    assert_false(is_hit(site_ask(holder->site_port, "GET", "/a")));
    assert_int_equal(older.unknown_lines, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LEASING_TEST(an_older_holder_is_served),
        LEASING_TEST(an_older_grantor_is_asked_for_no_renewals),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
