/* Passes a ping or a request for a token to the upstream, and answers in its place in an outage. */
#include "server/registry/login_source.h"

#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/registry/auth/answer.h"
#include "server/registry/auth/tokens.h"
#include "server/registry/registry_request.h"
#include "server/registry/upstream_health.h"

struct login_source {
    struct upstream_request upstream;
    struct request *request;
    void (*notify)(void *owner);
    void *owner;
    struct upstream_request *inner; /* NULL if we answer in the upstream's place */
    struct timer timeout;
    struct head outage_head;
    struct span outage_body; /* the part of our own reply's body that is not yet consumed */
};

static struct login_source *login_source_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct login_source, upstream);
}

static void answer_for_upstream(struct login_source *login)
{
    const struct request *request = login->request;
    struct span body = span_from(registry_request(request)->target.path.rule->outage_reply);
    if (login->inner)
        upstream_close(login->inner);
    login->inner = NULL;
    parse_reply(
        &login->outage_head,
        SPAN("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
             "Cache-Control: no-store\r\nDocker-Distribution-Api-Version: registry/2.0\r\n"));
    login->outage_body = request->method == METHOD_HEAD ? SPAN("") : body;
    login->upstream.reply = login->outage_head;
    login->upstream.has_reply = true;
    login->upstream.framing = (struct framing){
        login->outage_body.length ? FRAMING_LENGTH : FRAMING_NONE, login->outage_body.length};
    login->upstream.state = login->outage_body.length ? UPSTREAM_READING : UPSTREAM_DONE;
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
    struct login_source *login = owner;
    const struct registry_request *state = registry_request(login->request);
    const struct upstream_request *inner = login->inner;
    if (inner->state == UPSTREAM_AWAITING)
        return;
    timer_stop(&login->timeout);
    if (inner->has_reply)
        upstream_mark_responsive(state->target.registry);
    if (!inner->has_reply || status_is_outage(inner->reply.status) ||
        (state->ping_scope == PING_SHARED_ADDRESS &&
         !is_challenge_through_us(&inner->reply, state->target.registry)))
        answer_for_upstream(login);
    else
        upstream_copy_state(&login->upstream, login->inner);
    login->notify(login->owner);
}

static void on_timeout(struct timer *timer)
{
    struct login_source *login = CONTAINER_OF(timer, struct login_source, timeout);
    if (login->inner)
        upstream_mark_silent(registry_request(login->request)->target.registry);
    answer_for_upstream(login);
    login->notify(login->owner);
}

static struct span peek(struct upstream_request *upstream)
{
    struct login_source *login = login_source_of(upstream);
    if (!login->inner)
        return login->outage_body;
    struct span data = upstream_peek(login->inner);
    upstream_copy_state(upstream, login->inner);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct login_source *login = login_source_of(upstream);
    if (login->inner) {
        upstream_consume(login->inner, length);
        upstream_copy_state(upstream, login->inner);
        return;
    }
    ASSERT(length <= login->outage_body.length);
    login->outage_body = span_after(login->outage_body, length);
    upstream->state = login->outage_body.length > 0 ? UPSTREAM_READING : UPSTREAM_DONE;
}

static void close_upstream(struct upstream_request *upstream)
{
    struct login_source *login = login_source_of(upstream);
    timer_stop(&login->timeout);
    if (login->inner)
        upstream_close(login->inner);
    head_free(&login->outage_head);
    buffer_free(&upstream->interim);
    request_release(login->request);
    free(login);
}

struct upstream_request *login_source_open(struct upstream_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    const struct registry_request *state = registry_request(params->request);
    ASSERT(state->target.path.rule->outage_reply);
    struct login_source *login = must_allocate(sizeof *login);
    *login = (struct login_source){.upstream.source = &operations,
                                   .request = params->request,
                                   .notify = params->notify,
                                   .owner = params->owner,
                                   .timeout.fire = on_timeout};
    request_retain(params->request);
    int64_t timeout_ms = 0;
    if (state->ping_scope != PING_NO_LOGIN) {
        struct upstream_params inner = *params;
        inner.notify = on_inner;
        inner.owner = login;
        login->inner = origin_request_open(&inner);
        timeout_ms = upstream_is_silent(state->target.registry) ? SILENT_UPSTREAM_TIMEOUT_MS
                                                                : UPSTREAM_TIMEOUT_MS;
    }
    timer_start(&login->timeout, timeout_ms);
    return &login->upstream;
}
