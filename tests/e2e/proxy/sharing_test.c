/* One fetch for many clients, and ranges. */
#include "tests/support/rig.h"

enum {
    CLIENTS = 12
};

#define HALF_THEN_WAIT                                                                             \
    "HTTP/1.1 200 OK\r\n" FRESH "ETag: \"a\"\r\nContent-Length: 10\r\n\r\n01234" THEN_WAIT

static void open_clients(struct rig *rig, struct wire **crowd, const char *path)
{
    long long before = stat_of(rig, "requests");
    for (size_t i = 0; i < CLIENTS; i++)
        crowd[i] = client_begin(rig, path, text("Kind: %zu\r\n", i % 2));
    await_that(stat_of(rig, "requests") == before + CLIENTS);
}

static void many_clients_share_one_fetch_and_streams_it(void **state)
{
    struct rig *rig = *state;
    struct wire *crowd[CLIENTS];
    origin_replies(rig->origin, "/a", THEN_WAIT HALF_THEN_WAIT "56789");
    open_clients(rig, crowd, "/a");
    origin_release(rig->origin);
    for (size_t i = 0; i < CLIENTS; i++) {
        wire_read_head(crowd[i]);
        assert_string_equal(wire_read(crowd[i], 5), "01234");
    }
    origin_release(rig->origin);
    for (size_t i = 0; i < CLIENTS; i++)
        assert_string_equal(wire_read(crowd[i], 5), "56789");
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
    assert_int_equal(stat_of(rig, "collapsed"), CLIENTS - 1);
}

static void many_clients_share_one_revalidation(void **state)
{
    struct rig *rig = *state;
    struct wire *crowd[CLIENTS];
    origin_replies(rig->origin, "/a", reply_with(200, STALE "ETag: \"a\"\r\n", "body"));
    origin_replies(rig->origin, "/a", THEN_WAIT "HTTP/1.1 304 Not Modified\r\n" FRESH "\r\n");
    client_get(rig, "/a");
    open_clients(rig, crowd, "/a");
    origin_release(rig->origin);
    for (size_t i = 0; i < CLIENTS; i++)
        assert_reply(wire_read_reply(crowd[i]), 200, "body");
    assert_int_equal(origin_requests(rig->origin, "/a"), 2);
}

static void waiters_on_a_private_reply_go_side_by_side(void **state)
{
    struct rig *rig = *state;
    struct wire *crowd[CLIENTS];
    origin_replies(rig->origin, "/a",
                   text(THEN_WAIT "%s", reply_with(200, "Cache-Control: private\r\n", "first")));
    origin_replies(rig->origin, "/a", THEN_WAIT THEN_WAIT);
    open_clients(rig, crowd, "/a");
    origin_release(rig->origin);
    await_that(origin_requests(rig->origin, "/a") == CLIENTS);
    open_clients(rig, crowd, "/a"); /* and now it is remembered, so nobody waits */
    await_that(origin_requests(rig->origin, "/a") == (size_t)2 * CLIENTS);
}

static void waiters_for_another_variant_share_a_second_fetch(void **state)
{
    struct rig *rig = *state;
    struct wire *crowd[CLIENTS];
    origin_replies(rig->origin, "/a",
                   text(THEN_WAIT "%s", reply_with(200, FRESH "Vary: Kind\r\n", "0")));
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "Vary: Kind\r\n", "1"));
    client_begin(rig, "/a", "Kind: 0\r\n");
    await_that(origin_requests(rig->origin, "/a") == 1);
    open_clients(rig, crowd, "/a");
    origin_release(rig->origin);
    for (size_t i = 0; i < CLIENTS; i++)
        assert_reply(wire_read_reply(crowd[i]), 200, i % 2 ? "1" : "0");
    assert_int_equal(origin_requests(rig->origin, "/a"), 2);
}

static void the_fetch_outlives_its_client(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", HALF_THEN_WAIT "56789");
    struct wire *leader = client_begin(rig, "/a", "");
    wire_read_head(leader);
    rig_hang_up(rig, leader);
    origin_release(rig->origin);
    assert_reply(client_get(rig, "/a"), 200, "0123456789");
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
}

static void a_stalled_reader_holds_nobody_up(void **state)
{
    struct rig *rig = *state;
    wire_read_head(client_begin(rig, "/body/1/15000000", ""));
    assert_reply(client_get(rig, "/body/1/15000000"), 200, pattern(1, 0, 15000000));
    assert_int_equal(origin_requests(rig->origin, NULL), 1);
}

