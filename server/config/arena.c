/* An arena is a list of objects with their destructors. The newest is released first. */
#include "server/config/arena.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "server/http/buffer.h"

struct arena_item {
    struct arena_item *next;
    void *object;
    void (*release)(void *object);
};

void *arena_own(struct arena *arena, void *object, void (*release)(void *object))
{
    struct arena_item *item = buffer_resize_block(NULL, sizeof *item);
    *item = (struct arena_item){.next = arena->first, .object = object, .release = release};
    arena->first = item;
    return object;
}

void *arena_allocate(struct arena *arena, size_t size)
{
    return arena_own(arena, memset(buffer_resize_block(NULL, size + 1), 0, size), free);
}

char *arena_printf(struct arena *arena, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        abort();
    va_end(arguments);
    return arena_own(arena, text, free);
}

char *arena_copy(struct arena *arena, const char *text)
{
    return arena_printf(arena, "%s", text);
}

void arena_free(struct arena *arena)
{
    while (arena->first) {
        struct arena_item *item = arena->first;
        arena->first = item->next;
        item->release(item->object);
        free(item);
    }
}
