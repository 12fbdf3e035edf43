#include "tests/support/wire.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/support/text.h"

enum {
    PATIENCE_SECONDS = 20
};

static struct addrinfo *parse_address(const char *address, uint16_t port)
{
    char service[8];
    struct addrinfo *parsed;
    snprintf(service, sizeof service, "%u", port);
    require(getaddrinfo(address, service,
                        &(struct addrinfo){.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV},
                        &parsed) == 0,
            address);
    return parsed;
}

int bind_loopback(const char *address, int type, uint16_t *port)
{
    struct addrinfo *parsed = parse_address(address, *port);
    int fd = socket(parsed->ai_family, type | SOCK_CLOEXEC, 0);
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    bool bound = bind(fd, parsed->ai_addr, parsed->ai_addrlen) == 0;
    freeaddrinfo(parsed);
    struct sockaddr_in6 name = {0}; /* the port lies at the same place in both families */
    if (!bound || getsockname(fd, (struct sockaddr *)&name, &(socklen_t){sizeof name}) < 0) {
        close(fd);
        return -1;
    }
    *port = ntohs(name.sin6_port);
    return fd;
}

struct wire *wire_adopt(int fd)
{
    struct wire *wire = malloc(sizeof *wire);
    require(wire && fd >= 0, "a connection");
    memset(wire, 0, offsetof(struct wire, buffer));
    wire->fd = fd;
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return wire;
}

