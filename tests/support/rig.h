/* An end-to-end test: a real server between a client and an origin. */
#pragma once

#include <signal.h>
#include <sys/socket.h>

#include "tests/support/daemon.h"
#include "tests/support/origin.h"
#include "tests/support/testing.h"

enum {
    RIG_WIRES_MAX = 256
};

struct rig {
    struct daemon daemon;
    struct origin *origin;
    bool via_site;       /* or else through the forward proxy */
    bool expects_deaths; /* otherwise a worker's death fails the test */
    size_t wire_count;
    struct wire *wires[RIG_WIRES_MAX];
};

/* The teardown also fails the test if the segment is damaged, a pin is left, or the exit unclean.
 */
int rig_set_up(void **state);
int rig_set_up_site(void **state);
int rig_tear_down(void **state);

/* That last part, for any server. It prints what is wrong. */
bool daemon_ends_soundly(struct daemon *daemon, bool expects_deaths);

/* `settings` are lines for daemon_configure(). Without them the test starts the server itself. */
#define RIG_TEST_WITH(test, settings)                                                              \
    cmocka_unit_test_prestate_setup_teardown(test, rig_set_up, rig_tear_down, settings)
#define RIG_TEST(test) RIG_TEST_WITH(test, "")
#define UNSTARTED_TEST(test) RIG_TEST_WITH(test, NULL)
#define SITE_TEST(test)                                                                            \
    {                                                                                              \
#test " (site)", test, rig_set_up_site, rig_tear_down, ""                                  \
    }
#define BOTH_WAYS(test) RIG_TEST(test), SITE_TEST(test)

void rig_start(struct rig *rig, const char *settings);

/* Has the rig close it in the end. */
struct wire *rig_keep(struct rig *rig, struct wire *wire);
void rig_hang_up(struct rig *rig, struct wire *wire);
struct wire *client_connect(struct rig *rig);

/* The URL that the cache knows `path` by. */
const char *rig_url(const struct rig *rig, const char *path);

/* `fields` are whole lines. */
const char *request_text(const struct rig *rig, const char *method, const char *path,
                         const char *fields);

/* Sends a GET on a new connection, and leaves the reply unread. */
struct wire *client_begin(struct rig *rig, const char *path, const char *fields);

/* Each of these uses a new connection. */
struct message client_send(struct rig *rig, const char *raw);
struct message client_ask(struct rig *rig, const char *method, const char *path,
                          const char *fields);
struct message client_get(struct rig *rig, const char *path);
struct message client_get_with(struct rig *rig, const char *path, const char *fields);

/* Runs a command that must succeed, and returns its output. */
const char *ctl(struct rig *rig, const char *arguments);

static inline long long stat_of(struct rig *rig, const char *key)
{
    return daemon_stat(&rig->daemon, key);
}

#define assert_cache_status(message, status)                                                       \
    assert_string_equal(field(message, "Cache-Status"), "cachectl; " status)
#define assert_reply(reply, code, expected_body)                                                   \
    do {                                                                                           \
        struct message checked = (reply);                                                          \
        assert_int_equal(checked.status, code);                                                    \
        assert_true(checked.complete);                                                             \
        assert_row(strcmp(checked.body, expected_body) == 0, checked.body);                        \
    } while (0)
