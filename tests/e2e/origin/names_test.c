/* Finding origins by name, against a name server and a hosts file of our own. */
#include <netinet/in.h>
#include <pthread.h>
#include <stdatomic.h>

#include "tests/support/rig.h"

enum {
    HEADER = 12,
    TYPE_A = 1,
    TYPE_AAAA = 28,
    SERVER_FAILURE = 2,
    NAME_ERROR = 3
};

static struct {
    int fd;
    pthread_t thread;
    _Atomic unsigned questions; /* for IPv4 addresses */
    _Atomic bool moved;         /* every name is then at 127.0.0.2 alone */
    _Atomic bool fails;         /* for IPv4 addresses */
} server;

/* "nowhere" does not exist, "mute" is never answered, and "brief" has a TTL of 0. All others are
 * at 127.0.0.2, where nothing listens, and 127.0.0.1. */
static size_t answer(unsigned char *packet)
{
    const char *name = (const char *)packet + HEADER;
    size_t end = HEADER + strlen(name) + 5;
    bool found = !strstr(name, "nowhere") && packet[end - 3] == TYPE_A;
    server.questions += packet[end - 3] == TYPE_A;
    memcpy(packet + 2, (unsigned char[]){0x81, 0x80, 0, 1, 0, found ? 2 : 0, 0, 0, 0, 0}, 10);
    packet[3] |= strstr(name, "nowhere") ? NAME_ERROR : 0;
    for (unsigned char last = 2; found && last > 0; last--, end += 16)
        memcpy(packet + end,
               (unsigned char[]){0xc0, HEADER, 0, TYPE_A, 0, 1, 0, 0, strstr(name, "brief") ? 0 : 1,
                                 0, 0, 4, 127, 0, 0, server.moved ? 2 : last},
               16);
    return strstr(name, "mute") ? 0 : end;
}

/* "late" has an IPv6 address where nothing listens, and its IPv4 ones come after 200 ms. Any name
 * under "wild" has the IPv6 address of 127.0.0.3. One of a single label does not exist. */
static size_t answer_oddly(unsigned char *packet)
{
    const char *name = (const char *)packet + HEADER;
    size_t end = HEADER + strlen(name) + 5;
    bool is_ipv4 = packet[end - 3] == TYPE_A;
    bool is_wild = strstr(name, "wild");
    if (strstr(name, "late") && is_ipv4 && !server.fails)
        usleep(200 * 1000);
    size_t length = answer(packet);
    if (!name[name[0] + 1] || (is_ipv4 && server.fails)) {
        packet[3] |= server.fails ? SERVER_FAILURE : NAME_ERROR;
        packet[7] = 0;
        return end;
    }
    if (is_ipv4 || (!is_wild && !strstr(name, "late")))
        return length;
    packet[7] = 1;
    memcpy(packet + end,
           (unsigned char[]){0xc0, HEADER, 0, TYPE_AAAA, 0, 1, 0, 0, 1, 0, 0, 16, [22] = 0xff, 0xff,
                             127, 0, 0, is_wild ? 3 : 4},
           28);
    return end + 28;
}

struct datagram {
    int fd;
    struct sockaddr_in asker;
    size_t length;
    unsigned char packet[1024];
};

static void send_answer(const struct datagram *datagram)
{
    sendto(datagram->fd, datagram->packet, datagram->length, 0,
           (const struct sockaddr *)&datagram->asker, sizeof datagram->asker);
}

static void *send_slowly(void *context)
{
    struct datagram *datagram = context;
    usleep(2200 * 1000);
    send_answer(datagram);
    close(datagram->fd);
    free(datagram);
    return NULL;
}

static void send_later(const struct datagram *datagram)
{
    pthread_t thread;
    struct datagram *copy = malloc(sizeof *copy);
    *copy = *datagram;
    copy->fd = dup(datagram->fd);
    if (pthread_create(&thread, NULL, send_slowly, copy) != 0)
        abort();
    pthread_detach(thread);
}

/* Each answer about "slow" takes longer than any one try of the asker. */
static void *serve_names(void *unused)
{
    for (;;) {
        struct datagram datagram = {server.fd};
        socklen_t size = sizeof datagram.asker;
        if (recvfrom(server.fd, datagram.packet, 512, 0, (struct sockaddr *)&datagram.asker,
                     &size) <= 0)
            return NULL;
        datagram.length = answer_oddly(datagram.packet);
        if (strstr((const char *)datagram.packet + HEADER, "slow"))
            send_later(&datagram);
        else if (datagram.length > 0)
            send_answer(&datagram);
    }
}

static void start_with_timeout(struct rig *rig, const char *timeout)
{
    uint16_t port = 0;
    server.moved = false;
    server.fd = bind_loopback("127.0.0.1", SOCK_DGRAM, &port);
    assert_int_equal(pthread_create(&server.thread, NULL, serve_names, NULL), 0);
    rig_start(rig,
              text("server.workers = 1\nserver.connect_timeout = %s\nserver.dns = 127.0.0.1:%u",
                   timeout, port));
}

static void start_with_name_server(struct rig *rig)
{
    start_with_timeout(rig, "1s");
}

static void stop_name_server(void)
{
    shutdown(server.fd, SHUT_RDWR);
    pthread_join(server.thread, NULL);
    close(server.fd);
}

