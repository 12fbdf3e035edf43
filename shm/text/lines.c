/* Splits a file into lines: decompresses it, decodes it to UTF-8, and unifies its line ends. */
#include "shm/text/lines.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "shm/text/unpack.h"

enum {
    RAW_SIZE = 64 * 1024,
    TEXT_SIZE = LINE_LENGTH_MAX + 2 * RAW_SIZE,
    DETECTION_SIZE = 4,
};

void lines_open(struct lines *lines, int fd)
{
    *lines = (struct lines){
        .unpacker = unpacker_open(fd), .text = malloc(TEXT_SIZE), .raw = malloc(RAW_SIZE)};
    if (!lines->unpacker || !lines->text || !lines->raw)
        lines->error = strerror(ENOMEM);
}

void lines_close(struct lines *lines)
{
    unpacker_close(lines->unpacker);
    free(lines->text);
    free(lines->raw);
}

static void drop_raw(struct lines *lines, size_t length)
{
    lines->raw_length -= length;
    memmove(lines->raw, lines->raw + length, lines->raw_length);
}

static bool skip_byte_order_mark(struct lines *lines, const char *mark)
{
    bool found = lines->raw_length >= strlen(mark) && memcmp(lines->raw, mark, strlen(mark)) == 0;
    if (found)
        drop_raw(lines, strlen(mark));
    return found;
}

/* UTF-16 without a byte order mark is recognised by the zero bytes of two ASCII characters. */
static void detect_encoding(struct lines *lines)
{
    const unsigned char *raw = lines->raw;
    bool enough = lines->raw_length >= DETECTION_SIZE;
    if (skip_byte_order_mark(lines, "\xff\xfe") ||
        (enough && raw[0] && !raw[1] && raw[2] && !raw[3]))
        lines->encoding = ENCODING_UTF16_LE;
    else if (skip_byte_order_mark(lines, "\xfe\xff") ||
             (enough && !raw[0] && raw[1] && !raw[2] && raw[3]))
        lines->encoding = ENCODING_UTF16_BE;
    else
        lines->encoding = ENCODING_UTF8;
}

static void put_character(struct lines *lines, uint32_t code)
{
    static const uint32_t leads[] = {0x00, 0xc0, 0xe0, 0xf0};
    unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    lines->text[lines->end++] = (char)(leads[more] | code >> 6 * more);
    while (more-- > 0)
        lines->text[lines->end++] = (char)(0x80 | (code >> 6 * more & 0x3f));
}

static uint32_t unit_at(const struct lines *lines, size_t at)
{
    uint32_t first = lines->raw[at];
    uint32_t second = lines->raw[at + 1];
    return lines->encoding == ENCODING_UTF16_LE ? second << 8 | first : first << 8 | second;
}

static void decode_utf16(struct lines *lines)
{
    size_t at = 0;
    for (; at + 2 <= lines->raw_length; at += 2) {
        uint32_t code = unit_at(lines, at);
        if (code >> 10 == 0xd800 >> 10) {
            if (at + 4 > lines->raw_length)
                break;
            if (unit_at(lines, at + 2) >> 10 == 0xdc00 >> 10) {
                at += 2;
                code = 0x10000 + ((code & 0x3ff) << 10 | (unit_at(lines, at) & 0x3ff));
            }
        }
        put_character(lines, code);
    }
    drop_raw(lines, at);
}

/* Turns CRLF and CR into LF in `text`, starting at the offset `from`. */
static void unify_line_ends(struct lines *lines, size_t from)
{
    if (!lines->after_cr && !memchr(lines->text + from, '\r', lines->end - from))
        return;
    size_t kept = from;
    for (size_t at = from; at < lines->end; at++) {
        char c = lines->text[at];
        if (c == '\r')
            lines->text[kept++] = '\n';
        else if (c != '\n' || !lines->after_cr)
            lines->text[kept++] = c;
        lines->after_cr = c == '\r';
    }
    lines->end = kept;
}

static void refill(struct lines *lines)
{
    size_t got = unpacker_read(lines->unpacker, lines->raw + lines->raw_length,
                               RAW_SIZE - lines->raw_length, &lines->error);
    lines->ended = got == 0;
    lines->raw_length += got;
    lines->bytes_read = unpacker_position(lines->unpacker);
    if (lines->encoding == ENCODING_UNKNOWN) {
        if (lines->raw_length < DETECTION_SIZE && !lines->ended)
            return;
        detect_encoding(lines);
    }
    size_t unfinished = lines->end - lines->start;
    memmove(lines->text, lines->text + lines->start, unfinished);
    lines->start = 0;
    lines->end = unfinished;
    if (lines->encoding == ENCODING_UTF8) {
        memcpy(lines->text + lines->end, lines->raw, lines->raw_length);
        lines->end += lines->raw_length;
        lines->raw_length = 0;
    } else {
        decode_utf16(lines);
    }
    unify_line_ends(lines, unfinished);
}

static void take_line(struct lines *lines, size_t length)
{
    lines->line = lines->text + lines->start;
    lines->length = length;
    lines->line[length] = '\0';
    lines->start += length + (lines->start + length < lines->end);
    /* A UTF-8 byte order mark is dropped from any line, because people concatenate files that each
     * begin with one. */
    if (length >= 3 && memcmp(lines->line, "\xef\xbb\xbf", 3) == 0) {
        lines->line += 3;
        lines->length -= 3;
    }
}

bool lines_next(struct lines *lines)
{
    lines->number += !lines->error;
    while (!lines->error) {
        const char *start = lines->text + lines->start;
        size_t held = lines->end - lines->start;
        const char *end = held ? memchr(start, '\n', held) : NULL;
        size_t length = end ? (size_t)(end - start) : held;
        if (length > LINE_LENGTH_MAX) {
            lines->error = "the line is longer than 1 MiB";
        } else if (end || (lines->ended && held > 0)) {
            take_line(lines, length);
            return true;
        } else if (lines->ended) {
            break;
        } else {
            refill(lines);
        }
    }
    return false;
}
