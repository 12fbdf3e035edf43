/* Storing, revalidating and invalidating. */
#include "tests/support/rig.h"

#define TAG_A "ETag: \"a\"\r\n"
#define NOT_MODIFIED "HTTP/1.1 304 Not Modified\r\n"

static void the_second_request_is_a_hit_from_any_worker(void **state)
{
    struct rig *rig = *state;
    assert_cache_status(client_get(rig, "/body/1/100000"), "fwd=uri-miss; stored");
    for (int i = 0; i < 60; i++) {
        struct message reply = client_get(rig, "/body/1/100000");
        assert_reply(reply, 200, pattern(1, 0, 100000));
        assert_cache_status(reply, "hit");
    }
    assert_int_equal(stat_of(rig, "hits"), 60);
    assert_int_equal(stat_of(rig, "hit_bytes"), 6000000);
    const json_t *workers = json_object_get(daemon_json(&rig->daemon, "stats"), "workers");
    for (size_t i = 0; i < 2; i++)
        assert_true(json_integer_value(json_object_get(json_array_get(workers, i), "requests")) >=
                    10);
}

static void sizes_from_nothing_to_the_limit_are_stored(void **state)
{
    struct rig *rig = *state;
    static const size_t sizes[] = {0, 1, 2 << 20, (2 << 20) + 1};
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        struct message reply = client_get(rig, text("/body/1/%zu", sizes[i / 2]));
        assert_reply(reply, 200, pattern(1, 0, sizes[i / 2]));
    }
    assert_int_equal(origin_requests(rig->origin, NULL), 5);
}

static void a_chunked_reply_that_outgrows_the_limit_arrives_whole(void **state)
{
    struct rig *rig = *state;
    const char *body = pattern(1, 0, 3000000);
    origin_replies(rig->origin, "/a",
                   text("HTTP/1.1 200 OK\r\n" FRESH
                        "Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n",
                        3000000, body));
    assert_reply(client_get(rig, "/a"), 200, body);
    assert_reply(client_get(rig, "/a"), 200, body);
    assert_contains(ctl(rig, text("show %s", rig_url(rig, "/a"))), "larger than cache.max_object");
}

static void a_cut_reply_is_not_stored(void **state)
{
    struct rig *rig = *state;
    static const char *const endings[] = {
        "Content-Length: 9\r\n\r\nhalf" THEN_CLOSE, "\r\nhalf" THEN_RESET,
        "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n" THEN_CLOSE,
        "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\nzz\r\n"};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, text("HTTP/1.1 200 OK\r\n" FRESH "%s", endings[i]));
        origin_replies(rig->origin, path, reply_with(200, FRESH, "whole"));
        struct message first = client_get(rig, path);
        assert_row(!first.complete || first.status == 502, endings[i]);
        assert_reply(client_get(rig, path), 200, "whole");
    }
}

static void what_is_private_stays_private(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/auth", reply_with(200, FRESH, "mine"));
    origin_replies(
        rig->origin, "/cookie",
        reply_with(200,
                   "Cache-Control: max-age=60, private=\"Name\"\r\nName: x\r\nSet-Cookie: id=1\r\n",
                   "ours"));
    client_get_with(rig, "/auth", "Authorization: Basic eDp5\r\n");
    assert_cache_status(client_get(rig, "/auth"), "fwd=uri-miss; stored");
    assert_string_equal(field(client_get(rig, "/cookie"), "Set-Cookie"), "id=1");
    struct message hit = client_get(rig, "/cookie");
    assert_cache_status(hit, "hit");
    assert_lacks(hit.head, "Set-Cookie");
    assert_string_equal(field(hit, "Name"), "");
}

static void sites_and_the_proxy_keep_apart(void **state)
{
    struct rig *rig = *state;
    const char *request = request_text(rig, "GET", "/body/1/5", "");
    client_send(rig, request);
    rig->via_site = true;
    assert_cache_status(client_send(rig, request), "fwd=uri-miss; stored");
}

static void age_includes_what_came_before(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, "Cache-Control: max-age=60\r\nAge: 58\r\n", "hi"));
    client_get(rig, "/a");
    assert_in_range(strtol(field(client_get(rig, "/a"), "Age"), NULL, 10), 58, 59);
    await_that(strstr(field(client_get(rig, "/a"), "Cache-Status"), "fwd=stale"));
}

