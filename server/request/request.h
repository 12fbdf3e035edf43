/* A client's request, understood. A fetch may hold it for longer than the client stays. */
#pragma once

#include "server/config/config.h"
#include "server/http/directives.h"
#include "server/http/framing.h"
#include "server/request/failure.h"

enum method {
    METHOD_GET,
    METHOD_HEAD,
    METHOD_OPTIONS,
    METHOD_TRACE,
    METHOD_PUT,
    METHOD_DELETE,
    METHOD_POST,
    METHOD_CONNECT,
    METHOD_PURGE,
    METHOD_OTHER,
};

/* Where a connection came from, and where it came in. */
struct client_info {
    struct in6_addr address;
    const struct listener *listener;
    /* Where an intercepted one was going. The port is 0 if it was not redirected. */
    struct in6_addr destination;
    uint16_t destination_port;
    /* Names it once it has used NTLM or Negotiate, which log in a connection and not a request. */
    uint64_t login;
    const char *user; /* whose password the request, or the CONNECT before it, has given */
    /* What the inspected tunnel that it is inside leads to. Only request_route() may follow
     * this, since a request can outlast its connection. */
    const struct authority *tunnel;
    bool is_unreadable; /* what it sends is no TLS that we could answer */
    /* Another cache passes the request on. It has admitted the client, and says which zones that
     * may reach. It can turn to the origin itself, so it gets no page of ours and nothing doubtful.
     */
    bool by_peer, is_anonymous;
    unsigned zones;
};

/* How old a copy is, by this machine's clock. */
struct copy_age {
    int64_t born_ms;      /* when its age was zero */
    int64_t requested_ns; /* when the origin was asked for it; 0 if none of this is known */
    uint32_t lifetime;
};

/* What lets a stored reply be used without asking again. */
enum validity {
    VALID_BY_LIFETIME,
    VALID_ONCE,
    VALID_WHILE_VOUCHED, /* see `vouch_ms` in struct feature */
};

/* Where a reply has come from, as far as that bears on who may have it later. */
struct provenance {
    struct copy_age age;   /* if it is a copy that another cache has held */
    unsigned zones;        /* a bit for that of each server which a client's URL chose, and not the
                              configuration */
    struct span redirects; /* that were followed, as redirect_urls_next() reads them */
    uint32_t purged_hosts; /* as in struct entry */
    enum validity validity;
    bool ends_with_tls; /* the body has no framing, and proves whole only by a close_notify */
};

struct request {
    unsigned references;
    struct client_info client;
    struct head head;
    enum method method;
    struct framing framing;
    struct directives asked;
    bool upgrades, expects_continue;
    bool host_is_signed; /* so the Host field goes on as it is spelled */

    bool is_rerouted;        /* to a server that the operator has chosen, and the client has not */
    bool was_for_us;         /* before that, so its client has not taken us for a proxy */
    bool head_gets_body;     /* a HEAD whose miss is to fetch and store the body */
    bool is_for_us;          /* it names a page of the proxy's own */
    bool opens_inspection;   /* a CONNECT, after which we answer the client's TLS ourselves */
    const struct site *site; /* NULL for the forward proxy */
    const struct rule_config *rule;
    bool bypasses;  /* the cache, by that rule or because a reload has outdated it */
    uint32_t scope; /* keeps its objects apart from others of the same key */
    struct url url;
    struct buffer url_text; /* holds the parts of that which are not in the head */
    struct buffer key;      /* empty if the target was not understood */
    uint64_t hash;
    int64_t waited_ms;         /* for other requests' fetches, in vain */
    struct copy_age bounds;    /* an older copy will not do */
    bool in_background;        /* no client has made it */
    const char *mirror_name;   /* that its savings also count under, or NULL */
    void *slots[FEATURES_MAX]; /* see feature.h */
};

struct request *request_new(const struct client_info *client);
struct request *request_retain(struct request *request);
void request_release(struct request *request);

enum method method_named(struct span name);

/* Works out where it leads, once its head, method and framing are set. */
bool request_route(struct request *request, struct failure *failure);

/* Makes it a request for `url`, with the key and rule of that. False if it is no URL. */
bool request_reroute(struct request *request, struct span url);

/* For a feature that files the request's object by a key and a rule of its own. */
void request_set_key(struct request *request, struct span key, const struct rule_config *rule);

/* RFC 9110 section 9.2. */
static inline bool request_is_safe(const struct request *request)
{
    return request->method <= METHOD_TRACE || request->method == METHOD_CONNECT;
}

static inline bool request_is_idempotent(const struct request *request)
{
    return request->method <= METHOD_DELETE;
}

/* Could a stored reply answer it? A body might change the answer without being in the key. */
static inline bool request_is_cacheable(const struct request *request)
{
    return request->method <= METHOD_HEAD && framing_is_empty(request->framing) &&
           !request->upgrades && !request->bypasses && !request->is_for_us;
}

static inline bool request_has_credentials(const struct request *request)
{
    return request->head.present & (HAS(AUTHORIZATION) | HAS(COOKIE));
}

/* Did its client take it for granted that nobody on the way could read it? */
static inline bool request_came_by_tunnel(const struct request *request)
{
    return request->client.tunnel != NULL;
}

/* Has its client itself named its URL, in the clear? If not, an https one must stay encrypted. */
static inline bool request_came_in_the_clear(const struct request *request)
{
    return !request_came_by_tunnel(request) && !request->is_rerouted;
}

/* A grantor's promise is its own to keep, so it takes no leases for a site where it gives them. */
static inline bool request_asks_for_lease(const struct request *request)
{
    return rule_asks_for_leases(request->rule) && request_is_cacheable(request) &&
           !(request->site && request->site->config->leases);
}

/* `text` begins with the name of a scheme of authentication. */
static inline bool scheme_logs_connection_in(struct span text)
{
    return span_skip(&text, SPAN("NTLM")) || span_skip(&text, SPAN("Negotiate")) ||
           span_skip(&text, SPAN("Kerberos"));
}

bool request_is_anonymous(const struct request *request);

/* Reads Max-Forwards, which binds only OPTIONS and TRACE. */
bool request_forwards_left(const struct request *request, uint64_t *left);

/* Writes our Via line for a message of that `version` that belongs to `request`. */
void request_write_via(struct buffer *out, const struct request *request, struct span version);

/* Has it passed this way before? */
bool request_is_looping(const struct request *request);
