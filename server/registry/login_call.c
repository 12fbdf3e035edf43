#include "server/registry/login_call.h"

#include "server/access/access.h"
#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/origin/upstream.h"
#include "server/proxy/fetch.h"
#include "server/registry/listing.h"
#include "server/registry/tokens.h"

struct login_call {
    struct call call;
    struct login_order asked; /* whose fields are in `fields` */
    struct buffer fields, credentials, peer_fields;
    struct call *inner;
    struct call *token_call; /* while a token is being fetched; `inner` then has the challenge */
    struct buffer token_body;
    bool has_fetched_token;
};

void write_preferences(struct buffer *out, const struct request *client)
{
    for (const struct field *field = client->head.fields;
         field < client->head.fields + client->head.field_count; field++)
        if (!field->hop_by_hop && (field_is_in(field, HAS(USER_AGENT) | HAS(VIA)) ||
                                   span_matches(field->name, SPAN("Accept"))))
            write_field(out, field->name, field->value);
}

struct request *side_request(const struct request *client, const char *method, struct span url,
                             bool follows)
{
    static struct rule_config rules[2];
    struct request *request = request_new(&client->caller);
    struct buffer head = {0};
    buffer_printf(&head, "%s / HTTP/1.1\r\n", method);
    write_preferences(&head, client);
    buffer_add(&request->url_text, url);
    bool is_sound = !parse_request(&request->head, buffer_span(&head)).reason &&
                    !url_parse(buffer_span(&request->url_text), &request->url);
    buffer_free(&head);
    rules[follows] = proxy.config->no_rule;
    rules[follows].follow_redirects = follows;
    request->rule = &rules[follows];
    request->method = method_named(span_from(method));
    request->scope = client->scope;
    request->in_background = true;
    request->asked.only_if_cached = client->asked.only_if_cached;
    request->is_rerouted = is_sound && target_of(proxy.config, &request->url).registry;
    if (request->is_rerouted ||
        (is_sound && access_admits_redirect(client, &request->url, &(struct failure){0})))
        return request;
    request_release(request);
    return NULL;
}

static struct login_call *login_call_of(struct call *call)
{
    return CONTAINER_OF(call, struct login_call, call);
}

static void on_inner(void *owner);

static void ask(struct login_call *own)
{
    const struct registry_slot *slot = registry_slot(own->asked.client);
    enum asker asker = own->asked.asker;
    const char *token = asker == AS_CLIENT ? NULL : token_find(&slot->target, asker == AS_GATEWAY);
    own->credentials.length = 0;
    if (asker == AS_CLIENT)
        buffer_add(&own->credentials, slot->credentials);
    else if (token)
        buffer_printf(&own->credentials, "Authorization: Bearer %s\r\n", token);
    else if (asker == AS_GATEWAY)
        buffer_add_text(&own->credentials, slot->target.registry->authorization);
    struct order order = own->asked.order;
    order.credentials = buffer_span(&own->credentials);
    order.notify = on_inner;
    order.owner = own;
    own->inner = own->asked.may_ask_peers ? call_open_after(&registry_feature, &order)
                                          : upstream_open(&order);
}

static void finish_token(struct login_call *own)
{
    const struct registry_slot *slot = registry_slot(own->asked.client);
    struct call *call = own->token_call;
    bool is_down = !call->has_reply || call->reply.status >= 500 || call->reply.status == 429;
    bool has_token =
        call->state == CALL_DONE && call->reply.status == 200 &&
        token_keep(&slot->target, own->asked.asker == AS_GATEWAY, buffer_span(&own->token_body));
    call_close(call);
    own->token_call = NULL;
    if (has_token) {
        call_discard(own->inner);
        call_close(own->inner);
        ask(own);
        return;
    }
    call_mirror(&own->call, own->inner);
    if (is_down) {
        own->call.has_reply = false;
        own->call.state = CALL_FAILED;
        fail_with(&own->call.failure, 502, "destination_unavailable",
                  "The registry's token service has failed");
    }
    own->asked.order.notify(own->asked.order.owner);
}

static void on_token(void *owner)
{
    enum {
        BODY_MAX = 64 * 1024
    };
    struct login_call *own = owner;
    struct call *call = own->token_call;
    for (struct span data;
         own->token_body.length <= BODY_MAX && (data = call_peek(call)).length > 0;
         call_consume(call, data.length))
        buffer_add(&own->token_body, data);
    if (call->state > CALL_READING || own->token_body.length > BODY_MAX)
        finish_token(own);
}

static bool fetch_token(struct login_call *own)
{
    const struct registry_slot *slot = registry_slot(own->asked.client);
    const struct registry *registry = slot->target.registry;
    struct buffer url = {0};
    struct request *request = token_write_url(&url, &own->inner->reply, &slot->target)
                                  ? side_request(own->asked.client, "GET", buffer_span(&url), true)
                                  : NULL;
    buffer_free(&url);
    own->has_fetched_token = true;
    if (!request)
        return false;
    bool logs_in =
        own->asked.asker == AS_GATEWAY && request->url.secure >= registry->servers.items->secure;
    own->token_call = upstream_open(
        &(struct order){request, .credentials = span_from(logs_in ? registry->authorization : ""),
                        .notify = on_token, .owner = own});
    request_release(request);
    return true;
}

static void on_inner(void *owner)
{
    struct login_call *own = owner;
    bool is_challenged = own->inner->has_reply && own->inner->reply.status == 401 &&
                         own->asked.asker != AS_CLIENT &&
                         slot_is_oci(registry_slot(own->asked.client));
    if (own->token_call || (is_challenged && !own->has_fetched_token && fetch_token(own)))
        return;
    if (own->call.state != CALL_FAILED)
        call_mirror(&own->call, own->inner);
    own->asked.order.notify(own->asked.order.owner);
}

static struct span peek(struct call *call)
{
    struct span data = call_peek(login_call_of(call)->inner);
    call_mirror(call, login_call_of(call)->inner);
    return data;
}

static void consume(struct call *call, size_t length)
{
    call_consume(login_call_of(call)->inner, length);
    call_mirror(call, login_call_of(call)->inner);
}

static void close_call(struct call *call)
{
    struct login_call *own = login_call_of(call);
    if (own->token_call)
        call_close(own->token_call);
    call_close(own->inner);
    request_release(own->asked.order.request);
    buffer_free(&own->fields);
    buffer_free(&own->credentials);
    buffer_free(&own->peer_fields);
    buffer_free(&own->token_body);
    buffer_free(&call->interim);
    free(own);
}

struct call *login_call_open(const struct login_order *order)
{
    static const struct source source = {.peek = peek, .consume = consume, .close = close_call};
    struct login_call *own = must_allocate(sizeof *own);
    *own = (struct login_call){.call.source = &source, .asked = *order};
    request_retain(order->order.request);
    buffer_add(&own->fields, order->order.fields);
    own->asked.order.fields = buffer_span(&own->fields);
    if (order->may_ask_peers)
        listing_write_field(&own->peer_fields, registry_slot(order->client));
    own->asked.order.peer_fields = buffer_span(&own->peer_fields);
    ask(own);
    return &own->call;
}
