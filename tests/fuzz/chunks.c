#include "server/http/framing.h"
#include "tests/fuzz/fuzz.h"

/* Writes the body, the trailers, and how it ended. */
static void decode(struct buffer *out, struct span input, size_t step, bool is_reply)
{
    static struct decoder decoder;
    (is_reply ? decoder_start_reply : decoder_start)(&decoder,
                                                     (struct framing){FRAMING_CHUNKED, 0});
    out->length = 0;
    while (input.length > 0 && decoder.state < DECODE_DONE) {
        struct span piece = span_first(input, input.length < step ? input.length : step);
        size_t offered = piece.length;
        struct span data = decoder_peek(&decoder, &piece);
        buffer_add(out, data);
        decoder_advance(&decoder, data.length);
        input = span_after(input, offered - piece.length + data.length);
    }
    buffer_add(out, buffer_span(&decoder.trailers));
    buffer_printf(out, "%d %zu", decoder.state, input.length);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct buffer whole;
    static struct buffer split;
    for (int is_reply = 0; is_reply < 2; is_reply++) {
        decode(&whole, span_of_input(data, size), SIZE_MAX, is_reply);
        decode(&split, span_of_input(data, size), 1 + size % 7, is_reply);
        assert(span_equals(buffer_span(&whole), buffer_span(&split)));
    }
    return 0;
}
