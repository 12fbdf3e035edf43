/* One reading of an index, from the bytes that the upstream sent: it unpacks them, gives listing.c
 * the digests, and writes the rewritten text. It works in small steps, and does no I/O. */
#pragma once

#include "server/request/request.h"

/* Unpacked. Debian's largest Packages has about 50 MiB, and Fedora's primary.xml about 200. */
enum {
    INDEX_SIZE_MAX = 512 * 1024 * 1024
};

/* An index as the reply to one request. */
struct served_index {
    struct request *request;
    struct span redirects; /* that have led to the index */
    uint64_t body_id;      /* 0 if the reply was not meant to be stored */
    uint64_t login_id;     /* that the digests hold for; 0 for all */
    bool has_coding, is_html;
    /* The client gets the index unpacked, with its links rewritten; otherwise as it is. */
    bool is_rewritten;
};

enum parser_state {
    PARSER_WORKING,
    PARSER_NEEDS_INPUT,
    PARSER_DONE,
    PARSER_CUT_OFF, /* the input has ended, and the rewritten text is not whole */
};

struct index_parser;

/* The request must outlast the parser. The digests are recorded only if listing.c needs them. */
struct index_parser *index_parser_new(const struct served_index *index);
/* Copies the next bytes. An empty `data` is the end. */
void index_parser_feed(struct index_parser *parser, struct span data);
/* Reads a few kilobytes, and adds to `out` what the client is to get. That is the input itself if
 * the index is not rewritten. Do not call this again once the result is done or cut off. */
enum parser_state index_parser_step(struct index_parser *parser, struct buffer *out);
/* `parser` may be NULL. */
void index_parser_free(struct index_parser *parser);
