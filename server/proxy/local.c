#include "server/proxy/local.h"

#include <inttypes.h>

#include "server/cache/invalidate.h"
#include "server/config/assets.h"
#include "server/io/memory.h"
#include "server/log/metrics.h"
#include "server/proxy/instructions.h"
#include "server/proxy/page.h"
#include "server/request/context.h"

static void on_purge_timer(struct timer *timer)
{
    task_defer(&CONTAINER_OF(timer, struct local_purge, timer)->reply->downstream->task);
}

void local_purge_begin(struct local_purge *purge, struct reply *reply)
{
    *purge = (struct local_purge){.reply = reply, .timer.fire = on_purge_timer};
    invalidate_url(&purge->purge, &reply->request->url);
}

bool local_purge_answer(struct local_purge *purge)
{
    enum {
        LOOK_AGAIN_MS = 2
    };
    enum purge_state state = purge_state(&purge->purge, PURGE_TIMEOUT_MS);
    struct buffer body = {0};
    struct failure failure;
    if (state == PURGE_PENDING) {
        timer_start(&purge->timer, LOOK_AGAIN_MS);
    } else if (state == PURGE_UNLOGGED) {
        fail_with(&failure, 503, ERROR_PROXY_INTERNAL_ERROR, "For now " PURGE_UNLOGGED_TEXT);
        page_send_failure(purge->reply, &failure);
    } else {
        buffer_printf(&body, "purged %" PRIu64 "\n", purge->purge.removed);
        page_send(purge->reply, &(struct page){.status = 200, .body = buffer_span(&body)});
    }
    buffer_free(&body);
    return state != PURGE_PENDING;
}

static void answer_trace(struct reply *reply)
{
    const struct head *head = &reply->request->head;
    struct buffer body = {0};
    buffer_printf(&body, "TRACE %.*s HTTP/1.%d\r\n", SPAN_ARGS(head->target), head->minor_version);
    write_fields(&body, head, HAS(AUTHORIZATION) | HAS(COOKIE));
    buffer_add(&body, SPAN("\r\n"));
    page_send(reply,
              &(struct page){.status = 200, .type = "message/http", .body = buffer_span(&body)});
    buffer_free(&body);
}

/* The client is told to come back by the name and port that it has just used. */
static struct authority own_authority(const struct request *request)
{
    struct authority authority = request->url.authority;
    authority.port = authority.port ? authority.port : request->client.listener->endpoint.port;
    return authority;
}

static void write_pac(struct buffer *out, const struct request *request)
{
    struct authority authority = own_authority(request);
    buffer_printf(out,
                  "function FindProxyForURL(url, host) {\n"
                  "    if (isPlainHostName(host) || /^(127\\.[0-9.]+|\\[?::1\\]?)$/.test(host))\n"
                  "        return \"DIRECT\";\n"
                  "    return \"PROXY %.*s:%u\";\n}\n",
                  SPAN_ARGS(authority.host), authority.port);
}

static void refuse_path(struct reply *reply)
{
    const struct listener *listener = reply->request->client.listener;
    struct failure failure;
    if (listener->service == SERVICE_METRICS)
        fail_with(&failure, 404, ERROR_HTTP_REQUEST_ERROR,
                  "There are only /metrics and /healthz here");
    else if (span_equals(reply->request->url.path, SPAN("/ca.crt")))
        fail_with(&failure, 404, ERROR_HTTP_REQUEST_ERROR,
                  "There is no certificate to install, since [inspect] names no hosts");
    else
        fail_with(&failure, 400, ERROR_HTTP_REQUEST_ERROR,
                  "This is a proxy, and needs a whole URL. See /setup, or try: curl -x %s "
                  "http://example.org/",
                  listener->endpoint.text);
    page_send_failure(reply, &failure);
}

/* Answers a request whose target is only a path, and so names a page of the proxy itself. */
static void answer_path(struct reply *reply)
{
    const struct request *request = reply->request;
    struct span path = span_first(
        request->url.path, request->method <= METHOD_HEAD ? span_find(request->url.path, '?') : 0);
    bool is_metrics_port = request->client.listener->service == SERVICE_METRICS;
    struct buffer body = {0};
    const char *type = NULL;
    const char *ca_certificate = proxy.config->assets->certificates.authority;
    if (span_equals(path, SPAN("/healthz"))) {
        buffer_add(&body, SPAN("ok\n"));
    } else if (is_metrics_port && span_equals(path, SPAN("/metrics"))) {
        metrics_write(&body);
        type = "text/plain; version=0.0.4; charset=utf-8";
    } else if (!is_metrics_port && span_equals(path, SPAN("/setup"))) {
        struct setup setup = {.is_html = true};
        instructions_write(&setup, &(struct url){.authority = own_authority(request)});
        body = setup.text;
        type = "text/html; charset=utf-8";
    } else if (!is_metrics_port && ca_certificate && span_equals(path, SPAN("/ca.crt"))) {
        buffer_add_text(&body, ca_certificate);
        type = "application/x-x509-ca-cert";
    } else if (!is_metrics_port &&
               (span_equals(path, SPAN("/proxy.pac")) || span_equals(path, SPAN("/wpad.dat")))) {
        write_pac(&body, request);
        type = "application/x-ns-proxy-autoconfig";
    }
    if (body.length > 0)
        page_send(reply, &(struct page){.status = 200, .type = type, .body = buffer_span(&body)});
    else
        refuse_path(reply);
    buffer_free(&body);
}

bool local_answer(struct reply *reply)
{
    const struct request *request = reply->request;
    if (request->targets_proxy) {
        answer_path(reply);
        return true;
    }
    uint64_t left;
    bool ends_here = (request_forwards_left(request, &left) && left == 0) ||
                     (!request->site && !request_came_by_tunnel(request) &&
                      span_equals(request->head.target, SPAN("*")));
    if (ends_here && request->method == METHOD_TRACE)
        answer_trace(reply);
    else if (ends_here)
        page_send(reply, &(struct page){.status = 200});
    return ends_here;
}
