/* An origin that speaks HTTP/2. The test plays it, frame by frame. */
#include "tests/support/frames.h"
#include "tests/support/rig.h"

#define OK ":status: 200\r\n"

static int listener;
static struct frames connections[5];
static size_t connection_count;

static int set_up(void **state)
{
    uint16_t port = 0;
    rig_set_up(state);
    struct rig *rig = *state;
    listener = bind_loopback("127.0.0.1", SOCK_STREAM, &port);
    setsockopt(listener, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){20}, sizeof(struct timeval));
    rig->via_site = true;
    rig_start(rig, text("server.workers = 1\nsite main.origin = http://127.0.0.1:%u\n"
                        "site main.origin_http2 = yes\n",
                        port));
    return listen(listener, 8);
}

static int tear_down(void **state)
{
    while (connection_count > 0)
        frames_close(&connections[--connection_count]);
    close(listener);
    return rig_tear_down(state);
}

/* A site tells the cause of a failure only to its operator. */
static void assert_fails_because(struct rig *rig, struct wire *client, const char *cause)
{
    assert_int_equal(wire_read_reply(client).status, 502);
    assert_contains(daemon_log(&rig->daemon), cause);
}

static struct wire *accept_wire(struct rig *rig)
{
    return rig_keep(rig, wire_adopt(accept4(listener, NULL, NULL, SOCK_CLOEXEC)));
}

static struct frames *accept_with(struct rig *rig, uint32_t most_streams)
{
    connections[connection_count] = frames_as_server(accept_wire(rig), most_streams);
    return &connections[connection_count++];
}

static uint32_t next_request(struct frames *origin)
{
    return frames_await(origin, NGHTTP2_HEADERS).id;
}

static void answer(struct frames *origin, uint32_t id, const char *body)
{
    frames_send_fields(origin, id, 0, OK);
    frames_send_data(origin, id, ENDS, body);
}

static struct wire *begin_post(struct rig *rig, const char *body)
{
    struct wire *client = client_connect(rig);
    wire_send(client,
              text("%s%s",
                   request_text(rig, "POST", "/", text("Content-Length: %zu\r\n", strlen(body))),
                   body));
    return client;
}

static void requests_share_a_connection_up_to_its_limit(void **state)
{
    struct rig *rig = *state;
    struct wire *clients[3];
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = client_begin(rig, text("/%zu", i), "Connection: a\r\nA: b\r\n");
    struct frames *first = accept_with(rig, 2);
    struct frame request = frames_await(first, NGHTTP2_HEADERS);
    assert_contains(request.text, ":method: GET\r\n:scheme: http\r\n:authority: ");
    assert_lacks(request.text, "host:");
    assert_lacks(request.text, "\na:");
    assert_int_equal(next_request(first), 3);
    struct frames *second = accept_with(rig, 2);
    answer(second, next_request(second), "a");
    answer(first, 3, "a");
    answer(first, 1, "a");
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        assert_reply(wire_read_reply(clients[i]), 200, "a");
    assert_int_equal(stat_of(rig, "origin_connections"), 2);
    assert_int_equal(stat_of(rig, "origin_http2_requests"), 3);
}

static void only_what_was_not_processed_is_sent_again(void **state)
{
    struct rig *rig = *state;
    struct wire *processed = client_begin(rig, "/a", "");
    struct frames *first = accept_with(rig, 9);
    next_request(first);
    struct wire *unprocessed = begin_post(rig, "body");
    frames_await(first, NGHTTP2_DATA);
    frames_send_goaway(first, 1);
    shutdown(first->wire->fd, SHUT_WR);
    assert_int_equal(wire_read_reply(processed).status, 502);

    struct frames *second = accept_with(rig, 9);
    assert_string_equal(frames_await(second, NGHTTP2_DATA).text, "body");
    frames_send_number(second, NGHTTP2_RST_STREAM, 1, NGHTTP2_REFUSED_STREAM);
    struct frame again = frames_await(second, NGHTTP2_DATA);
    assert_string_equal(again.text, "body");
    answer(second, again.id, "done");
    assert_reply(wire_read_reply(unprocessed), 200, "done");

    struct wire *reset = client_begin(rig, "/b", "");
    frames_send_number(second, NGHTTP2_RST_STREAM, next_request(second), NGHTTP2_INTERNAL_ERROR);
    assert_fails_because(rig, reset, "reset the stream: INTERNAL_ERROR");
    assert_int_equal(stat_of(rig, "origin_requests"), 5);
}

