/* Reassembles a ClientHello from its records, and reads its SNI and ALPN extensions. */
#include "server/http/tls_hello.h"

enum {
    RECORD_HEAD = 5,
    MAJOR_VERSION = 3,
    MESSAGE_HEAD = 4,
    CLIENT_HELLO = 1,
    VERSION_AND_RANDOM = 34,
    EXTENSION_SERVER_NAME = 0,
    EXTENSION_ALPN = 16,
};

/* A read past the end returns the bytes that are left, and sets `*overrun`. Nested readers share
 * that flag, so one check at the end covers them all. */
struct reader {
    struct span rest;
    bool *overrun;
};

static struct span take(struct reader *reader, size_t length)
{
    struct span taken = span_at_most(reader->rest, length);
    *reader->overrun |= taken.length < length;
    reader->rest = span_after(reader->rest, taken.length);
    return taken;
}

/* A vector begins with its length, in `width` bytes. */
static struct reader take_vector(struct reader *reader, size_t width)
{
    size_t length = span_big_endian(take(reader, width));
    return (struct reader){.rest = take(reader, length), .overrun = reader->overrun};
}

/* Reads the server name (RFC 6066 section 3). Servers differ on which of two names they use, so a
 * second name is an error. */
static bool read_name(struct reader extension, struct hello *hello)
{
    struct reader list = take_vector(&extension, 2);
    struct authority authority;
    bool is_host_name = span_big_endian(take(&list, 1)) == 0;
    struct span name = take_vector(&list, 2).rest;
    if (!is_host_name || list.rest.length > 0 || hello->name[0])
        return false;
    /* Some clients send an IPv6 address or other text that is not a host name. That is ignored. */
    if (!authority_parse(name, &authority) && name.data[0] != '[')
        authority_host_text(&authority, hello->name);
    return true;
}

static void read_protocols(struct reader extension, struct hello *hello)
{
    hello->offers_http1 = false;
    for (struct reader list = take_vector(&extension, 2); list.rest.length > 0;) {
        struct span protocol = take_vector(&list, 1).rest;
        hello->offers_http1 |=
            span_equals(protocol, SPAN("http/1.1")) || span_equals(protocol, SPAN("http/1.0"));
        hello->offers_http2 |= span_equals(protocol, SPAN("h2"));
    }
}

static bool read_body(struct span text, struct hello *hello)
{
    bool overrun = false;
    struct reader body = {.rest = text, .overrun = &overrun};
    take(&body, VERSION_AND_RANDOM);
    take_vector(&body, 1); /* the session's id */
    take_vector(&body, 2); /* ciphers */
    take_vector(&body, 1); /* compression */
    hello->offers_http1 = true;
    for (struct reader all = take_vector(&body, body.rest.length ? 2 : 0); all.rest.length > 0;) {
        size_t type = span_big_endian(take(&all, 2));
        struct reader extension = take_vector(&all, 2);
        if (type == EXTENSION_SERVER_NAME && !read_name(extension, hello))
            return false;
        if (type == EXTENSION_ALPN)
            read_protocols(extension, hello);
    }
    return !overrun && body.rest.length == 0;
}

/* Returns the length, with its header, of the handshake message that begins with `start`. Returns
 * SIZE_MAX while the header is incomplete. */
static size_t message_length(struct span start)
{
    return start.length < MESSAGE_HEAD
               ? SIZE_MAX
               : MESSAGE_HEAD + span_big_endian((struct span){start.data + 1, MESSAGE_HEAD - 1});
}

static enum hello_kind join_records(struct span input, struct buffer *message)
{
    bool overrun = false;
    struct reader records = {.rest = span_at_most(input, HELLO_SIZE_MAX), .overrun = &overrun};
    while (message->length < message_length(buffer_span(message))) {
        bool is_handshake = may_be_hello(take(&records, RECORD_HEAD - 2));
        struct span fragment = take_vector(&records, 2).rest;
        if (!is_handshake || (!overrun && fragment.length == 0))
            return HELLO_MALFORMED;
        if (overrun)
            return input.length < HELLO_SIZE_MAX ? HELLO_INCOMPLETE : HELLO_MALFORMED;
        buffer_add(message, fragment);
    }
    message->length = message_length(buffer_span(message));
    return message->data[0] == CLIENT_HELLO ? HELLO_WHOLE : HELLO_MALFORMED;
}

enum hello_kind hello_parse(struct span input, struct hello *hello)
{
    struct buffer message = {0};
    struct hello read = {0};
    bool is_tls = may_be_hello(input) && (input.length < 2 || input.data[1] == MAJOR_VERSION);
    enum hello_kind kind = is_tls ? join_records(input, &message) : HELLO_NOT_TLS;
    if (kind == HELLO_WHOLE && !read_body(span_after(buffer_span(&message), MESSAGE_HEAD), &read))
        kind = HELLO_MALFORMED;
    *hello = kind == HELLO_WHOLE ? read : (struct hello){0};
    buffer_free(&message);
    return kind;
}