static void a_304_renews_the_head_and_keeps_the_body(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, STALE TAG_A "Kept: 1\r\nChanged: 1\r\n", "body"));
    origin_replies(rig->origin, "/a",
                   NOT_MODIFIED FRESH TAG_A
                   "Changed: 2\r\nContent-Length: 0\r\nSet-Cookie: id=2\r\n\r\n");
    client_get(rig, "/a");
    struct message renewed = client_get_with(rig, "/a", "If-None-Match: \"other\"\r\n");
    assert_reply(renewed, 200, "body");
    assert_cache_status(renewed, "fwd=stale; fwd-status=304");
    assert_string_equal(field(renewed, "Set-Cookie"), "id=2");
    assert_string_equal(field(origin_last(rig->origin, "/a"), "If-None-Match"), "\"a\"");
    struct message hit = client_get(rig, "/a");
    assert_reply(hit, 200, "body");
    assert_contains(hit.head, "Kept: 1");
    assert_string_equal(field(hit, "Changed"), "2");
    assert_lacks(hit.head, "Set-Cookie");
    assert_int_equal(stat_of(rig, "objects"), 1);
}

static void a_304_for_another_version_is_not_merged(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, STALE TAG_A, "old"));
    origin_replies(rig->origin, "/a", NOT_MODIFIED FRESH "ETag: \"b\"\r\n\r\n");
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "ETag: \"b\"\r\n", "new"));
    client_get(rig, "/a");
    assert_reply(client_get(rig, "/a"), 200, "new");
}

static void a_reply_that_turns_private_removes_the_old_copy(void **state)
{
    struct rig *rig = *state;
    const char *const updates[] = {NOT_MODIFIED "Cache-Control: private\r\n\r\n",
                                   reply_with(200, "Cache-Control: no-store\r\n", "new")};
    for (size_t i = 0; i < COUNT_OF(updates); i++) {
        const char *path = text("/%zu", i);
        origin_replies(rig->origin, path, reply_with(200, FRESH TAG_A, "old"));
        origin_replies(rig->origin, path, updates[i]);
        client_get(rig, path);
        assert_int_equal(client_get_with(rig, path, "Cache-Control: no-cache\r\n").status, 200);
        assert_int_equal(stat_of(rig, "objects"), 0);
    }
}

static void conditions_and_head_are_answered_from_the_cache(void **state)
{
    struct rig *rig = *state;
    assert_string_equal(field(client_ask(rig, "HEAD", "/body/1/50", ""), "Content-Length"), "50");
    assert_int_equal(client_get_with(rig, "/body/1/50", "If-None-Match: \"1\"\r\n").status, 304);
    assert_reply(client_get(rig, "/body/1/50"), 200, pattern(1, 0, 50));
    struct wire *wire = client_begin(rig, "/body/1/50", "If-None-Match: \"1\"\r\n");
    wire_send(wire, request_text(rig, "HEAD", "/body/1/50", ""));
    wire_send(wire, request_text(rig, "GET", "/body/1/50", ""));
    assert_int_equal(wire_read_head(wire).status, 304);
    assert_string_equal(field(wire_read_head(wire), "Content-Length"), "50");
    assert_reply(wire_read_reply(wire), 200, pattern(1, 0, 50));
    assert_int_equal(origin_requests(rig->origin, NULL), 3);
}

static void a_head_reply_renews_or_condemns(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, STALE TAG_A, "old"));
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" FRESH TAG_A "Content-Length: 3\r\n\r\n");
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" FRESH "ETag: \"b\"\r\nContent-Length: 3\r\n\r\n");
    client_get(rig, "/a");
    client_ask(rig, "HEAD", "/a", "");
    assert_cache_status(client_get(rig, "/a"), "hit");
    client_ask(rig, "HEAD", "/a", "Cache-Control: no-cache\r\n");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void a_head_reply_with_new_validators_renews_nothing(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, STALE, "old"));
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\n" FRESH TAG_A "Content-Length: 3\r\n\r\n");
    client_get(rig, "/a");
    client_ask(rig, "HEAD", "/a", "");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void one_users_update_does_not_reach_others(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, "Cache-Control: public, max-age=60\r\n" TAG_A, "old"));
    origin_replies(rig->origin, "/a", NOT_MODIFIED "Token: secret\r\n\r\n");
    client_get(rig, "/a");
    assert_contains(
        client_get_with(rig, "/a", "Cache-Control: no-cache\r\nAuthorization: x\r\n").head,
        "secret");
    assert_contains(client_get_with(rig, "/a", "Cache-Control: no-cache\r\nCookie: x\r\n").head,
                    "secret");
    assert_lacks(client_get(rig, "/a").head, "secret");
}

