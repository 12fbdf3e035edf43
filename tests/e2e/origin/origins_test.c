/* Origins as they are, whatever the RFCs say. */
#include "tests/support/rig.h"

static void a_part_labelled_200_is_never_the_whole(void **state)
{
    struct rig *rig = *state;
    const char *part = reply_with(200, FRESH "Content-Range: bytes 0-3/8\r\n", "half");
    origin_replies(rig->origin, "/a", part);
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "halfrest"));
    assert_reply(client_get_with(rig, "/a", "Range: bytes=0-3\r\n"), 206, "half");
    assert_reply(client_get(rig, "/a"), 200, "halfrest");

    origin_replies(rig->origin, "/unasked", part);
    client_get(rig, "/unasked");
    client_get(rig, "/unasked");
    assert_int_equal(origin_requests(rig->origin, "/unasked"), 2);

    origin_replies(rig->origin, "/whole",
                   reply_with(200, FRESH "Content-Range: bytes 0-3/4\r\n", "full"));
    assert_lacks(client_get(rig, "/whole").head, "Content-Range");
    assert_cache_status(client_get(rig, "/whole"), "hit");

    origin_replies(rig->origin, "/junk", reply_with(200, FRESH "Content-Range: none\r\n", "full"));
    client_get(rig, "/junk");
    assert_cache_status(client_get(rig, "/junk"), "hit");
}

static void what_browsers_accept_is_mended(void **state)
{
    struct rig *rig = *state;
    static const char *const heads[] = {
        "HTTP/1.1 200 OK\r\njunk from a script\r\n  and more junk\r\n",
        "HTTP/1.1 200 OK\r\n junk: first\r\n",
        "HTTP/1.1 200 OK\r\njunk name: a\r\n: junk\r\n",
        "HTTP/1.1 200 OK\r\nA: b\rc\r\n",
        "http/1.1\t200OK\r\n",
        "HTTP/2 200\r\n",
        "\xef\xbb\xbf \r\n\tHTTP/1.1 200 OK\r\n",
        "HTTP/1.1 200 O\rK\r\r\nContent-Length: 2\r\r\n",
        "HTTP/1.1 200 OK\r\njunk: could\rnot set Content-Length\r\nConnection: junk\r\n",
        "HTTP/1.1 200 OK\r\njunk about content-length\r\n",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(heads); i++) {
        origin_replies(rig->origin, text("/%zu", i),
                       text("%sContent-Length: 2\r\n\r\nok", heads[i]));
        struct message reply = client_get(rig, text("/%zu", i));
        assert_row(reply.status == 200, heads[i]);
        assert_reply(reply, 200, "ok");
        assert_lacks(reply.head, "junk");
        assert_int_equal(count_in(reply.head, "\r"), count_in(reply.head, "\r\n"));
    }
}

static void junk_that_may_be_framing_is_refused(void **state)
{
    struct rig *rig = *state;
    static const char *const lines[] = {"Content-Length 9", "\vTransfer-Encoding: chunked",
                                        "A: b\rContent-Length: 9", "junk\r\n content-length: 9",
                                        "some junkContent-Length : 9"};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        origin_replies(rig->origin, text("/%zu", i),
                       reply_with(200, text("%s\r\n", lines[i]), "ok"));
        assert_row(client_get(rig, text("/%zu", i)).status == 502, lines[i]);
    }
}

