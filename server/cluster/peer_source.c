#include "server/cluster/peer_source.h"

#include "server/cache/storing.h"
#include "server/cache/tier.h"
#include "server/cluster/peer_query.h"
#include "server/cluster/resume.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/request/context.h"

enum {
    /* A live node says something four times as often. */
    SILENCE_MS = 1200,
    /* Finding a node silent again costs a request that long, and finding it closed costs nothing.
     */
    AVOID_SILENT_MS = 10 * 1000,
    AVOID_CLOSED_MS = 1000,
};

enum peer_source_state {
    ASKING_PEER,
    READING_PEER,
    ASKING_ORIGIN, /* and reading it */
    ASKING_FOR_REST,
    READING_REST,
    GIVING_UP,
};

struct peer_source {
    struct upstream_request upstream;
    struct request_params params; /* whose fields are in `fields` */
    struct buffer fields;
    enum peer_source_state state;
    struct peer_route route;
    struct peer_query peer_query;
    struct upstream_request *inner;
    struct span peeked;
    struct resume resume;
    struct timer timer;
    int64_t heard_ms;
    bool queued;
    bool is_stored_by_peer; /* so the origin would send the same again */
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

static struct request_params inner_params(struct peer_source *own)
{
    struct request_params params = own->params;
    params.notify = on_inner_change;
    params.owner = own;
    return params;
}

static void try_next_hop(struct peer_source *own)
{
    if (own->inner)
        upstream_close(own->inner);
    own->inner = NULL;
    timer_stop(&own->timer);
    peer_route_advance(&own->route);
    if (own->route.stage == STAGE_ORIGIN) {
        own->state = ASKING_ORIGIN;
        own->queued = true;
        struct request_params params = inner_params(own);
        own->inner = origin_request_open(&params);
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
    own->upstream.state = UPSTREAM_FAILED;
    if (cluster_request_state(own->params.request)->role == ROLE_RELAY) {
        fail_with(&own->upstream.failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                  "No neighbour has it");
        return;
    }
    fail_with(&own->upstream.failure, 503, ERROR_CONNECTION_LIMIT_REACHED,
              "Every node that could fetch this has reached its [cluster] queue_limit");
    proxy_count(COUNT_overloads, !own->params.request->client.is_cache);
}

static void record_peer_failure(const struct peer_source *own, int64_t avoid_ms)
{
    proxy_count(COUNT_peer_failures, 1);
    if (own->route.place != OWN_PLACE)
        peers_avoid(own->route.place, avoid_ms);
}

/* Counts the request toward its being hot. */
static bool is_worth_a_copy(const struct peer_source *own)
{
    const struct request *request = own->params.request;
    const struct framing *framing = &own->inner->framing;
    uint32_t demand = popularity_add(&proxy.segment->header->cluster.demand, request->hash);
    bool fits = lower_store() || framing->kind != FRAMING_LENGTH ||
                framing->length <= live_settings()->max_object;
    bool replaces =
        cluster_request_state(request)->source.name[0] || request->bounds.born_ms != INT64_MIN;
    return fits && (replaces || (proxy.config->cluster.keep_after &&
                                 demand >= proxy.config->cluster.keep_after));
}

static void accept_reply(struct peer_source *own, enum result_code result)
{
    const struct peer_route *route = &own->route;
    struct peer_stats *peer_stats = &proxy.segment->header->cluster.peer_stats[route->place];
    bool hit = result == RESULT_HIT;
    bool on_its_way =
        route->stage == STAGE_OWNER || cluster_request_state(route->request)->role == ROLE_RELAY;
    own->state = READING_PEER;
    own->is_stored_by_peer = result <= RESULT_STORED;
    if (own->is_stored_by_peer && on_its_way && !is_worth_a_copy(own))
        own->inner->storage = STORAGE_NOT_NEEDED;
    proxy_count(hit ? COUNT_peer_hits : COUNT_peer_misses, 1);
    proxy_count(COUNT_handed_over, route->stage == STAGE_OVERFLOW);
    *(hit ? &peer_stats->hits : &peer_stats->misses) += route->place != OWN_PLACE;
}

/* Returns true if the peer's reply is the one to use. */
static bool check_peer_reply(struct peer_source *own)
{
    enum result_code result;
    own->inner->interim.length = 0;
    timer_start(&own->timer, SILENCE_MS);
    if (own->inner->state == UPSTREAM_AWAITING)
        return false;
    if (!peer_query_read_result(&own->peer_query, own->inner, &result)) {
        record_peer_failure(own, AVOID_CLOSED_MS);
    } else if (result >= RESULT_REFUSED) {
        proxy_count(COUNT_peer_refusals, 1);
        peer_route_handle_refusal(&own->route, result);
        upstream_discard(own->inner);
    } else {
        accept_reply(own, result);
        return true;
    }
    try_next_hop(own);
    return false;
}

static void ask_for_rest(struct peer_source *own)
{
    /* The node is not avoided, since it may only be passing on the origin's fault. */
    proxy_count(COUNT_peer_failures, 1);
    timer_stop(&own->timer);
    own->state = ASKING_FOR_REST;
    own->inner = resume_begin(&own->resume, own->inner, inner_params(own));
}

static void sync_with_resumed(struct peer_source *own)
{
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

/* Brings our own call up to date with the inner one. */
static void sync_with_inner(struct peer_source *own)
{
    if (own->state == READING_PEER && own->inner->state == UPSTREAM_FAILED &&
        own->upstream.has_reply) {
        ask_for_rest(own);
    } else if (own->state >= ASKING_FOR_REST) {
        if (own->upstream.state == UPSTREAM_READING)
            sync_with_resumed(own);
    } else {
        upstream_mirror(&own->upstream, own->inner);
        if (own->upstream.state > UPSTREAM_READING) {
            leave_queue(own);
            timer_stop(&own->timer);
        }
    }
}

/* A stream of events, say, may go on for hours, and is no work of the cluster's. */
static bool is_unstorable(const struct peer_source *own)
{
    return storing_check(own->params.request, own->inner) != CACHEABLE;
}

static void on_inner_change(void *owner)
{
    struct peer_source *own = owner;
    own->heard_ms = loop_now_ms();
    if (own->queued && own->inner->has_reply && !own->upstream.has_reply && is_unstorable(own))
        leave_queue(own);
    if (own->state == ASKING_PEER && !check_peer_reply(own))
        return;
    sync_with_inner(own);
    own->params.notify(own->params.owner);
}

/* Without Redis, silence is all that there is to go by. */
static bool peer_is_down(const struct peer_source *own)
{
    if (!proxy.segment->header->cluster.connected && own->is_stored_by_peer &&
        loop_now_ms() > own->heard_ms + SILENCE_MS)
        return true;
    return !peers_view(own->params.request)->usable[own->route.place];
}

static void on_timer(struct timer *timer)
{
    struct peer_source *own = CONTAINER_OF(timer, struct peer_source, timer);
    if (own->state == GIVING_UP) {
        give_up(own);
        own->params.notify(own->params.owner);
    } else if (own->state == ASKING_PEER) {
        record_peer_failure(own, AVOID_SILENT_MS);
        try_next_hop(own);
    } else if (own->peeked.length == 0 && peer_is_down(own)) {
        origin_request_abandon(own->inner);
        ask_for_rest(own);
    } else {
        timer_start(timer, SILENCE_MS / 4);
    }
}

static struct span peek(struct upstream_request *upstream)
{
    struct peer_source *own = peer_source_of(upstream);
    own->peeked = own->state == ASKING_FOR_REST || own->resume.to_skip > 0
                      ? SPAN("")
                      : upstream_peek(own->inner);
    sync_with_inner(own);
    /* The origin must not run past the length that the peer gave. */
    if (own->state == READING_REST && upstream->framing.kind == FRAMING_LENGTH &&
        own->peeked.length > upstream->framing.length - own->resume.length)
        upstream->state = UPSTREAM_FAILED;
    return upstream->state == UPSTREAM_READING ? own->peeked : SPAN("");
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct peer_source *own = peer_source_of(upstream);
    if (own->state != ASKING_ORIGIN)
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
    timer_stop(&own->timer);
    resume_close(&own->resume);
    request_release(own->params.request);
    buffer_free(&own->fields);
    buffer_free(&upstream->interim);
    free(own);
}

static const struct source source = {.peek = peek, .consume = consume, .close = close_upstream};

struct upstream_request *peer_source_open(struct request_params *params)
{
    struct request *request = params->request;
    if (!cluster_request_state(request) || cluster_request_state(request)->role == ROLE_NONE)
        return NULL;
    /* Nothing older than our own copy is taken from another node. */
    if (params->cached_entry && !params_fills_gap(params) &&
        params->cached_entry->meta.born_ms > request->bounds.born_ms)
        request->bounds.born_ms = params->cached_entry->meta.born_ms;
    struct peer_source *own = must_allocate(sizeof *own);
    *own = (struct peer_source){.upstream.source = &source,
                                .params = *params,
                                .route.request = params->request,
                                .timer.fire = on_timer};
    request_retain(params->request);
    buffer_add(&own->fields, params->fields);
    own->params.fields = buffer_span(&own->fields);
    try_next_hop(own);
    return &own->upstream;
}