static void followers_of_a_cut_fetch_go_on_only_with_the_same_bytes(void **state)
{
    struct rig *rig = *state;
    static const char *const again[] = {"0123456789", "abcdefghij"};
    struct wire *followers[2];
    struct message replies[2];
    for (size_t i = 0; i < 2; i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, HALF_THEN_WAIT THEN_CLOSE);
        origin_replies(rig->origin, path, reply_with(200, FRESH "ETag: \"a\"\r\n", again[i]));
        wire_read_head(client_begin(rig, path, ""));
        followers[i] = client_begin(rig, path, "");
        replies[i] = wire_read_head(followers[i]);
    }
    origin_release(rig->origin);
    for (size_t i = 0; i < 2; i++)
        wire_read_body(followers[i], &replies[i]);
    assert_reply(replies[0], 200, "0123456789");
    assert_false(replies[1].complete);
    assert_string_equal(replies[1].body, "01234");
}

static struct message get_range(struct rig *rig, const char *path, const char *range)
{
    return client_get_with(rig, path, text("Range: bytes=%s\r\n", range));
}

static void ranges_come_from_a_stored_whole(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, FRESH "ETag: \"a\"\r\nContent-Type: a/b\r\n", "0123456789"));
    assert_reply(get_range(rig, "/a", "2-4"), 206, "234"); /* though the origin ignores ranges */
    assert_reply(get_range(rig, "/a", "7-"), 206, "789");
    assert_string_equal(field(get_range(rig, "/a", "-2"), "Content-Range"), "bytes 8-9/10");
    assert_string_equal(field(get_range(rig, "/a", "10-"), "Content-Range"), "bytes */10");
    assert_reply(client_get_with(rig, "/a", "Range: bytes=0-1\r\nIf-Range: \"b\"\r\n"), 200,
                 "0123456789");
    struct message several = get_range(rig, "/a", "8-9,0-0");
    const char *boundary =
        strstr(field(several, "Content-Type"), "boundary=") + strlen("boundary=");
    assert_reply(
        several, 206,
        text("--%1$s\r\nContent-Type: a/b\r\nContent-Range: bytes 8-9/10\r\n\r\n89\r\n"
             "--%1$s\r\nContent-Type: a/b\r\nContent-Range: bytes 0-0/10\r\n\r\n0\r\n--%1$s--\r\n",
             boundary));
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
}

static void ranges_come_from_a_filling_object(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", HALF_THEN_WAIT "56789");
    assert_reply(get_range(rig, "/a", "0-1"), 206, "01");
    assert_reply(get_range(rig, "/a", "2-4"), 206, "234");
    struct wire *ahead = client_begin(rig, "/a", "Range: bytes=8-\r\n");
    origin_release(rig->origin);
    assert_reply(wire_read_reply(ahead), 206, "89");
    assert_int_equal(origin_requests(rig->origin, "/a"), 1);
}

static void parts_are_stored_and_joined(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < 100; i++) {
        unsigned at = i * 1000;
        assert_reply(get_range(rig, "/body/1/100000", text("%u-%u", at, at + 999)), 206,
                     pattern(1, at, 1000));
    }
    assert_reply(get_range(rig, "/body/1/100000", "98500-99499"), 206, pattern(1, 98500, 1000));
    assert_reply(client_get(rig, "/body/1/100000"), 200, pattern(1, 0, 100000));
    assert_int_equal(origin_requests(rig->origin, NULL), 100);
    assert_int_equal(stat_of(rig, "objects"), 1);
}

static void a_first_part_is_completed_by_fetching_the_rest(void **state)
{
    struct rig *rig = *state;
    get_range(rig, "/body/1/5000", "0-999");
    assert_reply(client_get(rig, "/body/1/5000"), 200, pattern(1, 0, 5000));
    assert_string_equal(field(origin_last(rig->origin, NULL), "Range"), "bytes=1000-");
    assert_cache_status(client_get(rig, "/body/1/5000"), "hit");
}

static void parts_of_two_versions_are_never_mixed(void **state)
{
    struct rig *rig = *state;
    static const char *const tags[][2] = {{"\"a\"", "\"b\""}, {"W/\"a\"", "W/\"a\""}};
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        const char *path = text("/%zu", i);
        origin_replies(
            rig->origin, path,
            reply_with(206, text(FRESH "ETag: %s\r\nContent-Range: bytes 3-5/6\r\n", tags[i][0]),
                       "old"));
        origin_replies(
            rig->origin, path,
            reply_with(206, text(FRESH "ETag: %s\r\nContent-Range: bytes 0-2/6\r\n", tags[i][1]),
                       "new"));
        origin_replies(rig->origin, path, reply_with(200, FRESH, "newest"));
        get_range(rig, path, "3-5");
        get_range(rig, path, "0-2");
        assert_reply(client_get(rig, path), 200, "newest");
    }
}

