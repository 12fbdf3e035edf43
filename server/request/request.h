/*
 * A client's request, with everything that has been worked out about it: its URL, site, rule and
 * cache key. It is counted by reference, since a fetch may hold it after the client has gone.
 *
 * This folder holds the types that proxy/, cache/, origin/ and the features share, with routing.
 * A request arrives through a `struct downstream` (downstream.h), and is answered through a
 * `struct reply` (reply.h), whose `struct outcome` (outcome.h) says what the cache did. What the
 * cache lacks is asked of a source with a `struct upstream_request` (source.h). Features join in
 * through the hooks of feature.h. context.h has what all requests of a process share.
 */
#pragma once

#include "server/config/config.h"
#include "server/http/directives.h"
#include "server/http/framing.h"
#include "server/request/failure.h"

/* The order matters: see request_is_safe() and the functions after it. */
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

/* Who is at the other end of a connection, and where the connection came in. */
struct client_info {
    struct in6_addr address;
    const struct listener *listener;
    /* Where an intercepted connection was going. The port is 0 if it was not intercepted. */
    struct in6_addr destination;
    uint16_t destination_port;
    /* Identifies a connection that has used NTLM or Negotiate, which log in a connection and not a
     * request. It is 0 for any other. */
    uint64_t connection_auth_id;
    const char *user; /* whose password the request, or the CONNECT before it, has given */
    /* The host of the inspected tunnel that carries the connection, or NULL. Only request_route()
     * may dereference this, since a request can outlast its connection. */
    const struct authority *tunnel;
    bool cannot_be_inspected; /* the client has sent nothing in time, or its TLS hello offers no
                                 HTTP version that we speak */
    /* The client is a trusted cache that passes on a request of its own client. The functions under
     * "A downstream cache" below say all that follows from this. */
    bool is_cache;
    bool is_proxy_itself; /* the request is made for the cache's sake, and has no client */
    bool is_hidden;       /* that cache hides who its client is, and so must we */
    unsigned zones; /* a bit for each class of address, such as ZONE_LOOPBACK, that the cache's
                       client may reach */
};

/* How old a copy of a reply is, by this machine's clock. */
struct copy_age {
    int64_t born_ms;      /* when the copy's age was zero */
    int64_t requested_ns; /* when the origin was asked for the copy; 0 if the age is unknown */
    uint32_t lifetime;    /* in seconds */
};

/* What lets a stored reply be used without asking the origin again. A lease is the promise of a
 * cachectl in front of the origin to report every change to a URL until a set time. An entry's
 * lease tag records the lease that it came with. */
enum validity {
    VALID_BY_LIFETIME, /* as RFC 9111 has it */
    VALID_ONCE,        /* each use needs a revalidation */
    VALID_BY_LEASE,    /* the server has granted a lease, during which it reports any change */
};

/* Where a reply has come from, as far as that bears on who may have it later. */
struct provenance {
    struct copy_age age; /* if another cache has held the reply */
    /* A bit for the address zone of each server that the client's URL or a redirect chose. Servers
     * that the configuration chose do not count. */
    unsigned zones;
    struct span redirects; /* the URLs that were followed, as redirect_urls_next() reads them */
    uint32_t purged_hosts; /* where several hosts share one key, the bits of those for which a purge
                              forces a revalidation */
    enum validity validity;
    /* The body is delimited by closing a TLS connection, so only a close_notify shows that it is
     * complete. */
    bool is_tls_close_delimited;
};

enum {
    STATE_HISTORY_LENGTH = 8
};

/* A ring of the latest states that a request has entered; see machine.h. */
struct state_history {
    unsigned count;
    const char *names[STATE_HISTORY_LENGTH];
};

/* What has been fetched for a request; see log/usage.h. */
struct fetched_bytes {
    bool has_client;    /* a reply to the request is under way */
    bool is_abandoned;  /* the download goes on only because `finish` lets it */
    uint64_t unmatched; /* bytes that have come for that reply, and have yet to be delivered */
};

struct request {
    unsigned references;
    struct client_info client;
    struct head head;
    enum method method;
    struct framing framing;
    struct directives directives; /* the request's Cache-Control */
    bool upgrades;                /* it asks to switch to another protocol, such as WebSocket */
    bool expects_continue;
    bool host_is_signed; /* a signature may cover the Host field, which must go on as spelled */

    /* request_route() sets these, and a feature may change them. */
    struct url url;
    struct buffer url_text;         /* holds the parts of `url` that are not in the head */
    const struct site *site;        /* the reverse proxy's [site], or NULL for the forward proxy */
    const struct rule_config *rule; /* the settings that match the URL; never NULL */
    struct buffer key;              /* the cache key; empty if the target could not be parsed */
    uint64_t hash;                  /* of the key */
    uint32_t scope; /* keeps equal keys apart, such as those of different sites or intercepted
                       addresses */
    /* The cache is not used: the rule says so, a reload has changed the rules, or stored copies
     * were unreadable. */
    bool bypasses_cache;
    bool targets_proxy; /* the URL names one of the proxy's own pages */
    bool is_rerouted;   /* `url` is now on a server that the operator chose, not the client */
    /* The client asked for a path on our own address, as it would of a web server. */
    bool targeted_proxy_before_reroute;

