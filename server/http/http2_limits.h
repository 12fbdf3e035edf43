/* Rate limits on HTTP/2 frames that cost work but carry no message forward, such as pings, settings
 * and stream resets (RFC 9113 section 10.5). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* What the peer has spent of each budget; start with a zeroed one. Elapsed time and useful work
 * refund `resets` and `overhead`. `continuations` counts CONTINUATION frames in a row. */
struct http2_limits {
    unsigned resets, overhead, continuations;
    /* How many WINDOW_UPDATE frames our DATA frames still justify. The number does not expire,
     * since a peer may read long after we have sent. */
    uint64_t window_updates_due;
    int64_t since_ms;
};

/* These two return false once the peer has exceeded a limit. `type` is the frame's type. */
bool http2_limits_admit_frame(struct http2_limits *limits, uint8_t type, size_t length,
                              int64_t now_ms);
bool http2_limits_admit_reset(struct http2_limits *limits, int64_t now_ms);

void http2_limits_count_sent_data(struct http2_limits *limits, size_t length);
void http2_limits_count_finished_stream(struct http2_limits *limits);
