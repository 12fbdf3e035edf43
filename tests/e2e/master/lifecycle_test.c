/* Starting, stopping, reloading, and outliving the death of any process. */
#include <fcntl.h>
#include <liburing/compat.h>
#include <liburing/io_uring.h>
#include <pwd.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "shm/segment/semaphore.h"
#include "tests/support/rig.h"

#define HALF_THEN_WAIT                                                                             \
    "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 10\r\n\r\n01234" THEN_WAIT "56789"

static const char *segment_path(const struct rig *rig)
{
    return text("/dev/shm/cachectl.%s", rig->daemon.name);
}

static void assert_start_fails(struct rig *rig, const char *settings, const char *message)
{
    daemon_configure(&rig->daemon, settings);
    assert_false(daemon_start(&rig->daemon));
    assert_contains(daemon_log(&rig->daemon), message);
    assert_int_not_equal(access(segment_path(rig), F_OK), 0);
}

static void failures_to_start_say_what_to_do(void **state)
{
    struct rig *rig = *state;
    assert_start_fails(rig, "cache.polcy = lru", "did you mean \"policy\"?");
    assert_start_fails(rig, text("server.listen = %u", rig->daemon.origin_port),
                       "choose another port");
    assert_start_fails(rig, "server.access_log = no/such/folder", "cannot open the access log");
    if (strtoull(shell("df --output=avail /dev/shm | tail -1").out, NULL, 10) < 128 << 20)
        assert_start_fails(rig, "cache.size = 128G", "lower [cache] size");
}

