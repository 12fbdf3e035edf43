/* Nodes that die, are cut off, or are not who they say. It runs in a network of its own if it may.
 */
#include <time.h>

#include "server/cluster/peer_token.h"
#include "tests/support/certificates.h"
#include "tests/support/fleet_rig.h"
#include "tests/support/network.h"

static bool isolated;

static void a_killed_node_costs_no_client_anything(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path, THEN_WAIT THEN_CLOSE);
    origin_replies(fleet->origin, path, reply_with(200, FRESH, "second try"));
    struct wire *waiting = node_begin(fleet->nodes, "GET", path, "");
    await_that(origin_requests(fleet->origin, path) == 1);
    daemon_stop(&fleet->nodes[1], SIGKILL);
    assert_reply(wire_read_reply(waiting), 200, "second try");
    wire_close(waiting);
    for (size_t i = 0; i < 60; i++)
        assert_reply(node_get(&fleet->nodes[i % 2 * 2], text("/body/%zu/99", i / 2)), 200,
                     pattern(i / 2, 0, 99));
    assert_int_equal(origin_requests(fleet->origin, NULL), 32);
    await_that(strstr(daemon_log(fleet->nodes), "node n1 of region default is down"));
    assert_true(daemon_start(&fleet->nodes[1]));
    await_peers(fleet, 3);
}

static void a_body_that_a_dying_node_cuts_is_finished_from_the_origin(void **state)
{
    struct fleet *fleet = *state;
    static const char *const rows[][3] = {
        {"ETag: \"1\"\r\n",
         "HTTP/1.1 206 Partial\r\nETag: \"1\"\r\nContent-Range: bytes 4-7/8\r\nContent-Length: "
         "4\r\n\r\nrest",
         "halfrest"},
        {"", "HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nhalfrest", "halfrest"},
        {"", "HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nHALFREST", "half"},
        {"ETag: \"1\"\r\n", "HTTP/1.1 200 OK\r\nETag: \"2\"\r\nContent-Length: 8\r\n\r\nhalfREST",
         "half"},
    };
    struct wire *wires[COUNT_OF(rows)];
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *path = path_owned_by(fleet, 1, 3, "/%u");
        origin_replies(fleet->origin, path,
                       text("HTTP/1.1 200 OK\r\n" FRESH "%sContent-Length: 8\r\n\r\nhalf" THEN_WAIT,
                            rows[i][0]));
        origin_replies(fleet->origin, path, rows[i][1]);
        wires[i] = node_begin(fleet->nodes, "GET", path, "");
        assert_int_equal(wire_read_head(wires[i]).status, 200);
        assert_string_equal(wire_read(wires[i], 4), "half");
    }
    daemon_stop(&fleet->nodes[1], SIGKILL);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        assert_string_equal(wire_read(wires[i], 4), rows[i][2] + 4);
        wire_close(wires[i]);
    }
}

static void a_frozen_node_is_left_even_without_redis(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    pid_t worker = daemon_worker(&fleet->nodes[1], 0);
    origin_replies(fleet->origin, path,
                   "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 8\r\n\r\nhalf" THEN_WAIT);
    origin_replies(fleet->origin, path, reply_with(200, FRESH, "halfrest"));
    struct wire *wire = node_begin(fleet->nodes, "GET", path, "");
    struct message reply = wire_read_head(wire);
    fleet_stop_redis(fleet);
    signal_process(worker, SIGSTOP);
    wire_read_body(wire, &reply);
    wire_close(wire);
    assert_reply(reply, 200, "halfrest");
    assert_int_equal(node_get(fleet->nodes, path_owned_by(fleet, 1, 3, "/body/1/9?%u")).status,
                     200);
    signal_process(worker, SIGCONT);
}

static void an_origins_fault_is_not_held_against_the_owner(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path,
                   "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 8\r\n\r\nhalf" THEN_CLOSE);
    assert_false(node_get(fleet->nodes, path).complete);
    assert_cache_status(node_get(fleet->nodes, path_owned_by(fleet, 1, 3, "/body/1/9?%u")),
                        "fwd=uri-miss; detail=peer-miss");
}

static void an_owner_follows_no_redirect_that_the_sender_would_not(void **state)
{
    struct fleet *fleet = *state;
    const char *follow = "rule f.match = /go\nrule f.follow_redirects = yes";
    fleet_start_redis(fleet, "");
    struct daemon *strict =
        fleet_add(fleet, text("rule no.match = secret\nrule no.block = yes\n%s", follow));
    fleet_add(fleet, follow);
    struct daemon *lax = fleet_add(fleet, follow);
    await_peers(fleet, 3);
    const char *path = path_owned_by(fleet, 1, 3, "/go/%u");
    origin_replies(fleet->origin, path, reply_with(302, "Location: /body/1/9?secret\r\n", ""));
    assert_cache_status(node_get(lax, path), "fwd=uri-miss; detail=peer-miss");
    assert_int_equal(node_get(strict, path).status, 403);
}

