/* The source wraps one inner upstream request at a time: to each node of the route until one helps,
 * or to the origin. Its owner sees only the reply that is used. */
#include "server/cluster/peer_source.h"

#include "server/cache/storing.h"
#include "server/cache/tier.h"
#include "server/cluster/copy_lock.h"
#include "server/cluster/peer_query.h"
#include "server/cluster/peer_search.h"
#include "server/cluster/replication.h"
#include "server/cluster/resume.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/request/context.h"

enum {
    /* A resumed body that is silent for this long is fetched from the origin. A node of an earlier
     * release may have offered the new owner a copy that is itself waiting for the rest. */
    RESUMED_STALL_MS = 5000
};

/* A source starts in ASKING_PEER, and stays there for as many hops as fail or refuse. */
enum peer_source_state {
    ASKING_PEER,     /* awaiting a node's head; the timer catches a silent node */
    READING_PEER,    /* passing on that node's reply; the timer checks that the node is still up */
    USING_ORIGIN,    /* passing on all that the origin says */
    ASKING_FOR_REST, /* the node failed in the middle of the body; awaiting another head */
    READING_REST,    /* passing on the rest of the body */
    GIVING_UP,       /* no hop is left; the timer reports that to the owner from the loop */
};

struct peer_source {
    struct upstream_request upstream; /* what the owner sees */
    struct upstream_params params;    /* the owner's, with `params.fields` copied to `fields` */
    struct buffer fields;
    enum peer_source_state state;
    struct peer_route route;
    struct peer_query peer_query;
    struct upstream_request *inner; /* NULL in GIVING_UP */
    struct span peeked;             /* bytes that the owner has been shown, and has not consumed */
    struct resume resume;
    /* Set in a source that gets the rest of a body for another source, whose inner request it is.
     */
    const struct resume *outer_resume;
    struct cache_lock copy_lock; /* held if the node keeps a copy of this reply */
    struct timer timer;
    int64_t heard_ms;       /* when `inner` last made progress */
    bool queued;            /* the fetch counts toward the queue, and owes a queue_leave() */
    bool is_stored_by_peer; /* the reply is cacheable, so the origin should send the same again */
};

static struct peer_source *peer_source_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct peer_source, upstream);
}

static void leave_queue(struct peer_source *own)
{
    if (own->queued)
        queue_leave();
    own->queued = false;
}

static void on_inner_change(void *owner);

static struct upstream_params inner_params(struct peer_source *own)
{
    struct upstream_params params = own->params;
    params.notify = on_inner_change;
    params.owner = own;
    return params;
}

/* Drops the present hop, if there is one, and asks the next. */
static void try_next_hop(struct peer_source *own)
{
    ASSERT(own->state == ASKING_PEER && !own->queued);
    ASSERT(!own->upstream.has_reply);
    if (own->inner)
        upstream_close(own->inner);
    own->inner = NULL;
    timer_stop(&own->timer);
    peer_route_advance(&own->route);
    if (own->route.stage == STAGE_ORIGIN) {
        own->state = USING_ORIGIN;
        own->queued = true;
        struct upstream_params params = inner_params(own);
        own->inner = own->outer_resume ? resume_ask_origin(own->outer_resume, params)
                                       : origin_request_open(&params);
    } else if (own->route.stage == STAGE_OVER) {
        own->state = GIVING_UP;
        timer_start(&own->timer, 0);
    } else {
        own->state = ASKING_PEER;
        own->inner = peer_query_begin(&own->peer_query, &own->route, inner_params(own));
        timer_start(&own->timer, SILENCE_MS);
    }
}

static void give_up(struct peer_source *own)
{
    ASSERT(own->state == GIVING_UP && !own->inner && !own->queued);
    own->upstream.state = UPSTREAM_FAILED;
    if (own->upstream.failure.type != NO_PROXY_ERROR)
        return;
    if (cluster_request_state(own->params.request)->role == ROLE_RELAY) {
        fail_with(&own->upstream.failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                  "No neighbour has it");
        return;
    }
    fail_with(&own->upstream.failure, 503, ERROR_CONNECTION_LIMIT_REACHED,
              "Every node that could fetch this has reached its [cluster] queue_limit");
    proxy_count(COUNT_overloads, !own->params.request->client.is_cache);
}

