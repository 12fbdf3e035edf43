/* Clients that speak HTTP/2, well and badly. */
#include "tests/support/disk_rig.h"
#include "tests/support/frames.h"

#define SMALL "/body/1/100"
#define GET_ROOT ":method: GET\r\n:scheme: http\r\n:authority: a\r\n:path: /\r\n"

static struct frames frames;

static void connect_with(struct rig *rig, uint32_t window)
{
    if (frames.wire)
        frames_close(&frames);
    frames = frames_as_client(client_connect(rig), window);
}

static uint32_t ask(struct rig *rig, const char *method, const char *path, const char *fields,
                    uint8_t flags)
{
    return frames_ask(&frames, method, rig_url(rig, "") + strlen("http://"), path, fields, flags);
}

static struct message get(struct rig *rig, const char *path, const char *fields)
{
    return frames_read_reply(&frames, ask(rig, "GET", path, fields, ENDS));
}

static void both_protocols_share_one_cache(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    assert_reply(get(rig, "/body/1/900000", "Cookie: a=1\r\nCookie: b=2\r\n"), 200,
                 pattern(1, 0, 900000));
    assert_string_equal(field(origin_last(rig->origin, NULL), "Cookie"), "a=1; b=2");
    assert_contains(origin_last(rig->origin, NULL).head, "Via: 2 cachectl-");
    assert_reply(get(rig, "/body/1/900000", "Range: bytes=5-9\r\n"), 206, pattern(1, 5, 5));
    struct message head = frames_read_reply(&frames, ask(rig, "HEAD", "/body/1/900000", "", ENDS));
    assert_reply(head, 200, "");
    assert_string_equal(field(head, "Content-Length"), "900000");
    assert_cache_status(client_get(rig, "/body/1/900000"), "hit");
    assert_int_equal(stat_of(rig, "http2_requests"), 3);
}

static void the_log_names_the_protocol(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    get(rig, SMALL, "");
    await_that(strstr(read_file(daemon_path(&rig->daemon, "access")), SMALL " HTTP/2.0\" 200 100"));
}

static void a_stream_that_is_not_read_holds_up_no_other(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, 1000);
    uint32_t stalled = ask(rig, "GET", LARGE, "", ENDS);
    frames_read_head(&frames, stalled);
    assert_int_equal(frames_await(&frames, NGHTTP2_DATA).length, 1000);
    assert_reply(get(rig, SMALL, ""), 200, pattern(1, 0, 100));
    frames_send_number(&frames, NGHTTP2_WINDOW_UPDATE, stalled, WIDE_OPEN);
    struct message rest = {.status = 200};
    frames.has_ended = false;
    frames_read_body(&frames, stalled, &rest);
    assert_reply(rest, 200, pattern(1, 1000, 4999000));
}

static void nor_does_one_from_the_disk(void **state)
{
    skip_without("disk");
    rig_start(*state, WITH_DISK);
    a_stream_that_is_not_read_holds_up_no_other(state);
    await_that(disk_stat(*state, "objects") > 0);
}

static void a_stalled_stream_is_given_up_alone(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, 0);
    uint32_t reader = ask(rig, "GET", SMALL, "", ENDS);
    assert_int_equal(frames_await(&frames, NGHTTP2_RST_STREAM).id, reader);
    uint32_t writer = ask(rig, "POST", "/echo", "Content-Length: 5\r\n", 0);
    assert_int_equal(frames_read_head(&frames, writer).status, 408);
}

static void a_cut_reply_is_reset(void **state)
{
    struct rig *rig = *state;
    static const char *const scripts[] = {
        "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc" THEN_CLOSE,
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n" THEN_CLOSE};
    connect_with(rig, WIDE_OPEN);
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        origin_replies(rig->origin, text("/%zu", i), scripts[i]);
        struct message reply = get(rig, text("/%zu", i), "");
        assert_true(reply.status == 200 && !reply.complete && !frames.wire->ended);
        assert_string_equal(reply.body, "abc");
    }
}