static struct message get_from(struct rig *rig, const char *host)
{
    return client_send(
        rig, text("GET http://%s:%u/a HTTP/1.1\r\nHost: a\r\n\r\n", host, rig->daemon.origin_port));
}

static void names_are_found_remembered_and_tried_at_every_address(void **state)
{
    struct rig *rig = *state;
    write_text_file(daemon_path(&rig->daemon, "hosts"),
                    "127.0.0.2 other.test alias\n127.0.0.1 listed.test alias\n");
    rig->daemon.launcher = text("env CARES_HOSTS=%s", daemon_path(&rig->daemon, "hosts"));
    start_with_name_server(rig);
    origin_replies(rig->origin, "/a",
                   text("%s" THEN_CLOSE, reply_with(200, "Connection: close\r\n", "hi")));

    assert_reply(get_from(rig, "listed.test"), 200, "hi");
    assert_int_equal(get_from(rig, "other.test").status, 502);
    assert_int_equal(server.questions, 0);
    assert_reply(get_from(rig, "lasting.test"), 200, "hi");
    assert_reply(get_from(rig, "LASTING.test"), 200, "hi");
    assert_int_equal(server.questions, 1);
    await_that(get_from(rig, "brief.test").status == 200 && server.questions >= 3);
    assert_contains(field(get_from(rig, "nowhere.test"), "Proxy-Status"), "dns_error");
    assert_int_equal(get_from(rig, "mute.test").status, 504);
    stop_name_server();
}

static void a_pooled_connection_ends_when_its_name_moves(void **state)
{
    struct rig *rig = *state;
    start_with_name_server(rig);
    origin_replies(rig->origin, "/a", reply_with(200, "", "old"));
    for (int i = 0; i < 3; i++)
        assert_reply(get_from(rig, "brief.test"), 200, "old");
    assert_int_equal(origin_connections(rig->origin), 1);

    struct origin *moved = origin_start_at("127.0.0.2", rig->daemon.origin_port);
    origin_replies(moved, "/a", reply_with(200, "", "new"));
    server.moved = true;
    await_that(strcmp(get_from(rig, "brief.test").body, "new") == 0);
    origin_stop(moved);
    stop_name_server();
}

static void an_address_that_comes_late_is_still_tried(void **state)
{
    struct rig *rig = *state;
    start_with_name_server(rig);
    origin_replies(rig->origin, "/a", reply_with(200, "", "hi"));
    assert_reply(get_from(rig, "late.test"), 200, "hi");
    stop_name_server();
}

static void an_answer_that_comes_after_a_retry_still_counts(void **state)
{
    struct rig *rig = *state;
    start_with_timeout(rig, "6s");
    origin_replies(rig->origin, "/a", reply_with(200, "", "hi"));
    /* Quick answers make a newer c-ares shorten its time-outs. */
    for (int i = 0; i < 3; i++)
        assert_reply(get_from(rig, text("quick%d.test", i)), 200, "hi");
    assert_reply(get_from(rig, "slow.test"), 200, "hi");
    stop_name_server();
}

static void a_search_domain_answers_only_for_a_name_that_does_not_exist(void **state)
{
    struct rig *rig = *state;
    rig->daemon.launcher = "env LOCALDOMAIN=wild.test";
    start_with_name_server(rig);
    struct origin *wild = origin_start_at("127.0.0.3", rig->daemon.origin_port);
    origin_replies(wild, "/a", reply_with(200, "", "wild"));
    origin_replies(rig->origin, "/a", reply_with(200, "", "real"));
    assert_reply(get_from(rig, "real.test"), 200, "real");
    assert_reply(get_from(rig, "short"), 200, "wild");
    origin_stop(wild);
    stop_name_server();
}

static void a_change_to_resolv_conf_is_followed(void **state)
{
    struct rig *rig = *state;
    const char *path = text("%s", daemon_path(&rig->daemon, "resolv.conf"));
    write_text_file(path, "search nowhere.test\n");
    rig->daemon.launcher =
        text("unshare -m sh -c 'mount --bind %s /etc/resolv.conf && exec \"$@\"' -", path);
    if (shell("%s true", rig->daemon.launcher).status != 0)
        skip();
    start_with_name_server(rig);
    origin_replies(rig->origin, "/a", reply_with(200, "", "hi"));
    assert_int_equal(get_from(rig, "short").status, 502);
    write_text_file(path, "search office.test\n");
    await_that(get_from(rig, "short").status == 200);
    stop_name_server();
}

static void one_familys_failure_is_not_remembered_with_the_others_answer(void **state)
{
    struct rig *rig = *state;
    start_with_name_server(rig);
    origin_replies(rig->origin, "/a", reply_with(200, "", "hi"));
    server.fails = true;
    assert_int_equal(get_from(rig, "late.test").status, 502);
    server.fails = false;
    await_that(get_from(rig, "late.test").status == 200);
    stop_name_server();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        UNSTARTED_TEST(names_are_found_remembered_and_tried_at_every_address),
        UNSTARTED_TEST(a_pooled_connection_ends_when_its_name_moves),
        UNSTARTED_TEST(an_address_that_comes_late_is_still_tried),
        UNSTARTED_TEST(an_answer_that_comes_after_a_retry_still_counts),
        UNSTARTED_TEST(a_search_domain_answers_only_for_a_name_that_does_not_exist),
        UNSTARTED_TEST(a_change_to_resolv_conf_is_followed),
        UNSTARTED_TEST(one_familys_failure_is_not_remembered_with_the_others_answer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
