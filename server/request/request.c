#include "server/request/request.h"

#include "server/config/listeners.h"
#include "server/config/rules.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "server/request/machine.h"
#include "server/request/scratch.h"
#include "server/request/trusted_proxies.h"

static struct free_list free_list;

struct request *request_new(const struct client_info *client_info)
{
    struct request *request = free_list_take(&free_list, sizeof *request);
    *request = (struct request){.references = 1,
                                .client = *client_info,
                                .head = request->head,
                                .key = request->key,
                                .rule = &proxy.config->no_rule,
                                .method = METHOD_OTHER,
                                .oldest_allowed.born_ms = INT64_MIN};
    request->head.method = request->head.target = SPAN("");
    request->head.minor_version = 1;
    request->head.is_http2 = false;
    return request;
}

struct request *request_retain(struct request *request)
{
    ASSERT(request->references > 0);
    request->references++;
    return request;
}

void request_release(struct request *request)
{
    ASSERT(request->references > 0);
    if (--request->references > 0)
        return;
    if (machine_last_request == request)
        machine_last_request = NULL;
    for (void **state = request->feature_states; state < request->feature_states + FEATURES_MAX;
         state++)
        if (*state)
            free(*state);
    head_recycle(&request->head);
    buffer_recycle(&request->key);
    if (request->url_text.data)
        buffer_free(&request->url_text);
    if (free_list_keep(&free_list, request))
        return;
    head_free(&request->head);
    buffer_free(&request->key);
    free(request);
}

enum method method_named(struct span name)
{
    const struct span names[METHOD_OTHER] = {SPAN("GET"),   SPAN("HEAD"),    SPAN("OPTIONS"),
                                             SPAN("TRACE"), SPAN("PUT"),     SPAN("DELETE"),
                                             SPAN("POST"),  SPAN("CONNECT"), SPAN("PURGE")};
    enum method method = METHOD_GET;
    while (method < METHOD_OTHER && !span_equals(name, names[method]))
        method++;
    return method;
}

static bool malformed(struct failure *failure, const char *part, const char *cause)
{
    return fail_with(failure, 400, ERROR_HTTP_REQUEST_ERROR, "The %s is malformed: %s", part,
                     cause);
}

/* Host must be sound even where the target overrides it (RFC 9112 section 3.2). */
static bool read_host(struct request *request, struct failure *failure)
{
    const struct head *head = &request->head;
    size_t count = head_count(head, FIELD_HOST);
    if (count > 1 || (count == 0 && head->minor_version > 0 && request->method != METHOD_CONNECT))
        return malformed(failure, "request", "it needs exactly one Host field");
    struct span host = head_value(head, FIELD_HOST);
    if (host.length == 0)
        host = span_from(request->client.listener->endpoint.text);
    const char *fault = authority_parse(host, &request->url.authority);
    if (fault && host.data == request->client.listener->endpoint.text)
        request->url.authority = (struct authority){.host = SPAN("localhost")};
    else if (fault)
        return malformed(failure, "Host field", fault);
    return true;
}

static bool read_connect_target(struct request *request, struct failure *failure)
{
    enum service service = request->client.listener->service;
    bool opens_tunnels =
        service == SERVICE_FORWARD || service == SERVICE_RELAY || service == SERVICE_INTERCEPT_TLS;
    if (!opens_tunnels || request->client.tunnel)
        return fail_with(failure, 405, ERROR_HTTP_REQUEST_DENIED, "This address opens no tunnels");
    const char *fault = authority_parse(request->head.target, &request->url.authority);
    if (fault || request->url.authority.port == 0)
        return malformed(failure, "target", fault ? fault : "CONNECT needs a host and a port");
    return framing_is_empty(request->framing) ||
           malformed(failure, "request", "CONNECT takes no body");
}

static bool read_target(struct request *request, struct failure *failure)
{
    struct span target = request->head.target;
    request->url.path = SPAN("");
    if (request->method == METHOD_CONNECT)
        return read_connect_target(request, failure);
    if (request->method == METHOD_OPTIONS && span_equals(target, SPAN("*")))
        return true;
    if (target.data[0] != '/') {
        const char *fault = url_parse(target, &request->url);
        return !fault || malformed(failure, "URL", fault);
    }
    request->url.path = span_first(target, span_find(target, '#'));
    request->targets_proxy =
        request->client.listener->service == SERVICE_FORWARD && !request->client.tunnel;
    return true;
}

/* An intercepted client chooses both the address and the Host field, and the two need not agree. So
 * what each address serves is kept apart from what any other serves under the same name. */
static bool scope_by_destination(struct request *request, struct failure *failure)
{
    const struct client_info *client_info = &request->client;
    const void *address = &client_info->destination;
    uint64_t hash =
        segment_hash(proxy.segment, (struct bytes){address, sizeof client_info->destination});
    request->scope = ((uint32_t)hash + 2U * client_info->destination_port) | 1;
    request->url.secure = false;
    return client_info->destination_port ||
           fail_with(failure, 400, ERROR_HTTP_REQUEST_ERROR,
                     "This port takes only traffic that the firewall has redirected");
}

