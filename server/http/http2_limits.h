/* What a peer may make us do that brings no message on (RFC 9113 section 10.5). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Zeroed, nothing is spent. Time and useful work earn back what has been. */
struct http2_limits {
    unsigned resets, overhead, continuations;
    uint64_t window_updates_due; /* saved up, since a peer may read long after we have sent */
    int64_t since_ms;
};

/* These two return false once the peer has gone too far. `type` is a frame's. */
bool http2_limits_admit_frame(struct http2_limits *limits, uint8_t type, size_t length,
                              int64_t now_ms);
bool http2_limits_admit_reset(struct http2_limits *limits, int64_t now_ms);

void http2_limits_note_sent_data(struct http2_limits *limits, size_t length);
void http2_limits_note_finished_stream(struct http2_limits *limits);
