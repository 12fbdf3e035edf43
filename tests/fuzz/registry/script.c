/* Splits an input into steps, and expands their placeholders. */
#include "tests/fuzz/registry/script.h"

#include <openssl/sha.h>
#define ZLIB_CONST
#include <zlib.h>

#include "tests/support/text.h"

enum {
    DIGESTS = 10,
    /* Repetition stops at this size, which is above the proxy's limit for a head. */
    EXPANDED_MAX = 80 * 1024,
};

struct placeholders {
    uint16_t port;
    size_t body_length;
    char digests[DIGESTS][SHA256_HEX_SIZE];
};

void sha256_hex(struct span bytes, char hex[static SHA256_HEX_SIZE])
{
    unsigned char digest[SHA256_DIGEST_LENGTH];
    const void *data = bytes.data;
    SHA256(data, bytes.length, digest);
    for (size_t i = 0; i < 2 * sizeof digest; i++)
        hex[i] = "0123456789abcdef"[i % 2 ? digest[i / 2] % 16 : digest[i / 2] / 16];
    hex[2 * sizeof digest] = '\0';
}

/* Returns the next line of `rest`, with its line break. */
static struct span cut_line(struct span *rest)
{
    struct span line = span_at_most(*rest, span_find(*rest, '\n') + 1);
    *rest = span_after(*rest, line.length);
    return line;
}

static void expand_line(struct buffer *out, struct span line, const struct placeholders *values)
{
    for (buffer_add(out, span_cut(&line, '$')); line.length > 0;
         buffer_add(out, span_cut(&line, '$'))) {
        char name = line.data[0];
        line = span_after(line, 1);
        if (name == 'P')
            buffer_add_number(out, values->port);
        else if (name == 'L')
            buffer_add_number(out, values->body_length);
        else if (is_digit(name))
            buffer_add_text(out, values->digests[name - '0']);
        else
            buffer_add_char(out, name);
    }
}

static void expand(struct buffer *out, struct span source, const struct placeholders *values)
{
    static struct buffer expanded;
    out->length = 0;
    while (source.length > 0) {
        struct span line = cut_line(&source);
        uint64_t count = span_skip(&line, SPAN("$*")) ? span_cut_number(&line, ' ') : 1;
        expanded.length = 0;
        expand_line(&expanded, line, values);
        for (; count > 0 && expanded.length > 0 && out->length < EXPANDED_MAX; count--)
            buffer_add(out, buffer_span(&expanded));
    }
}

static void compress_with_gzip(struct buffer *body)
{
    static z_stream stream;
    static char packed[2 * EXPANDED_MAX];
    const void *input = body->data;
    void *output = packed;
    int status = stream.state ? deflateReset(&stream)
                              : deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, MAX_WBITS + 16, 1,
                                             Z_DEFAULT_STRATEGY);
    require(status == Z_OK, "zlib");
    stream.next_in = input;
    stream.avail_in = (uInt)body->length;
    stream.next_out = output;
    stream.avail_out = sizeof packed;
    deflate(&stream, Z_FINISH);
    body->length = 0;
    buffer_add(body, (struct span){packed, stream.total_out});
}

/* Returns what comes before the next step, and leaves that step, after its "@", in `rest`. */
static struct span cut_step(struct span *rest)
{
    const char *next = memmem(rest->data, rest->length, "\n@", 2);
    struct span step = next ? span_first(*rest, (size_t)(next - rest->data)) : *rest;
    *rest = span_after(*rest, step.length + (next ? 2 : 0));
    return step;
}

/* Returns the head of `message`, with its empty line, and leaves the body. */
static struct span cut_head(struct span *message)
{
    struct span whole = *message;
    for (struct span line = cut_line(message); message->length > 0; line = cut_line(message))
        if (span_equals(line, SPAN("\n")) || span_equals(line, SPAN("\r\n")))
            break;
    return span_first(whole, whole.length - message->length);
}

void script_parse(struct script *script, struct span input, uint16_t upstream_port)
{
    struct placeholders values = {.port = upstream_port};
    struct span heads[STEPS_MAX];
    struct span bodies[STEPS_MAX];
    size_t count = 0;
    size_t replies = 0;
    span_skip(&input, SPAN("@"));
    for (; input.length > 0 && count < STEPS_MAX; count++) {
        struct step *step = &script->steps[count];
        bodies[count] = cut_step(&input);
        struct span line = span_cut(&bodies[count], '\n');
        step->kind = line.length > 0 ? (unsigned char)line.data[0] : STEP_REQUEST;
        step->argument = span_trim(span_after(line, line.length > 0));
        step->is_used_up = false;
        heads[count] = cut_head(&bodies[count]);
        replies += step_is_reply(step);
    }
    script->count = count;

    /* Bodies are expanded last to first, since an index has the digests of the replies after it. */
    for (size_t i = count; i-- > 0;) {
        struct step *step = &script->steps[i];
        bool is_compressed = span_skip(&bodies[i], SPAN("$Z"));
        expand(&step->body, bodies[i], &values);
        if (is_compressed)
            compress_with_gzip(&step->body);
        if (step_is_reply(step) && --replies < DIGESTS)
            sha256_hex(buffer_span(&step->body), values.digests[replies]);
    }
    for (size_t i = 0; i < count; i++) {
        values.body_length = script->steps[i].body.length;
        expand(&script->steps[i].head, heads[i], &values);
    }
}
