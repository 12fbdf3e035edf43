/* Wraps an upstream request, to add credentials and to repeat the request with a new token. */
#include "server/registry/authorized_request.h"

#include "server/access/access.h"
#include "server/http/range.h"
#include "server/http/redirect.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/proxy/fetch.h"
#include "server/registry/auth/answer.h"
#include "server/registry/auth/tokens.h"
#include "server/registry/listing.h"
#include "server/registry/side_request.h"
#include "server/registry/upstream_health.h"
#include "server/request/scratch.h"

enum {
    TOKEN_REPLY_MAX = 64 * 1024
};

struct authorized_request {
    struct upstream_request upstream;
    struct authorized_params params;
    struct request *sent; /* the client's request, or a side request for AUTHORIZED_HEAD */
    struct buffer fields, credentials, peer_fields;
    struct detour detour;
    struct buffer detour_url, other_origin, other_credentials; /* these back `detour` */
    struct upstream_request *inner;
    /* Set while a token is being fetched. `inner` then holds the challenge. */
    struct upstream_request *token_request;
    struct buffer token_reply;
    enum token_use awaited_token;
    unsigned tokens_asked_for; /* a bit for each enum token_use */
};

static struct authorized_request *authorized_request_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct authorized_request, upstream);
}

static const struct target *target_of(const struct authorized_request *authorized)
{
    return &registry_request(authorized->params.request)->target;
}

static enum token_use own_token_use(const struct authorized_request *authorized)
{
    return authorized->params.credentials == CREDENTIALS_OF_GATEWAY ? TOKEN_OF_GATEWAY
                                                                    : TOKEN_ANONYMOUS;
}

static struct token_scope token_scope_of(const struct authorized_request *authorized,
                                         enum token_use use)
{
    const struct target *target = target_of(authorized);
    return (struct token_scope){
        .server = &target->registry->servers.items[authorized->params.server],
        .repository = target->path.package,
        .use = use,
        .login_hash = use == TOKEN_OF_GATEWAY
                          ? credentials_login_id(span_from(target->registry->authorization))
                          : 0};
}

static void write_credentials(struct authorized_request *authorized)
{
    const struct registry_request *state = registry_request(authorized->params.request);
    struct buffer *out = &authorized->credentials;
    bool uses_tokens = kind_of(state->target.registry)->uses_tokens;
    struct token_scope own = token_scope_of(authorized, own_token_use(authorized));
    struct token_scope other = token_scope_of(authorized, TOKEN_AFTER_REDIRECT);
    out->length = authorized->other_origin.length = authorized->other_credentials.length = 0;
    if (authorized->params.credentials == CREDENTIALS_OF_CLIENT)
        buffer_add(out, state->credentials);
    else if (!(uses_tokens && token_write(&own, out, NULL)) && own.use == TOKEN_OF_GATEWAY)
        buffer_add_text(out, state->target.registry->authorization);
    if (!uses_tokens ||
        !token_write(&other, &authorized->other_credentials, &authorized->other_origin) ||
        url_parse(buffer_span(&authorized->other_origin), &authorized->detour.other_origin))
        authorized->detour.other_origin = (struct url){0};
    authorized->detour.other_credentials = buffer_span(&authorized->other_credentials);
}

/* Returns the URL that the last reply has come from. */
static struct url final_url(const struct authorized_request *authorized)
{
    return redirect_urls_last(authorized->inner->provenance.redirects, &authorized->detour.url);
}

static void on_inner(void *owner);

static void send_request(struct authorized_request *authorized)
{
    enum authorized_method method = authorized->params.method;
    write_credentials(authorized);
    struct upstream_params params = {
        .request = authorized->sent,
        .omit = method == AUTHORIZED_AS_CLIENT_SENT ? 0 : CACHE_CONDITIONS | RANGE_FIELDS,
        .fields = buffer_span(&authorized->fields),
        .credentials = buffer_span(&authorized->credentials),
        .peer_fields = buffer_span(&authorized->peer_fields),
        .as_get = method == AUTHORIZED_GET,
        .asks_only_peers = authorized->params.peer_use == PEERS_ONLY,
        .cached_entry = authorized->params.cached_entry,
        .merit_of = merit_of_reply,
        .detour = &authorized->detour,
        .notify = on_inner,
        .owner = authorized};
    authorized->inner = authorized->params.peer_use != PEERS_NEVER
                            ? upstream_open_after(&registry_feature, &params)
                            : origin_request_open(&params);
}

/* Fails without a reply. The owner would mistake the challenge for the upstream's refusal of the
 * object. */
static void fail_without_token(struct authorized_request *authorized, const struct failure *failure)
{
    upstream_copy_state(&authorized->upstream, authorized->inner);
    authorized->upstream.has_reply = false;
    authorized->upstream.state = UPSTREAM_FAILED;
    authorized->upstream.failure = *failure;
}

