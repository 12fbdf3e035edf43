/* The budgets of an HTTP/2 peer, and the rates at which they are refunded. */
#include "server/http/http2_limits.h"

#include <nghttp2/nghttp2.h>

enum {
    RESETS_MAX = 500,
    RESETS_PER_SECOND = 30,
    OVERHEAD_MAX = 1000,
    OVERHEAD_PER_SECOND = 100,
    /* A peer may legitimately answer a DATA frame with two window updates and a ping. */
    OVERHEAD_PER_DATA = 4,
    /* A peer may update the stream's and the connection's window each time its program reads. */
    DATA_PER_WINDOW_UPDATE = 128,
    CONTINUATIONS_MAX = 8,
};

static void refund(unsigned *spent, int64_t amount)
{
    *spent = amount < *spent ? *spent - (unsigned)amount : 0;
}

static void refund_for_elapsed_time(struct http2_limits *limits, int64_t now_ms)
{
    int64_t seconds = (now_ms - limits->since_ms) / 1000;
    limits->since_ms += seconds * 1000;
    refund(&limits->resets, seconds * RESETS_PER_SECOND);
    refund(&limits->overhead, seconds * OVERHEAD_PER_SECOND);
}

bool http2_limits_admit_frame(struct http2_limits *limits, uint8_t type, size_t length,
                              int64_t now_ms)
{
    if (type == NGHTTP2_CONTINUATION)
        return ++limits->continuations <= CONTINUATIONS_MAX;
    limits->continuations = 0;
    if (type == NGHTTP2_DATA && length > 0) {
        refund(&limits->overhead, OVERHEAD_PER_DATA);
        return true;
    }
    if (type == NGHTTP2_WINDOW_UPDATE && limits->window_updates_due > 0) {
        limits->window_updates_due--;
        return true;
    }
    refund_for_elapsed_time(limits, now_ms);
    return ++limits->overhead <= OVERHEAD_MAX;
}

bool http2_limits_admit_reset(struct http2_limits *limits, int64_t now_ms)
{
    refund_for_elapsed_time(limits, now_ms);
    return ++limits->resets <= RESETS_MAX;
}

void http2_limits_count_sent_data(struct http2_limits *limits, size_t length)
{
    refund(&limits->overhead, OVERHEAD_PER_DATA);
    limits->window_updates_due += 2 + length / DATA_PER_WINDOW_UPDATE;
}

void http2_limits_count_finished_stream(struct http2_limits *limits)
{
    refund(&limits->resets, 1);
    refund(&limits->overhead, 2 * (int64_t)OVERHEAD_PER_DATA);
}
