#include "server/registry/login_source.h"

#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/origin/upstream.h"
#include "server/registry/auth/answer.h"
#include "server/registry/auth/tokens.h"
#include "server/registry/registry_request.h"
#include "server/registry/upstream_health.h"

struct login_source {
    struct call call;
    struct order order;
    struct call *inner; /* NULL if we answer in the upstream's place */
    struct timer timeout;
    struct head own_head;
    struct span own_body; /* what is left of it */
};

static struct login_source *login_source_of(struct call *call)
{
    return CONTAINER_OF(call, struct login_source, call);
}

static void answer_for_upstream(struct login_source *own)
{
    const struct request *request = own->order.request;
    struct span body = span_from(registry_request(request)->target.path.rule->outage_reply);
    if (own->inner)
        call_close(own->inner);
    own->inner = NULL;
    parse_reply(
        &own->own_head,
        SPAN("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
             "Cache-Control: no-store\r\nDocker-Distribution-Api-Version: registry/2.0\r\n"));
    own->own_body = request->method == METHOD_HEAD ? SPAN("") : body;
    own->call.reply = own->own_head;
    own->call.has_reply = true;
    own->call.framing = (struct framing){own->own_body.length ? FRAMING_LENGTH : FRAMING_NONE,
                                         own->own_body.length};
    own->call.state = own->own_body.length ? CALL_READING : CALL_DONE;
}

/* On the proxy's address, a client names repositories with the section's name in front. Only a
 * token service that it reaches through us can be asked without that name. */
static bool is_challenge_through_us(const struct head *reply, const struct registry *registry)
{
    struct url url;
    if (reply->status != 401 || !(reply->present & HAS(WWW_AUTHENTICATE)))
        return false;
    struct span realm = challenge_parameter(head_value(reply, FIELD_WWW_AUTHENTICATE), "realm");
    return !realm.data || (!url_parse(realm, &url) && target_within(registry, &url).registry);
}

static void on_inner(void *owner)
{
    struct login_source *own = owner;
    const struct registry_request *state = registry_request(own->order.request);
    const struct call *inner = own->inner;
    if (inner->state == CALL_AWAITING)
        return;
    timer_stop(&own->timeout);
    if (inner->has_reply)
        upstream_mark_responsive(state->target.registry);
    if (!inner->has_reply || status_is_outage(inner->reply.status) ||
        (state->ping_scope == PING_SHARED_ADDRESS &&
         !is_challenge_through_us(&inner->reply, state->target.registry)))
        answer_for_upstream(own);
    else
        call_mirror(&own->call, own->inner);
    own->order.notify(own->order.owner);
}

static void on_timeout(struct timer *timer)
{
    struct login_source *own = CONTAINER_OF(timer, struct login_source, timeout);
    if (own->inner)
        upstream_mark_silent(registry_request(own->order.request)->target.registry);
    answer_for_upstream(own);
    own->order.notify(own->order.owner);
}

static struct span peek(struct call *call)
{
    struct login_source *own = login_source_of(call);
    if (!own->inner)
        return own->own_body;
    struct span data = call_peek(own->inner);
    call_mirror(call, own->inner);
    return data;
}

static void consume(struct call *call, size_t length)
{
    struct login_source *own = login_source_of(call);
    if (own->inner) {
        call_consume(own->inner, length);
        call_mirror(call, own->inner);
        return;
    }
    own->own_body = span_after(own->own_body, length);
    call->state = own->own_body.length > 0 ? CALL_READING : CALL_DONE;
}

static void close_call(struct call *call)
{
    struct login_source *own = login_source_of(call);
    timer_stop(&own->timeout);
    if (own->inner)
        call_close(own->inner);
    head_free(&own->own_head);
    buffer_free(&call->interim);
    request_release(own->order.request);
    free(own);
}

struct call *login_source_open(struct order *order)
{
    static const struct source source = {.peek = peek, .consume = consume, .close = close_call};
    const struct registry_request *state = registry_request(order->request);
    struct login_source *own = must_allocate(sizeof *own);
    *own =
        (struct login_source){.call.source = &source, .order = *order, .timeout.fire = on_timeout};
    request_retain(order->request);
    int64_t timeout_ms = 0;
    if (state->ping_scope != PING_NO_LOGIN) {
        struct order inner = *order;
        inner.notify = on_inner;
        inner.owner = own;
        own->inner = upstream_open(&inner);
        timeout_ms = upstream_is_silent(state->target.registry) ? SILENT_UPSTREAM_TIMEOUT_MS
                                                                : UPSTREAM_TIMEOUT_MS;
    }
    timer_start(&own->timeout, timeout_ms);
    return &own->call;
}
