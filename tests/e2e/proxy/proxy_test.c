/* Passing requests and replies on: framing, connections, tunnels and errors. */
#include "tests/support/rig.h"

#define CHUNKED "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n"

static void hop_by_hop_fields_stop_here(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/a",
        reply_with(200, "Connection: B\r\nB: 1\r\nKeep-Alive: x\r\nC: 1\r\nC: 2\r\n", "hi"));
    struct message reply =
        client_get_with(rig, "/a", "Connection: A\r\nA: 1\r\nProxy-Authorization: x\r\nD: 1\r\n");
    struct message request = origin_last(rig->origin, "/a");
    assert_string_equal(field(request, "A"), "");
    assert_lacks(request.head, "Proxy-Authorization");
    assert_string_equal(field(request, "D"), "1");
    assert_contains(field(request, "Via"), "1.1 cachectl");
    assert_string_equal(field(reply, "B"), "");
    assert_lacks(reply.head, "Keep-Alive");
    assert_string_equal(field(reply, "C"), "1, 2");
    assert_contains(field(reply, "Via"), "1.1 cachectl");
    assert_contains(field(reply, "Date"), "GMT");
}

static void a_forward_request_goes_by_its_url(void **state)
{
    struct rig *rig = *state;
    struct message reply = client_send(
        rig, text("GET %s HTTP/1.1\r\nHost: other.test\r\n\r\n", rig_url(rig, "/body/1/5")));
    assert_reply(reply, 200, pattern(1, 0, 5));
    assert_lacks(origin_last(rig->origin, NULL).head, "other.test");
    assert_cache_status(client_get(rig, "/body/1/5"), "hit");
}

static void pipelined_replies_keep_their_order(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    const char *requests = "";
    for (unsigned i = 0; i < 40; i++)
        requests =
            text("%s%s", requests, request_text(rig, "GET", text("/body/%u/3000", i * 7 % 13), ""));
    wire_send(wire, requests);
    shutdown(wire->fd, SHUT_WR);
    for (unsigned i = 0; i < 40; i++)
        assert_reply(wire_read_reply(wire), 200, pattern(i * 7 % 13, 0, 3000));
    assert_true(wire_is_closed(wire));
    assert_int_equal(origin_connections(rig->origin), 1);
}

static void a_request_may_come_a_byte_at_a_time(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    const char *request =
        text("\r\n%s2\r\nhi\r\n0\r\nSum: 1\r\n\r\n",
             request_text(rig, "POST", "/echo", "Transfer-Encoding: chunked\r\n"));
    for (; *request; request++)
        wire_send_bytes(wire, request, 1);
    assert_reply(wire_read_reply(wire), 200, "hiSum: 1\r\n\r\n");
}

static void large_bodies_pass_both_ways(void **state)
{
    struct rig *rig = *state;
    const char *body = pattern(1, 0, 5000000);
    assert_reply(
        client_send(
            rig,
            text("%s%s", request_text(rig, "PUT", "/echo", "Content-Length: 5000000\r\n"), body)),
        200, body);
}

static void http_1_0_gets_no_chunks(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", CHUNKED "\r\n2\r\nhi\r\n0\r\n\r\n");
    struct message reply = client_send(rig, text("GET %s HTTP/1.0\r\n\r\n", rig_url(rig, "/a")));
    assert_reply(reply, 200, "hi");
    assert_lacks(reply.head, "chunked");
    struct wire *wire = client_connect(rig);
    for (int i = 0; i < 2; i++) {
        wire_send(wire, text("GET %s HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
                             rig_url(rig, "/body/1/9")));
        assert_string_equal(field(wire_read_reply(wire), "Connection"), "keep-alive");
    }
}

static void a_cut_reply_is_reset_where_nothing_else_shows_it(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", CHUNKED "\r\n2\r\nhi\r\n" THEN_WAIT THEN_CLOSE);
    struct wire *wire = client_connect(rig);
    wire_send(wire, text("GET %s HTTP/1.0\r\n\r\n", rig_url(rig, "/a")));
    struct message reply = wire_read_head(wire);
    origin_release(rig->origin);
    wire_read_body(wire, &reply);
    assert_true(wire->reset);
}