static void an_origin_that_ignores_if_range_cannot_mix_versions(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(206, FRESH "ETag: \"a\"\r\nContent-Range: bytes 0-2/6\r\n", "old"));
    origin_replies(rig->origin, "/a",
                   reply_with(206, FRESH "ETag: \"b\"\r\nContent-Range: bytes 3-5/6\r\n", "est"));
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "ETag: \"b\"\r\n", "newest"));
    get_range(rig, "/a", "0-2");
    assert_reply(client_get(rig, "/a"), 200, "newest");
}

static void a_part_that_omits_its_description_does_not_lose_it(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, "/a",
        reply_with(206, FRESH "ETag: \"a\"\r\nContent-Range: bytes 0-5/6\r\n", "packed"));
    origin_replies(
        rig->origin, "/a",
        reply_with(206,
                   FRESH "ETag: \"a\"\r\nContent-Encoding: gzip\r\nContent-Range: bytes 0-2/6\r\n",
                   "pac"));
    origin_replies(rig->origin, "/a",
                   reply_with(206, FRESH "ETag: \"a\"\r\nContent-Range: bytes 3-5/6\r\n", "ked"));
    assert_cache_status(client_get_with(rig, "/a", "Range: bytes=0-\r\nIf-Range: \"a\"\r\n"),
                        "fwd=uri-miss");
    get_range(rig, "/a", "0-2");
    for (int i = 0; i < 2; i++) {
        struct message whole = client_get(rig, "/a");
        assert_reply(whole, 200, "packed");
        assert_string_equal(field(whole, "Content-Encoding"), "gzip");
    }
}

static void parts_go_when_the_whole_turns_private(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(206, FRESH "Content-Range: bytes 3-5/6\r\n", "old"));
    origin_replies(rig->origin, "/a", reply_with(200, "Cache-Control: private\r\n", "secret"));
    get_range(rig, "/a", "3-5");
    client_get(rig, "/a");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void slow_readers_cannot_keep_the_whole_cache(void **state)
{
    struct rig *rig = *state;
    struct wire *readers[2];
    ctl(rig, "set cache.policy lru"); /* which has no large newcomer wait */
    for (int i = 0; i < 2; i++) {
        const char *path = text("/body/%d/14000000", i);
        client_get(rig, path);
        wire_read_head(readers[i] = client_begin(rig, path, ""));
    }
    assert_reply(client_get(rig, "/body/2/14000000"), 200, pattern(2, 0, 14000000));
    assert_int_equal(stat_of(rig, "retired"), 2);
    const char *data;
    await_that(wire_read_some(readers[0], 4000, &data) + wire_read_some(readers[1], 4000, &data) <
                   1 ||
               stat_of(rig, "retired") < 2);
    await_that(stat_of(rig, "retired") < 2);
}

static void followers_of_a_reply_that_outgrows_memory_get_the_same_bytes(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH "Connection: close\r\n\r\n%s" THEN_WAIT
                        "%s" THEN_CLOSE,
                        pattern(1, 0, 9), pattern(1, 9, 199991)));
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "other"));
    struct wire *wires[2];
    struct message replies[2];
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        replies[i] = wire_read_head(wires[i] = client_begin(rig, "/a", ""));
    origin_release(rig->origin);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        wire_read_body(wires[i], &replies[i]);
        assert_reply(replies[i], 200, pattern(1, 0, 200000));
    }
    assert_int_equal(stat_of(rig, "objects"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(many_clients_share_one_fetch_and_streams_it),
        RIG_TEST(many_clients_share_one_revalidation),
        RIG_TEST(waiters_on_a_private_reply_go_side_by_side),
        RIG_TEST(waiters_for_another_variant_share_a_second_fetch),
        RIG_TEST(the_fetch_outlives_its_client),
        RIG_TEST_WITH(a_stalled_reader_holds_nobody_up, "cache.size = 24M\ncache.max_object = 16M"),
        RIG_TEST(followers_of_a_cut_fetch_go_on_only_with_the_same_bytes),
        BOTH_WAYS(ranges_come_from_a_stored_whole),
        RIG_TEST(ranges_come_from_a_filling_object),
        RIG_TEST(parts_are_stored_and_joined),
        RIG_TEST(a_first_part_is_completed_by_fetching_the_rest),
        RIG_TEST(parts_of_two_versions_are_never_mixed),
        RIG_TEST(a_part_that_omits_its_description_does_not_lose_it),
        RIG_TEST(parts_go_when_the_whole_turns_private),
        RIG_TEST_WITH(slow_readers_cannot_keep_the_whole_cache,
                      "cache.size = 32M\ncache.max_object = 16M\nserver.client_timeout = 1s"),
        RIG_TEST(an_origin_that_ignores_if_range_cannot_mix_versions),
        RIG_TEST_WITH(followers_of_a_reply_that_outgrows_memory_get_the_same_bytes,
                      "cache.max_object = 10K"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
