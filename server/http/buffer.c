/* Growing a buffer, and appending formatted text to it. */
#include "server/http/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    CAPACITY_MIN = 256,
    CAPACITY_KEPT = 4096,
};

void *buffer_resize_block(void *block, size_t size)
{
    void *resized = realloc(block, size);
    if (!resized) {
        perror("cachectld");
        abort();
    }
    return resized;
}

void buffer_grow(struct buffer *buffer, size_t more)
{
    size_t capacity = buffer->capacity ? buffer->capacity : CAPACITY_MIN;
    while (capacity < buffer->length + more)
        capacity *= 2;
    if (capacity != buffer->capacity || !buffer->data)
        buffer->data = buffer_resize_block(buffer->data, capacity);
    buffer->capacity = capacity;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_recycle(struct buffer *buffer)
{
    if (buffer->capacity > CAPACITY_KEPT)
        buffer_free(buffer);
    buffer->length = 0;
}

void buffer_add_lower(struct buffer *buffer, struct span span)
{
    buffer_grow(buffer, span.length);
    char *out = buffer->data + buffer->length;
    for (size_t i = 0; i < span.length; i++)
        out[i] = ascii_lower(span.data[i]);
    buffer->length += span.length;
}

void buffer_add_number(struct buffer *buffer, uint64_t number)
{
    char digits[20];
    size_t start = sizeof digits;
    do
        digits[--start] = (char)('0' + number % 10);
    while (number /= 10);
    buffer_add(buffer, (struct span){digits + start, sizeof digits - start});
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    if (length <= 0)
        return;
    size_t size = (size_t)length + 1;
    buffer_grow(buffer, size);
    va_start(arguments, format);
    vsnprintf(buffer->data + buffer->length, size, format, arguments);
    va_end(arguments);
    buffer->length += size - 1;
}

const char *buffer_text(struct buffer *buffer)
{
    buffer_grow(buffer, 1);
    buffer->data[buffer->length] = '\0';
    return buffer->data;
}