static void finish_token(struct authorized_request *authorized)
{
    struct upstream_request *upstream = authorized->token_request;
    struct token_scope scope = token_scope_of(authorized, authorized->awaited_token);
    struct url challenger = final_url(authorized);
    int status = upstream->has_reply ? upstream->reply.status : 0;
    struct failure failure = upstream->failure;
    if (upstream->has_reply || (failure.status != 403 && !failure_is_shortage(&failure)))
        fail_with(&failure, 502, ERROR_DESTINATION_UNAVAILABLE,
                  "The registry's token service has failed");
    bool has_token = upstream->state == UPSTREAM_DONE && status == 200 &&
                     token_keep(&scope, &challenger, buffer_span(&authorized->token_reply));
    upstream_close(upstream);
    authorized->token_request = NULL;
    if (has_token) {
        upstream_discard(authorized->inner);
        upstream_close(authorized->inner);
        send_request(authorized);
        return;
    }
    /* A token service that refuses is no outage, so the owner gets the upstream's challenge. */
    if (status / 100 == 4 && !status_is_outage(status))
        upstream_copy_state(&authorized->upstream, authorized->inner);
    else
        fail_without_token(authorized, &failure);
    authorized->params.notify(authorized->params.owner);
}

static void on_token(void *owner)
{
    struct authorized_request *authorized = owner;
    struct upstream_request *upstream = authorized->token_request;
    for (struct span data; authorized->token_reply.length <= TOKEN_REPLY_MAX &&
                           (data = upstream_peek(upstream)).length > 0;
         upstream_consume(upstream, data.length))
        buffer_add(&authorized->token_reply, data);
    if (upstream->state > UPSTREAM_READING || authorized->token_reply.length > TOKEN_REPLY_MAX)
        finish_token(authorized);
}

/* Starts fetching a token. Returns false if the challenge names no token service, or one that the
 * client may not reach. */
static bool ask_for_token(struct authorized_request *authorized, enum token_use use)
{
    const struct request *client = authorized->params.request;
    const struct target *target = &registry_request(client)->target;
    ASSERT(!authorized->token_request);
    /* Another registry has a name of its own for the repository. A blob store has none, and is
     * given no token. */
    struct span repository =
        use == TOKEN_AFTER_REDIRECT
            ? kind_classify(target->registry, final_url(authorized).path).package
            : target->path.package;
    if (use == TOKEN_AFTER_REDIRECT && repository.length == 0)
        return false;
    struct buffer url = {0};
    struct failure failure;
    struct request *request = token_write_url(&url, &authorized->inner->reply, repository)
                                  ? side_request_new(client, "GET", buffer_span(&url))
                                  : NULL;
    buffer_free(&url);
    authorized->awaited_token = use;
    authorized->tokens_asked_for |= 1U << use;
    if (!request)
        return false;
    /* The gateway's login is never sent from an https upstream to an http token service. */
    bool logs_in = use == TOKEN_OF_GATEWAY && request->url.secure >= client->url.secure;
    if (request->is_rerouted ? access_admits_configured_url(&request->url, &failure)
                             : access_admits_redirect(client, &request->url, &failure))
        authorized->token_request = origin_request_open(&(struct upstream_params){
            .request = request,
            .credentials = span_from(logs_in ? target->registry->authorization : ""),
            .notify = on_token,
            .owner = authorized});
    else
        fail_without_token(authorized, &failure);
    request_release(request);
    return authorized->token_request != NULL;
}

/* Has a redirect led to another origin than the one that was asked? */
static bool has_left_upstream(const struct authorized_request *authorized)
{
    struct span urls = authorized->inner->provenance.redirects;
    struct url url;
    for (bool trusted; redirect_urls_next(&urls, &url, &trusted);)
        if (!url_same_origin(&url, &authorized->detour.url))
            return true;
    return false;
}

/* Returns true if a token is now being fetched for the reply's challenge. Only the upstream may say
 * where a login is to be sent, so another server's challenge is never shown to the client. */
static bool meet_challenge(struct authorized_request *authorized)
{
    struct head *reply = &authorized->inner->reply;
    if (!authorized->inner->has_reply || !(reply->present & HAS(WWW_AUTHENTICATE)))
        return false;
    bool is_foreign = has_left_upstream(authorized);
    for (size_t i = 0; is_foreign && i < reply->field_count; i++)
        reply->fields[i].hop_by_hop |= reply->fields[i].id == FIELD_WWW_AUTHENTICATE;
    enum token_use use = is_foreign ? TOKEN_AFTER_REDIRECT : own_token_use(authorized);
    return reply->status == 401 && authorized->params.peer_use != PEERS_ONLY &&
           kind_of(target_of(authorized)->registry)->uses_tokens &&
           (is_foreign || authorized->params.credentials != CREDENTIALS_OF_CLIENT) &&
           !(authorized->tokens_asked_for & 1U << use) && ask_for_token(authorized, use);
}

static void on_inner(void *owner)
{
    struct authorized_request *authorized = owner;
    if (authorized->inner->has_reply && !authorized->upstream.has_reply &&
        authorized->inner->next_hop.kind != NEXT_PEER && authorized->detour.location.length == 0)
        health_record_reply(authorized->params.request, authorized->params.server);
    if (authorized->token_request || meet_challenge(authorized))
        return;
    if (authorized->upstream.state != UPSTREAM_FAILED)
        upstream_copy_state(&authorized->upstream, authorized->inner);
    authorized->params.notify(authorized->params.owner);
}

