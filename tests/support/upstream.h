/*
 * A registry's upstream, which serves the files of a folder with tags and ranges. A folder's own
 * reply is its file "index", and FILE.fields has more lines for a head.
 *
 * A path with "private" in it needs a login that has "good" or "gateway" in it, or a token that was
 * given for one.
 */
#pragma once

#include "tests/support/origin.h"

/* For Basic: ci:good and gateway:key. */
#define GOOD_LOGIN "Authorization: Basic Y2k6Z29vZA==\r\n"
#define GATEWAY_SECRET "gateway:key"

/* A test sets the first group, and reads the second. */
extern struct upstream {
    _Atomic int outage; /* the status of every reply, or 0 */
    _Atomic bool is_silent;
    _Atomic bool wants_tokens; /* under /v2/, from /token */
    _Atomic bool redirects;    /* a layer or a wheel, to a URL that is signed anew each time */
    _Atomic bool has_revoked;  /* the good login */
    _Atomic bool is_all_private;
    _Atomic unsigned cuts; /* so many more bodies break off halfway */

    _Atomic unsigned bodies, bodies_for_gateway;
    _Atomic uint64_t bytes;
    char folder[256];
} upstream;

void upstream_open(struct origin *origin, const char *folder);
/* Where that path is kept. Its folder is made. */
const char *upstream_file(const char *path);
void upstream_put(const char *path, const char *fields, const char *body);
/* `algorithm` is as OpenSSL names it. */
const char *hex_digest(const char *algorithm, const char *body);
