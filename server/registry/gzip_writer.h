/* Compresses a rewritten index. */
#pragma once

#include "server/http/buffer.h"

struct gzip_writer;

struct gzip_writer *gzip_writer_new(void);
/* Adds to `out` what is ready of the compressed text. `is_last` ends the stream. */
void gzip_write(struct gzip_writer *writer, struct span text, bool is_last, struct buffer *out);
/* `writer` may be NULL. */
void gzip_writer_free(struct gzip_writer *writer);
