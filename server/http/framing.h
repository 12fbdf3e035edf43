/* Where a body ends (RFC 9112 section 6), and taking it out of its framing as it arrives. */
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

/* Could the body be of that length? */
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

struct flaw framing_of_request(const struct head *request, struct framing *framing);
struct flaw framing_of_reply(const struct head *reply, bool to_head_request,
                             struct framing *framing);

/* Reads Content-Length. False if it is missing, not a number, or given twice with two values. */
bool head_content_length(const struct head *head, uint64_t *length);

/* May the connection carry another message after this one? */
bool head_keeps_alive(const struct head *head);

/* Leaves only those that are fit to pass on. False if one is malformed. */
bool trailers_filter(struct buffer *lines);

enum decoder_state {
    DECODE_DATA,
    DECODE_SIZE_START,
    DECODE_SIZE,
    DECODE_AFTER_SIZE,
    DECODE_EXTENSION,
    DECODE_SIZE_LF,
    DECODE_DATA_CR,
    DECODE_DATA_LF,
    DECODE_TRAILERS,
    DECODE_DONE,
    DECODE_FAILED,
};

struct decoder {
    enum framing_kind kind;
    enum decoder_state state;
    uint64_t remaining; /* of the body, or of the chunk */
    size_t line_length;
    bool is_lenient;
    bool ends_lines_in_lf; /* as the present chunk's size line did */
    const char *error;
    struct buffer trailers; /* when done: checked lines that are fit to pass on */
};

/* The decoder is zeroed or has been used before. */
void decoder_start(struct decoder *decoder, struct framing framing);
/* A reply may also end its lines in a bare LF, and malformed trailers are only dropped. */
void decoder_start_reply(struct decoder *decoder, struct framing framing);
void decoder_free(struct decoder *decoder);

/* Steps `input` past any framing, and returns the run of body bytes at its start. That is empty
 * when the input is used up, the body is done, or the framing is broken. */
struct span decoder_peek(struct decoder *decoder, struct span *input);

/* The caller has taken `length` bytes of that run out of its input. */
void decoder_advance(struct decoder *decoder, size_t length);

/* Is the body whole if its connection is closed now? (RFC 9112 section 8) */
bool decoder_may_end_by_close(const struct decoder *decoder);

enum {
    CHUNK_HEAD_SIZE = 20
};

/* The line before a chunk of `length`, written into `space`. */
struct span chunk_head(char space[static CHUNK_HEAD_SIZE], uint64_t length);
