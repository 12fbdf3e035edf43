/* Reads the server name and the protocols from a TLS ClientHello (RFC 8446 section 4.1.2). */
#pragma once

#include "server/http/url.h"

/* The largest ClientHello that is accepted, including its record headers. */
enum {
    HELLO_SIZE_MAX = 64 * 1024
};

enum hello_kind {
    HELLO_INCOMPLETE,
    HELLO_NOT_TLS,
    HELLO_MALFORMED,
    HELLO_WHOLE,
};

struct hello {
    char name[HOST_LENGTH_MAX + 1]; /* the server name (SNI), valid as a URL's host; or empty */
    bool offers_http1;              /* ALPN offers HTTP/1.x, or there is no ALPN */
    bool offers_http2;
};

static inline bool may_be_hello(struct span input)
{
    return input.length == 0 || input.data[0] == 22; /* the record type of a handshake */
}

/* Parses a client's first bytes. The ClientHello may span several records. `hello` is zeroed unless
 * the result is HELLO_WHOLE. */
enum hello_kind hello_parse(struct span input, struct hello *hello);
