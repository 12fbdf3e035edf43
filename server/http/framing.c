/* Chooses a message's framing from its head, and decodes chunked bodies. The decoder takes framing
 * a byte at a time, so the input may be split anywhere. */
#include "server/http/framing.h"

#include "server/http/forwarding.h"

#include "shm/base/assertion.h"
#include "shm/base/sizes.h"

enum {
    CHUNK_LINE_MAX = 4096
};

bool head_content_length(const struct head *head, uint64_t *length)
{
    bool seen = false;
    for (size_t i = 0; i < head->field_count; i++) {
        if (head->fields[i].id != FIELD_CONTENT_LENGTH)
            continue;
        struct span rest = head->fields[i].value;
        do {
            uint64_t value;
            if (!span_to_number(member_cut(&rest), &value) || value > INT64_MAX ||
                (seen && value != *length))
                return false;
            *length = value;
            seen = true;
        } while (rest.length > 0);
    }
    return seen;
}

static struct parse_error frame_by_length(const struct head *head, struct framing *framing)
{
    framing->kind = FRAMING_LENGTH;
    if (!head_content_length(head, &framing->length))
        return malformed_message("Content-Length is not one plain number");
    return NO_PARSE_ERROR;
}

/* A summary of Transfer-Encoding. */
struct codings {
    size_t count, chunked;
    bool ends_chunked, compressed;
};

static struct codings read_codings(const struct head *head)
{
    struct codings codings = {0};
    struct member_reader reader = head_members(head, FIELD_TRANSFER_ENCODING);
    for (struct span coding; member_next(&reader, &coding); codings.count++) {
        codings.ends_chunked = span_matches(coding, SPAN("chunked"));
        codings.chunked += codings.ends_chunked;
        span_skip(&coding, SPAN("x-"));
        codings.compressed |= span_skip(&coding, SPAN("gzip")) ||
                              span_skip(&coding, SPAN("deflate")) ||
                              span_skip(&coding, SPAN("br")) || span_skip(&coding, SPAN("zstd")) ||
                              span_skip(&coding, SPAN("compress"));
    }
    return codings;
}

struct parse_error framing_of_request(const struct head *request, struct framing *framing)
{
    *framing = (struct framing){.kind = FRAMING_NONE};
    if (!(request->present & HAS(TRANSFER_ENCODING)))
        return request->present & HAS(CONTENT_LENGTH) ? frame_by_length(request, framing)
                                                      : NO_PARSE_ERROR;
    if (request->present & HAS(CONTENT_LENGTH))
        return malformed_message("it has both Content-Length and Transfer-Encoding");
    if (request->minor_version == 0)
        return malformed_message("HTTP/1.0 has no Transfer-Encoding");
    struct codings codings = read_codings(request);
    if (!codings.ends_chunked || codings.chunked > 1)
        return malformed_message("Transfer-Encoding does not end in a single \"chunked\"");
    if (codings.count > 1)
        return (struct parse_error){.status = 501,
                                    .reason = "no transfer coding but \"chunked\" is supported"};
    framing->kind = FRAMING_CHUNKED;
    return NO_PARSE_ERROR;
}

/* Old servers say "identity" where they mean no coding at all. */
static bool names_a_coding(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_TRANSFER_ENCODING);
    for (struct span coding; member_next(&reader, &coding);)
        if (!span_matches(coding, SPAN("identity")))
            return true;
    return false;
}

