/* An end-to-end test of a cluster. */
#pragma once

#include "tests/support/fleet.h"
#include "tests/support/rig.h"

/* With settings, it starts Redis and three nodes that have them. The teardown is as strict as the
 * rig's, for each node that is still running. */
int fleet_set_up(void **state);
int fleet_tear_down(void **state);

#define FLEET_TEST_WITH(test, settings)                                                            \
    cmocka_unit_test_prestate_setup_teardown(test, fleet_set_up, fleet_tear_down, settings)
#define FLEET_TEST(test) FLEET_TEST_WITH(test, "")
#define EMPTY_FLEET_TEST(test) FLEET_TEST_WITH(test, NULL)

/* Waits until each running node takes `count` to be up. */
void await_peers(struct fleet *fleet, size_t count);

/* The sum over the running nodes. */
long long fleet_stat(struct fleet *fleet, const char *key);

/* A path made with `format` and a number, that the node `owner` owns among the first `among`. */
const char *path_owned_by(const struct fleet *fleet, size_t owner, size_t among,
                          const char *format);

bool node_holds(const struct daemon *node, const char *path);
bool node_is_connected(const struct daemon *node);
