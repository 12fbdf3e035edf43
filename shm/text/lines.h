/* Reading a text file by lines, however it was saved: UTF-8 or UTF-16, with or without a byte order
 * mark, with LF, CRLF or CR, and plain or compressed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    LINE_LENGTH_MAX = 1024 * 1024
};

enum encoding {
    ENCODING_UNKNOWN,
    ENCODING_UTF8,
    ENCODING_UTF16_LE,
    ENCODING_UTF16_BE,
};

struct lines {
    /* The caller may read the fields of this first group. The rest are private. */
    char *line; /* UTF-8 and NUL-terminated; the caller may change it until the next call */
    size_t length;
    uint64_t number;
    uint64_t bytes_read; /* from the file itself, before any decompression */
    const char *error;   /* why reading ended early, at line `number` */

    struct unpacker *unpacker;
    enum encoding encoding;
    bool ended, after_cr;
    char *text; /* decoded to UTF-8; the bytes from `start` to `end` are yet to be returned */
    size_t start, end;
    unsigned char *raw; /* decompressed, but not yet decoded */
    size_t raw_length;
};

/* The caller still owns `fd`. If memory runs out, `error` is set. */
void lines_open(struct lines *lines, int fd);
void lines_close(struct lines *lines);

/* Reads the next line. Returns false at the end of the file, or with `error` set. */
bool lines_next(struct lines *lines);
