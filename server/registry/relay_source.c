/* Wraps a request to the upstream, and answers or fails in its place in an outage. */
#include "server/registry/relay_source.h"

#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/proxy/sources.h"
#include "server/registry/auth/answer.h"
#include "server/registry/auth/tokens.h"
#include "server/registry/registry_request.h"
#include "server/registry/upstream_health.h"
#include "server/request/scratch.h"

enum {
    /* A token that has not come by then is of no use, since clients give up at about this time. */
    LOGIN_TIMEOUT_MS = 30 * 1000
};

struct relay_source {
    struct upstream_request upstream;
    struct request *request;
    void (*notify)(void *owner);
    void *owner;
    struct upstream_request *inner; /* NULL if we have given up on the upstream */
    struct health_watch watch;
    struct timer timeout; /* only for a request that we can answer ourselves */
    struct head own_head;
    struct span own_body; /* the part of our own reply's body that is not yet consumed */
};

static struct relay_source *relay_source_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct relay_source, upstream);
}

static const struct target *target_of(const struct relay_source *relay)
{
    return &registry_request(relay->request)->target;
}

static bool is_for_linked_file(const struct relay_source *relay)
{
    SCRATCH_BUFFER(url);
    const struct target *target = target_of(relay);
    return target_write_linked_url(url, target) &&
           kind_classify(target->registry, target->rest).class == PATH_FILE;
}

/* `body` must outlast the source. */
static void make_reply(struct relay_source *relay, struct span head, struct span body)
{
    parse_reply(&relay->own_head, head);
    relay->own_body = relay->request->method == METHOD_HEAD ? SPAN("") : body;
    relay->upstream.reply = relay->own_head;
    relay->upstream.has_reply = true;
    relay->upstream.framing = (struct framing){
        relay->own_body.length ? FRAMING_LENGTH : FRAMING_NONE, relay->own_body.length};
    relay->upstream.state = relay->own_body.length ? UPSTREAM_READING : UPSTREAM_DONE;
}

static void answer_for_upstream(struct relay_source *relay)
{
    make_reply(relay,
               SPAN("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
                    "Cache-Control: no-store\r\nDocker-Distribution-Api-Version: registry/2.0\r\n"),
               span_from(target_of(relay)->path.rule->outage_reply));
}

/* A lock file may name an alias that no index has linked to lately. The client is then sent to
 * fetch the file itself. */
static void redirect_to_linked_url(struct relay_source *relay)
{
    SCRATCH_BUFFER(head);
    buffer_add(head,
               SPAN("HTTP/1.1 307 Temporary Redirect\r\nCache-Control: no-store\r\nLocation: "));
    target_write_linked_url(head, target_of(relay));
    buffer_add(head, SPAN("\r\nContent-Length: 0\r\n"));
    make_reply(relay, buffer_span(head), SPAN(""));
}

/* On the proxy's address, a client puts the section's name before each repository. We can take that
 * off a request for a token only if the realm leads through this gateway. */
static bool is_challenge_through_us(const struct head *reply, const struct registry *registry)
{
    struct url url;
    if (reply->status != 401 || !(reply->present & HAS(WWW_AUTHENTICATE)))
        return false;
    struct span realm = challenge_parameter(head_value(reply, FIELD_WWW_AUTHENTICATE), "realm");
    return !realm.data || (!url_parse(realm, &url) && target_within(registry, &url).registry);
}

static void stop_waiting(struct relay_source *relay)
{
    timer_stop(&relay->timeout);
    health_watch_stop(&relay->watch);
}

static void give_up(void *owner)
{
    struct relay_source *relay = owner;
    stop_waiting(relay);
    if (relay->inner) {
        relay->upstream.sent = relay->inner->sent;
        upstream_close(relay->inner);
    }
    relay->inner = NULL;
    if (target_of(relay)->path.rule->outage_reply) {
        answer_for_upstream(relay);
    } else if (is_for_linked_file(relay)) {
        redirect_to_linked_url(relay);
    } else {
        relay->upstream.state = UPSTREAM_FAILED;
        health_describe_silence(&relay->upstream.failure);
    }
    relay->notify(relay->owner);
}

/* Has a ping or a request for a token failed, or brought a challenge that the client cannot answer
 * through this gateway? */
static bool needs_outage_reply(const struct relay_source *relay)
{
    const struct registry_request *state = registry_request(relay->request);
    const struct upstream_request *inner = relay->inner;
    return state->target.path.rule->outage_reply &&
           (!inner->has_reply || status_is_outage(inner->reply.status) ||
            (state->ping_scope == PING_SHARED_ADDRESS &&
             !is_challenge_through_us(&inner->reply, state->target.registry)));
}

