/* What the fuzz targets share. */
#pragma once

#include <assert.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/http/parse.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline struct span span_of_input(const void *data, size_t size)
{
    return (struct span){data, size};
}

/* A file that holds the input. There is only one, and it stays open. */
static inline int file_of_input(const void *data, size_t size)
{
    static int fd = -1;
    if (fd < 0)
        fd = memfd_create("input", MFD_CLOEXEC);
    bool written = ftruncate(fd, 0) == 0 && pwrite(fd, data, size, 0) == (ssize_t)size &&
                   lseek(fd, 0, SEEK_SET) == 0;
    assert(written);
    return fd;
}

typedef struct parse_error head_scan(struct head_scanner *scanner, struct span input,
                                     size_t *length);
typedef struct parse_error head_parse(struct head *head, struct span text);

/* Offers the input in growing pieces. Returns the length of the head, or 0 if there is no sound
 * one. */
static inline size_t read_in_steps(struct head *head, struct span input, size_t step,
                                   head_scan *scan, head_parse *parse)
{
    struct head_scanner scanner = {0};
    size_t length = 0;
    for (size_t seen = 0; seen < input.length && length == 0;) {
        seen = input.length - seen < step ? input.length : seen + step;
        if (scan(&scanner, span_first(input, seen), &length).reason)
            return 0;
    }
    return length && !parse(head, span_first(input, length)).reason ? length : 0;
}

/* The same, after checking that the way the input is split makes no difference. */
static inline size_t read_head_every_way(struct head *head, struct span input, head_scan *scan,
                                         head_parse *parse)
{
    input = span_after(input, leading_empty_lines(input));
    size_t by_bytes = read_in_steps(head, input, 1, scan, parse);
    size_t by_pieces = read_in_steps(head, input, 2 + input.length % 29, scan, parse);
    size_t whole = read_in_steps(head, input, SIZE_MAX, scan, parse);
    assert(by_bytes == whole && by_pieces == whole);
    return whole;
}

/* What we write of a head must read back as the same fields. */
static inline void check_fields_survive(const struct head *head)
{
    static struct head again;
    static struct buffer once;
    static struct buffer twice;
    once.length = twice.length = 0;
    write_fields(&once, head, 0);
    struct parse_error parse_error = parse_trailers(&again, buffer_span(&once));
    write_fields(&twice, &again, 0);
    assert(!parse_error.reason && span_equals(buffer_span(&once), buffer_span(&twice)));
}
