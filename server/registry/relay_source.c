/* Passes a ping or a request for a token to the upstream, and answers in its place in an outage. */
#include "server/registry/relay_source.h"

#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/registry/auth/answer.h"
#include "server/registry/auth/tokens.h"
#include "server/registry/registry_request.h"
#include "server/registry/upstream_health.h"

struct relay_source {
    struct upstream_request upstream;
    struct request *request;
    void (*notify)(void *owner);
    void *owner;
    struct upstream_request *inner; /* NULL if we answer in the upstream's place */
    struct timer timeout;
    struct head outage_head;
    struct span outage_body; /* the part of our own reply's body that is not yet consumed */
};

static struct relay_source *relay_source_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct relay_source, upstream);
}

static void answer_for_upstream(struct relay_source *relay)
{
    const struct request *request = relay->request;
    struct span body = span_from(registry_request(request)->target.path.rule->outage_reply);
    if (relay->inner)
        upstream_close(relay->inner);
    relay->inner = NULL;
    parse_reply(
        &relay->outage_head,
        SPAN("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
             "Cache-Control: no-store\r\nDocker-Distribution-Api-Version: registry/2.0\r\n"));
    relay->outage_body = request->method == METHOD_HEAD ? SPAN("") : body;
    relay->upstream.reply = relay->outage_head;
    relay->upstream.has_reply = true;
    relay->upstream.framing = (struct framing){
        relay->outage_body.length ? FRAMING_LENGTH : FRAMING_NONE, relay->outage_body.length};
    relay->upstream.state = relay->outage_body.length ? UPSTREAM_READING : UPSTREAM_DONE;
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
    struct relay_source *relay = owner;
    const struct registry_request *state = registry_request(relay->request);
    const struct upstream_request *inner = relay->inner;
    if (inner->state == UPSTREAM_AWAITING)
        return;
    timer_stop(&relay->timeout);
    if (inner->has_reply)
        upstream_mark_responsive(state->target.registry);
    if (!inner->has_reply || status_is_outage(inner->reply.status) ||
        (state->ping_scope == PING_SHARED_ADDRESS &&
         !is_challenge_through_us(&inner->reply, state->target.registry)))
        answer_for_upstream(relay);
    else
        upstream_copy_state(&relay->upstream, relay->inner);
    relay->notify(relay->owner);
}

static void on_timeout(struct timer *timer)
{
    struct relay_source *relay = CONTAINER_OF(timer, struct relay_source, timeout);
    if (relay->inner)
        upstream_mark_silent(registry_request(relay->request)->target.registry);
    answer_for_upstream(relay);
    relay->notify(relay->owner);
}

static struct span peek(struct upstream_request *upstream)
{
    struct relay_source *relay = relay_source_of(upstream);
    if (!relay->inner)
        return relay->outage_body;
    struct span data = upstream_peek(relay->inner);
    upstream_copy_state(upstream, relay->inner);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct relay_source *relay = relay_source_of(upstream);
    if (relay->inner) {
        upstream_consume(relay->inner, length);
        upstream_copy_state(upstream, relay->inner);
        return;
    }
    ASSERT(length <= relay->outage_body.length);
    relay->outage_body = span_after(relay->outage_body, length);
    upstream->state = relay->outage_body.length > 0 ? UPSTREAM_READING : UPSTREAM_DONE;
}

static void close_upstream(struct upstream_request *upstream)
{
    struct relay_source *relay = relay_source_of(upstream);
    timer_stop(&relay->timeout);
    if (relay->inner)
        upstream_close(relay->inner);
    head_free(&relay->outage_head);
    buffer_free(&upstream->interim);
    request_release(relay->request);
    free(relay);
}

struct upstream_request *relay_source_open(struct upstream_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    const struct registry_request *state = registry_request(params->request);
    ASSERT(state->target.path.rule->outage_reply);
    struct relay_source *relay = must_allocate(sizeof *relay);
    *relay = (struct relay_source){.upstream.source = &operations,
                                   .request = params->request,
                                   .notify = params->notify,
                                   .owner = params->owner,
                                   .timeout.fire = on_timeout};
    request_retain(params->request);
    int64_t timeout_ms = 0;
    if (state->ping_scope != PING_NO_LOGIN) {
        struct upstream_params inner = *params;
        inner.notify = on_inner;
        inner.owner = relay;
        relay->inner = origin_request_open(&inner);
        timeout_ms = upstream_is_silent(state->target.registry) ? SILENT_UPSTREAM_TIMEOUT_MS
                                                                : UPSTREAM_TIMEOUT_MS;
    }
    timer_start(&relay->timeout, timeout_ms);
    return &relay->upstream;
}
