#include "tests/support/stalling_file.h"

#include <poll.h>

#include "shm/base/sizes.h"
#include "tests/support/testing.h"

enum {
    SEED = 1,
    WRONG_SEED = 2,
    PIECE = 64 * 1024,
};

struct stalling_file stalling_file;

const char *stalling_file_body(void)
{
    return pattern(SEED, 0, stalling_file.length);
}

static bool send_bytes(struct wire *wire, uint64_t seed, size_t from, size_t to)
{
    char piece[PIECE];
    for (size_t length; from < to; from += length) {
        length = size_at_most(PIECE, to - from);
        pattern_fill(piece, seed, from, length);
        if ((stalling_file.is_chunked && !wire_send(wire, text("%zx\r\n", length))) ||
            !wire_send_bytes(wire, piece, length) ||
            (stalling_file.is_chunked && !wire_send(wire, "\r\n")))
            return false;
    }
    return true;
}

/* Returns false if the connection is closed meanwhile. */
static bool stall(const struct wire *wire)
{
    while (!stalling_file.may_go_on)
        if (poll(&(struct pollfd){.fd = wire->fd, .events = POLLIN}, 1, 5) > 0)
            return false;
    return true;
}

static bool answer(struct origin *origin, struct wire *wire, struct message *request)
{
    struct stalling_file *file = &stalling_file;
    const char *range = file->ignores_ranges ? "" : field(*request, "Range");
    char *rest = "-";
    size_t from = *range ? strtoul(range + strlen("bytes="), &rest, 10) : 0;
    size_t to = rest[1] ? strtoul(rest + 1, NULL, 10) + 1 : file->length;
    if (file->needs_login && !*field(*request, "Authorization"))
        return wire_send(wire, reply_with(401, "WWW-Authenticate: Basic realm=\"test\"\r\n", ""));
    bool stalls = to - from > 1 && file->replies++ == 0;
    file->sent_later += stalls || to - from == 1 ? 0 : to - from;
    wire_send(
        wire,
        text("HTTP/1.1 %d OK\r\n" FRESH "%s%s%s\r\n", *range ? 206 : 200, file->fields,
             *range ? text("Content-Range: bytes %zu-%zu/%zu\r\n", from, to - 1, file->length) : "",
             file->is_chunked ? "Transfer-Encoding: chunked\r\n"
                              : text("Content-Length: %zu\r\n", to - from)));
    if (stalls) {
        bool goes_on = send_bytes(wire, file->has_wrong_start ? WRONG_SEED : SEED, 0, STALL_AT) &&
                       stall(wire) && send_bytes(wire, SEED, STALL_AT, to);
        file->was_given_up = !goes_on;
        from = to;
        if (!goes_on)
            return false;
    }
    return send_bytes(wire, SEED, from, to) && (!file->is_chunked || wire_send(wire, "0\r\n\r\n"));
}

void stalling_file_serve(struct origin *origin, struct stalling_file file)
{
    stalling_file = file;
    origin_handles(origin, answer);
}

struct message read_until_stall(struct wire *wire)
{
    struct message reply = wire_read_head(wire);
    assert_int_equal(reply.status, 200);
    assert_int_equal(strlen(wire_read(wire, STALL_AT)), STALL_AT);
    return reply;
}

bool read_after_stall(struct wire *wire)
{
    size_t length = stalling_file.length - STALL_AT;
    const char *rest = wire_read(wire, length);
    return strlen(rest) == length && pattern_matches(rest, SEED, STALL_AT, length);
}