static struct span peek(struct upstream_request *upstream)
{
    struct span data = upstream_peek(authorized_request_of(upstream)->inner);
    upstream_copy_state(upstream, authorized_request_of(upstream)->inner);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    upstream_consume(authorized_request_of(upstream)->inner, length);
    upstream_copy_state(upstream, authorized_request_of(upstream)->inner);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct authorized_request *authorized = authorized_request_of(upstream);
    if (authorized->token_request)
        upstream_close(authorized->token_request);
    upstream_close(authorized->inner);
    request_release(authorized->sent);
    buffer_free(&authorized->fields);
    buffer_free(&authorized->credentials);
    buffer_free(&authorized->peer_fields);
    buffer_free(&authorized->detour_url);
    buffer_free(&authorized->other_origin);
    buffer_free(&authorized->other_credentials);
    buffer_free(&authorized->token_reply);
    buffer_free(&upstream->interim);
    free(authorized);
}

static struct request *request_to_send(const struct authorized_params *params)
{
    if (params->method != AUTHORIZED_HEAD)
        return request_retain(params->request);
    struct buffer url = {0};
    url_write(&url, &params->request->url);
    struct request *request = side_request_new(params->request, "HEAD", buffer_span(&url));
    ASSERT(request);
    buffer_free(&url);
    return request;
}

static bool leads_to_same_package(const struct request *request, struct span location)
{
    SCRATCH_BUFFER(text);
    const struct target *target = &registry_request(request)->target;
    struct url url;
    if (!url_resolve(text, &request->url, location) || url_parse(buffer_span(text), &url))
        return false;
    struct path_info path = kind_classify(target->registry, url.path);
    return path.class == PATH_INDEX &&
           kind_is_same_package(target->registry, target->path.package, path.package);
}

/* Sets where the request goes. That is its own URL, unless a mirror stands in, the URL stands for
 * another, or its query is a credential that is not to be sent. */
static void choose_url(struct authorized_request *authorized)
{
    const struct registry_request *state = registry_request(authorized->params.request);
    struct target target = state->target;
    struct detour *detour = &authorized->detour;
    detour->url = authorized->params.request->url;
    detour->may_follow = target.path.index->may_be_html ? leads_to_same_package : NULL;
    if (state->query_role == QUERY_IS_CREDENTIAL &&
        authorized->params.credentials != CREDENTIALS_OF_CLIENT) {
        target.rest.length = span_find(target.rest, '?');
        detour->url.path.length = span_find(detour->url.path, '?');
    }
    if (target_write_linked_url(&authorized->detour_url, &target)) {
        detour->location = buffer_span(&authorized->detour_url);
    } else if (target.server != authorized->params.server) {
        target.server = authorized->params.server;
        target_write_url(&authorized->detour_url, &target);
        const char *error = url_parse(buffer_span(&authorized->detour_url), &detour->url);
        ASSERT(!error);
    }
}

struct upstream_request *authorized_request_open(const struct authorized_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    const struct registry_request *state = registry_request(params->request);
    ASSERT(params->credentials != CREDENTIALS_OF_GATEWAY || state->target.registry->authorization);
    ASSERT(params->server == state->target.server || params->credentials == CREDENTIALS_NONE);
    /* Nodes share only what is public. A peer is never sent the gateway's login, but has its own.
     */
    ASSERT(params->peer_use == PEERS_NEVER || params->credentials != CREDENTIALS_OF_CLIENT);
    struct authorized_request *authorized = must_allocate(sizeof *authorized);
    *authorized = (struct authorized_request){
        .upstream.source = &operations, .params = *params, .sent = request_to_send(params)};
    buffer_add(&authorized->fields, params->fields);
    /* One coding is stored for all clients, and a digest is of the bytes as they are. */
    write_field(&authorized->fields, SPAN("Accept-Encoding"),
                state->target.path.index->format.has_links &&
                        params->method != AUTHORIZED_AS_CLIENT_SENT
                    ? SPAN("gzip")
                    : SPAN("identity"));
    if (params->revalidates)
        buffer_add(&authorized->fields, SPAN("Cache-Control: max-age=0\r\n"));
    if (params->peer_use != PEERS_NEVER)
        listing_write_for_peer(&authorized->peer_fields, state);
    if (params->peer_use == PEERS_ONLY || params->request->makes_replica)
        write_field(&authorized->peer_fields, SPAN(PEER_NEED_FIELD),
                    params->peer_use == PEERS_ONLY ? SPAN("outage") : SPAN("replica"));
    choose_url(authorized);
    send_request(authorized);
    return &authorized->upstream;
}

void authorized_request_hand_over(struct upstream_request *upstream, void (*notify)(void *owner),
                                  void *owner)
{
    ASSERT(upstream->source->close == close_upstream);
    authorized_request_of(upstream)->params.notify = notify;
    authorized_request_of(upstream)->params.owner = owner;
}
