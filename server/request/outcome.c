#include "server/request/outcome.h"

#include <inttypes.h>

#include "server/request/context.h"

static const char *const parameters[] = {
    [HANDLED_HIT] = "hit",
    [HANDLED_TUNNEL] = "fwd=bypass",
    [FORWARD_BYPASS] = "fwd=bypass",
    [FORWARD_METHOD] = "fwd=method",
    [FORWARD_URI_MISS] = "fwd=uri-miss",
    [FORWARD_VARY_MISS] = "fwd=vary-miss",
    [FORWARD_REQUEST] = "fwd=request",
    [FORWARD_STALE] = "fwd=stale",
    [FORWARD_PARTIAL] = "fwd=partial",
};

void outcome_write_field(struct buffer *out, const struct outcome *outcome)
{
    if (outcome->handling == HANDLED_HERE)
        return;
    buffer_add(out, SPAN("Cache-Status: cachectl; "));
    buffer_add_text(out, parameters[outcome->handling]);
    if (outcome->forward_status)
        buffer_printf(out, "; fwd-status=%d", outcome->forward_status);
    if (outcome->stale)
        buffer_printf(out, "; ttl=%" PRId64, outcome->ttl);
    if (outcome->stored)
        buffer_add(out, SPAN("; stored"));
    if (outcome->collapsed)
        buffer_add(out, SPAN("; collapsed"));
    if (outcome->detail)
        buffer_printf(out, "; detail=%s", outcome->detail);
    buffer_add(out, SPAN("\r\n"));
}

void outcome_count(const struct outcome *outcome)
{
    if (outcome_is_hit(outcome))
        proxy_count(COUNT_hits, 1);
    else if (outcome->handling == HANDLED_TUNNEL)
        proxy_count(COUNT_tunnels, !outcome->error_type);
    else if (outcome->handling != HANDLED_HERE)
        proxy_count(COUNT_misses, 1);
    if (outcome->collapsed)
        proxy_count(COUNT_collapsed, 1);
    if (outcome->stale)
        proxy_count(COUNT_stale_hits, 1);
    if (outcome->error_type)
        proxy_count(COUNT_errors, 1);
}
