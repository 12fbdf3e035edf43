/* Registries on the nodes of a cluster. */
#include "tests/support/fleet_rig.h"
#include "tests/support/habits.h"
#include "tests/support/registry_rig.h"

static void start_nodes(struct fleet *fleet, const char *kind)
{
    skip_without("cluster");
    upstream_open(fleet->origin, text("%s/upstream", fleet->folder));
    fleet_start_redis(fleet, "");
    while (fleet->count < 2)
        fleet_add(fleet, registry_settings(origin_port(fleet->origin), text("%s\n", kind)));
    await_peers(fleet, 2);
}

static void a_node_that_has_seen_no_index_does_not_pass_on_an_old_build(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, "pypi");
    for (int has_digest = 0; has_digest < 2; has_digest++) {
        const char *wheel = path_owned_by(fleet, 1, 2, "/a-%u.whl");
        for (int build = 0; build < 3; build++) {
            const char *body = text("build %d", build);
            const char *fragment = has_digest ? text("#sha256=%s", hex_digest("SHA256", body)) : "";
            upstream_put(wheel, "", body);
            upstream_put("/simple/a/", "", text("<a href='%s%s'>%s", wheel, fragment, body));
            mirror_ask(fleet->nodes, "GET", "/simple/a/", "");
            assert_reply(mirror_ask(fleet->nodes, "GET", wheel, ""), 200, body);
            assert_lacks(origin_last(fleet->origin, NULL).head, "Cachectl-");
            size_t requests = origin_requests(fleet->origin, NULL);
            assert_reply(mirror_ask(&fleet->nodes[1], "GET", wheel, ""), 200, body);
            assert_int_equal(origin_requests(fleet->origin, NULL), requests);
        }
    }
}

static const char *refuses_after_a_redirect(struct message request)
{
    return asks(request, " /moved") ? reply_with(403, "", "")
                                    : reply_with(301, "Location: /moved\r\n", "");
}

/* With `login_file`, a node asks the upstream before it turns to a peer. Section "s" has the same
 * files and no such login, so it would turn to a peer first. */
static void a_peer_does_not_overrule_a_refusal(void **state)
{
    struct fleet *fleet = *state;
    uint16_t port = origin_port(fleet->origin);
    write_text_file(text("%s/login", fleet->folder), GATEWAY_SECRET);
    start_nodes(fleet,
                text("pypi\nregistry r.login_file = %s/login\nregistry s.kind = pypi\n"
                     "registry s.upstream = http://s.test\nregistry s.files = http://127.0.0.1:%u",
                     fleet->folder, port));
    const char *wheel = path_owned_by(fleet, 1, 2, "/a-%u.whl");
    upstream_put(wheel, "", "wheel");
    assert_reply(mirror_ask(&fleet->nodes[1], "GET", wheel, ""), 200, "wheel");
    origin_has_habit(fleet->origin, refuses_after_a_redirect);
    assert_int_equal(mirror_ask(fleet->nodes, "GET", wheel, "").status, 403);
    struct wire *wire = wire_connect(fleet->nodes->forward_port);
    wire_send(wire, text("GET /s/_/127.0.0.1:%u%s HTTP/1.1\r\nHost: gateway\r\n\r\n", port, wheel));
    assert_int_equal(wire_read_reply(wire).status, 403);
    wire_close(wire);
}

#define RELEASE "/dists/stable/Release"
#define PACKAGES "/dists/stable/main/binary-all/Packages"

static const char *publish_release(const char *packages)
{
    const char *release =
        text("SHA256:\n %s 3 main/binary-all/Packages\n", hex_digest("SHA256", packages));
    upstream_put(PACKAGES, "", packages);
    upstream_put(RELEASE, "", release);
    return release;
}

static void assert_update_gets(const struct daemon *node, const char *release, const char *packages)
{
    assert_reply(mirror_ask(node, "GET", RELEASE, ""), 200, release);
    assert_reply(mirror_ask(node, "GET", PACKAGES, ""), 200, packages);
}

static void a_list_matches_a_release_that_came_through_another_node(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, "apt");
    assert_update_gets(&fleet->nodes[1], publish_release("old"), "old");
    const char *release = publish_release("new");
    assert_reply(mirror_ask(fleet->nodes, "GET", RELEASE, ""), 200, release);
    assert_reply(mirror_ask(&fleet->nodes[1], "GET", PACKAGES, ""), 200, "new");
}

static void a_whole_set_is_better_than_a_newer_release_alone(void **state)
{
    struct fleet *fleet = *state;
    start_nodes(fleet, "apt");
    const char *old = publish_release("old");
    assert_update_gets(fleet->nodes, old, "old");
    const char *new = publish_release("new");
    assert_int_equal(unlink(upstream_file(PACKAGES)), 0);
    assert_reply(mirror_ask(&fleet->nodes[1], "GET", RELEASE, ""), 200, new);
    upstream.outage = 503;
    for (size_t i = 0; i < 2; i++)
        assert_update_gets(&fleet->nodes[i], old, "old");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        EMPTY_FLEET_TEST(a_node_that_has_seen_no_index_does_not_pass_on_an_old_build),
        EMPTY_FLEET_TEST(a_peer_does_not_overrule_a_refusal),
        EMPTY_FLEET_TEST(a_list_matches_a_release_that_came_through_another_node),
        EMPTY_FLEET_TEST(a_whole_set_is_better_than_a_newer_release_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
