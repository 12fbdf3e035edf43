/* Detects the compression format of the input, and drives zlib, liblzma or libzstd. */
#include "shm/text/unpack.h"

#include <errno.h>
#include <lzma.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "shm/base/sizes.h"

enum {
    MAGIC_MAX = 6,
    GZIP_WINDOW_BITS = MAX_WBITS + 16,
    XZ_MEMORY_MAX = 1 << 30,
    /* Fed input comes from the network, for many clients at once, so its limit is lower. A file
     * made with "xz -9" needs about half of the limit. */
    XZ_FED_MEMORY_MAX = 128 << 20,
};

struct output {
    unsigned char *data;
    size_t room, length;
};

/* Decompresses some of the buffered input into `out`. Returns false if the input is damaged. */
typedef bool unpack_step(struct unpacker *unpacker, struct output *out);

struct unpacker {
    int fd;
    unpack_step *step;
    bool file_ended;
    bool is_whole; /* a compressed stream has just ended, so the input may end here */
    uint64_t position;
    z_stream gzip;
    lzma_stream xz;
    ZSTD_DStream *zstd;
    const char *fed; /* input from unpacker_feed() that is not yet in `input` */
    size_t fed_length;
    bool feed_ended;
    size_t start, end;
    unsigned char input[64 * 1024];
};

static bool step_plain(struct unpacker *unpacker, struct output *out)
{
    size_t held = unpacker->end - unpacker->start;
    out->length = held < out->room ? held : out->room;
    memcpy(out->data, unpacker->input + unpacker->start, out->length);
    unpacker->start += out->length;
    return unpacker->is_whole = true;
}

/* Concatenated gzip files form a valid file with several members, so the decoder is reset after
 * each member. */
static bool step_gzip(struct unpacker *unpacker, struct output *out)
{
    z_stream *stream = &unpacker->gzip;
    if (unpacker->is_whole && (unpacker->start == unpacker->end || inflateReset(stream) != Z_OK))
        return unpacker->start == unpacker->end;
    stream->next_in = unpacker->input + unpacker->start;
    stream->avail_in = (uInt)(unpacker->end - unpacker->start);
    stream->next_out = out->data;
    stream->avail_out = (uInt)out->room;
    int result = inflate(stream, Z_NO_FLUSH);
    unpacker->start = unpacker->end - stream->avail_in;
    out->length = out->room - stream->avail_out;
    unpacker->is_whole = result == Z_STREAM_END;
    return result == Z_OK || result == Z_STREAM_END || result == Z_BUF_ERROR;
}

static bool step_xz(struct unpacker *unpacker, struct output *out)
{
    lzma_stream *stream = &unpacker->xz;
    stream->next_in = unpacker->input + unpacker->start;
    stream->avail_in = unpacker->end - unpacker->start;
    stream->next_out = out->data;
    stream->avail_out = out->room;
    lzma_ret result = lzma_code(stream, unpacker->file_ended ? LZMA_FINISH : LZMA_RUN);
    unpacker->start = unpacker->end - stream->avail_in;
    out->length = out->room - stream->avail_out;
    unpacker->is_whole = result == LZMA_STREAM_END;
    return result == LZMA_OK || result == LZMA_STREAM_END || result == LZMA_BUF_ERROR;
}

static bool step_zstd(struct unpacker *unpacker, struct output *out)
{
    if (unpacker->is_whole && unpacker->start == unpacker->end)
        return true;
    ZSTD_inBuffer from = {.src = unpacker->input, .size = unpacker->end, .pos = unpacker->start};
    ZSTD_outBuffer to = {.dst = out->data, .size = out->room};
    size_t result = ZSTD_decompressStream(unpacker->zstd, &to, &from);
    unpacker->start = from.pos;
    out->length = to.pos;
    unpacker->is_whole = result == 0;
    return !ZSTD_isError(result);
}

static bool begins_with(const struct unpacker *unpacker, const char *magic)
{
    return unpacker->end >= strlen(magic) && memcmp(unpacker->input, magic, strlen(magic)) == 0;
}

