/* Leases on what a holder keeps on its disk. */
#include "tests/support/leasing_rig.h"

#define SETTINGS                                                                                   \
    "cache.policy = lru\ncache.size = 4M\ncache.max_object = 256K\ncache.disk = "                  \
    "store\ncache.disk_size = 64M\n"
#define LARGE "/1000000"
#define SMALL "/5000"
#define RANGE "Range: bytes=700000-700099\r\n"

static _Atomic unsigned version;

/* /SIZE is the pattern of the present version, which a PUT raises. */
static bool serve_version(struct origin *origin, struct wire *wire, struct message *request)
{
    if (strncmp(request->head, "PUT", 3) == 0)
        return wire_send(wire, reply_with(200, "", text("%u", ++version)));
    request->head = text("GET /body/%u%s", version, strchr(request->head, '/'));
    return serve_pattern(origin, wire, request);
}

static struct daemon *add_holder(struct leasing *leasing, const char *mode)
{
    skip_without("disk");
    version = 0;
    origin_handles(leasing->origin, serve_version);
    return leasing_add_holder(leasing, mode, SETTINGS);
}

static void put(struct leasing *leasing, const char *path)
{
    assert_int_equal(site_ask(leasing->grantor.peer_port, "PUT", path).status, 200);
}

/* These two fail the test unless they get the present version. */
static bool whole_hits(const struct daemon *holder, const char *path)
{
    struct message reply = site_ask(holder->site_port, "GET", path);
    assert_reply(reply, 200, pattern(version, 0, strtoul(path + 1, NULL, 10)));
    return is_hit(reply);
}

static bool range_hits(const struct daemon *holder)
{
    struct message reply = site_ask_with(holder->site_port, "GET", LARGE, RANGE);
    assert_reply(reply, 206, pattern(version, 700000, 100));
    return is_hit(reply);
}

static bool is_in(const struct daemon *holder, const char *path, const char *tier)
{
    return strstr(daemon_ctl(holder, text("show http://shop.test%s --json", path)).out,
                  text("\"%s\"", tier)) != NULL;
}

static void a_large_object_and_its_ranges_cost_no_requests(void **state)
{
    struct daemon *holder = add_holder(*state, "lease");
    for (int round = 0; round < 2; round++) {
        await_that(whole_hits(holder, LARGE));
        long long requests = daemon_stat(holder, "origin_requests");
        assert_true(whole_hits(holder, LARGE) && range_hits(holder));
        assert_int_equal(daemon_stat(holder, "origin_requests"), requests);
        assert_true(is_in(holder, LARGE, "disk") && !is_in(holder, LARGE, "memory"));
        assert_contains(daemon_ctl(holder, "show http://shop.test" LARGE).out, "leased");
        await_that(consistency_stat(holder, "leases_held") == 1);
        put(*state, LARGE);
    }
    assert_false(range_hits(holder));
}

static void an_object_with_gaps_is_leased_as_it_fills(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = add_holder(leasing, "lease");
    /* A grantor gives no lease with a range that it cannot store, as these have no Content-Type. */
    assert_int_equal(site_ask(leasing->grantor.site_port, "GET", LARGE).status, 200);
    await_that(range_hits(holder));
    assert_true(is_in(holder, LARGE, "disk"));
    assert_false(whole_hits(holder, LARGE));
    assert_true(range_hits(holder));
    put(*state, LARGE);
    assert_false(range_hits(holder));
}

static void one_of_unknown_length_keeps_its_lease_on_the_way_to_the_disk(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = add_holder(leasing, "lease");
    origin_replies(leasing->origin, LARGE,
                   text("HTTP/1.1 200 OK\r\n" FRESH
                        "ETag: \"0\"\r\nTransfer-Encoding: chunked\r\n\r\n"
                        "f4240\r\n%s\r\n" THEN_WAIT "0\r\n\r\n",
                        pattern(0, 0, 1000000)));
    await_that(whole_hits(holder, SMALL));
    struct wire *wire = wire_connect(holder->site_port);
    wire_send(wire, "GET " LARGE " HTTP/1.1\r\nHost: shop.test\r\n\r\n");
    struct message reply = wire_read_head(wire);
    origin_release(leasing->origin);
    wire_read_body(wire, &reply);
    wire_close(wire);
    assert_true(whole_hits(holder, LARGE));
    assert_true(is_in(holder, LARGE, "disk"));
}

static void evict(const struct daemon *holder, const char *path)
{
    await_that(is_in(holder, path, "disk"));
    for (unsigned size = 200000; size < 200030; size++)
        site_ask(holder->site_port, "GET", text("/%u", size));
    assert_false(is_in(holder, path, "memory"));
}