struct wire *wire_connect_between(const char *from, const char *to, uint16_t port)
{
    struct addrinfo *parsed = parse_address(to, port);
    struct wire *wire = wire_adopt(from ? bind_loopback(from, SOCK_STREAM, &(uint16_t){0})
                                        : socket(parsed->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
    bool connected = connect(wire->fd, parsed->ai_addr, parsed->ai_addrlen) == 0;
    freeaddrinfo(parsed);
    if (connected)
        return wire;
    wire_close(wire);
    return NULL;
}

struct wire *wire_connect(uint16_t port)
{
    return wire_connect_between(NULL, "127.0.0.1", port);
}

void wire_close(struct wire *wire)
{
    if (!wire)
        return;
    if (wire->tls && !wire->ended)
        SSL_shutdown(wire->tls);
    SSL_free(wire->tls);
    close(wire->fd);
    free(wire);
}

void wire_reset(struct wire *wire)
{
    setsockopt(wire->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
               sizeof(struct linger));
    wire->ended = true;
    wire_close(wire);
}

bool wire_send_bytes(struct wire *wire, const char *data, size_t length)
{
    size_t written;
    if (wire->tls)
        return length == 0 || SSL_write_ex(wire->tls, data, length, &written);
    for (ssize_t sent; length > 0; data += sent, length -= (size_t)sent)
        if ((sent = send(wire->fd, data, length, MSG_NOSIGNAL)) < 0)
            return false;
    return true;
}

bool wire_send(struct wire *wire, const char *string)
{
    return wire_send_bytes(wire, string, strlen(string));
}

static bool refill(struct wire *wire)
{
    if (wire->start < wire->end || wire->ended)
        return wire->start < wire->end;
    ssize_t length;
    do {
        errno = 0;
        length = wire->tls ? SSL_read(wire->tls, wire->buffer, sizeof wire->buffer)
                           : recv(wire->fd, wire->buffer, sizeof wire->buffer, 0);
    } while (length < 0 && errno == EINTR);
    wire->start = 0;
    wire->end = length > 0 ? (size_t)length : 0;
    wire->ended = length <= 0;
    wire->timed_out = length < 0 && errno == EAGAIN;
    wire->reset = length < 0 && !wire->timed_out;
    return length > 0;
}

size_t wire_read_some(struct wire *wire, size_t most, const char **data)
{
    if (most == 0 || !refill(wire))
        return 0;
    size_t length = wire->end - wire->start < most ? wire->end - wire->start : most;
    *data = wire->buffer + wire->start;
    wire->start += length;
    return length;
}

bool wire_is_closed(struct wire *wire)
{
    return !refill(wire) && !wire->timed_out;
}

/* Returns true if all `length` bytes came. */
static bool copy(struct wire *wire, FILE *out, size_t length)
{
    const char *data;
    for (size_t step; (step = wire_read_some(wire, length, &data)) > 0; length -= step)
        fwrite(data, 1, step, out);
    return length == 0;
}

struct sink {
    FILE *file;
    char *data;
    size_t length;
};

static void sink_open(struct sink *sink)
{
    sink->file = open_memstream(&sink->data, &sink->length);
    require(sink->file, "open_memstream");
}

static const char *sink_close(struct sink *sink)
{
    fclose(sink->file);
    return text_keep(sink->data);
}

const char *wire_read(struct wire *wire, size_t length)
{
    struct sink sink;
    sink_open(&sink);
    copy(wire, sink.file, length);
    return sink_close(&sink);
}

/* Reads one line, or with `to_empty_line` up to and including an empty one. NULL if it is cut. */
static const char *read_lines(struct wire *wire, bool to_empty_line)
{
    struct sink sink;
    sink_open(&sink);
    bool done = false;
    for (size_t line = 0; !done && refill(wire);) {
        const char *newline = memchr(wire->buffer + wire->start, '\n', wire->end - wire->start);
        size_t length = (newline ? (size_t)(newline + 1 - wire->buffer) : wire->end) - wire->start;
        copy(wire, sink.file, length);
        line += length;
        done = newline && (!to_empty_line || line == 2);
        line = newline ? 0 : line;
    }
    const char *lines = sink_close(&sink);
    return done ? lines : NULL;
}

struct message wire_read_head(struct wire *wire)
{
    const char *head = read_lines(wire, true);
    struct message message = {.head = head ? head : "", .body = "", .trailers = "", .interim = ""};
    if (strncmp(message.head, "HTTP/1.", 7) == 0)
        message.status = (int)strtol(message.head + 8, NULL, 10);
    return message;
}

static bool read_chunks(struct wire *wire, FILE *out, struct message *message)
{
    for (const char *line; (line = read_lines(wire, false));) {
        size_t size = strtoul(line, NULL, 16);
        if (size == 0) {
            line = read_lines(wire, true);
            message->trailers = line ? line : "";
            return line != NULL;
        }
        if (!copy(wire, out, size) || strcmp(wire_read(wire, 2), "\r\n") != 0)
            break;
    }
    return false;
}

void wire_read_body(struct wire *wire, struct message *message)
{
    struct sink sink;
    sink_open(&sink);
    const char *length = field(*message, "Content-Length");
    if (message->status == 204 || message->status == 304 || message->status == 101)
        message->complete = true;
    else if (strstr(field(*message, "Transfer-Encoding"), "chunked"))
        message->complete = read_chunks(wire, sink.file, message);
    else if (*length || message->status == 0)
        message->complete = *message->head && copy(wire, sink.file, strtoul(length, NULL, 10));
    else
        message->complete = !copy(wire, sink.file, SIZE_MAX) && !wire->reset && !wire->timed_out;
    message->body = sink_close(&sink);
    message->length = sink.length;
}

struct message wire_read_reply(struct wire *wire)
{
    const char *interim = "";
    struct message message = wire_read_head(wire);
    for (; message.status / 100 == 1 && message.status != 101; message = wire_read_head(wire))
        interim = text("%s%s", interim, message.head);
    message.interim = interim;
    wire_read_body(wire, &message);
    return message;
}

const char *field(const struct message message, const char *name)
{
    const char *joined = "";
    const char *label = text("\n%s:", name);
    for (const char *at = message.head; (at = strcasestr(at, label));) {
        at += strlen(label);
        at += strspn(at, " ");
        joined = text("%s%s%.*s", joined, *joined ? ", " : "", (int)strcspn(at, "\r"), at);
    }
    return joined;
}
