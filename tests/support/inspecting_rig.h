/* An end-to-end test of inspection. Its origin speaks TLS, with the certificate "origin.pem". */
#pragma once

#include "tests/support/inspecting.h"
#include "tests/support/rig.h"

int inspecting_set_up(void **state);
#define INSPECTING_TEST_WITH(test, settings)                                                       \
    cmocka_unit_test_prestate_setup_teardown(test, inspecting_set_up, rig_tear_down, settings)
#define INSPECTING_TEST(test) INSPECTING_TEST_WITH(test, INSPECTING)

/* As rig_start(), trusting the origin. */
void inspecting_start(struct rig *rig, const char *settings);
/* The rig closes each of these in the end. The first has only been told that the way is open. */
struct wire *tunnel_to(struct rig *rig, const char *host);
struct wire *inside(struct rig *rig, const char *host);
struct message ask_on(struct rig *rig, struct wire *wire, const char *path, const char *fields);
/* A GET of pkg.test, in a tunnel of its own. */
struct message get_inside(struct rig *rig, const char *path);
