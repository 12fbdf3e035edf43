/* Bytes that grow at the end. A zeroed buffer is empty. Running out of memory ends the process. */
#pragma once

#include "server/http/span.h"

struct buffer {
    char *data;
    size_t length, capacity;
};

/* As realloc(3), but never fails. */
void *buffer_resize_block(void *block, size_t size);

void buffer_grow(struct buffer *buffer, size_t more);
void buffer_free(struct buffer *buffer);

/* Empties it for reuse. Unusually large memory is given back. */
void buffer_recycle(struct buffer *buffer);

static inline struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->data ? buffer->data : "", buffer->length};
}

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

/* The contents as a C string, until the next change. */
const char *buffer_text(struct buffer *buffer);
