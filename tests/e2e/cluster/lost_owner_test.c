/* Clients on several nodes that share a download whose owner is lost. */
#include "tests/support/fleet_rig.h"
#include "tests/support/registry_rig.h"
#include "tests/support/stalling_file.h"

#define IN_MEMORY "cache.max_object = 4M\n"

enum {
    LENGTH = 3 * STALL_AT,
    CLIENTS = 10,
    OWNER = 1,
};

static void assert_one_more_fetch(struct fleet *fleet, const char *path)
{
    struct wire *wires[CLIENTS];
    stalling_file_serve(fleet->origin, (struct stalling_file){.length = LENGTH, .fields = TAGGED});
    for (size_t i = 0; i < CLIENTS; i++) {
        wires[i] = node_begin(&fleet->nodes[i % 2 * 2], "GET", path, "");
        read_until_stall(wires[i]);
    }
    daemon_stop(&fleet->nodes[OWNER], SIGKILL);
    for (size_t i = 0; i < CLIENTS; i++) {
        assert_true(read_after_stall(wires[i]));
        wire_close(wires[i]);
    }
    assert_reply(node_get(fleet->nodes, path), 200, stalling_file_body());
    assert_int_equal(stalling_file.replies, 2);
}

static void the_owner_s_successor_fetches_for_all(void **state)
{
    assert_one_more_fetch(*state, path_owned_by(*state, OWNER, 3, "/%u"));
}

static void so_it_does_for_a_registry(void **state)
{
    struct fleet *fleet = *state;
    skip_without("registry");
    fleet_start_redis(fleet, "");
    while (fleet->count < 3)
        fleet_add(fleet, registry_settings(origin_port(fleet->origin), "apt\n" IN_MEMORY));
    await_peers(fleet, 3);
    assert_one_more_fetch(fleet, path_owned_by(fleet, OWNER, 3, "/pool/a_%u_all.deb"));
}

/* The clients of a node all wait for the first one's head, and then ask the owner at once. Those
 * that come late find the object popular, and each would keep a copy. */
static void clients_that_came_at_once_share_a_fetch_too(void **state)
{
    struct fleet *fleet = *state;
    struct wire *wires[2 * CLIENTS];
    const char *path = path_owned_by(fleet, OWNER, 3, "/%u");
    stalling_file_serve(fleet->origin, (struct stalling_file){.length = LENGTH, .fields = TAGGED});
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = node_begin(&fleet->nodes[i % 2 * 2], "GET", path, "");
    for (size_t i = 0; i < COUNT_OF(wires); i++)
        read_until_stall(wires[i]);
    daemon_stop(&fleet->nodes[OWNER], SIGKILL);
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        assert_true(read_after_stall(wires[i]));
        wire_close(wires[i]);
    }
    /* The new owner may fetch the rest of a copy that has been replaced, and the whole for the
     * others. */
    assert_in_range(stalling_file.replies, 2, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FLEET_TEST_WITH(the_owner_s_successor_fetches_for_all, IN_MEMORY),
        FLEET_TEST_WITH(the_owner_s_successor_fetches_for_all,
                        IN_MEMORY "cluster.keep_after = off"),
        FLEET_TEST_WITH(clients_that_came_at_once_share_a_fetch_too, IN_MEMORY),
        EMPTY_FLEET_TEST(so_it_does_for_a_registry),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
