#include "tests/support/frames.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/support/text.h"

enum {
    HEAD_SIZE = 9,
    PAYLOAD_MAX = 16384,
};

static void put_number(void *out, size_t size, size_t number)
{
    for (unsigned char *bytes = out; size-- > 0; number >>= 8)
        bytes[size] = (unsigned char)number;
}

static uint32_t number_at(const void *data, size_t size)
{
    uint32_t number = 0;
    for (const unsigned char *byte = data; size-- > 0; byte++)
        number = number << 8 | *byte;
    return number;
}

bool frames_send(struct frames *frames, uint8_t type, uint8_t flags, uint32_t id, const char *data,
                 size_t length)
{
    char frame[HEAD_SIZE + PAYLOAD_MAX];
    put_number(frame, 3, length);
    put_number(frame + 3, 2, (size_t)type << 8 | flags);
    put_number(frame + 5, 4, id);
    memcpy(frame + HEAD_SIZE, data, length);
    return wire_send_bytes(frames->wire, frame, HEAD_SIZE + length);
}

bool frames_send_number(struct frames *frames, uint8_t type, uint32_t id, uint32_t number)
{
    char payload[4];
    put_number(payload, sizeof payload, number);
    return frames_send(frames, type, 0, id, payload, sizeof payload);
}

void frames_send_goaway(struct frames *frames, uint32_t last_id)
{
    char payload[8] = {0};
    put_number(payload, 4, last_id);
    frames_send(frames, NGHTTP2_GOAWAY, 0, 0, payload, sizeof payload);
}

void frames_send_data(struct frames *frames, uint32_t id, uint8_t flags, const char *data)
{
    frames_send(frames, NGHTTP2_DATA, flags, id, data, strlen(data));
}

static struct frames frames_open(struct wire *wire, uint16_t setting, uint32_t value)
{
    struct frames frames = {wire, .next_id = 1};
    char payload[6];
    put_number(payload, 2, setting);
    put_number(payload + 2, 4, value);
    require(nghttp2_hd_deflate_new(&frames.deflater, 4096) == 0 &&
                nghttp2_hd_inflate_new(&frames.inflater) == 0,
            "HPACK");
    frames_send(&frames, NGHTTP2_SETTINGS, 0, 0, payload, sizeof payload);
    frames_send_number(&frames, NGHTTP2_WINDOW_UPDATE, 0, WIDE_OPEN);
    return frames;
}

struct frames frames_as_client(struct wire *wire, uint32_t window)
{
    wire_send(wire, NGHTTP2_CLIENT_MAGIC);
    return frames_open(wire, NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, window);
}

struct frames frames_as_server(struct wire *wire, uint32_t most_streams)
{
    require(strcmp(wire_read(wire, NGHTTP2_CLIENT_MAGIC_LEN), NGHTTP2_CLIENT_MAGIC) == 0,
            "the preface of HTTP/2");
    return frames_open(wire, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, most_streams);
}

void frames_close(struct frames *frames)
{
    nghttp2_hd_deflate_del(frames->deflater);
    nghttp2_hd_inflate_del(frames->inflater);
}

bool frames_send_fields(struct frames *frames, uint32_t id, uint8_t flags, const char *lines)
{
    nghttp2_nv *fields = text_keep(calloc(count_in(lines, "\r\n") + 1, sizeof *fields));
    size_t count = 0;
    for (char *line = text("%s", lines), *end; (end = strstr(line, "\r\n")); line = end + 2) {
        char *value = strstr(line, ": ") + 2;
        fields[count++] = (nghttp2_nv){(uint8_t *)line, (uint8_t *)value,
                                       (size_t)(value - line) - 2, (size_t)(end - value)};
    }
    size_t room = nghttp2_hd_deflate_bound(frames->deflater, fields, count);
    void *block = text_keep(malloc(room));
    size_t left = (size_t)nghttp2_hd_deflate_hd(frames->deflater, block, room, fields, count);
    uint8_t type = NGHTTP2_HEADERS;
    const char *rest = block;
    for (; left > PAYLOAD_MAX; left -= PAYLOAD_MAX, rest += PAYLOAD_MAX) {
        frames_send(frames, type, flags, id, rest, PAYLOAD_MAX);
        type = NGHTTP2_CONTINUATION;
        flags = 0;
    }
    return frames_send(frames, type, flags | NGHTTP2_FLAG_END_HEADERS, id, rest, left);
}

static char *read_exactly(struct wire *wire, size_t length)
{
    char *all = text_keep(calloc(length + 1, 1));
    const char *data;
    for (size_t have = 0, got; have < length; have += got) {
        if ((got = wire_read_some(wire, length - have, &data)) == 0)
            return NULL;
        memcpy(all + have, data, got);
    }
    return all;
}

