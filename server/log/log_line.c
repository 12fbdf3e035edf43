/* The three formats of the access log, and the escaping of what clients have sent. */
#include "server/log/log_line.h"

#include <inttypes.h>

#include "server/io/address.h"
#include "server/log/access_log.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

enum {
    TEXT_MAX = 4096 /* a text from a client is cut after this many bytes, before escaping */
};

/* A line has at most five such texts, and escaping makes three bytes of one. */
static_assert(5 * 3 * TEXT_MAX + 1024 < LOG_BATCH_MAX, "a line must fit in a batch");

/* What all the formats need. */
struct line {
    const struct reply *reply;
    struct timespec now;
    int64_t elapsed_us;
    char client[INET6_ADDRSTRLEN];
    struct span url, user;
};

/* Appends text that a client chose, percent-encoded so that it stays one word or, if `quoted`, fits
 * between quotes. Empty text becomes "-". */
static void add_text(struct buffer *out, struct span text, bool quoted)
{
    if (text.length == 0)
        buffer_add_char(out, '-');
    for (size_t i = 0; i < text.length && i < TEXT_MAX; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c < (quoted ? ' ' : '!') || c >= 0x7f || c == '"' || c == '\\')
            buffer_printf(out, "%%%02X", c);
        else
            buffer_add_char(out, text.data[i]);
    }
}

static void add_word(struct buffer *out, const char *before, struct span text)
{
    buffer_add_text(out, before);
    add_text(out, text, false);
}

static void add_quoted(struct buffer *out, const char *before, struct span text)
{
    buffer_printf(out, "%s\"", before);
    add_text(out, text, true);
    buffer_add_char(out, '"');
}

struct span log_shown_url(const struct request *request, struct span url, struct buffer *space)
{
    bool is_private = request_came_by_tunnel(request) ||
                      (request_may_be_inspected(request) && request->url.secure && !request->site);
    if (!is_private || proxy.config->inspect.show_queries || !span_contains(url, '?'))
        return url;
    space->length = 0;
    buffer_add(space, span_cut(&url, '?'));
    buffer_printf(space, "?hidden-%012" PRIx64, segment_hash(proxy.segment, bytes_of(url)) >> 16);
    return buffer_span(space);
}

/* Returns the result code that Squid would log, so that tools for Squid's logs can read ours. */
static const char *squid_result(const struct reply *reply)
{
    const struct outcome *outcome = &reply->outcome;
    if (outcome->error_type && (reply->status == 403 || reply->status == 407))
        return "TCP_DENIED";
    if (outcome->handling == HANDLED_HERE || outcome->handling == HANDLED_TUNNEL)
        return outcome->handling == HANDLED_HERE ? "NONE" : "TCP_TUNNEL";
    if (outcome_is_hit(outcome))
        return outcome->collapsed         ? "TCP_CF_HIT"
               : outcome->stale           ? "TCP_STALE_HIT"
               : outcome->from_lower_tier ? "TCP_HIT"
                                          : "TCP_MEM_HIT";
    if (outcome->served_on_error)
        return "TCP_REFRESH_FAIL_OLD";
    if (outcome->forward_status == 304)
        return "TCP_REFRESH_UNMODIFIED";
    if (outcome->handling != FORWARD_STALE)
        return "TCP_MISS";
    bool failed =
        outcome->error_type || reply->status == 0 || reply->status == 429 || reply->status >= 500;
    return failed ? "TCP_REFRESH_FAIL_ERR" : "TCP_REFRESH_MODIFIED";
}

/* Appends Squid's hierarchy code, and the server that the request was sent to. */
static void add_route(struct buffer *out, const struct reply *reply)
{
    const struct outcome *outcome = &reply->outcome;
    const struct next_hop *hop = &outcome->next_hop;
    char address[INET6_ADDRSTRLEN];
    if (outcome->handling < HANDLED_TUNNEL || outcome_is_hit(outcome) || hop->kind == NEXT_NOBODY)
        buffer_add(out, SPAN(" HIER_NONE/-"));
    else if (hop->kind == NEXT_ORIGIN)
        add_word(out, " HIER_DIRECT/", reply->request->url.authority.host);
    else
        buffer_printf(
            out, " %s/%s",
            hop->kind == NEXT_PARENT ? "FIRSTUP_PARENT"
            : outcome->hit_elsewhere ? "SIBLING_HIT"
                                     : "CARP",
            IN6_IS_ADDR_UNSPECIFIED(&hop->address) ? "-" : address_format(hop->address, address));
}

