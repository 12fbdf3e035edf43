/* Between the fields of HTTP/2 (RFC 9113 section 8) and the text of a head, as HTTP/1 has it. */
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

/* A block of fields that is being received. nghttp2 checks which there are, and their order. */
struct http2_head {
    struct buffer pseudo[PSEUDO_FIELDS];
    struct buffer lines, cookies;
    size_t size; /* as SETTINGS_MAX_HEADER_LIST_SIZE counts it; past HEAD_SIZE_MAX, none is kept */
};

void http2_head_begin(struct http2_head *head);
/* Returns false if the field is malformed. */
bool http2_head_add(struct http2_head *head, struct span name, struct span value);
void http2_head_free(struct http2_head *head);

/* A proxy's `own_port` is not 0, and a request for any other gets a whole URL. */
void http2_head_write_request(const struct http2_head *head, uint16_t own_port, struct buffer *out);
void http2_head_write_reply(const struct http2_head *head, struct buffer *out);

/* Fields to send, which point into the texts that they were read from. There is only one list. */
struct http2_fields {
    nghttp2_nv *items;
    size_t count, capacity;
};

/* The texts are our own, so they are sound. What speaks of one connection is left out. */
const struct http2_fields *http2_fields_of_request(struct span head, bool is_secure);
const struct http2_fields *http2_fields_of_reply(struct span start, struct span rest);
const struct http2_fields *http2_fields_of_trailers(struct span lines);
