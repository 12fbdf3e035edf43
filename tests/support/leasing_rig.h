/* An end-to-end test of leases. The grantor runs, with a quick heartbeat and `settings`. */
#pragma once

#include "tests/support/leasing.h"
#include "tests/support/rig.h"

int leasing_set_up(void **state);
int leasing_tear_down(void **state);

#define LEASING_TEST_WITH(test, settings)                                                          \
    cmocka_unit_test_prestate_setup_teardown(test, leasing_set_up, leasing_tear_down, settings)
#define LEASING_TEST(test) LEASING_TEST_WITH(test, "")

/* Set by a test that kills processes. */
extern bool leasing_expects_deaths;

/* `fields` are whole lines. */
struct message site_ask_with(uint16_t port, const char *method, const char *path,
                             const char *fields);

/* Did the last cache on the way answer without asking? */
static inline bool is_hit(struct message reply)
{
    return strstr(reply.head, "Cache-Status: cachectl; hit\r\n\r\n") != NULL;
}

/* 0 while there is none. */
pid_t lease_manager_of(const struct daemon *daemon);