static void bodies_trailers_and_interim_replies_pass(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    uint32_t id = ask(rig, "POST", "/echo", "Expect: 100-continue\r\n", 0);
    assert_int_equal(frames_read_head(&frames, id).status, 100);
    frames_send_data(&frames, id, 0, "abc");
    frames_send_fields(&frames, id, ENDS, "sum: 1\r\n");
    assert_reply(frames_read_reply(&frames, id), 200, "abcsum: 1\r\n\r\n");

    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 103 Hints\r\nLink: <b>\r\n\r\nHTTP/1.1 200 OK\r\nKeep-Alive: 1\r\n"
                   "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nSum: 2\r\n\r\n");
    id = ask(rig, "GET", "/a", "TE: trailers\r\n", ENDS);
    assert_string_equal(field(frames_read_head(&frames, id), "Link"), "<b>");
    struct message reply = frames_read_reply(&frames, id);
    assert_string_equal(reply.trailers, "sum: 2\r\n");
    assert_lacks(reply.head, "keep-alive");
    assert_lacks(reply.head, "transfer-encoding");
}

static void a_get_may_end_after_its_head(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    get(rig, SMALL, "");
    uint32_t id = ask(rig, "GET", SMALL, "", 0);
    frames_send(&frames, NGHTTP2_PING, 0, 0, "12345678", 8);
    frames_await(&frames, NGHTTP2_PING);
    frames_send_data(&frames, id, ENDS, "");
    assert_cache_status(frames_read_reply(&frames, id), "hit");

    id = ask(rig, "GET", "/echo", "Expect: 100-continue\r\n", 0);
    assert_int_equal(frames_read_head(&frames, id).status, 100);
    frames_send_data(&frames, id, ENDS, "abc");
    assert_contains(frames_read_reply(&frames, id).body, "abc");
}

/* Java states none, and some servers answer that with 411 in HTTP/1. */
static void an_empty_write_gets_a_length(void **state)
{
    struct rig *rig = *state;
    static const char *const methods[] = {"POST", "PUT", "PATCH", "GET"};
    connect_with(rig, WIDE_OPEN);
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        assert_reply(frames_read_reply(&frames, ask(rig, methods[i], "/echo", "", ENDS)), 200, "");
        assert_int_equal(count_in(origin_last(rig->origin, NULL).head, "Content-Length: 0\r\n"),
                         strcmp(methods[i], "GET") != 0);
    }
}