/* Counts a request for the object, and decides whether to keep a copy besides the peer's. A copy is
 * kept if it replaces an older one of ours, if the owner would order it as a replica, or after
 * `keep_after` recent requests. */
static bool is_worth_a_copy(struct peer_source *own)
{
    const struct request *request = own->params.request;
    const struct framing *framing = &own->inner->framing;
    uint32_t demand = popularity_add(&proxy.segment->header->cluster.demand, request->hash);
    bool fits = lower_store() || framing->kind != FRAMING_LENGTH ||
                framing->length <= live_settings()->max_object;
    bool replaces = cluster_request_state(request)->refresh_source.name[0] ||
                    request->oldest_allowed.born_ms != INT64_MIN;
    bool is_popular =
        proxy.config->cluster.keep_after && demand >= proxy.config->cluster.keep_after;
    bool is_wanted = is_popular || replication_wants_copy_here(request);
    /* Only a 200 needs the lock: ranges do not replace each other, and an inner source does not
     * decide on storing. */
    bool needs_lock = own->inner->reply.status == 200 && !own->outer_resume;
    return fits &&
           (replaces || (is_wanted && (!needs_lock || copy_lock_try(request, &own->copy_lock))));
}

static void accept_reply(struct peer_source *own, enum result_code result)
{
    ASSERT(own->state == ASKING_PEER && own->inner->has_reply);
    ASSERT(result < RESULT_REFUSED);
    ASSERT(own->route.place < NODES_MAX);
    const struct peer_route *route = &own->route;
    struct peer_stats *peer_stats = &proxy.segment->header->cluster.peer_stats[route->place];
    bool hit = result == RESULT_HIT;
    /* A non-owner or a relay only passes the object on. Any other node stores it as usual. */
    bool is_passing_through =
        route->stage == STAGE_OWNER || cluster_request_state(route->request)->role == ROLE_RELAY;
    own->state = READING_PEER;
    own->is_stored_by_peer = result <= RESULT_STORED;
    if (own->is_stored_by_peer && is_passing_through && !is_worth_a_copy(own))
        own->inner->storage = STORAGE_NOT_NEEDED;
    proxy_count(hit ? COUNT_peer_hits : COUNT_peer_misses, 1);
    proxy_count(COUNT_handed_over, route->stage == STAGE_OVERFLOW);
    *(hit ? &peer_stats->hits : &peer_stats->misses) += route->place != OWN_PLACE;
}

/* Fails as if this node had asked the origin. The page of an earlier release names the site's
 * origin, and the cause belongs in the log of the node that the visitor came to. */
static void replace_timeout_page(struct peer_source *own)
{
    fail_with(&own->upstream.failure, 504, ERROR_HTTP_RESPONSE_TIMEOUT,
              "The origin did not reply in time to another node of the cluster");
    upstream_discard(own->inner);
    upstream_close(own->inner);
    own->inner = NULL;
    own->state = GIVING_UP;
    timer_start(&own->timer, 0);
}

/* Returns true if the peer's reply has come and is the one to use. Moves to the next hop if the
 * peer has failed or refused. */
static bool check_peer_reply(struct peer_source *own)
{
    ASSERT(own->state == ASKING_PEER);
    enum result_code result;
    /* The peer's 102s show that it is alive, and are not for the client. */
    own->inner->interim.length = 0;
    timer_start(&own->timer, SILENCE_MS);
    if (own->inner->state == UPSTREAM_AWAITING)
        return false;
    if (!peer_query_read_result(&own->peer_query, own->inner, &result)) {
        peers_record_failure(own->route.place, AVOID_CLOSED_MS);
    } else if (result >= RESULT_REFUSED) {
        proxy_count(COUNT_peer_refusals, 1);
        peer_route_handle_refusal(&own->route, result);
        upstream_discard(own->inner);
    } else if (result == RESULT_FAILED && own->params.request->site) {
        replace_timeout_page(own);
        return false;
    } else {
        accept_reply(own, result);
        return true;
    }
    try_next_hop(own);
    return false;
}