struct parse_error framing_of_reply(const struct head *reply, bool to_head_request,
                                    struct framing *framing)
{
    *framing = (struct framing){.kind = FRAMING_NONE};
    if (to_head_request || status_has_no_body(reply->status))
        return NO_PARSE_ERROR;
    framing->kind = FRAMING_UNTIL_CLOSE;
    if (!(reply->present & HAS(TRANSFER_ENCODING)) || !names_a_coding(reply))
        return reply->present & HAS(CONTENT_LENGTH) ? frame_by_length(reply, framing)
                                                    : NO_PARSE_ERROR;
    if (reply->present & HAS(CONTENT_LENGTH))
        return malformed_message("it has both Content-Length and Transfer-Encoding");
    if (reply->minor_version == 0)
        return malformed_message("HTTP/1.0 has no Transfer-Encoding");
    struct codings codings = read_codings(reply);
    if (codings.compressed || codings.chunked > codings.ends_chunked ||
        (codings.ends_chunked && codings.count > 1))
        return malformed_message("it has a transfer coding that was not asked for");
    if (codings.ends_chunked)
        framing->kind = FRAMING_CHUNKED;
    return NO_PARSE_ERROR;
}

bool head_keeps_alive(const struct head *head)
{
    if (head_lists(head, FIELD_CONNECTION, SPAN("close")))
        return false;
    return head->minor_version > 0 || head_lists(head, FIELD_CONNECTION, SPAN("keep-alive"));
}

void decoder_start(struct decoder *decoder, struct framing framing)
{
    buffer_recycle(&decoder->trailers);
    decoder->kind = framing.kind;
    decoder->remaining = framing.kind == FRAMING_UNTIL_CLOSE ? UINT64_MAX : framing.length;
    decoder->line_length = 0;
    decoder->error = NULL;
    decoder->is_lenient = false;
    decoder->state = framing.kind == FRAMING_CHUNKED ? DECODE_SIZE_START
                     : decoder->remaining > 0        ? DECODE_DATA
                                                     : DECODE_DONE;
}

void decoder_start_reply(struct decoder *decoder, struct framing framing)
{
    decoder_start(decoder, framing);
    decoder->is_lenient = true;
}

bool decoder_may_end_by_close(const struct decoder *decoder)
{
    return decoder->kind == FRAMING_UNTIL_CLOSE ||
           (decoder->state == DECODE_TRAILERS && decoder->trailers.length == 0);
}

void decoder_free(struct decoder *decoder)
{
    buffer_free(&decoder->trailers);
}

static enum decoder_state fail(struct decoder *decoder, const char *error)
{
    decoder->error = error;
    return DECODE_FAILED;
}

bool trailers_filter(struct buffer *lines)
{
    struct head trailers = {0};
    struct parse_error parse_error = parse_trailers(&trailers, buffer_span(lines));
    lines->length = 0;
    /* Some servers merge the trailers into the head. */
    for (size_t i = 0; i < trailers.field_count; i++)
        trailers.fields[i].hop_by_hop |= field_is_forwarding(&trailers.fields[i]);
    if (!parse_error.reason)
        write_chosen_fields(lines, &trailers,
                            HAS(OTHER) | HAS(ETAG) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST));
    head_free(&trailers);
    return !parse_error.reason;
}

static enum decoder_state step_in_trailers(struct decoder *decoder, char c)
{
    struct buffer *trailers = &decoder->trailers;
    if (trailers->length == HEAD_SIZE_MAX)
        return fail(decoder, "the trailers are larger than 64 KiB");
    bool after_cr = trailers->length > 0 && trailers->data[trailers->length - 1] == '\r';
    if (c == '\n' && !after_cr && !decoder->is_lenient)
        return fail(decoder, "a trailer line does not end in CRLF");
    buffer_add_char(trailers, c);
    if (c != '\n')
        return DECODE_TRAILERS;
    bool empty_line = decoder->line_length == (after_cr ? 2 : 1);
    decoder->line_length = 0;
    if (!empty_line)
        return DECODE_TRAILERS;
    if (!trailers_filter(trailers) && !decoder->is_lenient)
        return fail(decoder, "a trailer field is malformed");
    return DECODE_DONE;
}

static enum decoder_state end_size_line(struct decoder *decoder)
{
    decoder->line_length = 0;
    decoder->ends_lines_in_lf = decoder->state != DECODE_SIZE_LF;
    return decoder->remaining > 0 ? DECODE_DATA : DECODE_TRAILERS;
}