static const char *inflate_fields(struct frames *frames, const void *block, size_t length)
{
    const uint8_t *rest = block;
    const char *lines = "";
    for (int flags = 0; !(flags & NGHTTP2_HD_INFLATE_FINAL);) {
        nghttp2_nv field;
        ssize_t used = nghttp2_hd_inflate_hd2(frames->inflater, &field, &flags, rest, length, true);
        require(used >= 0, "a sound block of fields");
        rest += used;
        length -= (size_t)used;
        if (flags & NGHTTP2_HD_INFLATE_EMIT)
            lines = text("%s%s: %s\r\n", lines, field.name, field.value);
    }
    nghttp2_hd_inflate_end_headers(frames->inflater);
    return lines;
}

struct frame frames_next(struct frames *frames)
{
    const char *head = read_exactly(frames->wire, HEAD_SIZE);
    const char *payload = head ? read_exactly(frames->wire, number_at(head, 3)) : NULL;
    if (!payload)
        return (struct frame){NO_FRAME, .text = ""};
    struct frame frame = {(uint8_t)head[3], (uint8_t)head[4], number_at(head + 5, 4), payload,
                          number_at(head, 3)};
    frame.number = frame.length >= 4 ? number_at(payload, 4) : 0;
    frame.error = frame.type == NGHTTP2_GOAWAY ? number_at(payload + 4, 4) : frame.number;
    if (frame.type == NGHTTP2_HEADERS)
        frame.text = inflate_fields(frames, payload, frame.length);
    if (frame.type == NGHTTP2_SETTINGS && !frame.flags)
        frames_send(frames, NGHTTP2_SETTINGS, NGHTTP2_FLAG_ACK, 0, "", 0);
    return frame;
}

struct frame frames_await(struct frames *frames, uint8_t type)
{
    struct frame frame;
    while ((frame = frames_next(frames)).type != type && frame.type != NO_FRAME)
        continue;
    return frame;
}

uint32_t frames_ask(struct frames *frames, const char *method, const char *authority,
                    const char *path, const char *fields, uint8_t flags)
{
    char *lines = text("%s", fields);
    for (char *at = lines; *at; at += *at == ':' ? strcspn(at, "\n") : 1)
        *at = (char)tolower(*at);
    frames_send_fields(frames, frames->next_id, flags,
                       text(":method: %s\r\n:authority: %s\r\n%s%s", method, authority,
                            *path ? text(":scheme: http\r\n:path: %s\r\n", path) : "", lines));
    frames->next_id += 2;
    return frames->next_id - 2;
}

/* NO_FRAME once nothing more will come for it. */
static struct frame next_of_stream(struct frames *frames, uint32_t id)
{
    struct frame frame = frames_next(frames);
    while (frame.type != NO_FRAME && !(frame.type == NGHTTP2_GOAWAY && frame.number < id) &&
           !(frame.id == id && frame.type <= NGHTTP2_RST_STREAM))
        frame = frames_next(frames);
    frame.type = frame.type > NGHTTP2_HEADERS ? NO_FRAME : frame.type;
    frames->has_ended = frame.type != NO_FRAME && frame.flags & ENDS;
    return frame;
}

struct message frames_read_head(struct frames *frames, uint32_t id)
{
    struct message reply = {.head = "", .body = "", .trailers = "", .interim = ""};
    struct frame frame = next_of_stream(frames, id);
    if (frame.type == NGHTTP2_HEADERS) {
        reply.head = text("HTTP/2%s", frame.text + strlen(":status:"));
        reply.status = (int)strtol(frame.text + strlen(":status:"), NULL, 10);
    }
    return reply;
}

void frames_read_body(struct frames *frames, uint32_t id, struct message *reply)
{
    char *body;
    FILE *out = open_memstream(&body, &reply->length);
    for (struct frame frame = {0}; reply->status && !frames->has_ended && frame.type != NO_FRAME;) {
        frame = next_of_stream(frames, id);
        if (frame.type == NGHTTP2_DATA)
            fwrite(frame.text, 1, frame.length, out);
        else if (frame.type == NGHTTP2_HEADERS)
            reply->trailers = frame.text;
    }
    fclose(out);
    reply->body = text_keep(body);
    reply->complete = frames->has_ended;
}

struct message frames_read_reply(struct frames *frames, uint32_t id)
{
    struct message reply = frames_read_head(frames, id);
    frames_read_body(frames, id, &reply);
    return reply;
}