/* The client has checked a certificate for the tunnel's host alone, and only that host has passed
 * the access rules as a tunnel's. */
static bool bind_to_tunnel(struct request *request, struct failure *failure)
{
    const struct authority *tunnel = request->client.tunnel;
    struct url *url = &request->url;
    bool is_absolute = request->head.target.data[0] != '/' && request->head.target.data[0] != '*';
    bool is_named = is_absolute || head_value(&request->head, FIELD_HOST).length > 0;
    if (!is_named) {
        buffer_add(&request->url_text, tunnel->host);
        url->authority = (struct authority){.host = buffer_span(&request->url_text)};
    }
    if (!is_absolute) {
        url->secure = true;
        url->authority.port = url->authority.port ? url->authority.port : tunnel->port;
    }
    if (url->secure && url_port(url) == tunnel->port &&
        span_matches(host_without_dot(url->authority.host), host_without_dot(tunnel->host)))
        return true;
    url_write(&request->key, url); /* for the log */
    return fail_with(failure, 421, ERROR_HTTP_REQUEST_DENIED,
                     "This connection is only for https://%.*s:%u", SPAN_ARGS(tunnel->host),
                     tunnel->port);
}

static bool choose_site(struct request *request, struct failure *failure)
{
    const struct listener *listener = request->client.listener;
    request->targets_proxy |= listener->service == SERVICE_METRICS;
    if (request->client.tunnel)
        return bind_to_tunnel(request, failure);
    if (listener->service == SERVICE_INTERCEPT)
        return scope_by_destination(request, failure);
    if (listener->site_count == 0)
        return true;
    request->url.secure = listener->service == SERVICE_TLS_SITES;
    request->site = listener_find_site(listener, request->url.authority.host, request->url.path);
    request->scope = request->site ? request->site->scope : 0;
    if (!request->site &&
        listener_find_site(listener, request->url.authority.host, (struct span){0}))
        return fail_with(failure, 404, ERROR_DESTINATION_NOT_FOUND,
                         "No site here answers for that path");
    return request->site ||
           fail_with(failure, 421, ERROR_DESTINATION_NOT_FOUND, "No site here answers for %.*s",
                     SPAN_ARGS(request->url.authority.host));
}

/* Does Upgrade offer to carry on with HTTP in another way, as h2c or within TLS (RFC 2817)?
 * Further requests would then pass unseen by the access rules, so such an offer is ignored. */
static bool offers_other_transport(const struct head *head)
{
    struct member_reader reader = head_members(head, FIELD_UPGRADE);
    for (struct span protocol; member_next(&reader, &protocol);) {
        struct span name = span_cut(&protocol, '/');
        if (span_matches(name, SPAN("h2c")) || span_matches(name, SPAN("TLS")))
            return true;
    }
    return false;
}

/* Reads Cache-Control, Upgrade and Expect. */
static bool read_options(struct request *request, struct failure *failure)
{
    const struct head *head = &request->head;
    request->directives = directives_of_request(head);
    if (head->minor_version == 0)
        return true;
    request->upgrades = head->present & HAS(UPGRADE) && framing_is_empty(request->framing) &&
                        head_lists(head, FIELD_CONNECTION, SPAN("upgrade")) &&
                        !offers_other_transport(head);
    struct member_reader reader = head_members(head, FIELD_EXPECT);
    for (struct span member; member_next(&reader, &member);) {
        if (!span_matches(member, SPAN("100-continue")))
            return fail_with(failure, 417, ERROR_HTTP_REQUEST_ERROR,
                             "No expectation but 100-continue can be met");
        request->expects_continue = !framing_is_empty(request->framing);
    }
    return true;
}

static bool has_signed_query(struct span path)
{
    for (struct span rest = span_after(path, span_find(path, '?')); rest.length > 0;
         rest = span_after(rest, 1))
        if (span_skip(&rest, SPAN("Signature=")) || span_skip(&rest, SPAN("sig=")))
            return true;
    return false;
}

/* A signature covers Host as the client spelled it, such as with a default port. The origin may
 * answer an unusual spelling differently, so such a reply is not stored under the usual key. */
static void detect_signed_host(struct request *request)
{

    struct span host = head_value(&request->head, FIELD_HOST);
    struct url spelled = {.secure = request->url.secure};
    if (!(request->head.present & HAS(AUTHORIZATION)) && !has_signed_query(request->url.path))
        return;
    SCRATCH_BUFFER(usual);
    url_write_authority(usual, &request->url);
    request->host_is_signed = !span_equals(host, buffer_span(usual)) && host.length > 0 &&
                              !authority_parse(host, &spelled.authority) &&
                              url_same_origin(&spelled, &request->url);
    request->directives.no_store |= request->host_is_signed;
}

