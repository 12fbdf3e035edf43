/* Timeouts for an upstream that does not answer. Where a stored copy can stand in, the upstream
 * gets less time than a client will wait. After one timeout the upstream counts as silent for a
 * while, and no worker waits for it. */
#pragma once

#include "server/io/loop.h"
#include "server/registry/figures.h"

enum {
    UPSTREAM_TIMEOUT_MS = 5000,
    /* Another request's timeout is not enough to serve a private copy, or to answer a ping or a
     * request for a token. Those requests still ask a silent upstream, but wait only this long. */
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