static void a_broad_purge_spares_other_fetches(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   text(THEN_WAIT "%s", reply_with(200, FRESH "Cache-Tag: a\r\n", "")));
    origin_replies(rig->origin, "/b",
                   text(THEN_WAIT "%s", reply_with(200, FRESH "Cache-Tag: b\r\n", "")));
    struct wire *a = client_begin(rig, "/a", "");
    struct wire *b = client_begin(rig, "/b", "");
    await_that(origin_requests(rig->origin, NULL) == 2);
    ctl(rig, "purge --tag a");
    origin_release(rig->origin);
    assert_cache_status(wire_read_reply(a), "fwd=uri-miss");
    assert_cache_status(wire_read_reply(b), "fwd=uri-miss; stored");
}

static void stale_while_revalidate_answers_at_once(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   reply_with(200, STALE "Cache-Control: stale-while-revalidate=600\r\n", "old"));
    origin_replies(rig->origin, "/a", text(THEN_WAIT "%s", reply_with(200, FRESH, "new")));
    for (int i = 0; i < 5; i++)
        assert_reply(client_get(rig, "/a"), 200, "old");
    origin_release(rig->origin);
    await_that(strcmp(client_get(rig, "/a").body, "new") == 0);
    assert_int_equal(origin_requests(rig->origin, "/a"), 2);
}

static void stale_stands_in_only_where_allowed(void **state)
{
    struct rig *rig = *state;
    const struct {
        const char *directive, *later;
        int status;
    } rows[] = {{"stale-if-error=600", reply_with(503, FRESH, ""), 200},
                {"stale-if-error=5", reply_with(503, "", ""), 503},
                {"public", reply_with(500, "", ""), 500},
                {"public", THEN_CLOSE, 200},
                {"must-revalidate", THEN_CLOSE, 504}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *path = text("/%zu", i);
        origin_replies(
            rig->origin, path,
            reply_with(200, text(STALE "Cache-Control: %s\r\n", rows[i].directive), "old"));
        origin_replies(rig->origin, path, rows[i].later);
        client_get(rig, path);
        assert_row(client_get(rig, path).status == rows[i].status, rows[i].directive);
    }
    assert_int_equal(client_get_with(rig, "/none", "Cache-Control: only-if-cached\r\n").status,
                     504);
}

static bool reflect_kind(struct origin *origin, struct wire *wire, struct message *request)
{
    return wire_send(wire, reply_with(200, FRESH "Vary: Kind\r\n", field(*request, "Kind")));
}

static void variants_are_kept_apart_capped_and_purged_together(void **state)
{
    struct rig *rig = *state;
    origin_handles(rig->origin, reflect_kind);
    for (int i = 0; i < 140; i++)
        assert_reply(client_get_with(rig, "/a", text("Kind: %d\r\n", i / 2)), 200,
                     text("%d", i / 2));
    assert_int_equal(origin_requests(rig->origin, NULL), 70);
    assert_int_equal(stat_of(rig, "objects"), 64);
    assert_int_equal(client_ask(rig, "PURGE", "/a", "").status, 200);
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void a_write_invalidates_its_url_and_its_locations(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "old"));
    origin_replies(rig->origin, "/a", reply_with(403, "", ""));
    origin_replies(
        rig->origin, "/a",
        reply_with(201, "Location: body/1/5\r\nContent-Location: http://other.test/body/2/5\r\n",
                   ""));
    client_get(rig, "/a");
    client_get(rig, "/body/1/5");
    client_get(rig, "/body/2/5");
    client_ask(rig, "DELETE", "/a", "");
    assert_int_equal(stat_of(rig, "objects"), 3);
    client_ask(rig, "POST", "/a", "");
    assert_int_equal(stat_of(rig, "objects"), 1);
    assert_cache_status(client_get(rig, "/body/2/5"), "hit");
}

static void a_write_that_ends_after_its_head_invalidates_at_its_end(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a",
                   "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" THEN_WAIT "0\r\n\r\n");
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "old"));
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "new"));
    struct wire *writer = client_connect(rig);
    wire_send(writer, request_text(rig, "PUT", "/a", ""));
    struct message reply = wire_read_head(writer);
    assert_reply(client_get(rig, "/a"), 200, "old");
    origin_release(rig->origin);
    wire_read_body(writer, &reply);
    assert_reply(client_get(rig, "/a"), 200, "new");
}

