#include "server/registry/gzip_writer.h"

#define ZLIB_CONST
#include <zlib.h>

#include "server/io/memory.h"
#include "shm/base/assertion.h"

enum {
    WINDOW_BITS_FOR_GZIP = 15 + 16,
    MEMORY_LEVEL = 8,
};

struct gzip_writer {
    z_stream stream;
};

/* The fastest level is used, since the first client waits for the text. */
struct gzip_writer *gzip_writer_new(void)
{
    struct gzip_writer *writer = must_allocate(sizeof *writer);
    int result = deflateInit2(&writer->stream, Z_BEST_SPEED, Z_DEFLATED, WINDOW_BITS_FOR_GZIP,
                              MEMORY_LEVEL, Z_DEFAULT_STRATEGY);
    return must_have(result == Z_OK ? writer : NULL);
}

void gzip_write(struct gzip_writer *writer, struct span text, bool is_last, struct buffer *out)
{
    unsigned char block[16 * 1024];
    const void *input = text.data;
    const void *output = block;
    ASSERT(text.length <= UINT_MAX);
    writer->stream.next_in = input;
    writer->stream.avail_in = (uInt)text.length;
    do {
        writer->stream.next_out = block;
        writer->stream.avail_out = sizeof block;
        deflate(&writer->stream, is_last ? Z_FINISH : Z_NO_FLUSH);
        buffer_add(out, (struct span){output, sizeof block - writer->stream.avail_out});
    } while (writer->stream.avail_out == 0);
}

void gzip_writer_free(struct gzip_writer *writer)
{
    if (writer)
        deflateEnd(&writer->stream);
    free(writer);
}
