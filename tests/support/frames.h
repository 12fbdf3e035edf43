/* A test's side of HTTP/2, frame by frame. Of nghttp2 it uses only the compression of fields. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "tests/support/wire.h"

enum {
    WIDE_OPEN = 1 << 30,
    NO_FRAME = 255, /* the type of what is read at the end */
    ENDS = NGHTTP2_FLAG_END_STREAM,
};

struct frames {
    struct wire *wire;
    nghttp2_hd_deflater *deflater;
    nghttp2_hd_inflater *inflater;
    uint32_t next_id;
    bool has_ended; /* the stream whose head was read last */
};

/* Its text lasts as those of text() do. */
struct frame {
    uint8_t type, flags;
    uint32_t id;
    const char *text; /* its payload; for HEADERS, whole lines */
    size_t length;
    uint32_t number, error; /* a GOAWAY's last stream or a window's increment; any error code */
};

/* Each leaves closing `wire` to the caller. `window` is for each stream. */
struct frames frames_as_client(struct wire *wire, uint32_t window);
struct frames frames_as_server(struct wire *wire, uint32_t most_streams);
void frames_close(struct frames *frames);

bool frames_send(struct frames *frames, uint8_t type, uint8_t flags, uint32_t id, const char *data,
                 size_t length);
bool frames_send_number(struct frames *frames, uint8_t type, uint32_t id, uint32_t number);
void frames_send_goaway(struct frames *frames, uint32_t last_id);
void frames_send_data(struct frames *frames, uint32_t id, uint8_t flags, const char *data);
/* `lines` are "name: value\r\n", and go as they are. */
bool frames_send_fields(struct frames *frames, uint32_t id, uint8_t flags, const char *lines);

/* It answers settings, but not pings. */
struct frame frames_next(struct frames *frames);
/* Skips to a frame of that type. */
struct frame frames_await(struct frames *frames, uint8_t type);

/* Opens a stream, and returns its id. The names in `fields` may be in any case. */
uint32_t frames_ask(struct frames *frames, const char *method, const char *authority,
                    const char *path, const char *fields, uint8_t flags);
/* These skip what other streams get. The head is in HTTP/1's form. */
struct message frames_read_head(struct frames *frames, uint32_t id);
void frames_read_body(struct frames *frames, uint32_t id, struct message *reply);
struct message frames_read_reply(struct frames *frames, uint32_t id);