static void on_inner(void *owner)
{
    struct relay_source *relay = owner;
    struct upstream_request *inner = relay->inner;
    if (inner->state != UPSTREAM_AWAITING) {
        stop_waiting(relay);
        if (inner->has_reply && !relay->upstream.has_reply && inner->next_hop.kind != NEXT_PEER)
            health_record_reply(relay->request, target_of(relay)->server);
        if (needs_outage_reply(relay)) {
            give_up(relay);
            return;
        }
    }
    upstream_copy_state(&relay->upstream, inner);
    relay->notify(relay->owner);
}

static void on_timeout(struct timer *timer)
{
    give_up(CONTAINER_OF(timer, struct relay_source, timeout));
}

static void watch_upstream(struct relay_source *relay)
{
    health_watch_start(&relay->watch, relay->request, target_of(relay)->server, HEALTH_DOWN);
}

static bool has_room(const struct upstream_request *upstream)
{
    const struct relay_source *relay = CONTAINER_OF(upstream, const struct relay_source, upstream);
    return !relay->inner || upstream_has_room(relay->inner);
}

/* An upstream that takes an upload is not silent, even if it is too busy for a health check. */
static void send_data(struct upstream_request *upstream, struct span data)
{
    struct relay_source *relay = relay_source_of(upstream);
    if (!relay->inner)
        return;
    if (relay->inner->state == UPSTREAM_AWAITING)
        watch_upstream(relay);
    upstream_send(relay->inner, data);
}

static void send_end(struct upstream_request *upstream, struct span trailers)
{
    struct relay_source *relay = relay_source_of(upstream);
    if (relay->inner)
        upstream_send_end(relay->inner, trailers);
}

static struct span peek(struct upstream_request *upstream)
{
    struct relay_source *relay = relay_source_of(upstream);
    if (!relay->inner)
        return relay->own_body;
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
    ASSERT(length <= relay->own_body.length);
    relay->own_body = span_after(relay->own_body, length);
    upstream->state = relay->own_body.length > 0 ? UPSTREAM_READING : UPSTREAM_DONE;
}

static void close_upstream(struct upstream_request *upstream)
{
    struct relay_source *relay = relay_source_of(upstream);
    stop_waiting(relay);
    if (relay->inner)
        upstream_close(relay->inner);
    head_free(&relay->own_head);
    buffer_free(&upstream->interim);
    request_release(relay->request);
    free(relay);
}

/* Our substitute reply says that no login is needed. That is harmless to an anonymous client, which
 * gets it after the short timeout. A client with credentials would lose its private images, so it
 * waits longer. */
static int64_t ping_or_token_timeout_ms(const struct request *request)
{
    const struct registry_request *state = registry_request(request);

    if (credentials_are_in(&request->head))
        return LOGIN_TIMEOUT_MS;
    return health_of(request, state->target.server) == HEALTH_UP ? UPSTREAM_TIMEOUT_MS
                                                                 : SILENT_UPSTREAM_TIMEOUT_MS;
}

struct upstream_request *relay_source_open(struct upstream_params *params)
{
    static const struct source operations = {.has_room = has_room,
                                             .send = send_data,
                                             .send_end = send_end,
                                             .peek = peek,
                                             .consume = consume,
                                             .close = close_upstream};
    const struct registry_request *state = registry_request(params->request);
    bool is_ping_or_token = state->target.path.rule->outage_reply != NULL;
    ASSERT(!params->request->upgrades);
    struct relay_source *relay = must_allocate(sizeof *relay);
    *relay = (struct relay_source){.upstream.source = &operations,
                                   .request = request_retain(params->request),
                                   .notify = params->notify,
                                   .owner = params->owner,
                                   .watch = {.give_up = give_up, .owner = relay},
                                   .timeout.fire = on_timeout};
    if ((is_ping_or_token && state->ping_scope == PING_NO_LOGIN) || is_for_linked_file(relay)) {
        timer_start(&relay->timeout, 0);
        return &relay->upstream;
    }
    if (is_ping_or_token)
        timer_start(&relay->timeout, ping_or_token_timeout_ms(params->request));
    struct upstream_params inner = *params;
    inner.notify = on_inner;
    inner.owner = relay;
    relay->inner = upstream_open_after(&registry_feature, &inner);
    params->omit = inner.omit;
    watch_upstream(relay);
    return &relay->upstream;
}