static void a_lease_follows_its_object_between_the_tiers(void **state)
{
    struct daemon *holder = add_holder(*state, "invalidate");
    await_that(whole_hits(holder, SMALL));
    evict(holder, SMALL);
    long long requests = daemon_stat(holder, "origin_requests");
    await_that(whole_hits(holder, SMALL) && is_in(holder, SMALL, "memory"));
    assert_true(whole_hits(holder, SMALL));
    assert_int_equal(daemon_stat(holder, "origin_requests"), requests);
    put(*state, SMALL);
    assert_false(is_in(holder, SMALL, "memory") || is_in(holder, SMALL, "disk"));
    assert_false(whole_hits(holder, SMALL));
}

static bool range_keeps_hitting(const struct daemon *holder, int64_t for_ms)
{
    for (int64_t until_ms = clock_ms() + for_ms; clock_ms() < until_ms; usleep(20 * 1000))
        if (!range_hits(holder))
            return false;
    return true;
}

static void a_lease_on_the_disk_is_renewed(void **state)
{
    struct daemon *holder = add_holder(*state, "lease");
    await_that(range_keeps_hitting(holder, 4500));
    put(*state, LARGE);
    assert_false(range_hits(holder));
}

static bool large_hits(const struct daemon *holder)
{
    return whole_hits(holder, LARGE);
}

/* One revalidation must do, with no transfer, though the grantor cannot keep the object. */
static void regain_lease(struct leasing *leasing, bool (*hits)(const struct daemon *holder))
{
    struct daemon *holder = add_holder(leasing, "lease");
    await_that(hits(holder));
    await_that(!strstr(daemon_ctl(holder, "show http://shop.test" LARGE).out, "leased") &&
               consistency_stat(&leasing->grantor, "leases_out") == 0);
    long long transfers = consistency_stat(holder, "transfers");
    assert_false(hits(holder));
    await_that(hits(holder));
    assert_int_equal(consistency_stat(holder, "transfers"), transfers);
    put(leasing, LARGE);
    assert_false(hits(holder));
}

static void what_the_grantor_cannot_keep_is_leased_again(void **state)
{
    regain_lease(*state, large_hits);
}

static void a_range_that_the_grantor_cannot_keep_is_leased_again(void **state)
{
    regain_lease(*state, range_hits);
}

/* As a grantor of release 0.1.0 does where it has only a part. */
static bool ignore_conditions(struct origin *origin, struct wire *wire, struct message *request)
{
    const char *condition = strstr(request->head, "If-None-Match");
    if (condition)
        request->head =
            text("%.*sX-%s", (int)(condition - request->head), request->head, condition);
    return serve_version(origin, wire, request);
}

static void a_range_of_the_same_version_renews_the_whole(void **state)
{
    struct leasing *leasing = *state;
    skip_without("disk");
    version = 0;
    origin_handles(leasing->origin, ignore_conditions);
    struct daemon *holder =
        leasing_add_holder(leasing, "http",
                           text(SETTINGS "rule all.ttl = 2s\nsite main.origin = 127.0.0.1:%u",
                                origin_port(leasing->origin)));
    await_that(range_hits(holder));
    await_that(!range_hits(holder));
    assert_true(range_hits(holder));
}

enum upset {
    RELOAD,
    STOP,
    KILL,
    REBOOT,
    FROZEN_MANAGER,
    GRANTOR_RELOAD,
    UPSETS,
};

static void write_during(struct leasing *leasing, struct daemon *holder, enum upset upset)
{
    if (upset == RELOAD || upset == GRANTOR_RELOAD)
        assert_int_equal(daemon_ctl(upset == RELOAD ? holder : &leasing->grantor, "reload").status,
                         0);
    else if (upset != FROZEN_MANAGER)
        daemon_stop(holder, upset == STOP ? SIGTERM : SIGKILL);
    if (upset == REBOOT)
        await_that(daemon_ctl(holder, "destroy").status == 0);
    put(leasing, LARGE);
    put(leasing, SMALL);
    if (!holder->pid)
        assert_true(daemon_start(holder));
}

static void no_upset_lets_an_old_copy_through(void **state)
{
    struct daemon *holder = add_holder(*state, "invalidate");
    for (enum upset upset = 0; upset < UPSETS; upset++) {
        await_that(whole_hits(holder, LARGE) && whole_hits(holder, SMALL) &&
                   is_in(holder, SMALL, "disk"));
        pid_t manager = upset == FROZEN_MANAGER ? lease_manager_of(holder) : 0;
        if (manager)
            signal_process(manager, SIGSTOP);
        write_during(*state, holder, upset);
        assert_false(range_hits(holder) || whole_hits(holder, SMALL));
        if (manager)
            signal_process(manager, SIGCONT);
    }
}

static void restart(struct daemon *holder, int signal)
{
    daemon_stop(holder, signal);
    assert_true(daemon_start(holder));
}

static void assert_gone_when_offline(const struct daemon *holder)
{
    assert_int_equal(daemon_ctl(holder, "set cache.offline yes").status, 0);
    assert_int_equal(site_ask_with(holder->site_port, "GET", LARGE, RANGE).status, 504);
}