static void a_second_server_is_refused(void **state)
{
    struct rig *rig = *state;
    const char *command =
        text("%s -c %s", program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf"));
    assert_contains(shell("%s", command).err, "already running");
    assert_contains(shell("%s -o server.name=%s-2", command, rig->daemon.name).err,
                    "Address already in use");
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
}

static void stopping_drains(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", HALF_THEN_WAIT);
    struct wire *idle = client_begin(rig, "/body/1/5", "");
    struct wire *busy = client_begin(rig, "/a", "");
    wire_read_reply(idle);
    struct message reply = wire_read_head(busy);
    signal_process(rig->daemon.pid, SIGTERM);
    assert_true(wire_is_closed(idle));
    origin_release(rig->origin);
    wire_read_body(busy, &reply);
    assert_reply(reply, 200, "0123456789");
    assert_int_equal(daemon_stop(&rig->daemon, 0), 0);
}

static void the_cache_outlives_a_stop_and_a_kill(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", HALF_THEN_WAIT);
    client_get(rig, "/body/1/50000");
    assert_int_equal(daemon_stop(&rig->daemon, SIGINT), 0);
    ctl(rig, "check");
    rig_start(rig, "");
    wire_read_head(client_begin(rig, "/a", ""));
    pid_t worker = daemon_worker(&rig->daemon, 0);
    daemon_stop(&rig->daemon, SIGKILL);
    await_that(!process_is_alive(worker));
    rig_start(rig, "server.workers = 3");
    assert_reply(client_get(rig, "/body/1/50000"), 200, pattern(1, 0, 50000));
    assert_int_equal(origin_requests(rig->origin, NULL), 2);
    assert_int_equal(stat_of(rig, "filling"), 0);
}

static void overwrite(struct rig *rig, const char *near, size_t offset)
{
    struct segment segment;
    int fd = segment_open(rig->daemon.name, O_RDWR);
    assert_null(segment_map(&segment, fd, SEGMENT_SERVE));
    char *place = memmem(segment.header, segment.size, near, strlen(near));
    assert_non_null(place);
    place[offset] ^= 0x40;
    segment_unmap(&segment);
    close(fd);
}

static void a_damaged_or_different_segment_is_replaced(void **state)
{
    struct rig *rig = *state;
    const char *const rows[][2] = {{pattern(1, 0, 40), "body has been overwritten"},
                                   {"cachectl", "another layout version"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        assert_cache_status(client_get(rig, "/body/1/500"), "fwd=uri-miss; stored");
        overwrite(rig, rows[i][0], 8);
        assert_contains(daemon_ctl(&rig->daemon, "check").err, rows[i][1]);
        daemon_stop(&rig->daemon, SIGTERM);
        assert_int_equal(daemon_ctl(&rig->daemon, "check").status, 1);
        rig_start(rig, "");
        assert_contains(daemon_log(&rig->daemon), rows[i][1]);
    }
    daemon_stop(&rig->daemon, SIGTERM);
    rig_start(rig, "cache.size = 8M");
    assert_contains(daemon_log(&rig->daemon), "of another size");
    daemon_stop(&rig->daemon, SIGTERM);
    ctl(rig, "destroy");
    assert_int_not_equal(access(segment_path(rig), F_OK), 0);
}

static pid_t busy_worker(struct rig *rig)
{
    size_t index;
    const json_t *worker;
    const json_t *workers = json_object_get(daemon_json(&rig->daemon, "stats"), "workers");
    json_array_foreach (workers, index, worker)
        if (json_integer_value(json_object_get(worker, "requests")) > 0)
            return (pid_t)json_integer_value(json_object_get(worker, "pid"));
    fail_msg("no worker has had a request");
    return 0;
}

static void followers_outlive_the_worker_that_was_fetching(void **state)
{
    struct rig *rig = *state;
    struct wire *followers[24];
    struct message replies[24];
    rig->expects_deaths = true;
    origin_replies(rig->origin, "/a", HALF_THEN_WAIT);
    origin_replies(rig->origin, "/a", reply_with(200, FRESH, "0123456789"));
    wire_read_head(client_begin(rig, "/a", ""));
    pid_t leader = busy_worker(rig);
    for (size_t i = 0; i < COUNT_OF(followers); i++)
        replies[i] = wire_read_head(followers[i] = client_begin(rig, "/a", ""));
    signal_process(leader, SIGKILL);
    size_t whole = 0;
    for (size_t i = 0; i < COUNT_OF(followers); i++) {
        wire_read_body(followers[i], &replies[i]);
        assert_false(followers[i]->timed_out);
        whole += strcmp(replies[i].body, "0123456789") == 0;
    }
    assert_true(whole > 0);
    await_that(daemon_worker(&rig->daemon, 1) && stat_of(rig, "filling") == 0);
}

static void a_death_does_not_look_like_the_end_of_a_body(void **state)
{
    struct rig *rig = *state;
    rig->expects_deaths = true;
    origin_replies(rig->origin, "/a", "HTTP/1.1 200 OK\r\n\r\nhalf" THEN_WAIT);
    struct wire *wire = client_connect(rig);
    wire_send(wire, text("GET %s HTTP/1.0\r\n\r\n", rig_url(rig, "/a")));
    struct message reply = wire_read_head(wire);
    signal_process(busy_worker(rig), SIGKILL);
    wire_read_body(wire, &reply);
    assert_true(wire->reset);
}

static void a_frozen_worker_is_replaced_even_inside_the_semaphore(void **state)
{
    struct rig *rig = *state;
    rig->expects_deaths = true;
    client_get(rig, "/body/1/5");
    pid_t frozen = daemon_worker(&rig->daemon, 0);
    signal_process(frozen, SIGSTOP);
    await_that(strstr(read_file(text("/proc/%d/status", frozen)), "(stopped)"));
    struct segment segment;
    int fd = segment_open(rig->daemon.name, O_RDWR);
    assert_null(segment_map(&segment, fd, SEGMENT_SERVE));
    assert_int_equal(segment.slots[1].pid, frozen);
    await_that(segment.slots[1].at_semaphore ||
               semaphore_try(&segment, &segment.slots[1])); /* in its name */
    segment_unmap(&segment);
    close(fd);
    assert_reply(client_get(rig, "/body/2/5"), 200, pattern(2, 0, 5));
    assert_contains(daemon_log(&rig->daemon), "frozen at the semaphore");
    assert_cache_status(client_get(rig, "/body/1/5"), "hit");

    daemon_configure(&rig->daemon, "server.watchdog = 1s");
    ctl(rig, "reload");
    signal_process(frozen = daemon_worker(&rig->daemon, 0), SIGSTOP);
    await_that(!process_is_alive(frozen));
}

static void a_crash_loop_backs_off(void **state)
{
    struct rig *rig = *state;
    rig->expects_deaths = true;
    for (pid_t last = 0, worker; !strstr(daemon_log(&rig->daemon), "since they keep dying");
         last = worker) {
        await_that((worker = daemon_worker(&rig->daemon, 0)) && worker != last);
        signal_process(worker, SIGUSR2);
        await_that(!process_is_alive(worker));
        assert_true(count_in(daemon_log(&rig->daemon), "starting another") < 20);
    }
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
}

static void a_reload_cuts_nothing(void **state)
{
    struct rig *rig = *state;
    origin_replies(rig->origin, "/a", HALF_THEN_WAIT);
    struct wire *idle = client_begin(rig, "/body/1/5", "");
    struct wire *busy = client_begin(rig, "/a", "");
    wire_read_reply(idle);
    struct message reply = wire_read_head(busy);
    static const size_t counts[] = {4, 1, 3};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        daemon_configure(&rig->daemon, text("server.workers = %zu", counts[i]));
        signal_process(rig->daemon.pid, SIGHUP);
        for (int n = 0; n < 100; n++)
            assert_int_equal(client_get(rig, "/body/1/5").status, 200);
        await_that(json_array_size(json_object_get(daemon_json(&rig->daemon, "stats"),
                                                   "workers")) == counts[i]);
    }
    origin_release(rig->origin);
    wire_read_body(busy, &reply);
    assert_reply(reply, 200, "0123456789");
    wire_send(idle, request_text(rig, "GET", "/body/1/5", ""));
    assert_string_equal(field(wire_read_reply(idle), "Connection"), "close");
}

/* One at a time, since a second connection would wake a worker for the first. */
static void no_connection_is_left_waiting_as_a_worker_retires(void **state)
{
    struct rig *rig = *state;
    for (int round = 0; round < 20; round++) {
        pid_t retiring = daemon_worker(&rig->daemon, 0);
        signal_process(rig->daemon.pid, SIGHUP);
        for (int n = 0; process_is_alive(retiring); n++) {
            assert_int_equal(client_get(rig, "/body/1/5").status, 200);
            assert_true(n < 100000);
        }
    }
}

static void a_reload_applies_what_it_can_and_says_what_it_cannot(void **state)
{
    struct rig *rig = *state;
    const char *const rows[][2] = {
        {"cache.size = lots", "bad size"},
        {text("server.workers = 8\nsite main.listen = %u", rig->daemon.origin_port),
         "cannot listen"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        daemon_configure(&rig->daemon, rows[i][0]);
        assert_contains(daemon_ctl(&rig->daemon, "reload").err, rows[i][1]);
        for (int n = 0; n < 20; n++)
            assert_int_equal(client_get(rig, "/body/1/5").status, 200);
    }
    daemon_configure(
        &rig->daemon,
        text("cache.size = 8M\naccess.allow = off\nsite main.listen = %u", rig->daemon.spare_port));
    assert_contains(ctl(rig, "reload"), "cache.size needs a restart");
    assert_int_equal(client_get(rig, "/body/1/5").status, 403);
    rig_keep(rig, wire_connect(rig->daemon.spare_port));
    assert_string_equal(ctl(rig, "get cache.size"), "16M\n");
}

static void workers_give_up_root_and_others_are_kept_out(void **state)
{
    struct rig *rig = *state;
    struct stat status;
    rig_start(rig, "server.user = nobody");
    pid_t worker = daemon_worker(&rig->daemon, 0);
    assert_int_equal(process_figure(worker, "NoNewPrivs"), 1);
    assert_int_equal(process_figure(worker, "Uid"),
                     geteuid() ? geteuid() : getpwnam("nobody")->pw_uid);
    assert_true(stat(segment_path(rig), &status) == 0 && !(status.st_mode & 077));
    assert_true(stat(text("%s:control", segment_path(rig)), &status) == 0 &&
                !(status.st_mode & 077));
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
    daemon_stop(&rig->daemon, SIGKILL); /* a leak check cannot run in a process that changed user */
}

static void at_the_descriptor_limit_it_waits_and_recovers(void **state)
{
    struct rig *rig = *state;
    rig->daemon.launcher = "prlimit --nofile=140";
    rig_start(rig, "server.workers = 1");
    client_get(rig, "/body/1/5");
    for (int i = 0; i < 150; i++)
        client_connect(rig);
    await_that(strstr(daemon_log(&rig->daemon), "new connections must wait"));
    while (rig->wire_count > 0)
        rig_hang_up(rig, rig->wires[0]);
    assert_cache_status(client_get(rig, "/body/1/5"), "hit");
}

static void sigusr1_reopens_the_log_and_keeps_live_settings(void **state)
{
    struct rig *rig = *state;
    const char *log = text("%s", daemon_path(&rig->daemon, "access"));
    pid_t worker = daemon_worker(&rig->daemon, 0);
    ctl(rig, "set cache.distance 25%");
    assert_int_equal(unlink(log), 0);
    signal_process(rig->daemon.pid, SIGUSR1);
    signal_process(worker, SIGUSR1); /* as pkill would */
    await_that(client_get(rig, "/body/1/9").status == 200 && access(log, F_OK) == 0 &&
               strstr(read_file(log), "/body/1/9"));
    assert_contains(ctl(rig, "get cache.distance"), "25%");
    assert_int_equal(daemon_worker(&rig->daemon, 0), worker);
}

static void checking_passes_only_what_would_start(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[][2] = {
        {"server.access_log=/no/such/log", "cannot open the access log /no/such/log"},
        {"server.access_log=/", "Is a directory"},
        {"server.access_log=new/", "Is a directory"},
        {"server.access_log=dangling", "No such file"},
        {"server.group=no-such-group", "no-such-group"},
        {"server.name=another", "cannot listen on"},
        {"cache.size=128G", "in /dev/shm"},
    };
    const char *check =
        text("%s -t -c %s", program("cachectld"), daemon_path(&rig->daemon, "cachectl.conf"));
    assert_int_equal(symlink("unmounted/log", daemon_path(&rig->daemon, "dangling")), 0);
    assert_contains(shell("%s -o server.metrics=%u", check, rig->daemon.origin_port).err,
                    "cannot listen on");
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct outcome_of_run run = shell("%s -o %s", check, rows[i][0]);
        assert_row(run.status == 1 && strstr(run.err, rows[i][1]), rows[i][0]);
    }
    assert_int_equal(shell("%s -o server.access_log=%s/new", check, rig->daemon.folder).status, 0);
    assert_int_equal(access(daemon_path(&rig->daemon, "new"), F_OK), -1);
}

static void checking_knows_what_an_ordinary_user_may_not_do(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[][2] = {
        {"server.group=daemon", "must be in [server] group"},
        {"server.admin_group=daemon", "must be in [server] admin_group"},
        {"server.name=$name", "belongs to another user"},
    };
    if (geteuid() != 0)
        skip();
    daemon_stop(&rig->daemon, SIGTERM);
    shell("cd %s && chmod 755 . && cp %s .", rig->daemon.folder, program("cachectld"));
    const char *check = text("cd %s; name=%s; ASAN_OPTIONS=detect_leaks=0 setpriv --reuid=nobody "
                             "--regid=sys --clear-groups ./cachectld -t -c /dev/null "
                             "-o server.listen=%u -o cache.size=8M -o server.name=$name-new",
                             rig->daemon.folder, rig->daemon.name, rig->daemon.forward_port);
    assert_contains(shell("%s -o server.group=sys", check).out, "ok");
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct outcome_of_run run = shell("%s -o %s", check, rows[i][0]);
        assert_row(run.status == 1 && strstr(run.err, rows[i][1]), rows[i][0]);
    }
    /* A folder must be searchable too. A build without the disk refuses the key itself. */
    assert_int_equal(mkdir(daemon_path(&rig->daemon, "disk"), 0), 0);
    assert_int_equal(chmod(daemon_path(&rig->daemon, "disk"), 0666), 0);
    assert_int_equal(shell("%s -o cache.disk=$PWD/disk", check).status, 1);
}

