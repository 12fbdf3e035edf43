/* Finds where a message's body ends (RFC 9112 section 6), and decodes the body as it arrives. */
#pragma once

#include "server/http/parse.h"

enum framing_kind {
    FRAMING_NONE,
    FRAMING_LENGTH,
    FRAMING_CHUNKED,
    FRAMING_UNTIL_CLOSE,
};

struct framing {
    enum framing_kind kind;
    uint64_t length; /* 0 unless the kind is FRAMING_LENGTH */
};

static inline bool framing_has_length(struct framing framing)
{
    return framing.kind == FRAMING_NONE || framing.kind == FRAMING_LENGTH;
}

/* Is a body of `length` bytes consistent with the framing? */
static inline bool framing_fits(struct framing framing, uint64_t length)
{
    return !framing_has_length(framing) || framing.length == length;
}

static inline bool framing_is_empty(struct framing framing)
{
    return framing_has_length(framing) && framing.length == 0;
}

static inline bool status_has_no_body(int status)
{
    return status < 200 || status == 204 || status == 304;
}

struct parse_error framing_of_request(const struct head *request, struct framing *framing);
struct parse_error framing_of_reply(const struct head *reply, bool to_head_request,
                                    struct framing *framing);

/* Reads Content-Length. Returns false if it is missing, is not a number, or has differing
 * values. */
bool head_content_length(const struct head *head, uint64_t *length);

/* May the connection carry another message after this one? */
bool head_keeps_alive(const struct head *head);

/* Reduces the trailer `lines` to the fields that may be forwarded. Returns false, and empties
 * `lines`, if any is malformed. */
bool trailers_filter(struct buffer *lines);

/* What the decoder expects next. The two final states must stay last. */
enum decoder_state {
    DECODE_DATA,       /* bytes of the body, which the caller takes */
    DECODE_SIZE_START, /* the first digit of a chunk's size */
    DECODE_SIZE,       /* more digits, or the end of the size */
    DECODE_AFTER_SIZE, /* white space before an extension or the end of the line */
    DECODE_EXTENSION,
    DECODE_SIZE_LF, /* the LF that ends the size line */
    DECODE_DATA_CR, /* the CR after a chunk's data */
    DECODE_DATA_LF,
    DECODE_TRAILERS,
    DECODE_DONE,
    DECODE_FAILED,
};

struct decoder {
    enum framing_kind kind;
    enum decoder_state state;
    uint64_t remaining; /* bytes left in the body or, if that is chunked, in the chunk */
    size_t line_length;
    bool is_lenient;
    bool ends_lines_in_lf;  /* the current chunk's size line ended in a bare LF */
    const char *error;      /* in DECODE_FAILED: the cause */
    struct buffer trailers; /* in DECODE_DONE: the trailer lines that may be forwarded */
};

/* Starts on a request's body. The decoder must be zeroed, or have been used before. */
void decoder_start(struct decoder *decoder, struct framing framing);
/* Starts on a reply's body, leniently: lines may end in a bare LF, and malformed trailers are
 * dropped instead of failing the body. */
void decoder_start_reply(struct decoder *decoder, struct framing framing);
void decoder_free(struct decoder *decoder);

/* Moves `input` past any framing, and returns the body bytes that it then begins with. The result
 * is empty when the input is used up, the body is complete, or the framing is malformed. */
struct span decoder_peek(struct decoder *decoder, struct span *input);

/* Reports that the caller has consumed `length` of the bytes that decoder_peek() returned. */
void decoder_advance(struct decoder *decoder, size_t length);

/* Is the body complete if its connection closes now? (RFC 9112 section 8) */
bool decoder_may_end_by_close(const struct decoder *decoder);

enum {
    CHUNK_HEAD_SIZE = 20
};

/* Returns the size line for a chunk of `length` bytes, which it writes into `space`. */
struct span chunk_head(char space[static CHUNK_HEAD_SIZE], uint64_t length);