static void write_squid(struct buffer *out, const struct line *line)
{
    const struct reply *reply = line->reply;
    buffer_printf(out, "%lld.%03ld %6" PRId64 " %s %s/%03d %" PRIu64, (long long)line->now.tv_sec,
                  line->now.tv_nsec / 1000000, line->elapsed_us / 1000, line->client,
                  squid_result(reply), reply->status, reply_delivered_bytes(reply, true));
    add_word(out, " ", reply->request->head.method);
    add_word(out, " ", line->url);
    add_word(out, " ", line->user);
    add_route(out, reply);
    buffer_add(out, SPAN(" -"));
}

static const char *protocol_of(const struct head *head)
{
    return head->is_http2 ? "HTTP/2.0" : head->minor_version ? "HTTP/1.1" : "HTTP/1.0";
}

/* Returns the Referer without any "user:password@", using the empty buffer `shown` if need be.
 * Browsers leave the login out themselves, but some other clients do not. */
static struct span referer_without_login(const struct head *head, struct buffer *shown)
{
    struct span referer = head_value(head, FIELD_REFERER);
    struct span rest = referer;
    span_cut(&rest, ':');
    if (!span_skip(&rest, SPAN("//")))
        return referer;
    buffer_add(shown, span_first(referer, referer.length - rest.length));
    while (span_find(rest, '@') < span_find(rest, '/'))
        span_cut(&rest, '@');
    buffer_add(shown, rest);
    return buffer_span(shown);
}

static void write_combined(struct buffer *out, const struct line *line)
{
    const struct head *head = &line->reply->request->head;
    struct tm local;
    char date[40];
    strftime(date, sizeof date, "%d/%b/%Y:%H:%M:%S %z", localtime_r(&line->now.tv_sec, &local));
    buffer_add_text(out, line->client);
    add_word(out, " - ", line->user);
    buffer_printf(out, " [%s]", date);
    add_word(out, " \"", head->method);
    add_word(out, " ", line->url);
    buffer_printf(out, " %s\" %03d %" PRIu64, protocol_of(head), line->reply->status,
                  reply_delivered_bytes(line->reply, true));
    SCRATCH_BUFFER(referer);
    SCRATCH_BUFFER(shown_referer);
    add_quoted(
        out, " ",
        log_shown_url(line->reply->request, referer_without_login(head, referer), shown_referer));
    add_quoted(out, " ", head_value(head, FIELD_USER_AGENT));
}

static void write_json(struct buffer *out, const struct line *line)
{
    const struct reply *reply = line->reply;
    const char *reason = reply->outcome.error_type
                             ? proxy_error_name(reply->outcome.error_type)
                             : uncacheable_name(reply->outcome.uncacheable_reason);
    buffer_printf(out, "{\"time\":%lld.%03ld,\"client\":\"%s\"", (long long)line->now.tv_sec,
                  line->now.tv_nsec / 1000000, line->client);
    add_quoted(out, ",\"user\":", line->user);
    add_quoted(out, ",\"method\":", reply->request->head.method);
    add_quoted(out, ",\"url\":", line->url);
    buffer_printf(out,
                  ",\"status\":%d,\"bytes\":%" PRIu64 ",\"duration_us\":%" PRId64
                  ",\"result\":\"%s\",\"reason\":\"%s\"",
                  reply->status, reply_delivered_bytes(reply, true), line->elapsed_us,
                  squid_result(reply), reason ? reason : "-");
    add_quoted(out, ",\"user_agent\":", head_value(&reply->request->head, FIELD_USER_AGENT));
    buffer_printf(out, ",\"protocol\":\"%s\"}", protocol_of(&reply->request->head));
}

void log_write_line(struct buffer *out, const struct reply *reply, int64_t elapsed_us)
{
    static void (*const writers[])(struct buffer *, const struct line *) = {
        [LOG_SQUID] = write_squid, [LOG_COMBINED] = write_combined, [LOG_JSON] = write_json};
    SCRATCH_BUFFER(url);
    SCRATCH_BUFFER(shown_url);
    const struct request *request = reply->request;
    struct line line = {.reply = reply,
                        .elapsed_us = elapsed_us,
                        .url = buffer_span(&request->key),
                        .user = span_from(request->client.user ? request->client.user : "")};
    /* The key serves as the URL, unless a rule has rewritten the key. */
    if (request->rule->key && request->method != METHOD_CONNECT) {
        url_write(url, &request->url);
        line.url = buffer_span(url);
    }
    line.url = log_shown_url(request, line.url, shown_url);
    clock_gettime(CLOCK_REALTIME, &line.now);
    address_format(request->client.address, line.client);
    size_t format = proxy.config->server.access_log_format;
    ASSERT(format < sizeof writers / sizeof *writers);
    writers[format](out, &line);
    buffer_add_char(out, '\n');
}