static void make_key(struct request *request)
{
    bool tunnel = request->method == METHOD_CONNECT;
    url_write(&request->key, tunnel ? &(struct url){.secure = true,
                                                    .authority = request->url.authority,
                                                    .path = SPAN("")}
                                    : &request->url);
    request->rule = rules_apply_configured(proxy.config, &request->key);
    request->bypasses_cache = request->rule->bypass || rules_are_outdated();
    if (tunnel) {
        request->key.length = 0;
        buffer_add_lower(&request->key, request->head.target);
    }
    request->hash = segment_hash(proxy.segment, bytes_of(buffer_span(&request->key)));
}

void request_set_key(struct request *request, struct span key, const struct rule_config *rule)
{
    request->rule = rule;
    request->key.length = 0;
    buffer_add(&request->key, key);
    request->hash = segment_hash(proxy.segment, bytes_of(key));
}

bool request_reroute(struct request *request, struct span url)
{
    struct buffer text = {0};
    buffer_add(&text, url);
    buffer_free(&request->url_text);
    request->url_text = text;
    request->is_rerouted = true;
    request->targeted_proxy_before_reroute = request->targets_proxy;
    request->targets_proxy = request->host_is_signed = false;
    request->key.length = 0;
    if (url_parse(buffer_span(&text), &request->url))
        return false;
    make_key(request);
    return true;
}

bool request_hides_client(const struct request *request)
{
    return (proxy.config->server.anonymous || request->client.is_hidden) && !request->site;
}

/* Marks the fields that identify the client as hop-by-hop, so that they neither go to the origin
 * nor choose among variants. */
static void hide_identity(struct head *head)
{
    static const char *const names[] = {"From",      "Referer",        "User-Agent",
                                        "Forwarded", "X-Real-IP",      "X-Client-IP",
                                        "Client-IP", "True-Client-IP", "Via"};
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++) {
        struct span name = field->name;
        bool identifies =
            span_skip(&name, SPAN("X-Forwarded-")) || span_skip(&name, SPAN("Sec-CH-"));
        for (size_t i = 0; i < sizeof names / sizeof *names; i++)
            identifies |= span_matches(field->name, span_from(names[i]));
        /* Our own Via lines name nobody, and are how a loop is found. */
        bool ours = field->id == FIELD_VIA && !span_contains(field->value, ',') &&
                    memmem(field->value.data, field->value.length, " cachectl-", 10);
        field->hop_by_hop |= identifies && !ours;
    }
}

bool request_route(struct request *request, struct failure *failure)
{
    ASSERT(request->key.length == 0);
    FOR_EACH_HOOK (feature, identify)
        if (!feature->identify(request, failure))
            return false;
    if (!read_host(request, failure) || !read_target(request, failure) ||
        !choose_site(request, failure) || !read_options(request, failure))
        return false;
    if (request_hides_client(request))
        hide_identity(&request->head);
    if (request->site)
        drop_untrusted_forwarding_fields(request);
    detect_signed_host(request);
    make_key(request);
    FOR_EACH_HOOK (feature, locate)
        if (!feature->locate(request, failure))
            return false;
    return true;
}

bool request_forwards_left(const struct request *request, uint64_t *left)
{
    return (request->method == METHOD_OPTIONS || request->method == METHOD_TRACE) &&
           span_to_number(head_value(&request->head, FIELD_MAX_FORWARDS), left);
}

enum {
    PSEUDONYM_SIZE = sizeof "cachectl-12345678" - 1
};

/* Writes the name that we use in Via. Each site has its own, so that going through the forward
 * proxy to a site is not taken for a loop. */
static struct span pseudonym(const struct request *request, char space[static PSEUDONYM_SIZE])
{
    uint64_t id = proxy.segment->header->identity.instance ^ request->scope;
    char *digit = mempcpy(space, "cachectl-", strlen("cachectl-"));
    for (; digit < space + PSEUDONYM_SIZE; id /= 16)
        *digit++ = "0123456789abcdef"[id % 16];
    return (struct span){space, PSEUDONYM_SIZE};
}

void request_write_via(struct buffer *out, const struct request *request, struct span version)
{
    char space[PSEUDONYM_SIZE];
    buffer_add(out, SPAN("Via: "));
    buffer_add(out, version);
    buffer_add_char(out, ' ');
    buffer_add(out, pseudonym(request, space));
    buffer_add(out, SPAN("\r\n"));
}

bool request_is_looping(const struct request *request)
{
    char space[PSEUDONYM_SIZE];
    struct member_reader reader = head_members(&request->head, FIELD_VIA);
    for (struct span hop; member_next(&reader, &hop);) {
        span_cut(&hop, ' ');
        hop = span_trim(hop);
        if (span_equals(span_cut(&hop, ' '), pseudonym(request, space)))
            return true;
    }
    return false;
}