static void chunks_are_read_as_long_as_their_ends_are_certain(void **state)
{
    struct rig *rig = *state;
    static const struct {
        const char *chunks;
        bool is_whole;
    } rows[] = {
        {"1\no\n1 \nk\r\n0\n\n", true},
        {"2\r\nok\r\n0\r\njunk\r\nA: b\r\n c\n\r\n", true},
        {"2\r\nok\r\n0\r\n" THEN_CLOSE, true},
        {"3\r\nok\r\n0\r\n\r\n", false},
        {"2;a\nok\r\n0\r\n\r\n", false},
        {"2\r\nok\r\n0" THEN_CLOSE, false},
        {"2\r\nok\r\n0\r\nSum: 1" THEN_CLOSE, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_replies(
            rig->origin, text("/%zu", i),
            text("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%s", rows[i].chunks));
        struct message reply = client_get(rig, text("/%zu", i));
        assert_row(reply.complete == rows[i].is_whole, rows[i].chunks);
        if (reply.complete)
            assert_reply(reply, 200, "ok");
    }
}

static bool log_in_by_connection(struct origin *origin, struct wire *wire, struct message *request)
{
    static _Thread_local unsigned steps;
    steps += strcmp(field(*request, "Authorization"), text("NTLM %u", steps)) == 0;
    return wire_send(wire, steps == 2 ? reply_with(200, FRESH, "secret")
                                      : reply_with(401, "WWW-Authenticate: NTLM\r\n", ""));
}

static struct message ask_on(struct rig *rig, struct wire *wire, const char *path,
                             const char *fields)
{
    wire_send(wire, request_text(rig, "GET", path, fields));
    return wire_read_reply(wire);
}

static void a_login_stays_with_its_connection(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, log_in_by_connection);
    struct wire *owner = client_connect(rig);
    assert_contains(ask_on(rig, owner, "/a", "Authorization: NTLM 0\r\n").head, "Proxy-Support");
    assert_int_equal(client_get(rig, "/a").status, 401);
    assert_reply(ask_on(rig, owner, "/a", "Authorization: NTLM 1\r\n"), 200, "secret");
    assert_reply(ask_on(rig, owner, "/b", ""), 200, "secret");
    assert_int_equal(client_get(rig, "/a").status, 401);
    assert_int_equal(client_get(rig, "/b").status, 401);
}

static void a_kerberos_login_stays_with_its_connection_too(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "secret"));
    struct wire *owner = client_connect(rig);
    ask_on(rig, owner, "/a", "Authorization: Kerberos YII=\r\n");
    ask_on(rig, owner, "/a", "");
    assert_int_equal(origin_connections(rig->origin), 1);
    assert_cache_status(client_get(rig, "/a"), "fwd=uri-miss; stored");
    assert_int_equal(origin_connections(rig->origin), 2);
}

static void an_error_that_our_own_conditions_provoke_is_not_passed_on(void **state)
{
    struct rig *rig = *state;
    static const int statuses[] = {400, 412, 501};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, reply_with(200, STALE "ETag: unquoted\r\n", "old"));
        origin_replies(rig->origin, path, reply_with(statuses[i], "", "that is no tag"));
        origin_replies(rig->origin, path, reply_with(200, FRESH, "new"));
        client_get(rig, path);
        assert_reply(client_get(rig, path), 200, "new");
        assert_lacks(origin_last(rig->origin, path).head, "If-None-Match");
    }
}

static void a_signed_host_goes_on_as_it_is_spelled(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[][3] = {
        {"/a", "Authorization: AWS4-HMAC-SHA256 x\r\n", "Bucket.test:80"},
        {"/b?X-Amz-Signature=1", "", "Bucket.test:80"},
        {"/c", "", "bucket.test"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        origin_replies(rig->origin, rows[i][0],
                       reply_with(200, "Cache-Control: s-maxage=60\r\n", "a"));
        client_send(
            rig, text("GET %s HTTP/1.1\r\nHost: Bucket.test:80\r\n%s\r\n", rows[i][0], rows[i][1]));
        assert_string_equal(field(origin_last(rig->origin, NULL), "Host"), rows[i][2]);
    }
    assert_int_equal(stat_of(rig, "objects"), 1);
}

static void a_write_that_was_never_sent_invalidates_nothing(void **state)
{
    struct rig *rig = *state;
    struct origin *brief = origin_start();
    const char *rest =
        text("http://127.0.0.1:%u/a HTTP/1.1\r\nHost: a\r\n\r\n", origin_port(brief));
    origin_replies(brief, "/a", reply_with(200, FRESH "Connection: close\r\n", "page"));
    client_send(rig, text("GET %s", rest));
    origin_stop(brief);
    assert_int_equal(client_send(rig, text("POST %s", rest)).status, 502);
    assert_reply(client_send(rig, text("GET %s", rest)), 200, "page");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_part_labelled_200_is_never_the_whole),
        RIG_TEST(what_browsers_accept_is_mended),
        RIG_TEST(junk_that_may_be_framing_is_refused),
        RIG_TEST(chunks_are_read_as_long_as_their_ends_are_certain),
        RIG_TEST_WITH(a_login_stays_with_its_connection, "server.workers = 1"),
        RIG_TEST_WITH(a_kerberos_login_stays_with_its_connection_too, "server.workers = 1"),
        RIG_TEST(an_error_that_our_own_conditions_provoke_is_not_passed_on),
        SITE_TEST(a_signed_host_goes_on_as_it_is_spelled),
        RIG_TEST(a_write_that_was_never_sent_invalidates_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