static void a_restart_costs_one_revalidation(void **state)
{
    struct daemon *holder = add_holder(*state, "lease");
    await_that(whole_hits(holder, LARGE));
    restart(holder, SIGTERM);
    await_that(consistency_stat(holder, "grantors_trusted") == 1);
    long long transfers = consistency_stat(holder, "transfers");
    assert_false(whole_hits(holder, LARGE));
    assert_true(range_hits(holder));
    assert_int_equal(consistency_stat(holder, "transfers"), transfers);
}

static void a_drop_finds_a_copy_from_before_a_restart(void **state)
{
    struct daemon *holder = add_holder(*state, "lease");
    await_that(whole_hits(holder, LARGE));
    restart(holder, SIGTERM);
    await_that(consistency_stat(holder, "grantors_trusted") == 1 && is_in(holder, LARGE, "disk"));
    put(*state, LARGE);
    assert_gone_when_offline(holder);
}

static void a_drop_that_is_not_logged_is_not_acknowledged(void **state)
{
    struct daemon *holder = add_holder(*state, "lease");
    await_that(whole_hits(holder, LARGE));
    restart(holder, SIGTERM); /* so that the log has all of it */
    await_that(range_hits(holder));
    const json_t *helpers = json_object_get(daemon_json(holder, "stats"), "helpers");
    pid_t disk_writer = (pid_t)json_integer_value(json_object_get(helpers, "keeper"));
    assert_true(disk_writer > 0);
    signal_process(disk_writer, SIGSTOP);
    put(*state, LARGE);
    restart(holder, SIGKILL);
    await_that(!is_in(holder, LARGE, "disk") && consistency_stat(holder, "grantors_trusted") == 1);
    assert_gone_when_offline(holder);
}

static void a_recent_date_on_the_disk_gets_no_lease(void **state)
{
    struct leasing *leasing = *state;
    struct daemon *holder = add_holder(leasing, "lease");
    const char *dates = "Cache-Control: max-age=2000000000\r\nDate: Sun, 06 Nov 2022 08:49:37 "
                        "GMT\r\nLast-Modified: Sun, 06 Nov 2022 08:49:37 GMT\r\n";
    for (unsigned i = 0; i < 2; i++)
        origin_replies(leasing->origin, LARGE, reply_with(200, dates, pattern(i, 0, 1000000)));
    await_that(whole_hits(holder, LARGE));
    daemon_stop(holder, SIGTERM);
    daemon_ctl(holder, "destroy");
    daemon_ctl(&leasing->grantor, "purge http://shop.test" LARGE);
    version++;
    assert_true(daemon_start(holder));
    assert_false(whole_hits(holder, LARGE));
}

static void only_a_whole_is_pushed(void **state)
{
    struct daemon *holder = add_holder(*state, "push");
    await_that(range_hits(holder));
    long long requests = daemon_stat(holder, "origin_requests");
    put(*state, LARGE);
    assert_int_equal(daemon_stat(holder, "origin_requests"), requests);
    await_that(whole_hits(holder, LARGE));
    put(*state, LARGE);
    await_that(is_in(holder, LARGE, "disk"));
    assert_true(whole_hits(holder, LARGE));
}

int main(void)
{
#define SMALL_GRANTOR "leases.heartbeat = 500ms\nleases.longest = 3s\ncache.max_object = 256K\n"
#define DISK_TEST(test) LEASING_TEST_WITH(test, "leases.heartbeat = 500ms")
    const struct CMUnitTest tests[] = {
        DISK_TEST(a_large_object_and_its_ranges_cost_no_requests),
        DISK_TEST(an_object_with_gaps_is_leased_as_it_fills),
        DISK_TEST(one_of_unknown_length_keeps_its_lease_on_the_way_to_the_disk),
        DISK_TEST(a_lease_follows_its_object_between_the_tiers),
        LEASING_TEST_WITH(a_lease_on_the_disk_is_renewed,
                          "leases.heartbeat = 500ms\nleases.longest = 4s"),
        LEASING_TEST_WITH(what_the_grantor_cannot_keep_is_leased_again, SMALL_GRANTOR),
        LEASING_TEST_WITH(a_range_that_the_grantor_cannot_keep_is_leased_again, SMALL_GRANTOR),
        {"a_range_that_the_grantor_cannot_keep_is_leased_again (known to be too large)",
         a_range_that_the_grantor_cannot_keep_is_leased_again, leasing_set_up, leasing_tear_down,
         SMALL_GRANTOR "leases.check = 100ms"},
        DISK_TEST(a_range_of_the_same_version_renews_the_whole),
        DISK_TEST(no_upset_lets_an_old_copy_through),
        DISK_TEST(a_restart_costs_one_revalidation),
        DISK_TEST(a_drop_finds_a_copy_from_before_a_restart),
        DISK_TEST(a_drop_that_is_not_logged_is_not_acknowledged),
        DISK_TEST(a_recent_date_on_the_disk_gets_no_lease),
        DISK_TEST(only_a_whole_is_pushed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
