/* A growable array of bytes. A zeroed buffer is empty. Running out of memory ends the process. */
#pragma once

#include "server/http/span.h"

struct buffer {
    char *data;
    size_t length, capacity;
};

/* Works like realloc(3), but aborts instead of returning NULL. */
void *buffer_resize_block(void *block, size_t size);

/* Makes room for `more` bytes after the contents, which may move. */
void buffer_grow(struct buffer *buffer, size_t more);
void buffer_free(struct buffer *buffer);

/* Empties the buffer for reuse, and frees its memory if that is unusually large. */
void buffer_recycle(struct buffer *buffer);

static inline struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->data ? buffer->data : "", buffer->length};
}

/* Appends `span`, which must not point into this buffer. */
static inline void buffer_add(struct buffer *buffer, struct span span)
{
    if (span.length == 0)
        return;
    if (!buffer->data || span.length > buffer->capacity - buffer->length)
        buffer_grow(buffer, span.length);
    memcpy(buffer->data + buffer->length, span.data, span.length);
    buffer->length += span.length;
}

static inline void buffer_add_text(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, span_from(text));
}

static inline void buffer_add_char(struct buffer *buffer, char c)
{
    buffer_add(buffer, (struct span){&c, 1});
}

void buffer_add_lower(struct buffer *buffer, struct span span);
void buffer_add_number(struct buffer *buffer, uint64_t number);

__attribute__((format(printf, 2, 3))) void buffer_printf(struct buffer *buffer, const char *format,
                                                         ...);

/* Returns the contents as a C string, which is valid until the buffer changes. */
const char *buffer_text(struct buffer *buffer);
