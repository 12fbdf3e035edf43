#include "server/proxy/log_line.h"

#include <inttypes.h>
#include <time.h>

#include "server/io/address.h"

enum {
    TEXT_MAX = 4096
};

/* Adds text that a client chose, as one word. */
static void add_word(struct buffer *out, struct span text)
{
    if (text.length == 0)
        buffer_add_char(out, '-');
    for (size_t i = 0; i < text.length && i < TEXT_MAX; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c <= ' ' || c >= 0x7f || c == '"' || c == '\\')
            buffer_printf(out, "%%%02X", c);
        else
            buffer_add_char(out, text.data[i]);
    }
}

static const char *squid_result(const struct reply *reply)
{
    const struct outcome *outcome = &reply->outcome;
    if (outcome->handling == HANDLED_HERE)
        return reply->status == 403 || reply->status == 407 ? "TCP_DENIED" : "NONE";
    if (outcome->handling == HANDLED_TUNNEL)
        return "TCP_TUNNEL";
    if (outcome_is_hit(outcome))
        return outcome->collapsed ? "TCP_CF_HIT" : outcome->stale ? "TCP_STALE_HIT" : "TCP_MEM_HIT";
    if (outcome->stale)
        return "TCP_REFRESH_FAIL_OLD";
    if (outcome->forward_status == 304)
        return "TCP_REFRESH_UNMODIFIED";
    return outcome->handling == FORWARD_STALE ? "TCP_REFRESH_MODIFIED" : "TCP_MISS";
}

void log_write_line(struct buffer *out, const struct reply *reply, int64_t elapsed_us)
{
    const struct request *request = reply->request;
    struct timespec now;
    char address[INET6_ADDRSTRLEN];
    clock_gettime(CLOCK_REALTIME, &now);
    buffer_printf(out, "%lld.%03ld %6" PRId64 " %s %s/%03d %" PRIu64 " ", (long long)now.tv_sec,
                  now.tv_nsec / 1000000, elapsed_us / 1000,
                  address_format(request->caller.address, address), squid_result(reply),
                  reply->status, reply->body_bytes);
    add_word(out, request->head.method);
    buffer_add_char(out, ' ');
    add_word(out, buffer_span(&request->key));
    bool went_forward = reply->outcome.handling >= HANDLED_TUNNEL && !reply->outcome.collapsed;
    buffer_add(out, went_forward ? SPAN(" - HIER_DIRECT/") : SPAN(" - HIER_NONE/"));
    add_word(out, went_forward ? request->url.authority.host : SPAN(""));
    buffer_add(out, SPAN(" -\n"));
}
