/* An upstream that does not answer. Where we have something to fall back on, it gets less time than
 * a client will wait, and after one time-out, all workers stop waiting for it for a while. */
#pragma once

#include "server/io/loop.h"
#include "server/registry/figures.h"

enum {
    UPSTREAM_TIMEOUT_MS = 5000,
    /* Another request's time-out is no proof for a private copy or for a login. Those requests
     * still ask a silent upstream, but wait only this long. */
    SILENT_UPSTREAM_TIMEOUT_MS = 1000,
    UPSTREAM_SILENCE_MS = 15 * 1000,
};

static inline bool upstream_is_silent(const struct registry *registry)
{
    return loop_now_ms() < figures_of(registry)->silent_until_ms;
}

static inline void upstream_mark_silent(const struct registry *registry)
{
    figures_of(registry)->silent_until_ms = loop_now_ms() + UPSTREAM_SILENCE_MS;
}

static inline void upstream_mark_responsive(const struct registry *registry)
{
    figures_of(registry)->silent_until_ms = 0;
}