static void a_build_with_an_old_liburing_uses_epoll_and_says_so(void **state)
{
#ifdef IORING_SETUP_DEFER_TASKRUN
    skip();
#endif
    struct rig *rig = *state;
    rig_start(rig, "server.io = auto");
    assert_contains(daemon_log(&rig->daemon),
                    "using epoll, since io_uring is not available: "
                    "this cachectld was built with a liburing older than 2.3");
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
}

static void a_saved_value_that_is_not_utf8_is_answered(void **state)
{
    static const char command[] = "saved\0cache.stale_grace\0\xff";
    struct rig *rig = *state;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char answer[4096] = "";
    ctl(rig, "set cache.stale_grace 2h");
    snprintf(address.sun_path, sizeof address.sun_path, "%s:control", segment_path(rig));
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(write(fd, command, sizeof command), sizeof command);
    shutdown(fd, SHUT_WR);
    assert_true(recv(fd, answer, sizeof answer - 1, MSG_WAITALL) > 0);
    close(fd);
    assert_contains(answer, "in_file");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(failures_to_start_say_what_to_do),
        RIG_TEST(a_second_server_is_refused),
        RIG_TEST(stopping_drains),
        RIG_TEST(the_cache_outlives_a_stop_and_a_kill),
        RIG_TEST(a_damaged_or_different_segment_is_replaced),
        RIG_TEST(followers_outlive_the_worker_that_was_fetching),
        RIG_TEST(a_frozen_worker_is_replaced_even_inside_the_semaphore),
        RIG_TEST_WITH(a_crash_loop_backs_off, "server.workers = 1"),
        RIG_TEST(a_reload_cuts_nothing),
        RIG_TEST_WITH(no_connection_is_left_waiting_as_a_worker_retires, "server.workers = 1"),
        RIG_TEST(a_death_does_not_look_like_the_end_of_a_body),
        RIG_TEST(a_reload_applies_what_it_can_and_says_what_it_cannot),
        UNSTARTED_TEST(workers_give_up_root_and_others_are_kept_out),
        UNSTARTED_TEST(at_the_descriptor_limit_it_waits_and_recovers),
        RIG_TEST_WITH(sigusr1_reopens_the_log_and_keeps_live_settings,
                      "server.access_log = access"),
        RIG_TEST(checking_passes_only_what_would_start),
        RIG_TEST(checking_knows_what_an_ordinary_user_may_not_do),
        UNSTARTED_TEST(a_build_with_an_old_liburing_uses_epoll_and_says_so),
        RIG_TEST(a_saved_value_that_is_not_utf8_is_answered),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
