#include "tests/support/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "shm/base/sizes.h"
#include "tests/support/random.h"

struct kept {
    struct kept *next;
    void *memory;
};

static _Thread_local struct kept *kept;

void give_up(const char *what)
{
    perror(what);
    abort();
}

void *text_keep(void *allocated)
{
    struct kept *entry = malloc(sizeof *entry);
    require(entry && allocated, "malloc");
    *entry = (struct kept){kept, allocated};
    kept = entry;
    return allocated;
}

void text_forget(void)
{
    while (kept) {
        struct kept *entry = kept;
        kept = entry->next;
        free(entry->memory);
        free(entry);
    }
}

char *text(const char *format, ...)
{
    char *made;
    va_list arguments;
    va_start(arguments, format);
    require(vasprintf(&made, format, arguments) >= 0, "vasprintf");
    va_end(arguments);
    return text_keep(made);
}

char *text_repeat(const char *piece, size_t count)
{
    char *made = text_keep(calloc(strlen(piece) * count + 1, 1));
    for (char *end = made; count > 0; count--)
        end = stpcpy(end, piece);
    return made;
}

char *read_file(const char *path)
{
    char *contents = NULL;
    size_t size = 0;
    FILE *copy = open_memstream(&contents, &size);
    FILE *file = fopen(path, "re");
    char block[4096];
    for (size_t length; file && (length = fread(block, 1, sizeof block, file)) > 0;)
        fwrite(block, 1, length, copy);
    if (file)
        fclose(file);
    fclose(copy);
    return text_keep(contents);
}

void write_file(const char *path, const void *data, size_t length)
{
    FILE *file = fopen(path, "we");
    require(file && fwrite(data, 1, length, file) == length && fclose(file) == 0, path);
}

void write_text_file(const char *path, const char *contents)
{
    write_file(path, contents, strlen(contents));
}

/* Not by strstr(), for which AddressSanitizer would measure all the rest at each call. */
size_t count_in(const char *whole, const char *part)
{
    size_t count = 0;
    size_t length = strlen(part);
    while (*whole) {
        bool is_here = *whole == *part && strncmp(whole, part, length) == 0;
        count += is_here;
        whole += is_here ? length : 1;
    }
    return count;
}

void pattern_fill(char *out, uint64_t seed, uint64_t offset, size_t length)
{
    uint64_t base = scramble(seed + 1);
    while (length > 0) {
        uint64_t word = (scramble(base + offset / 8) & UINT64_C(0x0f0f0f0f0f0f0f0f)) +
                        UINT64_C(0x6161616161616161);
        size_t step = size_at_most(length, 8 - offset % 8);
        if (step == 8)
            memcpy(out, &word, 8);
        else
            memcpy(out, (const char *)&word + offset % 8, step);
        out += step;
        offset += step;
        length -= step;
    }
}

bool pattern_matches(const char *data, uint64_t seed, uint64_t offset, size_t length)
{
    char block[4096];
    for (size_t at = 0; at < length; at += sizeof block) {
        size_t step = length - at < sizeof block ? length - at : sizeof block;
        pattern_fill(block, seed, offset + at, step);
        if (memcmp(block, data + at, step) != 0)
            return false;
    }
    return true;
}

char *pattern(uint64_t seed, uint64_t offset, size_t length)
{
    char *made = text_keep(calloc(length + 1, 1));
    pattern_fill(made, seed, offset, length);
    return made;
}