static void some_requests_need_http1(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[] = {"", "Authorization: NTLM a\r\n",
                                       "Connection: Upgrade\r\nUpgrade: websocket\r\n"};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct wire *client = client_begin(rig, "/", rows[i]);
        if (i == 0) {
            struct frames *origin = accept_with(rig, 9);
            frames_send_number(origin, NGHTTP2_RST_STREAM, next_request(origin),
                               NGHTTP2_HTTP_1_1_REQUIRED);
        }
        struct wire *old = accept_wire(rig);
        assert_contains(wire_read_head(old).head, "GET / HTTP/1.1\r\n");
        wire_send(old, reply_with(200, "Connection: close\r\n", "old"));
        assert_reply(wire_read_reply(client), 200, "old");
    }
}

static void a_reply_that_is_cut_or_malformed_is_not_passed_off_as_whole(void **state)
{
    struct rig *rig = *state;
    static const struct {
        const char *fields;
        bool is_reset;
    } rows[] = {{"", true},
                {"content-length: 9\r\n"},
                {"content-length: 2\r\n"},
                {"a: b\nset-cookie: c\r\n"},
                {"transfer-encoding: chunked\r\n"}};
    struct frames *origin = NULL;
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct wire *client = client_begin(rig, "/", "");
        origin = origin ? origin : accept_with(rig, 9);
        uint32_t id = next_request(origin);
        frames_send_fields(origin, id, 0,
                           text(OK "cache-control: max-age=99\r\n%s", rows[i].fields));
        frames_send_data(origin, id, rows[i].is_reset ? 0 : ENDS, "abc");
        if (rows[i].is_reset)
            frames_send_number(origin, NGHTTP2_RST_STREAM, id, NGHTTP2_NO_ERROR);
        struct message reply = wire_read_reply(client);
        assert_row(reply.status == 502 || !reply.complete, rows[i].fields);
    }
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void a_client_that_leaves_cancels_only_its_stream(void **state)
{
    struct rig *rig = *state;
    struct wire *client = client_connect(rig);
    wire_send(client, request_text(rig, "POST", "/", "Content-Length: 9\r\n"));
    struct frames *origin = accept_with(rig, 9);
    next_request(origin);
    rig_hang_up(rig, client);
    assert_int_equal(frames_await(origin, NGHTTP2_RST_STREAM).error, NGHTTP2_CANCEL);
    client = client_begin(rig, "/", "");
    answer(origin, next_request(origin), "a");
    assert_reply(wire_read_reply(client), 200, "a");
}

static void grpc_streams_both_ways_and_keeps_its_trailers(void **state)
{
    struct rig *rig = *state;
    const char *fields = "content-type: application/grpc\r\nte: trailers\r\n";
    struct frames client = frames_as_client(client_connect(rig), WIDE_OPEN);
    uint32_t id = frames_ask(&client, "POST", "a", "/a/chat", fields, 0);
    struct frames *origin = accept_with(rig, 9);
    assert_contains(frames_await(origin, NGHTTP2_HEADERS).text, "te: trailers\r\n");
    frames_send_fields(origin, 1, 0, OK);
    for (int turn = 0; turn < 3; turn++) {
        frames_send_data(&client, id, 0, "question");
        assert_string_equal(frames_await(origin, NGHTTP2_DATA).text, "question");
        frames_send_data(origin, 1, 0, "answer");
        assert_string_equal(frames_await(&client, NGHTTP2_DATA).text, "answer");
    }
    frames_send_fields(origin, 1, ENDS, "grpc-status: 5\r\n");
    assert_string_equal(frames_await(&client, NGHTTP2_HEADERS).text, "grpc-status: 5\r\n");

    frames_ask(&client, "POST", "a", "/a/none", fields, 0);
    frames_send_fields(origin, next_request(origin), ENDS, OK "grpc-status: 12\r\n");
    struct frame only = frames_await(&client, NGHTTP2_HEADERS);
    assert_true(only.flags & ENDS && strstr(only.text, "grpc-status: 12\r\n"));
    frames_close(&client);
}

