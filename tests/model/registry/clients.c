/* Makes a step's requests by the way that the step names, and works out what was delivered. */
#include "tests/model/registry/clients.h"

#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>

#include "tests/model/registry/logins.h"
#include "tests/model/registry/mocks.h"
#include "tests/model/registry/servers.h"
#include "tests/support/inspecting.h"
#include "tests/support/text.h"
#include "tests/support/upstream.h"

enum {
    REDIRECTS_MAX = 6
};

struct client {
    unsigned node;
    const struct step *step;
};

static struct {
    char etag[100];
    content_set contents;
    content_set trimmed_from;
} remembered[NAMES];

static const struct setup *setup;
static SSL_CTX *tls_context;

void clients_open(const struct setup *chosen)
{
    setup = chosen;
    tls_context = setup->tls ? SSL_CTX_new(TLS_client_method()) : NULL;
}

void clients_remember(const struct step *step, const struct result *result)
{
    size_t number = name_number(step->name);
    if (step->action != ACTION_GET || result->delivery != DELIVERY_CONTENT || !result->is_complete)
        return;
    memcpy(remembered[number].etag, result->etag, sizeof result->etag);
    remembered[number].contents = result->contents;
    remembered[number].trimmed_from = result->trimmed_from;
}

enum login step_login_at_upstream(const struct step *step)
{
    bool is_elsewhere =
        step_crosses_sections(step) || name_server(step->name, HOP_FIRST) == SERVER_FILES;
    return is_elsewhere ? LOGIN_NONE : step->login;
}

/* Returns what follows `prefix` in `string`, or NULL. */
static const char *after(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0 ? string + strlen(prefix) : NULL;
}

static const char *origin_of(const char *url)
{
    const char *authority = strstr(url, "://") + 3;
    return text("%.*s", (int)(authority - url) + (int)strcspn(authority, "/"), url);
}

static uint16_t front_port(const struct client *client)
{
    return client->step->way == WAY_LISTENER
               ? servers_section_port(client->node, client->step->front)
               : servers_node(client->node)->forward_port;
}

/* The URL at the proxy that stands for the upstream of the step's front section. */
static const char *front_url(const struct client *client)
{
    const char *origin = text("http://127.0.0.1:%u", front_port(client));
    return client->step->way == WAY_LISTENER
               ? origin
               : text("%s/%s", origin, servers_section_name(client->step->front));
}

static const char *ns_query(const struct step *step)
{
    enum server server = section_server(step->name.section);
    const char *alias = servers_section_alias(step->name.section);
    if (step->ns == NS_ABSENT)
        return "";
    if (step->ns == NS_UNKNOWN)
        return "?ns=unknown.test";
    return step->ns == NS_ALIAS && alias
               ? text("?ns=%s", alias)
               : text("?ns=%s:%u", server_host(server), server_port(server));
}

/* The URL at the proxy that stands for the URLs which begin with "SCHEME://" beside the upstream.
 */
static const char *stand_in_prefix(const struct client *client)
{
    return text("%s/_link/%s/", front_url(client), setup->tls ? "https" : "http");
}

static const char *first_url(const struct client *client)
{
    const struct step *step = client->step;
    const char *url = name_url(step->name, HOP_FIRST);
    if (step->signature)
        url = text("%s" SIGNATURE_QUERY "%0*u", url, SIGNATURE_DIGITS, step->signature);
    const char *path = after(url, section_upstream(step->name.section));
    if (step->way == WAY_PROXY)
        return url;
    if (step->name.item == ITEM_FILE && name_habits(step->name)->links == LINKS_BESIDE)
        return text("%s%s", stand_in_prefix(client), strstr(url, "://") + 3);
    if (!path || step_crosses_sections(step))
        return text("%s/_/%s", front_url(client), strstr(url, "://") + 3);
    if (step->way == WAY_IMAGE_PATH)
        return text("http://127.0.0.1:%u/v2/%s%s%s", front_port(client),
                    servers_section_name(step->front), after(path, "/v2"), ns_query(step));
    return text("%s%s%s", front_url(client), path, ns_query(step));
}

static const char *action_field(const struct step *step)
{
    const char *etag = remembered[name_number(step->name)].etag;
    switch (step->action) {
    case ACTION_RANGE:
        return "Range: bytes=100-299\r\n";
    case ACTION_FIRST_BYTE:
        return "Range: bytes=0-0\r\n";
    case ACTION_LAST_BYTES:
        return "Range: bytes=-200\r\n";
    case ACTION_IF_NONE_MATCH:
        return *etag ? text("If-None-Match: %s\r\n", etag) : "";
    case ACTION_IF_MODIFIED_SINCE:
        return text("If-Modified-Since: %s\r\n", mocks_date(step->name));
    case ACTION_ONLY_IF_CACHED:
        return "Cache-Control: only-if-cached\r\n";
    default:
        return "";
    }
}

/* A client that uses the proxy's addresses cannot tell which server is behind a link, and sends its
 * login with every request. */
