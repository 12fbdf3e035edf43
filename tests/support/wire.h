/* One end of a loopback connection, with an HTTP reader that shares no code with the product's. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct wire {
    int fd;
    bool ended, reset, timed_out;
    unsigned served; /* requests that an origin has answered on it */
    struct ssl_st *tls;
    size_t start, end;
    char buffer[64 * 1024];
};

/* Its strings last as those of text() do. */
struct message {
    const char *head; /* "" if none came */
    int status;
    const char *body;
    size_t length;
    bool complete;
    const char *trailers;
    const char *interim; /* the heads of 1xx replies */
};

/* Binds to any free port of a loopback address, and says which. */
int bind_loopback(const char *address, int type, uint16_t *port);

struct wire *wire_adopt(int fd);

/* NULL if the connection is refused. */
struct wire *wire_connect(uint16_t port);

/* `from` and `to` are addresses of this machine; `from` may be NULL. */
struct wire *wire_connect_between(const char *from, const char *to, uint16_t port);

void wire_close(struct wire *wire);
void wire_reset(struct wire *wire);

bool wire_send_bytes(struct wire *wire, const char *data, size_t length);
bool wire_send(struct wire *wire, const char *string);

/* Returns up to `most` bytes, good until the next read; 0 of them at the end. */
size_t wire_read_some(struct wire *wire, size_t most, const char **data);

/* Fewer than `length` bytes only if the connection ends. */
const char *wire_read(struct wire *wire, size_t length);

/* Is nothing more to come? Waits to find out. */
bool wire_is_closed(struct wire *wire);

struct message wire_read_head(struct wire *wire);
void wire_read_body(struct wire *wire, struct message *message);

/* Reads interim replies, a final one, and its body. */
struct message wire_read_reply(struct wire *wire);

/* Its lines joined by ", ", or "". */
const char *field(const struct message message, const char *name);
