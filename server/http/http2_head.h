/* Converts between the fields of HTTP/2 (RFC 9113 section 8) and the text of an HTTP/1.1 head. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "server/http/parse.h"

enum pseudo_field {
    PSEUDO_METHOD,
    PSEUDO_SCHEME,
    PSEUDO_AUTHORITY,
    PSEUDO_PATH,
    PSEUDO_STATUS,
    PSEUDO_FIELDS,
};

/* A field block that is being received. nghttp2 checks which pseudo-fields occur, and their
 * order. */
struct http2_head {
    struct buffer pseudo[PSEUDO_FIELDS];
    struct buffer lines, cookies;
    /* The size as SETTINGS_MAX_HEADER_LIST_SIZE counts it. Fields past HEAD_SIZE_MAX are counted
     * but dropped, so the caller must check the size. */
    size_t size;
};

void http2_head_begin(struct http2_head *head);
/* Returns false if the field is malformed. */
bool http2_head_add(struct http2_head *head, struct span name, struct span value);
void http2_head_free(struct http2_head *head);

/* Writes the request's head, without the final empty line. `own_port` is the port of a forward
 * proxy's listener, or else 0. A request that names another port is a proxy request, and gets an
 * absolute URL as its target. */
void http2_head_write_request(const struct http2_head *head, uint16_t own_port, struct buffer *out);
void http2_head_write_reply(const struct http2_head *head, struct buffer *out);

/* Fields to send. They point into the text that they were read from. */
struct http2_fields {
    nghttp2_nv *items;
    size_t count, capacity;
};

/* These convert heads that this program has written, and do not validate them. They leave out
 * connection-specific fields. All three return the same static list, so submit the result to
 * nghttp2, which copies it, before anything can call one of them again. */
const struct http2_fields *http2_fields_of_request(struct span head, bool is_secure);
/* The head is `start` followed by `rest`. Each holds whole lines, and either may be empty. */
const struct http2_fields *http2_fields_of_reply(struct span start, struct span rest);
const struct http2_fields *http2_fields_of_trailers(struct span lines);
