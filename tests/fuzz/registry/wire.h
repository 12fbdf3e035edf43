/* The fuzzer's end of a connection with the proxy, and the secrets that must not cross it. */
#pragma once

#include "server/http/parse.h"

#define MAVEN_HOST "maven.test"
#define MAVEN_TOKEN "Zq7mavenOwnToken4Kx"
#define HUB_USER "proxy"
#define HUB_PASSWORD "Vw3hubOwnPassword9"
#define HUB_LOGIN_BASE64 "cHJveHk6VnczaHViT3duUGFzc3dvcmQ5"

struct wire {
    int fd;
    const char *name; /* for the trace */
    struct buffer input, output;
    size_t sent; /* of `output` */
    bool input_ended;
};

/* Sends and receives what it can without blocking. Returns true if anything has happened. */
bool wire_transfer(struct wire *wire);
void wire_close(struct wire *wire);

bool wire_has_text(struct span bytes, struct span text);

/* Do the bytes hold the contents of a login_file, plain or as they are sent? */
bool wire_has_secret(struct span bytes);

/* The proxy adds fields to a head that it passes on, which may take the head past the limits of
 * the proxy's own parser. Is the head at the start of `bytes` large enough for that? */
bool wire_head_is_oversized(struct span bytes);
