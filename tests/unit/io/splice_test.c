#include "server/io/splice.h"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "tests/support/testing.h"
#include "tests/support/wire.h"

enum {
    BURST = 200000
};

static void ignore(void *owner)
{
}

/* Returns our end. */
static struct stream *open_connection(int *peer)
{
    uint16_t port = 0;
    int listener = bind_loopback("127.0.0.1", SOCK_STREAM, &port);
    setsockopt(listener, SOL_SOCKET, SO_RCVBUF, &(int){2 * BURST}, sizeof(int));
    listen(listener, 1);
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    *peer = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_int_equal(connect(*peer, (struct sockaddr *)&address, sizeof address), 0);
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    close(listener);
    return stream_open(fd, ignore, NULL);
}

/* They arrive a page at a time, as from a network card, so one splice makes several sends. */
static void send_pages(int fd)
{
    int file = memfd_create("pages", MFD_CLOEXEC);
    assert_int_equal(ftruncate(file, BURST), 0);
    assert_int_equal(sendfile(fd, file, NULL, BURST), BURST);
    close(file);
}

static void a_reset_in_the_midst_of_a_splice_is_no_orderly_end(void **state)
{
    int sender, reader;
    signal(SIGPIPE, SIG_IGN);
    assert_int_equal(loop_open(LOOP_EPOLL), 0);
    struct stream *from = open_connection(&sender), *to = open_connection(&reader);
    /* It goes in silence, as if its machine had restarted, and answers data with a reset. */
    bool is_silent = setsockopt(reader, IPPROTO_TCP, TCP_REPAIR, &(int){1}, sizeof(int)) == 0;
    close(reader);
    send_pages(sender);
    from->last_received = BURST;
    stream_set_intake(from, INTAKE_WAITING);
    loop_turn(0); /* starts a receive, which thus comes before any send */
    assert_true(stream_splice(from, to) > 0);
    loop_turn(0);
    bool is_broken = to->input_ended && to->input_error;
    stream_close(from, NULL);
    stream_close(to, NULL);
    loop_turn(0);
    loop_close();
    close(sender);
    if (!is_silent)
        skip();
    assert_true(is_broken);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reset_in_the_midst_of_a_splice_is_no_orderly_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