static void replies_ended_by_close_and_trailers_arrive(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", "HTTP/1.0 200 OK\r\n" FRESH "\r\nall of it" THEN_CLOSE);
    origin_replies(rig->origin, "/b",
                   CHUNKED FRESH "Trailer: Sum\r\n\r\n2\r\nhi\r\n0\r\nSum: 1\r\n\r\n");
    assert_reply(client_get(rig, "/a"), 200, "all of it");
    assert_reply(client_get(rig, "/a"), 200, "all of it");
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
    assert_string_equal(client_get(rig, "/b").trailers, "Sum: 1\r\n\r\n");
    assert_reply(client_get(rig, "/b"), 200, "hi");
}

static void events_are_not_held_back(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   CHUNKED "Content-Type: text/event-stream\r\n\r\n4\r\ndata\r\n" THEN_WAIT);
    struct wire *wire = client_begin(rig, "/a", "");
    wire_read_head(wire);
    assert_string_equal(wire_read(wire, 9), "4\r\ndata\r\n");
}

static void interim_replies_are_relayed_and_not_stored(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/a",
        text("HTTP/1.1 103 Early Hints\r\nLink: </s>\r\n\r\n%s", reply_with(200, FRESH, "hi")));
    assert_contains(client_get(rig, "/a").interim, "Link: </s>");
    struct message hit = client_get(rig, "/a");
    assert_string_equal(hit.interim, "");
    assert_lacks(hit.head, "Link");
}

static void expect_is_met_even_if_the_origin_ignores_it(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/deaf", reply_with(200, "", "hello"));
    for (int i = 0; i < 2; i++) {
        struct wire *wire = client_connect(rig);
        wire_send(wire, request_text(rig, "POST", i ? "/deaf" : "/echo",
                                     "Expect: 100-continue\r\nContent-Length: 5\r\n"));
        assert_int_equal(wire_read_head(wire).status, 100);
        wire_send(wire, "hello");
        assert_reply(wire_read_reply(wire), 200, "hello");
    }
}

static bool refuse_unread(struct origin *origin, struct wire *wire, struct message *request)
{
    wire_send(wire, reply_with(413, "Connection: close\r\n", "too much"));
    return false;
}

static void an_early_refusal_reaches_a_client_that_is_still_sending(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, refuse_unread);
    struct wire *wire = client_connect(rig);
    wire_send(wire, request_text(rig, "POST", "/a", "Content-Length: 20000000\r\n"));
    assert_true(wire_send(wire, pattern(1, 0, 20000000)));
    assert_reply(wire_read_reply(wire), 413, "too much");
}

static bool accept_then_read(struct origin *origin, struct wire *wire, struct message *request)
{
    wire_send(wire, reply_with(202, "", ""));
    wire_read_body(wire, request);
    origin_replies(origin, "/length", reply_with(200, "", text("%zu", request->length)));
    return true;
}

static void an_upload_goes_on_after_an_early_success(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, accept_then_read);
    struct wire *wire = client_connect(rig);
    wire_send(wire, request_text(rig, "POST", "/a", "Content-Length: 3000000\r\n"));
    assert_int_equal(wire_read_reply(wire).status, 202);
    wire_send(wire, pattern(1, 0, 3000000));
    await_that(origin_has_script(rig->origin, "/length"));
    assert_reply(client_get(rig, "/length"), 200, "3000000");
}

static void a_late_body_after_head_answers_nobody(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\nContent-Length: 60\r\n\r\n" THEN_WAIT "%s",
                        reply_with(200, FRESH, "forged")));
    client_ask(rig, "HEAD", "/a", "");
    struct wire *wire = client_begin(rig, "/body/1/9", "");
    await_that(stat_of(rig, "requests") == 2);
    origin_release(rig->origin);
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 9));
}

static void one_address_has_only_so_many_connections(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 5; i++)
        assert_int_equal(wire_read_reply(client_begin(rig, "/body/1/5", "")).status, 200);
    assert_reply(wire_read_reply(client_connect(rig)), 429,
                 "Your address has too many connections.\n");
    rig_hang_up(rig, rig->wires[0]);
    await_that(client_get(rig, "/body/1/5").status == 200);
}