static const char *credentials(const struct step *step)
{
    struct name name = step->name;
    name.section = step_crosses_sections(step) ? step->front : name.section;
    return login_field(name, step->way == WAY_PROXY ? step_login_at_upstream(step) : step->login);
}

static const char *request_head(const struct step *step, const char *url, bool is_absolute,
                                const char *login)
{
    const char *origin = origin_of(url);
    const char *method = step->action == ACTION_HEAD     ? "HEAD"
                         : step->action == ACTION_DELETE ? "DELETE"
                                                         : "GET";
    const char *tracing =
        step->is_traced ? "X-Amzn-Trace-Id: Root=1-67891233-abcdef01\r\nX-Cloud-Trace-Context: "
                          "105445aa/1;o=1\r\n"
                        : "";
    const char *upgrade = step->offers_upgrade ? "Upgrade: TLS/1.2\r\nConnection: Upgrade\r\n" : "";
    return text("%s %s HTTP/1.1\r\nHost: %s\r\nAccept: %s\r\n%s%s%s%s\r\n", method,
                is_absolute ? url : after(url, origin), strstr(origin, "://") + 3,
                name_accept(step->name, step->accept), login, action_field(step), tracing, upgrade);
}

static struct message exchange(struct wire *wire, const char *head)
{
    require(wire, "a connection to the proxy");
    wire_send(wire, head);
    bool is_head = after(head, "HEAD ");
    struct message reply = is_head ? wire_read_head(wire) : wire_read_reply(wire);
    reply.complete |= is_head;
    wire_close(wire);
    return reply;
}

/* Other tests verify the proxy's certificates. Doing so here would take most of a play's time. */
static bool start_tls(struct wire *wire, const char *host)
{
    wire->tls = SSL_new(tls_context);
    SSL_set_tlsext_host_name(wire->tls, text("%s", host));
    return SSL_set_fd(wire->tls, wire->fd) && SSL_connect(wire->tls) == 1;
}

static struct message ask_in_tunnel(const struct daemon *daemon, enum server server,
                                    const char *head)
{
    struct wire *wire = wire_connect(daemon->forward_port);
    require(wire, "a connection to the proxy");
    int status = wire_ask_for_tunnel(wire, server_host(server), server_port(server), "");
    if (status == 200 && start_tls(wire, server_host(server)))
        return exchange(wire, head);
    wire_close(wire);
    return (struct message){.head = "", .status = status == 200 ? 0 : status, .body = ""};
}

/* Servers outside the sections are asked directly, since their caching is not at issue here. */
static struct message ask(const struct client *client, const char *url, const char *login,
                          struct result *result)
{
    const struct step *step = client->step;
    const struct daemon *daemon = servers_node(client->node);
    enum server server = 0;
    while (server < SERVERS && strcmp(origin_of(url), server_origin(server)) != 0)
        server++;
    result->ended_directly = server < SERVERS && (step->way != WAY_PROXY || server > SERVER_FILES);
    if (server == SERVER_BACKEND && name_habits(step->name)->backend_wants_tokens)
        login = "Authorization: Bearer " THIRD_TOKEN "\r\n";
    if (result->ended_directly)
        return mocks_ask_directly(server, request_head(step, url, false, login));
    if (server < SERVERS && setup->tls)
        return ask_in_tunnel(daemon, server, request_head(step, url, false, login));
    if (server < SERVERS)
        return exchange(wire_connect(daemon->forward_port), request_head(step, url, true, login));
    if (strcmp(origin_of(url), origin_of(front_url(client))) != 0)
        return (struct message){.head = text("A redirect led to %s", url), .body = ""};
    return exchange(wire_connect(front_port(client)), request_head(step, url, false, login));
}

static const char *replace(const char *string, const char *old, const char *new)
{
    const char *found = strstr(string, old);
    return found ? text("%.*s%s%s", (int)(found - string), string, new,
                        replace(found + strlen(old), old, new))
                 : string;
}

static const char *undo_link_rewriting(const struct client *client, const char *body)
{
    const char *front = front_url(client);
    body = replace(body, stand_in_prefix(client), setup->tls ? "https://" : "http://");
    body = replace(body, text("%s/_/", front), setup->tls ? "https://" : "http://");
    return replace(body, front, section_upstream(client->step->front));
}

/* The contents of an index that a reply without a whole body could stand for. */
static content_set contents_by_head(const struct step *step, const struct message *reply)
{
    const char *digest = after(field(*reply, "Docker-Content-Digest"), "sha256:");
    const char *tag = strstr(field(*reply, "ETag"), "\"content");
    content_set contents = ~(content_set)0;
    if (reply->status == 304 && step->action == ACTION_IF_NONE_MATCH)
        contents = remembered[name_number(step->name)].contents;
    if (tag)
        contents &= 1U << strtoul(tag + strlen("\"content"), NULL, 10) % CONTENTS;
    for (unsigned content = 0; digest && content < CONTENTS; content++)
        if (strcmp(digest, hex_digest("SHA256", name_body(step->name, content))) != 0)
            contents &= ~(1U << content);
    return contents;
}