static void a_fetch_begun_before_a_purge_does_not_undo_it(void **state)
{
    struct rig *rig = *state;
    const char *const scripts[] = {text(THEN_WAIT "%s", reply_with(200, FRESH, "old")),
                                   "HTTP/1.1 200 OK\r\n" FRESH
                                   "Content-Length: 3\r\n\r\no" THEN_WAIT "ld"};
    struct wire *wires[4];
    for (size_t i = 0; i < 4; i++) {
        origin_replies(rig->origin, text("/%zu", i), scripts[i % 2]);
        wires[i] = client_begin(rig, text("/%zu", i), "");
        await_that(origin_requests(rig->origin, NULL) == i + 1 &&
                   stat_of(rig, "filling") == (long long)(i + 1) / 2);
        if (i == 1)
            ctl(rig, "purge --all");
        if (i > 1)
            client_ask(rig, "PURGE", text("/%zu", i), "");
    }
    origin_release(rig->origin);
    for (size_t i = 0; i < 4; i++)
        assert_reply(wire_read_reply(wires[i]), 200, "old");
    assert_int_equal(stat_of(rig, "objects"), 0);
}

static void purges_remove_what_they_name_and_no_more(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, FRESH "Surrogate-Key: red blue\r\n", ""));
    origin_replies(rig->origin, "/b", reply_with(200, FRESH "Cache-Tag: green, Blue\r\n", ""));
    origin_replies(rig->origin, "/c", reply_with(200, FRESH "Cache-Tag: blueish\r\n", ""));
    static const char *const paths[] = {"/a",        "/b",        "/c",       "/body/1/1",
                                        "/body/1/2", "/body/2/1", "/body/3/1"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        client_get(rig, paths[i]);
    assert_string_equal(ctl(rig, "purge --tag blue"), "purged 2 objects\n");
    assert_string_equal(ctl(rig, "purge --prefix http://SHOP.test:80/body/1/"),
                        "purged 2 objects\n");
    assert_string_equal(ctl(rig, "purge shop.test/c"), "purged 1 object\n");
    assert_string_equal(ctl(rig, "purge --host hop.test"), "purged 0 objects\n");
    assert_string_equal(ctl(rig, "purge --host shop.test"), "purged 2 objects\n");
}

static void a_head_without_a_validator_renews_nothing(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", reply_with(200, STALE, "old"));
    origin_replies(rig->origin, "/a", "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 3\r\n\r\n");
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "new"));
    client_get(rig, "/a");
    client_ask(rig, "HEAD", "/a", "");
    assert_reply(client_get(rig, "/a"), 200, "new");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(the_second_request_is_a_hit_from_any_worker),
        RIG_TEST(sizes_from_nothing_to_the_limit_are_stored),
        RIG_TEST(a_chunked_reply_that_outgrows_the_limit_arrives_whole),
        RIG_TEST(a_cut_reply_is_not_stored),
        BOTH_WAYS(what_is_private_stays_private),
        RIG_TEST(sites_and_the_proxy_keep_apart),
        RIG_TEST(age_includes_what_came_before),
        RIG_TEST(a_304_renews_the_head_and_keeps_the_body),
        RIG_TEST(a_304_for_another_version_is_not_merged),
        RIG_TEST(a_reply_that_turns_private_removes_the_old_copy),
        RIG_TEST(conditions_and_head_are_answered_from_the_cache),
        RIG_TEST(a_head_reply_renews_or_condemns),
        RIG_TEST(a_head_reply_with_new_validators_renews_nothing),
        RIG_TEST(one_users_update_does_not_reach_others),
        RIG_TEST(a_broad_purge_spares_other_fetches),
        RIG_TEST(stale_while_revalidate_answers_at_once),
        RIG_TEST(stale_stands_in_only_where_allowed),
        BOTH_WAYS(variants_are_kept_apart_capped_and_purged_together),
        BOTH_WAYS(a_write_invalidates_its_url_and_its_locations),
        RIG_TEST(a_write_that_ends_after_its_head_invalidates_at_its_end),
        RIG_TEST(a_fetch_begun_before_a_purge_does_not_undo_it),
        SITE_TEST(purges_remove_what_they_name_and_no_more),
        RIG_TEST(a_head_without_a_validator_renews_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