static bool stall_early(struct origin *origin, struct wire *wire, struct message *request)
{
    return wire_send(wire, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf") &&
           wire_is_closed(wire);
}

static void a_reply_and_an_upload_that_both_stall_are_ended(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, stall_early);
    struct wire *wire = client_connect(rig);
    wire_send(wire, request_text(rig, "POST", "/a", "Content-Length: 9\r\n"));
    assert_false(wire_read_reply(wire).complete || wire->timed_out);
}

static bool drop_when_reused(struct origin *origin, struct wire *wire, struct message *request)
{
    return wire->served == 0 && serve_pattern(origin, wire, request);
}

static void a_dead_connection_repeats_get_and_put_but_never_post(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, drop_when_reused);
    struct wire *wire = client_connect(rig);
    const char *const methods[] = {"GET", "GET", "PUT"};
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        wire_send(wire,
                  text("%sx", request_text(rig, methods[i], "/echo", "Content-Length: 1\r\n")));
        assert_reply(wire_read_reply(wire), 200, "x");
    }
    assert_int_equal(origin_requests(rig->origin, NULL), 5);
    wire_send(wire, text("%sx", request_text(rig, "POST", "/echo", "Content-Length: 1\r\n")));
    wire_read_reply(wire);
    assert_int_equal(origin_requests(rig->origin, NULL), 6);
}

static void bytes_after_a_reply_do_not_answer_the_next_request(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   text("%s%s", reply_with(200, "", "hi"), reply_with(200, FRESH, "forged")));
    struct wire *wire = client_begin(rig, "/a", "");
    assert_reply(wire_read_reply(wire), 200, "hi");
    wire_send(wire, request_text(rig, "GET", "/body/1/9", ""));
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 9));
}

static void an_upgrade_becomes_a_tunnel(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/ws",
                   "HTTP/1.1 101 Switching\r\nUpgrade: websocket\r\nConnection: "
                   "Upgrade\r\n\r\nfirst" THEN_ECHO);
    struct wire *wire = client_begin(rig, "/ws", "Connection: Upgrade\r\nUpgrade: websocket\r\n");
    assert_string_equal(field(wire_read_head(wire), "Upgrade"), "websocket");
    wire_send(wire, "ping");
    assert_string_equal(wire_read(wire, 9), "firstping");
    assert_int_equal(client_get(rig, "/ws").status, 502);
}

static void an_offer_of_tls_or_h2c_is_dropped_and_the_reply_cached(void **state)
{
    struct rig *rig = *state;
    static const char *const offers[] = {"TLS/1.2", "TLS/1.0, HTTP/1.1", "a, tls", "h2c"};
    for (size_t i = 0; i < COUNT_OF(offers); i++) {
        const char *path = text("/body/%zu/9", i);
        const char *fields = text("Upgrade: %s\r\nConnection: Upgrade\r\n", offers[i]);
        assert_cache_status(client_get_with(rig, path, fields), "fwd=uri-miss; stored");
        assert_lacks(origin_last(rig->origin, NULL).head, "Upgrade");
        assert_cache_status(client_get_with(rig, path, fields), "hit");
    }
}

static void a_tunnel_carries_early_bytes_and_survives_a_half_close(void **state)
{
    struct rig *rig = *state;
    struct wire *wire = client_connect(rig);
    wire_send(wire,
              text("CONNECT 127.0.0.1:%u HTTP/1.1\r\n\r\nGET /body/1/3000000 HTTP/1.1\r\n\r\n",
                   rig->daemon.origin_port));
    shutdown(wire->fd, SHUT_WR);
    assert_int_equal(wire_read_head(wire).status, 200);
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 3000000));
    assert_true(wire_is_closed(wire) && !wire->reset);
}