static void a_grpc_call_that_is_cancelled_is_cancelled_at_its_origin(void **state)
{
    struct rig *rig = *state;
    struct frames client = frames_as_client(client_connect(rig), WIDE_OPEN);
    uint32_t id = frames_ask(&client, "POST", "a", "/a/b", "content-type: application/grpc\r\n", 0);
    frames_send_data(&client, id, ENDS, "question");
    struct frames *origin = accept_with(rig, 9);
    struct message request = {.status = 200};
    frames_read_body(origin, next_request(origin), &request);
    assert_reply(request, 200, "question");
    frames_send_number(&client, NGHTTP2_RST_STREAM, id, NGHTTP2_CANCEL);
    assert_int_equal(frames_await(origin, NGHTTP2_RST_STREAM).error, NGHTTP2_CANCEL);
    frames_close(&client);
}

#define ORIGIN_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

static void a_large_upload_outlasts_a_goaway(void **state)
{
    struct rig *rig = *state;
    struct wire *client = client_connect(rig);
    const char *body = pattern(1, 0, 100000);
    struct wire *other = client_begin(rig, "/", "");
    struct frames *origin = accept_with(rig, 9);
    next_request(origin);
    wire_send(client,
              text("%s%s", request_text(rig, "POST", "/", "Content-Length: 100000\r\n"), body));
    next_request(origin);
    for (size_t sent = 0; sent < 65535;)
        sent += frames_await(origin, NGHTTP2_DATA).length;
    answer(origin, 1, "a");
    frames_send_goaway(origin, 1);
    assert_reply(wire_read_reply(other), 200, "a");

    origin = accept_with(rig, 9);
    uint32_t id = next_request(origin);
    struct message upload = {.status = 200};
    frames_send_number(origin, NGHTTP2_WINDOW_UPDATE, id, WIDE_OPEN);
    frames_read_body(origin, id, &upload);
    assert_reply(upload, 200, body);
    answer(origin, id, "done");
    assert_reply(wire_read_reply(client), 200, "done");
}

static void a_stated_length_waits_for_the_end_of_its_stream(void **state)
{
    struct rig *rig = *state;
    struct frames client = frames_as_client(client_connect(rig), WIDE_OPEN);
    struct frames *origin = NULL;
    for (int is_true = 0; is_true < 2; is_true++) {
        uint32_t id = frames_ask(&client, "GET", "a", "/", "", ENDS);
        origin = origin ? origin : accept_with(rig, 9);
        uint32_t own = next_request(origin);
        frames_send_fields(origin, own, 0, OK "cache-control: max-age=99\r\ncontent-length: 3\r\n");
        frames_send_data(origin, own, 0, "abc");
        assert_string_equal(frames_await(&client, NGHTTP2_DATA).text, "ab");
        if (is_true)
            frames_send_fields(origin, own, ENDS, "grpc-status: 0\r\n");
        else
            frames_send_data(origin, own, ENDS, "d");
        struct message rest = {.status = 200, .trailers = ""};
        frames_read_body(&client, id, &rest);
        assert_int_equal(rest.complete, is_true);
        assert_string_equal(rest.trailers, is_true ? "grpc-status: 0\r\n" : "");
        assert_int_equal(stat_of(rig, "objects"), is_true);
    }
    frames_close(&client);
}

/* As a Go server sends them when its handler has written no body. */
static void trailers_follow_a_stated_length_of_zero(void **state)
{
    struct rig *rig = *state;
    struct frames client = frames_as_client(client_connect(rig), WIDE_OPEN);
    uint32_t id = frames_ask(&client, "POST", "a", "/", "te: trailers\r\n", ENDS);
    struct frames *origin = accept_with(rig, 9);
    frames_send_fields(origin, next_request(origin), 0, OK "content-length: 0\r\n");
    struct message reply = frames_read_head(&client, id);
    frames_send_fields(origin, 1, ENDS, "grpc-status: 5\r\n");
    frames_read_body(&client, id, &reply);
    assert_string_equal(reply.trailers, "grpc-status: 5\r\n");
    frames_close(&client);
}