static void a_malformed_request_reaches_no_origin(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[] = {
        GET_ROOT "a: b\nc: d\r\n",
        GET_ROOT "a: b\rc\r\n",
        GET_ROOT "a:  b\r\n",
        GET_ROOT "a b: c\r\n",
        GET_ROOT "a:b: c\r\n",
        GET_ROOT "Upper: a\r\n",
        GET_ROOT "host: b\r\n",
        GET_ROOT "connection: close\r\n",
        GET_ROOT "transfer-encoding: chunked\r\n",
        GET_ROOT "te: gzip\r\n",
        GET_ROOT "content-length: 1\r\n",
        GET_ROOT ":path: /\r\n",
        GET_ROOT ":status: 200\r\n",
        ":method: GET /a\r\n:scheme: http\r\n:authority: a\r\n:path: /\r\n",
        ":method: GET\r\n:scheme: http\r\n:authority: a\r\n:path: / HTTP/1.1\r\n",
        ":method: GET\r\n:scheme: other\r\n:authority: a\r\n:path: http://b/\r\n",
        ":method: GET\r\n:scheme: http://b/\r\n:authority: a\r\n:path: /\r\n",
        ":method: GET\r\n:scheme: http\r\n:authority: b@a\r\n:path: /\r\n",
        ":method: GET\r\n:scheme: http\r\n:authority: a\r\n:path: /#a\r\n",
        ":method: GET\r\n:scheme: http\r\n:path: /\r\n",
    };
    connect_with(rig, WIDE_OPEN);
    for (size_t i = 0; i < COUNT_OF(rows); i++, frames.next_id += 2) {
        frames_send_fields(&frames, frames.next_id, ENDS, rows[i]);
        struct frame reset = frames_await(&frames, NGHTTP2_RST_STREAM);
        assert_row(reset.id == frames.next_id && reset.error == NGHTTP2_PROTOCOL_ERROR, rows[i]);
    }
    assert_int_equal(get(rig, SMALL, text("A: %s\r\n", text_repeat("a", 65000))).status, 200);
    assert_int_equal(
        get(rig, SMALL, text_repeat(text("A: %s\r\n", text_repeat("a", 999)), 70)).status, 431);
    ask(rig, "GET", SMALL, "Authorization: NTLM abc\r\n", ENDS);
    assert_int_equal(frames_await(&frames, NGHTTP2_RST_STREAM).error, NGHTTP2_HTTP_1_1_REQUIRED);
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void a_stream_is_not_used_twice(void **state)
{
    struct rig *rig = *state;
    for (int is_head = 0; is_head < 2; is_head++) {
        connect_with(rig, WIDE_OPEN);
        get(rig, SMALL, "");
        frames_send(&frames, is_head ? NGHTTP2_HEADERS : NGHTTP2_DATA,
                    ENDS | NGHTTP2_FLAG_END_HEADERS, 1, "\x82", 1);
        assert_int_equal(frames_await(&frames, NGHTTP2_GOAWAY).error, NGHTTP2_STREAM_CLOSED);
    }
    connect_with(rig, WIDE_OPEN);
    frames_send_fields(&frames, 1, ENDS, GET_ROOT);
    frames_send_fields(&frames, 5, ENDS, GET_ROOT);
    frames_send_fields(&frames, 3, ENDS, GET_ROOT);
    assert_int_equal(frames_await(&frames, NGHTTP2_GOAWAY).error, NGHTTP2_PROTOCOL_ERROR);
}

enum flood {
    OF_RESETS,
    OF_FAULTS,
    OF_PINGS,
    OF_CREDIT,
    OF_SETTINGS,
    OF_UNKNOWN_FRAMES,
    OF_CONTINUATIONS,
    OF_EMPTY_DATA,
    OF_FIELDS,
    FLOODS,
};

static void send_one(struct rig *rig, enum flood flood, bool is_first)
{
    if (flood == OF_RESETS)
        frames_send_number(&frames, NGHTTP2_RST_STREAM, ask(rig, "POST", "/echo", "", 0),
                           NGHTTP2_CANCEL);
    else if (flood == OF_FAULTS)
        ask(rig, "GET", SMALL, "Connection: a\r\n", ENDS);
    else if (flood == OF_PINGS)
        frames_send(&frames, NGHTTP2_PING, 0, 0, "12345678", 8);
    else if (flood == OF_CREDIT)
        frames_send_number(&frames, NGHTTP2_WINDOW_UPDATE, 0, 1);
    else if (flood == OF_SETTINGS || flood == OF_UNKNOWN_FRAMES)
        frames_send(&frames, flood == OF_SETTINGS ? NGHTTP2_SETTINGS : 99, 0, 0, "", 0);
    else if (flood == OF_CONTINUATIONS)
        frames_send(&frames, is_first ? NGHTTP2_HEADERS : NGHTTP2_CONTINUATION, 0, 1, "", 0);
    else if (flood == OF_EMPTY_DATA)
        frames_send_data(&frames, is_first ? ask(rig, "POST", "/echo", "", 0) : 1, 0, "");
    else if (is_first)
        ask(rig, "GET", SMALL, text_repeat(text("A: %s\r\n", text_repeat("a", 999)), 1000), ENDS);
}

static void a_flood_ends_its_own_connection(void **state)
{
    struct rig *rig = *state;
    for (enum flood flood = 0; flood < FLOODS; flood++) {
        connect_with(rig, WIDE_OPEN);
        for (int i = 0; i < 1500; i++)
            send_one(rig, flood, i == 0);
        struct frame last = frames_await(&frames, NGHTTP2_GOAWAY);
        assert_row(last.type == NGHTTP2_GOAWAY && last.error == NGHTTP2_ENHANCE_YOUR_CALM,
                   text("flood %u", flood));
        rig_hang_up(rig, frames.wire);
    }
    await_that(stat_of(rig, "http2_floods") == FLOODS);
    connect_with(rig, WIDE_OPEN);
    for (int i = 0; i < 1500; i++) {
        frames_send(&frames, NGHTTP2_PING, 0, 0, "12345678", 8);
        assert_int_equal(get(rig, SMALL, "").status, 200);
    }
}

/* Go returns credit to the stream and to the connection for each 4 KiB that it reads. */
static void credit_may_be_returned_in_small_steps(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    size_t length = get(rig, LARGE, "").length;
    for (size_t returned = 0; returned < length; returned += 4096) {
        frames_send_number(&frames, NGHTTP2_WINDOW_UPDATE, 1, 4096);
        frames_send_number(&frames, NGHTTP2_WINDOW_UPDATE, 0, 4096);
    }
    assert_int_equal(get(rig, SMALL, "").status, 200);
}

static void a_reload_takes_the_requests_that_cross_its_notice(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/slow", text(THEN_WAIT "%s", reply_with(200, "", "slow")));
    connect_with(rig, WIDE_OPEN);
    uint32_t slow = ask(rig, "GET", "/slow", "", ENDS);
    await_that(origin_requests(rig->origin, "/slow") == 1);
    signal_process(rig->daemon.pid, SIGHUP);
    assert_int_equal(frames_await(&frames, NGHTTP2_GOAWAY).number, INT32_MAX);
    struct frame ping = frames_await(&frames, NGHTTP2_PING);
    uint32_t late = ask(rig, "GET", "/slow", "", ENDS);
    frames_send(&frames, NGHTTP2_PING, NGHTTP2_FLAG_ACK, 0, ping.text, ping.length);
    assert_int_equal(frames_await(&frames, NGHTTP2_GOAWAY).number, late);
    origin_release(rig->origin);
    assert_reply(frames_read_reply(&frames, slow), 200, "slow");
    assert_reply(frames_read_reply(&frames, late), 200, "slow");
    assert_int_equal(frames_next(&frames).type, NO_FRAME);
    assert_false(frames.wire->timed_out);
}

static void connect_works_on_a_stream(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    uint32_t id = ask(rig, "CONNECT", "", "", 0);
    struct message reply = frames_read_head(&frames, id);
    frames_send_data(&frames, id, ENDS, "GET " SMALL " HTTP/1.1\r\nHost: a\r\n\r\n");
    frames_read_body(&frames, id, &reply);
    assert_true(reply.status == 200 && reply.complete);
    assert_contains(reply.body, pattern(1, 0, 100));
    id = ask(rig, "CONNECT", "", "", 0);
    frames_read_head(&frames, id);
    frames_send_fields(&frames, id, ENDS, "a: b\r\n");
    assert_false(frames_read_reply(&frames, id).complete);
    id = frames_ask(&frames, "CONNECT", "127.0.0.1:25", "", "", 0);
    assert_int_equal(frames_read_reply(&frames, id).status, 403);
}

/* What is no TLS goes on to the host, by way of the connection that inspects the stream. */
static void a_stream_may_be_inspected(void **state)
{
    struct rig *rig = *state;
    connect_with(rig, WIDE_OPEN);
    uint32_t id = ask(rig, "CONNECT", "", "", 0);
    struct message reply = frames_read_head(&frames, id);
    frames_send_data(&frames, id, ENDS, "GET /body/1/900000 HTTP/1.1\r\nHost: a\r\n\r\n");
    frames_read_body(&frames, id, &reply);
    assert_true(reply.complete);
    assert_string_equal(strstr(reply.body, "\r\n\r\n") + 4, pattern(1, 0, 900000));
    await_that(stat_of(rig, "requests") == 2);
}

static void it_can_be_turned_off(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(client_send(rig, NGHTTP2_CLIENT_MAGIC).status, 505);
    rig->via_site = true;
    connect_with(rig, WIDE_OPEN);
    assert_int_equal(get(rig, SMALL, "").status, 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(both_protocols_share_one_cache),
        RIG_TEST_WITH(the_log_names_the_protocol,
                      "server.access_log = access\nserver.access_log_format = combined"),
        RIG_TEST(a_stream_that_is_not_read_holds_up_no_other),
        UNSTARTED_TEST(nor_does_one_from_the_disk),
        RIG_TEST_WITH(a_stalled_stream_is_given_up_alone, "server.client_timeout = 1s"),
        RIG_TEST(a_cut_reply_is_reset),
        RIG_TEST(bodies_trailers_and_interim_replies_pass),
        SITE_TEST(a_get_may_end_after_its_head),
        SITE_TEST(an_empty_write_gets_a_length),
        SITE_TEST(a_malformed_request_reaches_no_origin),
        SITE_TEST(a_stream_is_not_used_twice),
        SITE_TEST(a_flood_ends_its_own_connection),
        SITE_TEST(credit_may_be_returned_in_small_steps),
        SITE_TEST(a_reload_takes_the_requests_that_cross_its_notice),
        RIG_TEST(connect_works_on_a_stream),
        RIG_TEST_WITH(a_stream_may_be_inspected, "inspect.hosts = 127.0.0.1"),
        RIG_TEST_WITH(it_can_be_turned_off, "server.http2 = no"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