static void bad_requests_get_a_page_that_names_the_cause(void **state)
{
    struct rig *rig = *state;
    const char *url = rig_url(rig, "/echo");
    const struct {
        const char *request;
        int status;
        const char *cause;
    } rows[] = {
        {"nonsense\r\n\r\n", 400, "first line"},
        {"GET / HTTP/1.1\r\nHost: a\r\n\r\n", 400, "needs a whole URL"},
        {text("GET %s HTTP/1.1\r\n\r\n", url), 400, "exactly one Host"},
        {text("GET %s HTTP/1.1\r\nHost : a\r\n\r\n", url), 400, "white space before"},
        {text("POST %s HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", url), 400,
         "chunk size"},
        {text("GET %s HTTP/1.1\r\nHost: a\r\nA: %s\r\n\r\n", url, text_repeat("a", 70000)), 431,
         "64 KiB"},
        {text("GET %s?%s HTTP/1.1\r\n\r\n", url, text_repeat("a", 70000)), 414, "64 KiB"},
        {text("CONNECT 127.0.0.1:%u HTTP/1.1\r\n\r\n", rig->daemon.spare_port), 403,
         "connect_ports"},
        {text("GET http://127.0.0.1:%u/ HTTP/1.1\r\nHost: a\r\n\r\n", rig->daemon.spare_port), 502,
         "Connection refused"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct message reply = client_send(rig, rows[i].request);
        assert_row(reply.status == rows[i].status, rows[i].request);
        assert_contains(reply.body, rows[i].cause);
        assert_contains(field(reply, "Proxy-Status"), "cachectl; error=");
    }
    assert_int_equal(
        client_get_with(rig, "/echo", text("A: %s\r\n", text_repeat("a", 64000))).status, 200);
}

static void bad_replies_get_502(void **state)
{
    struct rig *rig = *state;
    static const char *const replies[] = {
        THEN_CLOSE,
        "SSH-2.0\r\n\r\n",
        "HTTP/1.1 200 OK\r\nContent-" THEN_CLOSE,
        "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
        CHUNKED "Content-Length: 1\r\n\r\n0\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        origin_replies(rig->origin, text("/%zu", i), replies[i]);
        assert_row(client_get(rig, text("/%zu", i)).status == 502, replies[i]);
    }
}

static void every_wait_ends(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/silent", THEN_WAIT);
    origin_replies(rig->origin, "/stalls",
                   "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf" THEN_WAIT);
    struct wire *idle = client_connect(rig);
    struct wire *head = client_connect(rig);
    struct wire *upload = client_connect(rig);
    struct wire *reader = client_begin(rig, "/body/1/900000000", "");
    wire_send(head, "GET http");
    wire_send(upload, request_text(rig, "POST", "/echo", "Content-Length: 9\r\n"));
    assert_int_equal(client_get(rig, "/silent").status, 504);
    assert_false(client_get(rig, "/stalls").complete);
    assert_true(wire_is_closed(idle));
    assert_int_equal(wire_read_reply(head).status, 408);
    assert_int_equal(wire_read_reply(upload).status, 408);
    await_that(send(reader->fd, "\n", 1, MSG_NOSIGNAL) < 0);
}

static void a_loop_is_broken(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, text("site main.origin = 127.0.0.1:%u", rig->daemon.site_port));
    rig->via_site = true;
    assert_contains(field(client_get(rig, "/a"), "Proxy-Status"), "proxy_loop_detected");
}

static void strangers_may_use_a_site_but_not_the_proxy(void **state)
{
    struct rig *rig = *state;
    assert_contains(client_get(rig, "/body/1/5").body, "127.0.0.1, is not in [access] allow");
    rig->via_site = true;
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
    assert_int_equal(client_ask(rig, "PURGE", "/body/1/5", "").status, 403);
    assert_int_equal(
        client_send(rig, text("CONNECT 127.0.0.1:%u HTTP/1.1\r\n\r\n", rig->daemon.spare_port))
            .status,
        405);
}

static void max_forwards_counts_down(void **state)
{
    struct rig *rig = *state;
    client_ask(rig, "OPTIONS", "/echo", "Max-Forwards: 1\r\n");
    assert_string_equal(field(origin_last(rig->origin, NULL), "Max-Forwards"), "0");
    struct message trace =
        client_ask(rig, "TRACE", "/echo", "Max-Forwards: 0\r\nCookie: secret\r\n");
    assert_contains(trace.body, "TRACE ");
    assert_lacks(trace.body, "secret");
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void ipv6_works_on_both_sides(void **state)
{
    struct rig *rig = *state;
    struct origin *origin = origin_start_at("::1", 0);
    if (!origin)
        skip();
    rig_start(rig, text("server.listen = [::1]:%u", rig->daemon.forward_port));
    struct wire *wire = rig_keep(rig, wire_connect_between(NULL, "::1", rig->daemon.forward_port));
    wire_send(wire, text("GET http://[::1]:%u/body/1/5 HTTP/1.1\r\nHost: a\r\n\r\n",
                         origin_port(origin)));
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 5));
    origin_stop(origin);
}