static struct upstream_request *open_route(const struct upstream_params *params,
                                           const struct resume *outer_resume, bool may_ask_self);

/* Asks for the rest of a body that the peer has failed to finish. All that were reading it from its
 * owner ask the owner again, or its successor, so that the cluster fetches the rest once. */
static void ask_for_rest(struct peer_source *own)
{
    ASSERT(own->state == READING_PEER && own->upstream.has_reply);
    /* The node is not avoided, since it may only be passing on the origin's fault. */
    proxy_count(COUNT_peer_failures, 1);
    timer_stop(&own->timer);
    own->state = ASKING_FOR_REST;
    resume_begin(&own->resume, own->inner);
    struct upstream_params params = inner_params(own);
    bool is_shared = own->route.stage == STAGE_OWNER && own->is_stored_by_peer &&
                     !own->outer_resume && !resume_is_nearly_complete(&own->resume);
    /* If this node is storing the body, its other clients are reading that copy already. */
    bool is_only_relayed = own->upstream.storage == STORAGE_NOT_NEEDED;
    own->inner = is_shared ? open_route(&params, &own->resume, is_only_relayed)
                           : resume_ask_origin(&own->resume, params);
}

/* Follows the request for the rest of the body. The owner keeps the peer's head, so only the state
 * is copied. */
static void sync_with_resumed(struct peer_source *own)
{
    ASSERT(own->state == ASKING_FOR_REST || own->state == READING_REST);
    ASSERT(own->upstream.state == UPSTREAM_READING);
    struct upstream_request *inner = own->inner;
    if (inner->state == UPSTREAM_AWAITING)
        return;
    bool fits = own->state == READING_REST ||
                (inner->has_reply && resume_accepts_reply(&own->resume, inner));
    own->state = READING_REST;
    bool sound = fits && resume_skip(&own->resume, inner);
    const struct framing *framing = &own->upstream.framing;
    bool short_of_length = framing->kind == FRAMING_LENGTH && own->resume.length != framing->length;
    if (sound && inner->state != UPSTREAM_FAILED &&
        !(inner->state == UPSTREAM_DONE && short_of_length)) {
        own->upstream.state = inner->state;
        return;
    }
    own->upstream.state = UPSTREAM_FAILED;
    fail_with(&own->upstream.failure, 502, ERROR_HTTP_RESPONSE_INCOMPLETE,
              "The rest of the object cannot be had");
}

/* Brings the upstream request that the owner sees up to date with the inner one. */
static void sync_with_inner(struct peer_source *own)
{
    ASSERT(own->state != GIVING_UP);
    if (own->state == READING_PEER && own->inner->state == UPSTREAM_FAILED &&
        own->upstream.has_reply) {
        ask_for_rest(own);
    } else if (own->state == ASKING_FOR_REST || own->state == READING_REST) {
        if (own->upstream.state == UPSTREAM_READING)
            sync_with_resumed(own);
    } else {
        upstream_copy_state(&own->upstream, own->inner);
        if (own->upstream.state > UPSTREAM_READING) {
            leave_queue(own);
            copy_lock_release(&own->copy_lock);
            timer_stop(&own->timer);
        }
    }
}

static void on_inner_change(void *owner)
{
    struct peer_source *own = owner;
    own->heard_ms = loop_now_ms();
    ASSERT(own->inner);
    ASSERT(!own->queued || own->state == USING_ORIGIN);
    /* A reply that cannot be stored leaves the queue as soon as its head comes. It may be a stream
     * of events that lasts for hours, and is not work for the cluster. */
    if (own->queued && own->inner->has_reply && !own->upstream.has_reply &&
        storing_check(own->params.request, own->inner) != CACHEABLE)
        leave_queue(own);
    if (own->state == ASKING_PEER && !check_peer_reply(own))
        return;
    sync_with_inner(own);
    own->params.notify(own->params.owner);
}

/* Has the node that is sending the body gone down? Without Redis the node table is out of date, so
 * silence counts too, but only for a reply that the origin can be expected to repeat. */