static void a_slow_origin_is_not_taken_for_a_dead_node(void **state)
{
    struct fleet *fleet = *state;
    const char *path = path_owned_by(fleet, 1, 3, "/%u");
    origin_replies(fleet->origin, path, THEN_WAIT);
    struct message reply = node_get(fleet->nodes, path);
    assert_int_equal(reply.status, 504);
    assert_string_equal(reply.interim, "");
    assert_int_equal(origin_requests(fleet->origin, path), 1);
    assert_int_equal(daemon_stat(fleet->nodes, "peer_failures"), 0);
}

static void cut_off(const char *match)
{
    network_run(text("nft 'add chain ip test cut { type filter hook output priority 0; }; add rule "
                     "ip test cut %s drop'",
                     match));
}

static void a_partition_is_served_around_and_heals(void **state)
{
    struct fleet *fleet = *state;
    if (!isolated)
        skip();
    fleet_start_redis(fleet, "--bind 127.0.0.1 127.0.0.2");
    fleet_add(fleet, "cluster.keep_after = 1");
    fleet_add(fleet, "");
    struct daemon *apart =
        fleet_add(fleet, text("cluster.redis = 127.0.0.2:%u", fleet->redis_port));
    await_peers(fleet, 3);
    const char *path = path_owned_by(fleet, 2, 3, "/%u");
    origin_replies(fleet->origin, path, reply_with(200, FRESH, "old"));
    origin_replies(fleet->origin, path, reply_with(200, FRESH, "new"));
    assert_reply(node_get(fleet->nodes, path), 200, "old");

    cut_off(text("tcp dport %u", apart->peer_port));
    assert_int_equal(node_get(fleet->nodes, path_owned_by(fleet, 2, 3, "/body/1/9?%u")).status,
                     200);
    assert_int_equal(node_peers_up(fleet->nodes), 2);
    cut_off("ip daddr 127.0.0.2");
    cut_off(text("tcp dport %u", fleet->nodes[1].peer_port));
    await_that(!node_is_connected(apart) && node_peers_up(&fleet->nodes[1]) == 2);
    assert_int_equal(node_get(apart, path_owned_by(fleet, 1, 3, "/body/1/9?%u")).status, 200);
    node_ask(fleet->nodes, "PURGE", path, "");
    assert_reply(node_get(apart, path), 200, "old");

    network_run("nft flush chain ip test cut");
    await_that(!node_holds(apart, path));
    assert_reply(node_get(apart, path), 200, "new");
    await_that(node_peers_up(fleet->nodes) == 3);
    assert_int_equal(fleet_stat(fleet, "errors"), 0);
}

static struct peer_token token_for(const char *node)
{
    static int64_t nonce;
    struct peer_token token = {.action = PEER_ACTION_OWN,
                               .from = "tester",
                               .region = "default",
                               .sent_ms = time(NULL) * 1000,
                               .nonce = ++nonce,
                               .may_reach_loopback = 1};
    snprintf(token.to, sizeof token.to, "%s", node);
    return token;
}

static const char *signed_text(const char *start, struct peer_token token, const char *secret)
{
    struct hmac_key key = hmac_key_derive(span_from(secret), SPAN("seals of cachectl"));
    struct buffer head = {0};
    buffer_printf(&head, "%s HTTP/1.1\r\nHost: a\r\n", start);
    peer_token_write(&head, &token, &key);
    buffer_add_text(&head, "\r\n");
    buffer_text(&head);
    return text_keep(head.data);
}

static int status_at_peer_port(const struct daemon *node, const char *request)
{
    struct wire *wire = wire_connect(node->peer_port);
    wire_send(wire, request);
    int status = wire_read_reply(wire).status;
    wire_close(wire);
    return status;
}

static void the_peer_port_is_no_open_proxy(void **state)
{
    struct fleet *fleet = *state;
    const char *secret = "a secret that the nodes share";
    const char *get = text("GET %s", node_url(fleet->nodes, "/body/1/9"));
    const char *good = signed_text(get, token_for("n0"), secret);
    char *altered = text("%s", signed_text(get, token_for("n0"), secret));
    *strstr(altered, "9 HTTP") = '8';
    struct peer_token old = token_for("n0");
    struct peer_token remote = token_for("n0");
    old.sent_ms -= 3600 * 1000;
    remote.may_reach_loopback = 0;
    assert_int_equal(status_at_peer_port(fleet->nodes, good), 200);
    const char *const refused[] = {
        good,
        altered,
        text("%s HTTP/1.1\r\nHost: a\r\n\r\n", get),
        "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n",
        signed_text(get, token_for("n0"), "a guess"),
        signed_text(get, token_for("n1"), secret),
        signed_text(get, old, secret),
        signed_text(get, remote, secret),
        signed_text(text("PURGE %s", get + 4), token_for("n0"), secret),
        signed_text(text("CONNECT 127.0.0.1:%u", fleet->nodes->origin_port), token_for("n0"),
                    secret),
        signed_text(text("%s?blocked", get), token_for("n0"), secret),
    };
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_row(status_at_peer_port(fleet->nodes, refused[i]) == 403, refused[i]);
    assert_int_equal(origin_requests(fleet->origin, NULL), 1);
}

