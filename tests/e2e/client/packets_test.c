/* How many packets a new connection costs. */
#include <linux/tcp.h>
#include <netinet/in.h>

#include "tests/support/rig.h"

static unsigned packets_of_a_hit(struct rig *rig)
{
    struct tcp_info info;
    struct wire *wire = client_begin(rig, "/body/1/5", "Connection: close\r\n");
    assert_int_equal(wire_read_reply(wire).status, 200);
    assert_true(wire_is_closed(wire));
    assert_int_equal(getsockopt(wire->fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}),
                     0);
    rig_hang_up(rig, wire);
    return info.tcpi_segs_in;
}

/* The other packet is the SYN-ACK. A slow worker may let the kernel's own ACK go first. */
static void a_hit_shares_one_packet_with_the_ack_and_the_fin(void **state)
{
    struct rig *rig = *state;
    client_get(rig, "/body/1/5");
    await_that(packets_of_a_hit(rig) == 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_hit_shares_one_packet_with_the_ack_and_the_fin),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