/* Turns the signatures of the links into zeros, as the catalog has them, and returns the last. */
static unsigned take_signature(char *body)
{
    unsigned signature = 0;
    while ((body = strstr(body, SIGNATURE_QUERY))) {
        body += strlen(SIGNATURE_QUERY);
        signature = (unsigned)strtoul(body, NULL, 10);
        memset(body, '0', strspn(body, "0123456789"));
    }
    return signature;
}

static void identify_index(const struct client *client, const struct message *reply,
                           struct result *result)
{
    const struct step *step = client->step;
    struct name name = step->name;
    const char *body = NULL;
    if (step->action == ACTION_HEAD || reply->status == 304 || !reply->complete) {
        result->contents = contents_by_head(step, reply);
    } else {
        char *plain = text("%s", undo_link_rewriting(client, reply->body));
        result->signature = take_signature(plain);
        body = plain;
    }
    /* The latest versions of a packument may be left out without a trace. */
    for (unsigned content = 0; body && content < CONTENTS; content++) {
        if (!result->contents && strcmp(body, name_body(name, content)) == 0)
            result->contents = 1U << content;
        else if (name_has_trimmed_body(name, content, body))
            result->trimmed_from |= 1U << content;
    }
    if (reply->status == 304 && step->action == ACTION_IF_NONE_MATCH)
        result->trimmed_from = remembered[name_number(name)].trimmed_from;
    for (unsigned version = 0; version < VERSIONS && name.item == ITEM_INDEX; version++) {
        const char *link = name_url(name_in_package(name, ITEM_FILE, version), HOP_FIRST);
        if (name_is_tag(name) ? result->contents >> content_of(version, LOGIN_NONE) & 1
                              : body && strstr(body, link))
            result->versions |= 1U << version;
    }
}

static enum delivery delivery_of_file(const struct step *step, const struct message *reply)
{
    const char *body = name_body(step->name, 0);
    size_t length = strlen(body);
    if (reply->status == 206) {
        size_t first = step->action == ACTION_RANGE ? 100 : 0;
        size_t last = step->action == ACTION_RANGE ? 299 : 0;
        if (step->action == ACTION_LAST_BYTES) {
            first = length - 200;
            last = length - 1;
        }
        const char *range = text("bytes %zu-%zu/%zu", first, last, length);
        if (strcmp(field(*reply, "Content-Range"), range) != 0)
            return DELIVERY_GARBAGE;
        body += first;
        length = last + 1 - first;
    }
    if (step->action == ACTION_HEAD || reply->status == 304)
        return DELIVERY_CONTENT;
    if (reply->complete ? reply->length != length : reply->length > length)
        return DELIVERY_GARBAGE;
    if (strncmp(reply->body, body, reply->length) == 0)
        return DELIVERY_CONTENT;
    return strncasecmp(reply->body, body, reply->length) == 0 ? DELIVERY_DAMAGED : DELIVERY_GARBAGE;
}

static void identify(const struct client *client, const struct message *reply,
                     struct result *result)
{
    const struct step *step = client->step;
    const char *asked = action_field(step);
    if (reply->status != 200 && reply->status != 206 && reply->status != 304) {
        result->delivery = DELIVERY_ERROR;
    } else if (*field(*reply, LOGIN_PAGE_FIELD)) {
        result->delivery = DELIVERY_LOGIN_PAGE;
    } else if (reply->status != 200 && !after(asked, reply->status == 206 ? "Range" : "If-")) {
        result->delivery = DELIVERY_GARBAGE;
    } else if (name_is_file(step->name) || step->name.item == ITEM_KEY) {
        result->delivery = delivery_of_file(step, reply);
        result->contents = 1;
    } else {
        identify_index(client, reply, result);
        result->delivery =
            result->contents || result->trimmed_from ? DELIVERY_CONTENT : DELIVERY_GARBAGE;
    }
}

struct result client_take_step(unsigned node, const struct step *step)
{
    struct client client = {.node = node, .step = step};
    struct result result = {0};
    const char *url = first_url(&client);
    const char *login = credentials(step);
    struct message reply = ask(&client, url, login, &result);
    for (int left = REDIRECTS_MAX; left > 0 && *field(reply, "Location"); left--) {
        const char *location = field(reply, "Location");
        const char *next =
            strstr(location, "://") ? location : text("%s%s", origin_of(url), location);
        login = strcmp(origin_of(next), origin_of(url)) == 0 ? login : "";
        url = next;
        reply = ask(&client, url, login, &result);
        result.was_redirected = true;
    }
    result.status = reply.status;
    result.is_complete = reply.complete;
    identify(&client, &reply, &result);
    snprintf(result.etag, sizeof result.etag, "%s", field(reply, "ETag"));
    snprintf(result.excerpt, sizeof result.excerpt, "%s%.*s", reply.head, (int)reply.length,
             reply.body);
    return result;
}