static void a_node_with_another_secret_is_nobodys_peer(void **state)
{
    struct fleet *fleet = *state;
    write_text_file(text("%s/other", fleet->folder), "another secret");
    write_text_file(text("%s/same", fleet->folder), "\xef\xbb\xbf"
                                                    "a secret that the nodes share\r\n");
    struct daemon *stranger =
        fleet_add(fleet, text("cluster.secret_file = %s/other", fleet->folder));
    struct daemon *friend = fleet_add(fleet, text("cluster.secret_file = %s/same", fleet->folder));
    await_that(strstr(daemon_log(fleet->nodes), "node n3 is ignored") &&
               node_peers_up(friend) == 4);
    assert_int_equal(node_peers_up(stranger), 1);
    node_get(friend, path_owned_by(fleet, 0, 5, "/body/1/9?%u"));
    daemon_ctl(stranger, "purge --all");
    await_that(strcmp(fleet_ask_redis(fleet, "XLEN cachectl:purges"), "6\n") == 0);
    const char *marker = path_owned_by(fleet, 0, 5, "/body/2/9?%u");
    node_get(fleet->nodes, marker);
    node_ask(friend, "PURGE", marker, "");
    await_that(!node_holds(fleet->nodes, marker));
    assert_int_equal(daemon_stat(fleet->nodes, "objects"), 1);
}

static void redis_may_want_a_password(void **state)
{
    struct fleet *fleet = *state;
    fleet_start_redis(fleet, "--requirepass 'p@ss' --user ann on '>word' '~*' +@all");
    write_text_file(text("%s/password", fleet->folder), "p@ss\n");
    fleet_add(fleet, text("cluster.redis = redis://:p%%40ss@127.0.0.1:%u", fleet->redis_port));
    fleet_add(fleet, text("cluster.redis = redis://ann:word@127.0.0.1:%u/0", fleet->redis_port));
    fleet_add(fleet, text("cluster.redis_password_file = %s/password", fleet->folder));
    await_peers(fleet, 3);
    assert_lacks(daemon_ctl(&fleet->nodes[1], "get").out, "ann:word");
    struct daemon *wrong =
        fleet_add(fleet, text("cluster.redis = guess@127.0.0.1:%u", fleet->redis_port));
    await_that(strstr(daemon_log(wrong), "WRONGPASS"));
    assert_lacks(daemon_log(wrong), "guess");
    assert_int_equal(node_get(wrong, "/body/1/9").status, 200);
}

static void redis_may_want_tls_and_give_only_the_rights_in_the_manual(void **state)
{
    struct fleet *fleet = *state;
    const char *path = text("%s/redis.pem", fleet->folder);
    make_certificate(path, "IP:127.0.0.1");
    fleet_start_redis(fleet,
                      text("--port 0 --tls-port %1$u --tls-cert-file %2$s --tls-key-file %2$s "
                           "--tls-auth-clients no --user gateway on '>word' '~cachectl:*' +time "
                           "+info +get +set +hset +hdel +hgetall +xadd +xrange +xread",
                           fleet->redis_port, path));
    const char *redis =
        text("cluster.redis = rediss://gateway:word@127.0.0.1:%u", fleet->redis_port);
    for (int i = 0; i < 2; i++)
        fleet_add(fleet, text("%s\nserver.ca_file = %s", redis, path));
    await_peers(fleet, 2);
    node_get(&fleet->nodes[0], "/body/1/9");
    node_get(&fleet->nodes[1], "/body/1/9");
    assert_int_equal(daemon_ctl(&fleet->nodes[0], "purge --all").status, 0);
    await_that(daemon_stat(&fleet->nodes[1], "objects") == 0);
    assert_lacks(daemon_log(&fleet->nodes[1]), "cannot use Redis");
    struct daemon *wary = fleet_add(fleet, redis);
    await_that(strstr(daemon_log(wary), "TLS has failed: self-signed certificate"));
}

int main(void)
{
    isolated = network_isolate();
    const struct CMUnitTest tests[] = {
        FLEET_TEST(a_killed_node_costs_no_client_anything),
        FLEET_TEST(a_body_that_a_dying_node_cuts_is_finished_from_the_origin),
        FLEET_TEST_WITH(a_slow_origin_is_not_taken_for_a_dead_node, "server.origin_timeout = 2s"),
        FLEET_TEST_WITH(a_frozen_node_is_left_even_without_redis, "server.workers = 1"),
        FLEET_TEST(an_origins_fault_is_not_held_against_the_owner),
        EMPTY_FLEET_TEST(an_owner_follows_no_redirect_that_the_sender_would_not),
        EMPTY_FLEET_TEST(a_partition_is_served_around_and_heals),
        FLEET_TEST_WITH(the_peer_port_is_no_open_proxy,
                        "rule no.match = blocked\nrule no.block = yes"),
        FLEET_TEST(a_node_with_another_secret_is_nobodys_peer),
        EMPTY_FLEET_TEST(redis_may_want_a_password),
        EMPTY_FLEET_TEST(redis_may_want_tls_and_give_only_the_rights_in_the_manual),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