static bool peer_is_down(const struct peer_source *own)
{
    if (!proxy.segment->header->cluster.connected && own->is_stored_by_peer &&
        loop_now_ms() > own->heard_ms + SILENCE_MS)
        return true;
    if (own->outer_resume && loop_now_ms() > own->heard_ms + RESUMED_STALL_MS)
        return true;
    /* A reload may have emptied the table, which says nothing about the node. */
    struct cluster_view view = peers_view(own->params.request);
    return own->route.place < view.table->places && !view.usable[own->route.place];
}

static void on_timer(struct timer *timer)
{
    struct peer_source *own = CONTAINER_OF(timer, struct peer_source, timer);
    switch (own->state) {
    case GIVING_UP:
        give_up(own);
        own->params.notify(own->params.owner);
        return;
    case ASKING_PEER:
        peers_record_failure(own->route.place, AVOID_SILENT_MS);
        try_next_hop(own);
        return;
    case READING_PEER:
        /* While the owner has bytes to consume, the delay is not the peer's. */
        if (own->peeked.length == 0 && peer_is_down(own)) {
            origin_request_abandon(own->inner);
            ask_for_rest(own);
        } else {
            timer_start(timer, SILENCE_MS / 4);
        }
        return;
    case USING_ORIGIN:
    case ASKING_FOR_REST:
    case READING_REST:
        break;
    }
    UNREACHABLE();
}

static struct span peek(struct upstream_request *upstream)
{
    struct peer_source *own = peer_source_of(upstream);
    ASSERT(own->state != ASKING_PEER && own->state != GIVING_UP);
    own->peeked = own->state == ASKING_FOR_REST || own->resume.to_skip > 0
                      ? SPAN("")
                      : upstream_peek(own->inner);
    sync_with_inner(own);
    /* The new reply must not run past the length that the peer gave. */
    if (own->state == READING_REST && upstream->framing.kind == FRAMING_LENGTH &&
        own->peeked.length > upstream->framing.length - own->resume.length)
        upstream->state = UPSTREAM_FAILED;
    return upstream->state == UPSTREAM_READING ? own->peeked : SPAN("");
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct peer_source *own = peer_source_of(upstream);
    ASSERT(length <= own->peeked.length);
    if (own->state != USING_ORIGIN)
        resume_record_bytes(&own->resume, span_first(own->peeked, length));
    own->peeked = span_after(own->peeked, length);
    own->heard_ms = loop_now_ms();
    upstream_consume(own->inner, length);
    sync_with_inner(own);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct peer_source *own = peer_source_of(upstream);
    if (own->inner)
        upstream_close(own->inner);
    leave_queue(own);
    copy_lock_release(&own->copy_lock);
    timer_stop(&own->timer);
    resume_close(&own->resume);
    request_release(own->params.request);
    buffer_free(&own->fields);
    buffer_free(&upstream->interim);
    free(own);
}

static const struct source source = {.peek = peek, .consume = consume, .close = close_upstream};

static struct upstream_request *open_route(const struct upstream_params *params,
                                           const struct resume *outer_resume, bool may_ask_self)
{
    struct peer_source *own = must_allocate(sizeof *own);
    *own = (struct peer_source){.upstream.source = &source,
                                .params = *params,
                                .route = {.request = params->request, .may_ask_self = may_ask_self},
                                .outer_resume = outer_resume,
                                .timer.fire = on_timer};
    request_retain(params->request);
    buffer_add(&own->fields, params->fields);
    own->params.fields = buffer_span(&own->fields);
    try_next_hop(own);
    return &own->upstream;
}

struct upstream_request *peer_source_open(struct upstream_params *params)
{
    struct request *request = params->request;
    if (params->asks_only_peers || request->makes_replica)
        return peer_search_open(params);
    if (!cluster_request_state(request) || cluster_request_state(request)->role == ROLE_NONE)
        return NULL;
    /* Nothing older than our own copy is taken from another node. */
    if (params->cached_entry && !params_fills_gap(params) &&
        params->cached_entry->meta.born_ms > request->oldest_allowed.born_ms)
        request->oldest_allowed.born_ms = params->cached_entry->meta.born_ms;
    return open_route(params, NULL, false);
}
