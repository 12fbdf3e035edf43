/* What a client's first bytes say, if they are a TLS ClientHello (RFC 8446 section 4.1.2). */
#pragma once

#include "server/http/url.h"

/* With the heads of its records. */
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
    char name[HOST_LENGTH_MAX + 1]; /* that it asks for, fit to be a URL's host; or empty */
    bool takes_http1;               /* it offers that, or no protocol at all */
    bool takes_http2;
};

static inline bool may_be_hello(struct span input)
{
    return input.length == 0 || input.data[0] == 22; /* the type of a handshake's record */
}

/* `hello` is zeroed unless the hello is whole. It may be spread over several records. */
enum hello_kind hello_parse(struct span input, struct hello *hello);