static void spaces_around_a_value_of_a_reply_are_dropped(void **state)
{
    struct rig *rig = *state;
    struct wire *client = client_begin(rig, "/", "");
    struct frames *origin = accept_with(rig, 9);
    frames_send_fields(origin, next_request(origin), ENDS, OK "a: \tb c; \r\n");
    struct message reply = wire_read_reply(client);
    assert_int_equal(reply.status, 200);
    assert_contains(reply.head, "\r\na: b c;\r\n");
}

static void a_failure_says_who_broke_which_rule(void **state)
{
    struct rig *rig = *state;
    struct wire *client = client_begin(rig, "/a", "");
    struct frames *origin = accept_with(rig, 9);
    frames_send_fields(origin, next_request(origin), ENDS, OK "upgrade: h2\r\n");
    assert_fails_because(rig, client, "sent a reply that HTTP/2 does not allow");

    client = begin_post(rig, "a");
    frames_await(origin, NGHTTP2_DATA);
    frames_send(origin, NGHTTP2_PING, 0, 0, "short", 5);
    assert_fails_because(rig, client, "broke the rules of HTTP/2: FRAME_SIZE_ERROR");

    client = client_begin(rig, "/b", "");
    wire_send(accept_wire(rig), reply_with(400, "", ""));
    assert_fails_because(rig, client, "did not answer in HTTP/2");
}

/* Or one client could test its guesses at another's secret by the size of what is sent. */
static void requests_share_no_compression(void **state)
{
    struct rig *rig = *state;
    struct frames *origin = NULL;
    size_t lengths[2];
    for (size_t i = 0; i < 1 + COUNT_OF(lengths); i++) {
        struct wire *client =
            client_begin(rig, "/", i < 2 ? "Key: aceoaceo\r\n" : "Key: oecaoeca\r\n");
        origin = origin ? origin : accept_with(rig, 9);
        struct frame request = frames_await(origin, NGHTTP2_HEADERS);
        lengths[i / 2] = request.length;
        answer(origin, request.id, "a");
        assert_reply(wire_read_reply(client), 200, "a");
    }
    assert_int_equal(lengths[0], lengths[1]);
}

static void past_the_cap_on_memory_the_longest_stalled_give_way(void **state)
{
    struct rig *rig = *state;
    enum {
        STREAMS = 128,
        WINDOW = 256 * 1024,
        FRAME = 16384
    };
    const char *piece = pattern(1, 0, FRAME);
    struct frames clients[COUNT_OF(connections)];
    for (size_t i = 0; i < COUNT_OF(connections); i++) {
        clients[i] = frames_as_client(client_connect(rig), 0);
        for (size_t j = 0; j < STREAMS; j++)
            frames_ask(&clients[i], "DELETE", "a", "/", "", ENDS);
        struct frames *origin = accept_with(rig, STREAMS);
        for (size_t j = 0; j < STREAMS; j++) {
            uint32_t id = next_request(origin);
            frames_send_fields(origin, id, 0, OK);
            for (size_t sent = 0; sent < WINDOW; sent += FRAME)
                frames_send_data(origin, id, 0, piece);
        }
    }
    assert_int_equal(frames_await(&clients[0], NGHTTP2_RST_STREAM).error,
                     NGHTTP2_ENHANCE_YOUR_CALM);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        frames_close(&clients[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ORIGIN_TEST(requests_share_a_connection_up_to_its_limit),
        ORIGIN_TEST(only_what_was_not_processed_is_sent_again),
        ORIGIN_TEST(some_requests_need_http1),
        ORIGIN_TEST(a_reply_that_is_cut_or_malformed_is_not_passed_off_as_whole),
        ORIGIN_TEST(a_client_that_leaves_cancels_only_its_stream),
        ORIGIN_TEST(grpc_streams_both_ways_and_keeps_its_trailers),
        ORIGIN_TEST(a_grpc_call_that_is_cancelled_is_cancelled_at_its_origin),
        ORIGIN_TEST(a_large_upload_outlasts_a_goaway),
        ORIGIN_TEST(a_stated_length_waits_for_the_end_of_its_stream),
        ORIGIN_TEST(trailers_follow_a_stated_length_of_zero),
        ORIGIN_TEST(spaces_around_a_value_of_a_reply_are_dropped),
        ORIGIN_TEST(a_failure_says_who_broke_which_rule),
        ORIGIN_TEST(requests_share_no_compression),
        ORIGIN_TEST(past_the_cap_on_memory_the_longest_stalled_give_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
