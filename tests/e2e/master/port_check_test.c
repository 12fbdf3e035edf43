/* What `cachectld -t` says about ports, to a user without privileges. */
#include "tests/support/rig.h"

#define AS_NOBODY "setpriv --reuid=nobody --regid=nogroup --clear-groups"

/* Needs root. Returns a low port that is free on 127.0.0.28, on which the other tests never listen.
 */
static uint16_t free_low_port(void)
{
    if (geteuid() != 0 ||
        strtol(read_file("/proc/sys/net/ipv4/ip_unprivileged_port_start"), NULL, 10) < 1024)
        skip();
    for (uint16_t port = (uint16_t)(600 + getpid() % 300); port < 1024; port++) {
        struct origin *origin = origin_start_at("127.0.0.28", port);
        if (origin) {
            origin_stop(origin);
            return port;
        }
    }
    give_up("a free low port");
}

static struct outcome_of_run check(struct rig *rig, const char *launcher, const char *options)
{
    return shell("cd %s && chmod 755 . && chmod 644 cachectl.conf && cp -u %s . && "
                 "ASAN_OPTIONS=detect_leaks=0 %s ./cachectld -t -c cachectl.conf %s",
                 rig->daemon.folder, program("cachectld"), launcher, options);
}

static void assert_in_use(struct outcome_of_run run, uint16_t port)
{
    assert_int_equal(run.status, 1);
    assert_contains(run.err, text(":%u: Address already in use", port));
}

static void a_low_port_is_blamed_only_if_it_is_in_use(void **state)
{
    static const char *const keys[] = {"server.listen", "server.metrics", "server.intercept",
                                       "site.main.listen"};
    struct rig *rig = *state;
    uint16_t port = free_low_port();
    struct outcome_of_run run = check(rig, AS_NOBODY, text("-o server.listen=127.0.0.28:%u", port));
    assert_int_equal(run.status, 0);
    assert_contains(run.out, "The systemd service may bind it");
    struct origin *other = origin_start_at("127.0.0.28", port);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_in_use(check(rig, AS_NOBODY, text("-o %s=127.0.0.28:%u", keys[i], port)), port);
    assert_in_use(check(rig, AS_NOBODY, text("-o 'server.listen=*:%u'", port)), port);
    assert_int_equal(check(rig, AS_NOBODY, text("-o server.listen=127.0.0.29:%u", port)).status, 0);
    origin_stop(other);
}

static void a_running_server_excuses_only_its_own_ports(void **state)
{
    struct rig *rig = *state;
    uint16_t port = free_low_port();
    rig_start(rig, text("server.metrics = 127.0.0.28:%u", port));
    struct outcome_of_run run = check(rig, AS_NOBODY, "");
    assert_int_equal(run.status, 0);
    assert_lacks(run.out, "low port");
    struct origin *other = origin_start_at("127.0.0.29", port);
    assert_in_use(check(rig, AS_NOBODY, text("-o server.intercept=127.0.0.29:%u", port)), port);
    origin_stop(other);
    assert_in_use(check(rig, AS_NOBODY, text("-o server.intercept=%u", rig->daemon.origin_port)),
                  rig->daemon.origin_port);
}

static void another_instance_of_the_same_user_is_not_taken_for_this_one(void **state)
{
    struct rig *rig = *state;
    struct daemon other;
    daemon_open(&other, rig->daemon.origin_port);
    assert_true(daemon_start(&other));
    struct outcome_of_run run = check(rig, "", text("-o server.metrics=%u", other.site_port));
    daemon_close(&other);
    assert_in_use(run, other.site_port);
    assert_int_equal(check(rig, "", "").status, 0);
    const char *widened = text("-o server.listen=0.0.0.0:%u", rig->daemon.forward_port);
    assert_int_equal(check(rig, "", widened).status, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(a_low_port_is_blamed_only_if_it_is_in_use),
        UNSTARTED_TEST(a_running_server_excuses_only_its_own_ports),
        RIG_TEST(another_instance_of_the_same_user_is_not_taken_for_this_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
