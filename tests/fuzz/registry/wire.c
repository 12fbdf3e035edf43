/* Moves bytes between the fuzzer and the proxy, and traces them. */
#include "tests/fuzz/registry/wire.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

static void trace(const struct wire *wire, const char *verb, struct span bytes)
{
    if (getenv("FUZZ_TRACE"))
        printf("--- %s %d %s\n%.*s\n", wire->name, wire->fd, verb, SPAN_ARGS(bytes));
    fflush(stdout);
}

bool wire_transfer(struct wire *wire)
{
    static char block[64 * 1024];
    struct span unsent = span_after(buffer_span(&wire->output), wire->sent);
    ssize_t sent =
        unsent.length ? send(wire->fd, unsent.data, unsent.length, MSG_DONTWAIT | MSG_NOSIGNAL) : 0;
    if (sent > 0) {
        trace(wire, "sends", span_first(unsent, (size_t)sent));
        wire->sent += (size_t)sent;
    }
    ssize_t received = recv(wire->fd, block, sizeof block, MSG_DONTWAIT);
    if (received > 0) {
        trace(wire, "receives", (struct span){block, (size_t)received});
        buffer_add(&wire->input, (struct span){block, (size_t)received});
    }
    wire->input_ended = received == 0 || (received < 0 && errno != EAGAIN && errno != EINTR);
    return sent > 0 || received > 0 || wire->input_ended;
}

void wire_close(struct wire *wire)
{
    close(wire->fd);
    buffer_free(&wire->input);
    buffer_free(&wire->output);
}

bool wire_has_text(struct span bytes, struct span text)
{
    return text.length == 0 || memmem(bytes.data, bytes.length, text.data, text.length);
}

bool wire_has_secret(struct span bytes)
{
    return wire_has_text(bytes, SPAN(MAVEN_TOKEN)) || wire_has_text(bytes, SPAN(HUB_PASSWORD)) ||
           wire_has_text(bytes, SPAN(HUB_LOGIN_BASE64));
}

bool wire_head_is_oversized(struct span bytes)
{
    const char *end = memmem(bytes.data, bytes.length, "\r\n\r\n", 4);
    struct span head = end ? span_first(bytes, (size_t)(end - bytes.data)) : bytes;
    return head.length >= 2 * HEAD_FIELDS_MAX;
}
