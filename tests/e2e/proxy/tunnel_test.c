/* Bulk data in tunnels, which is spliced. The test holds both ends. */
#include <pthread.h>

#include "shm/base/sizes.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"

enum {
    BULK = 24 * 1000 * 1000,
    PIECE_MAX = 1000 * 1000,
};

struct ends {
    struct wire *client, *server;
};

struct sending {
    struct wire *wire;
    uint64_t seed, length;
    uint64_t sent;
    pthread_t thread;
};

static struct ends open_tunnel(struct rig *rig)
{
    uint16_t port = 0;
    int listener = bind_loopback("127.0.0.1", SOCK_STREAM, &port);
    listen(listener, 1);
    struct wire *client = client_connect(rig);
    wire_send(client, text("CONNECT 127.0.0.1:%u HTTP/1.1\r\n\r\n", port));
    assert_int_equal(wire_read_head(client).status, 200);
    struct wire *server = rig_keep(rig, wire_adopt(accept(listener, NULL, NULL)));
    close(listener);
    return (struct ends){client, server};
}

/* Large pieces and small, so that splicing starts and stops. */
static void *send_pattern(void *argument)
{
    struct sending *sending = argument;
    struct random random = random_seeded(sending->seed);
    char *piece = malloc(PIECE_MAX);
    while (piece && sending->sent < sending->length) {
        uint64_t wanted = 1 + random_below(&random, random_below(&random, 2) ? PIECE_MAX : 100);
        size_t length = size_at_most(size_in_memory(wanted), sending->length - sending->sent);
        pattern_fill(piece, sending->seed, sending->sent, length);
        if (!wire_send_bytes(sending->wire, piece, length))
            break;
        sending->sent += length;
    }
    free(piece);
    return NULL;
}

static void begin_sending(struct sending *sending, struct wire *wire, uint64_t seed,
                          uint64_t length)
{
    *sending = (struct sending){wire, seed, length};
    assert_int_equal(pthread_create(&sending->thread, NULL, send_pattern, sending), 0);
}

/* Returns where it stopped, which is short of `end` only if the connection ended. */
static uint64_t read_pattern(struct wire *wire, uint64_t seed, uint64_t offset, uint64_t end)
{
    const char *data;
    for (size_t length;
         offset < end &&
         (length = wire_read_some(wire, size_at_most(SIZE_MAX, end - offset), &data)) > 0;
         offset += length)
        assert_true(pattern_matches(data, seed, offset, length));
    return offset;
}

static void bulk_goes_whole_both_ways_and_is_counted(void **state)
{
    struct rig *rig = *state;
    struct ends ends = open_tunnel(rig);
    static struct sending up, down;
    begin_sending(&up, ends.client, 1, BULK);
    begin_sending(&down, ends.server, 2, BULK);
    assert_int_equal(read_pattern(ends.server, 1, 0, BULK), BULK);
    pthread_join(up.thread, NULL);
    shutdown(ends.client->fd, SHUT_WR);
    assert_true(wire_is_closed(ends.server) && !ends.server->reset);
    assert_int_equal(read_pattern(ends.client, 2, 0, BULK), BULK);
    pthread_join(down.thread, NULL);
    shutdown(ends.server->fd, SHUT_WR);
    assert_true(wire_is_closed(ends.client) && !ends.client->reset);
    await_that(stat_of(rig, "tunnel_bytes") == 2LL * BULK);
}

static void tunnels_that_stall_in_turn_keep_their_own_bytes(void **state)
{
    enum {
        TUNNELS = 3,
        STEP = BULK / 16
    };
    struct ends ends[TUNNELS];
    static struct sending down[TUNNELS];
    for (uint64_t i = 0; i < TUNNELS; i++) {
        ends[i] = open_tunnel(*state);
        begin_sending(&down[i], ends[i].server, i, BULK);
    }
    for (uint64_t at = 0; at < BULK; at += STEP)
        for (uint64_t i = 0; i < TUNNELS; i++)
            assert_int_equal(read_pattern(ends[i].client, i, at, at + STEP), at + STEP);
    for (size_t i = 0; i < TUNNELS; i++)
        pthread_join(down[i].thread, NULL);
}

static void a_reset_after_bulk_is_passed_on(void **state)
{
    struct rig *rig = *state;
    for (int round = 0; round < 8; round++) {
        struct ends ends = open_tunnel(rig);
        struct wire *from = round % 2 ? ends.client : ends.server;
        struct wire *to = round % 2 ? ends.server : ends.client;
        /* A first burst starts the splicing, and the second is the last that is spliced. */
        for (uint64_t at = 0; at < 200000; at += 100000) {
            wire_send(from, pattern(1, at, 100000));
            assert_int_equal(read_pattern(to, 1, at, at + 100000), at + 100000);
        }
        setsockopt(from->fd, SOL_SOCKET, SO_LINGER, &(struct linger){true}, sizeof(struct linger));
        rig_hang_up(rig, from);
        assert_true(wire_is_closed(to) && to->reset);
    }
}

static void a_reader_that_leaves_ends_the_tunnel(void **state)
{
    struct rig *rig = *state;
    for (int round = 0; round < 2; round++) {
        struct ends ends = open_tunnel(rig);
        struct wire *to = round ? ends.server : ends.client;
        static struct sending sending;
        begin_sending(&sending, round ? ends.client : ends.server, 1, 10ULL * BULK);
        assert_int_equal(read_pattern(to, 1, 0, BULK / 4), BULK / 4);
        rig_hang_up(rig, to);
        pthread_join(sending.thread, NULL);
        assert_true(sending.sent < sending.length);
        await_that(daemon_connections(&rig->daemon) == 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(bulk_goes_whole_both_ways_and_is_counted),
        RIG_TEST_WITH(tunnels_that_stall_in_turn_keep_their_own_bytes, "server.workers = 1"),
        RIG_TEST(a_reset_after_bulk_is_passed_on),
        RIG_TEST(a_reader_that_leaves_ends_the_tunnel),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