/* Chooses the decoder by the input's magic number. Returns NULL, or what is wrong. */
static const char *choose_step(struct unpacker *unpacker)
{
    bool ready = true;
    unpacker->step = step_plain;
    if (begins_with(unpacker, "\x1f\x8b")) {
        unpacker->step = step_gzip;
        ready = inflateInit2(&unpacker->gzip, GZIP_WINDOW_BITS) == Z_OK;
    } else if (begins_with(unpacker, "\xfd\x37zXZ")) {
        unpacker->step = step_xz;
        uint64_t memory_max = unpacker->fd < 0 ? XZ_FED_MEMORY_MAX : XZ_MEMORY_MAX;
        ready = lzma_stream_decoder(&unpacker->xz, memory_max, LZMA_CONCATENATED) == LZMA_OK;
    } else if (begins_with(unpacker, "\x28\xb5\x2f\xfd") || begins_with(unpacker, "P*M\x18")) {
        unpacker->step = step_zstd;
        ready = (unpacker->zstd = ZSTD_createDStream()) != NULL;
    } else if (begins_with(unpacker, "PK\x03\x04") || begins_with(unpacker, "BZh91A")) {
        return "it is packed with zip or bzip2; unpack it first, or use gzip, xz or zstd";
    }
    return ready ? NULL : strerror(ENOMEM);
}

static ssize_t take_input(struct unpacker *unpacker, void *out, size_t room)
{
    if (unpacker->fd >= 0)
        return read(unpacker->fd, out, room);
    size_t length = unpacker->fed_length < room ? unpacker->fed_length : room;
    memcpy(out, unpacker->fed, length);
    unpacker->fed += length;
    unpacker->fed_length -= length;
    return (ssize_t)length;
}

static bool awaits_feeding(const struct unpacker *unpacker)
{
    return unpacker->fd < 0 && unpacker->fed_length == 0 && !unpacker->feed_ended;
}

void unpacker_feed(struct unpacker *unpacker, const void *data, size_t length)
{
    unpacker->fed = data;
    unpacker->fed_length = length;
    unpacker->feed_ended = length == 0;
}

static const char *refill(struct unpacker *unpacker)
{
    if (unpacker->step)
        unpacker->start = unpacker->end = 0;
    ssize_t got = take_input(unpacker, unpacker->input + unpacker->end,
                             sizeof unpacker->input - unpacker->end);
    if (got < 0)
        return errno == EINTR ? NULL : strerror(errno);
    unpacker->file_ended = got == 0;
    unpacker->end += (size_t)got;
    unpacker->position += (size_t)got;
    bool has_magic = unpacker->end >= MAGIC_MAX || unpacker->file_ended;
    return !unpacker->step && has_magic ? choose_step(unpacker) : NULL;
}

size_t unpacker_read(struct unpacker *unpacker, void *out, size_t room, const char **error)
{
    struct output output = {.data = out, .room = room};
    while (!*error && output.length == 0) {
        if (!unpacker->file_ended && (!unpacker->step || unpacker->start == unpacker->end)) {
            if (awaits_feeding(unpacker))
                break;
            *error = refill(unpacker);
        } else if (!unpacker->step(unpacker, &output)) {
            *error = "the compressed data is damaged";
        } else if (output.length == 0 && unpacker->file_ended) {
            *error = unpacker->is_whole ? NULL : "the compressed data is cut short";
            break;
        }
    }
    return *error ? 0 : output.length;
}

struct unpacker *unpacker_open(int fd)
{
    struct unpacker *unpacker = calloc(1, sizeof *unpacker);
    if (unpacker)
        unpacker->fd = fd;
    return unpacker;
}

void unpacker_close(struct unpacker *unpacker)
{
    if (!unpacker)
        return;
    inflateEnd(&unpacker->gzip);
    lzma_end(&unpacker->xz);
    ZSTD_freeDStream(unpacker->zstd);
    free(unpacker);
}

size_t unpacker_window_size(const struct unpacker *unpacker)
{
    if (unpacker->step == step_xz)
        return size_in_memory(lzma_memusage(&unpacker->xz));
    return ZSTD_sizeof_DStream(unpacker->zstd);
}

uint64_t unpacker_position(const struct unpacker *unpacker)
{
    return unpacker->position;
}