static void a_huge_download_takes_little_private_memory(void **state)
{
    struct rig *rig = *state;
    enum {
        SIZE = 300 * 1000 * 1000
    };
    pid_t worker = daemon_worker(&rig->daemon, 0);
    long before = process_figure(worker, "RssAnon");
    struct wire *wire = client_begin(rig, text("/body/1/%d", SIZE), "");
    wire_read_head(wire);
    const char *data;
    for (size_t at = 0, length; at < SIZE; at += length) {
        length = wire_read_some(wire, SIZE_MAX, &data);
        assert_true(length > 0 && pattern_matches(data, 1, at, length));
    }
    assert_true(SANITIZED || process_figure(worker, "RssAnon") - before < 16000);
}

static void an_empty_chunked_upload_ends_though_no_connection_is_ready(void **state)
{
    struct rig *rig = *state;
    const char *head = request_text(rig, "POST", "/echo", "Transfer-Encoding: chunked\r\n");
    assert_reply(client_send(rig, text("%s0\r\n\r\n", head)), 200, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(hop_by_hop_fields_stop_here),
        RIG_TEST(a_forward_request_goes_by_its_url),
        BOTH_WAYS(pipelined_replies_keep_their_order),
        RIG_TEST(a_request_may_come_a_byte_at_a_time),
        RIG_TEST(large_bodies_pass_both_ways),
        BOTH_WAYS(http_1_0_gets_no_chunks),
        RIG_TEST(a_cut_reply_is_reset_where_nothing_else_shows_it),
        RIG_TEST(replies_ended_by_close_and_trailers_arrive),
        RIG_TEST(events_are_not_held_back),
        RIG_TEST(interim_replies_are_relayed_and_not_stored),
        RIG_TEST(expect_is_met_even_if_the_origin_ignores_it),
        RIG_TEST(an_early_refusal_reaches_a_client_that_is_still_sending),
        RIG_TEST(a_dead_connection_repeats_get_and_put_but_never_post),
        RIG_TEST(bytes_after_a_reply_do_not_answer_the_next_request),
        BOTH_WAYS(an_upgrade_becomes_a_tunnel),
        BOTH_WAYS(an_offer_of_tls_or_h2c_is_dropped_and_the_reply_cached),
        RIG_TEST(a_tunnel_carries_early_bytes_and_survives_a_half_close),
        RIG_TEST_WITH(bad_requests_get_a_page_that_names_the_cause, "access.connect_ports = 443"),
        RIG_TEST(bad_replies_get_502),
        RIG_TEST(an_upload_goes_on_after_an_early_success),
        RIG_TEST_WITH(a_late_body_after_head_answers_nobody, "server.workers = 1"),
        RIG_TEST_WITH(one_address_has_only_so_many_connections, "server.client_connections = 5"),
        RIG_TEST_WITH(a_reply_and_an_upload_that_both_stall_are_ended,
                      "server.client_timeout = 300ms"),
        RIG_TEST_WITH(every_wait_ends,
                      "server.client_timeout = 400ms\nserver.origin_timeout = 400ms"),
        UNSTARTED_TEST(a_loop_is_broken),
        RIG_TEST_WITH(strangers_may_use_a_site_but_not_the_proxy,
                      "access.allow = 127.0.0.2\naccess.purge = 127.0.0.2"),
        RIG_TEST(max_forwards_counts_down),
        UNSTARTED_TEST(ipv6_works_on_both_sides),
        RIG_TEST_WITH(a_huge_download_takes_little_private_memory, "server.workers = 1"),
        BOTH_WAYS(an_empty_chunked_upload_ends_though_no_connection_is_ready),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
