#include "tui/squid/scratch.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct allocation {
    struct allocation *next;
    max_align_t data[];
};

static struct allocation *allocations;

void *scratch_allocate(size_t size)
{
    struct allocation *allocation = calloc(1, sizeof *allocation + size);
    if (!allocation) {
        fputs("cachectl: out of memory\n", stderr);
        exit(EXIT_FAILURE);
    }
    allocation->next = allocations;
    allocations = allocation;
    return allocation->data;
}

char *scratch_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);
    char *text = scratch_allocate(size);
    va_start(arguments, format);
    vsnprintf(text, size, format, arguments);
    va_end(arguments);
    return text;
}

void scratch_free_all(void)
{
    while (allocations) {
        struct allocation *next = allocations->next;
        free(allocations);
        allocations = next;
    }
}

/* The room doubles whenever the count reaches a power of two. */
void *scratch_grow(void *items, size_t count, size_t size)
{
    if (count == 0)
        return scratch_allocate(size);
    return count & (count - 1) ? items
                               : memcpy(scratch_allocate(2 * count * size), items, count * size);
}

char *strings_join(struct strings strings, const char *joint)
{
    size_t size = 1;
    for (size_t i = 0; i < strings.count; i++)
        size += strlen(strings.items[i]) + strlen(joint);
    char *text = scratch_allocate(size);
    char *end = text;
    for (size_t i = 0; i < strings.count; i++)
        end = stpcpy(stpcpy(end, i > 0 ? joint : ""), strings.items[i]);
    return text;
}

bool strings_have(struct strings strings, const char *text)
{
    for (size_t i = 0; i < strings.count; i++)
        if (strcasecmp(strings.items[i], text) == 0)
            return true;
    return false;
}

struct strings strings_after(struct strings strings, size_t count)
{
    return count < strings.count ? (struct strings){strings.items + count, strings.count - count}
                                 : (struct strings){0};
}

bool is_among(const char *word, const char *words)
{
    for (size_t length; *words; words += length + (words[length] == ' ')) {
        length = strcspn(words, " ");
        if (length == strlen(word) && strncasecmp(word, words, length) == 0)
            return true;
    }
    return false;
}

const char *after_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}