static enum decoder_state end_chunk(struct decoder *decoder, char c)
{
    decoder->line_length = 0;
    return c == '\n' ? DECODE_SIZE_START : fail(decoder, "a chunk does not end in CRLF");
}

static enum decoder_state step_in_size(struct decoder *decoder, char c)
{
    int digit = hex_digit_value(c);
    if (digit >= 0 && decoder->state != DECODE_AFTER_SIZE) {
        if (decoder->remaining > INT64_MAX / 16)
            return fail(decoder, "a chunk size is too large");
        decoder->remaining = decoder->remaining * 16 + (uint64_t)digit;
        return DECODE_SIZE;
    }
    if (c == '\n' && decoder->is_lenient && decoder->state != DECODE_SIZE_START)
        return end_size_line(decoder);
    if (decoder->state == DECODE_SIZE_START || !(is_blank(c) || c == ';' || c == '\r'))
        return fail(decoder, "a chunk size is not a hexadecimal number");
    return c == '\r' ? DECODE_SIZE_LF : c == ';' ? DECODE_EXTENSION : DECODE_AFTER_SIZE;
}

/* Consumes one byte of framing, and returns the next state. Parsers that disagree about a bare LF
 * allow smuggling, so even a reply may not have one in an extension. Nor may a bare LF follow a
 * chunk whose size line ended in CRLF: that is what a size one byte too large looks like. */
static enum decoder_state step(struct decoder *decoder, char c)
{
    if (++decoder->line_length > CHUNK_LINE_MAX && decoder->state != DECODE_TRAILERS)
        return fail(decoder, "a chunk's size line is longer than 4 KiB");
    switch (decoder->state) {
    case DECODE_SIZE_START:
    case DECODE_SIZE:
    case DECODE_AFTER_SIZE:
        return step_in_size(decoder, c);
    case DECODE_EXTENSION:
        if (c == '\n' || c == '\0')
            return fail(decoder, "a chunk extension holds a stray LF or NUL");
        return c == '\r' ? DECODE_SIZE_LF : DECODE_EXTENSION;
    case DECODE_SIZE_LF:
        return c == '\n' ? end_size_line(decoder)
                         : fail(decoder, "a chunk's size line does not end in CRLF");
    case DECODE_DATA_CR:
        if (c == '\n' && decoder->ends_lines_in_lf)
            return end_chunk(decoder, c);
        return c == '\r' ? DECODE_DATA_LF : fail(decoder, "a chunk is longer than its size");
    case DECODE_DATA_LF:
        return end_chunk(decoder, c);
    case DECODE_TRAILERS:
        return step_in_trailers(decoder, c);
    case DECODE_DATA:
    case DECODE_DONE:
    case DECODE_FAILED:
        break;
    }
    UNREACHABLE();
}

struct span decoder_peek(struct decoder *decoder, struct span *input)
{
    while (input->length > 0 && decoder->state != DECODE_DATA && decoder->state < DECODE_DONE) {
        decoder->state = step(decoder, input->data[0]);
        *input = span_after(*input, 1);
    }
    if (decoder->state != DECODE_DATA)
        return span_first(*input, 0);
    return span_first(*input, size_at_most(input->length, decoder->remaining));
}

void decoder_advance(struct decoder *decoder, size_t length)
{
    ASSERT(length == 0 || decoder->state == DECODE_DATA);
    ASSERT(length <= decoder->remaining);
    decoder->remaining -= length;
    if (length > 0 && decoder->remaining == 0)
        decoder->state = decoder->kind == FRAMING_CHUNKED ? DECODE_DATA_CR : DECODE_DONE;
}

struct span chunk_head(char space[static CHUNK_HEAD_SIZE], uint64_t length)
{
    size_t start = CHUNK_HEAD_SIZE;
    space[--start] = '\n';
    space[--start] = '\r';
    do
        space[--start] = "0123456789abcdef"[length % 16];
    while (length /= 16);
    return (struct span){space + start, CHUNK_HEAD_SIZE - start};
}
