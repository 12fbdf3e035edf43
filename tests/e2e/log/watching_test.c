/* The access log, metrics, and what a supervisor is told. */
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include "tests/support/rig.h"

static const char *log_with_lines(struct rig *rig, const char *file, size_t lines)
{
    await_that(count_in(read_file(daemon_path(&rig->daemon, file)), "\n") >= lines);
    return read_file(daemon_path(&rig->daemon, file));
}

static void each_log_form_is_safe_and_can_be_replayed(void **state)
{
    struct rig *rig = *state;
    static const char *const rows[][2] = {
        {"squid", " TCP_MEM_HIT/200 50 GET http://"},
        {"combined", " HTTP/1.1\" 200 50 \"-\" \"a %22b%22%1B\"\n"},
        {"json", "\"status\":200,\"bytes\":50,"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        daemon_configure(
            &rig->daemon,
            text("server.access_log = %1$s\nserver.access_log_format = %1$s", rows[i][0]));
        ctl(rig, "reload");
        for (int n = 0; n < 4; n++)
            client_get_with(rig, "/body/1/50?\"\xff", "User-Agent: a \"b\"\x1b\r\n");
        assert_contains(log_with_lines(rig, rows[i][0], 4), rows[i][1]);
        assert_contains(ctl(rig, text("replay --policy lru --objects 1 --json %s",
                                      daemon_path(&rig->daemon, rows[i][0]))),
                        "\"hit_bytes\": 150");
    }
}

static void the_log_says_whom_a_request_was_sent_to(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, "server.access_log = access");
    client_get(rig, "/body/1/5");
    assert_contains(log_with_lines(rig, "access", 1), "/body/1/5 - HIER_DIRECT/127.0.0.1 -\n");

    daemon_configure(&rig->daemon, text("server.access_log = access\nserver.parent = 127.0.0.1:%u",
                                        origin_port(rig->origin)));
    ctl(rig, "reload");
    client_get(rig, "/body/2/5");
    assert_contains(log_with_lines(rig, "access", 2), "/body/2/5 - FIRSTUP_PARENT/127.0.0.1 -\n");

    ctl(rig, "set cache.offline yes");
    client_get(rig, "/body/3/5");
    assert_contains(log_with_lines(rig, "access", 3), "/body/3/5 - HIER_NONE/- -\n");
}

static void a_connection_too_many_is_logged(void **state)
{
    struct rig *rig = *state;
    assert_int_equal(wire_read_reply(client_begin(rig, "/body/1/5", "")).status, 200);
    assert_int_equal(wire_read_reply(client_connect(rig)).status, 429);
    assert_contains(log_with_lines(rig, "access", 2),
                    " 127.0.0.1 NONE/429 0 - - - HIER_NONE/- -\n");
}

static void the_log_is_reopened_on_sighup(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/5");
    log_with_lines(rig, "access", 1);
    assert_int_equal(rename(daemon_path(&rig->daemon, "access"), daemon_path(&rig->daemon, "old")),
                     0);
    signal_process(rig->daemon.pid, SIGHUP);
    await_that(strstr(daemon_log(&rig->daemon), "reloaded"));
    client_get(rig, "/body/2/5");
    assert_lacks(log_with_lines(rig, "access", 1), "/body/1/5");
}

static void a_stuck_log_holds_up_nothing(void **state)
{
    struct rig *rig = *state;
    const char *path = daemon_path(&rig->daemon, "pipe");
    assert_int_equal(mkfifo(path, 0600), 0);
    int never_read = open(path, O_RDWR | O_CLOEXEC);
    rig_start(rig, "server.access_log = pipe");
    struct wire *wire = client_connect(rig);
    const char *request =
        request_text(rig, "GET", text("/body/1/5?%s", text_repeat("a", 4000)), "");
    for (int i = 0; i < 2000; i++)
        assert_true(wire_send(wire, request) && wire_read_reply(wire).status == 200);
    assert_true(stat_of(rig, "log_lines_dropped") > 0);
    close(never_read);
}

static const char *scrape(struct rig *rig, const char *path)
{
    struct wire *wire = rig_keep(rig, wire_connect(rig->daemon.spare_port));
    wire_send(wire, text("GET %s HTTP/1.1\r\nHost: a\r\n\r\n", path));
    return wire_read_reply(wire).body;
}

static void metrics_count_what_happened(void **state)
{
    struct rig *rig = *state;
    rig_start(rig, text("server.metrics = %u", rig->daemon.spare_port));
    for (int i = 0; i < 4; i++)
        client_get(rig, "/body/1/50");
    await_that(strstr(scrape(rig, "/metrics"),
                      "\ncachectl_request_duration_seconds_count{outcome=\"hit\"} 3\n"));
    assert_contains(scrape(rig, "/metrics"), "\ncachectl_hit_bytes_total 150\n");
    assert_string_equal(scrape(rig, "/healthz"), "ok\n");
    assert_contains(scrape(rig, rig_url(rig, "/echo")), "only /metrics");
}

static void a_supervisor_is_told_when_it_is_ready(void **state)
{
    struct rig *rig = *state;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", daemon_path(&rig->daemon, "notify"));
    struct wire *supervisor =
        rig_keep(rig, wire_adopt(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
    assert_int_equal(bind(supervisor->fd, (struct sockaddr *)&address, sizeof address), 0);
    rig->daemon.launcher = text("env NOTIFY_SOCKET=%s", address.sun_path);
    rig_start(rig, "");
    assert_string_equal(wire_read(supervisor, 7), "READY=1");
}

/* Last, since the filter cannot be taken off this process again. */
static void epoll_stands_in_where_io_uring_is_blocked(void **state)
{
    struct rig *rig = *state;
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(code), code}), 0);
    daemon_configure(&rig->daemon, "server.io = io_uring");
    assert_false(daemon_start(&rig->daemon));
    assert_contains(daemon_log(&rig->daemon), "set [server] io = epoll");
    rig_start(rig, "server.io = auto");
    assert_contains(daemon_log(&rig->daemon), "using epoll, since");
    assert_int_equal(client_get(rig, "/body/1/5").status, 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(each_log_form_is_safe_and_can_be_replayed),
        UNSTARTED_TEST(the_log_says_whom_a_request_was_sent_to),
        RIG_TEST_WITH(a_connection_too_many_is_logged,
                      "server.access_log = access\nserver.client_connections = 1"),
        RIG_TEST_WITH(the_log_is_reopened_on_sighup, "server.access_log = access"),
        UNSTARTED_TEST(a_stuck_log_holds_up_nothing),
        UNSTARTED_TEST(metrics_count_what_happened),
        UNSTARTED_TEST(a_supervisor_is_told_when_it_is_ready),
        UNSTARTED_TEST(epoll_stands_in_where_io_uring_is_blocked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