    const char *mirror_name; /* the mirror whose statistics also count this request, or NULL */

    bool opens_inspection; /* it is a CONNECT after which we answer the client's TLS ourselves */
    bool in_background;    /* the proxy has made the request itself, and no client waits */
    /* No stored copy may answer the request, or be confirmed by the origin. The copies stay until a
     * new one has come. */
    bool must_refetch;
    /* The request is to make a second copy of what another cache has just stored. */
    bool makes_replica;
    /* The time from the start of the exchange to the end of its last wait for a cache lock. */
    int64_t waited_ms;
    struct copy_age oldest_allowed; /* a copy that was born or requested before these times must be
                                       revalidated */
    void *feature_states[FEATURES_MAX]; /* see feature_state() */
    struct fetched_bytes fetched;
    struct state_history history;
};

/* The new request has one reference. */
struct request *request_new(const struct client_info *client_info);
struct request *request_retain(struct request *request);
void request_release(struct request *request);

enum method method_named(struct span name);

/* Works out the URL, site, rule and key of a request whose head, method and framing are set. */
bool request_route(struct request *request, struct failure *failure);

/* Sends the request to `url` instead, with that URL's key and rule. False if `url` is malformed. */
bool request_reroute(struct request *request, struct span url);

/* Lets a feature store the request's object under a key and a rule of its own. */
void request_set_key(struct request *request, struct span key, const struct rule_config *rule);

/* Safe and idempotent methods are those of RFC 9110 section 9.2, except that CONNECT counts as safe
 * here, since it invalidates nothing. */
static inline bool request_is_safe(const struct request *request)
{
    return request->method <= METHOD_TRACE || request->method == METHOD_CONNECT;
}

static inline bool request_is_idempotent(const struct request *request)
{
    return request->method <= METHOD_DELETE;
}

/* Could a stored reply answer the request? Not if it has a body, which is no part of the key. */
static inline bool request_is_cacheable(const struct request *request)
{
    return request->method <= METHOD_HEAD && framing_is_empty(request->framing) &&
           !request->upgrades && !request->bypasses_cache && !request->targets_proxy;
}

static inline bool request_has_credentials(const struct request *request)
{
    return request->head.present & (HAS(AUTHORIZATION) | HAS(COOKIE));
}

/* Did the request come through an inspected tunnel? Its client then counts on end-to-end TLS. */
static inline bool request_came_by_tunnel(const struct request *request)
{
    return request->client.tunnel != NULL;
}

/* Did the client name this URL itself, outside any inspected tunnel and without a reroute? Only
 * then may an https URL go to a parent or a peer in plain text, as the client has sent it to us. */
static inline bool request_names_url_directly(const struct request *request)
{
    return !request_came_by_tunnel(request) && !request->is_rerouted;
}

/* Does the rule forbid a stale answer, so that a copy needs a lease or a revalidation? A site that
 * grants leases takes none itself. */
static inline bool request_needs_strong_consistency(const struct request *request)
{
    return rule_asks_for_leases(request->rule) && request_is_cacheable(request) &&
           !(request->site && request->site->config->leases);
}

/* A downstream cache. */

/* Has another cache already checked the client's address and password? */
static inline bool request_is_preadmitted(const struct request *request)
{
    return request->client.is_cache;
}

/* Can the client ask the origin itself if we fail? Then an error is better than a stale copy. */
static inline bool request_has_fallback(const struct request *request)
{
    return request->client.is_cache;
}

/* Is it for us to add the request to the report of `cachectl savings`, and to send Cache-Status? */
static inline bool request_is_reported_here(const struct request *request)
{
    return !request->client.is_cache;
}

/* Might the request have come through an inspected tunnel, here or at a downstream cache? */
static inline bool request_may_be_inspected(const struct request *request)
{
    return request_came_by_tunnel(request) || request->client.is_cache;
}

/* Does `text` begin with an authentication scheme that logs in a connection, not a request? */
static inline bool auth_scheme_is_connection_based(struct span text)
{
    return span_skip(&text, SPAN("NTLM")) || span_skip(&text, SPAN("Negotiate")) ||
           span_skip(&text, SPAN("Kerberos"));
}

/* Must the fields that identify the client be kept from the origin? */
bool request_hides_client(const struct request *request);

/* Reads Max-Forwards. False if there is none, or the method is not OPTIONS or TRACE. */
bool request_forwards_left(const struct request *request, uint64_t *left);

/* Writes our Via line for a message of HTTP `version` that belongs to `request`. */
void request_write_via(struct buffer *out, const struct request *request, struct span version);

/* Does the request's Via show that it has passed through this proxy before? */
bool request_is_looping(const struct request *request);
