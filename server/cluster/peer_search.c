/* Sends a peek to each chosen node, holds the replies until all have come, and keeps the best. */
#include "server/cluster/peer_search.h"

#include "server/cluster/peer_query.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"

enum search_state {
    SEARCH_ASKING,  /* some peek has no answer yet; with none to send, the timer ends the search */
    SEARCH_READING, /* passing on the chosen reply; the timer checks that its node is still up */
    SEARCH_FAILED,
};

enum peek_state {
    PEEK_AWAITING, /* the timer catches a silent node */
    PEEK_HAS_COPY,
    PEEK_CLOSED,
};

struct peek {
    struct peer_search *search;
    enum peek_state state;
    bool is_last_resort; /* the node is being avoided, and is awaited only if no other has a copy */
    struct peer_route route;
    struct peer_query peer_query;
    struct upstream_request *inner; /* NULL in PEEK_CLOSED */
    struct timer timer;
};

struct peer_search {
    struct upstream_request upstream; /* what the owner sees */
    struct upstream_params params;
    enum search_state state;
    struct timer timer;
    struct peek *chosen; /* set in SEARCH_READING */
    int64_t heard_ms;    /* when the chosen reply last made progress */
    uint32_t count;
    struct peek peeks[];
};

static struct peer_search *search_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct peer_search, upstream);
}

static void close_peek(struct peek *peek)
{
    if (peek->inner) {
        upstream_discard(peek->inner);
        upstream_close(peek->inner);
    }
    peek->inner = NULL;
    peek->state = PEEK_CLOSED;
    timer_stop(&peek->timer);
}

static struct offer offer_of(const struct peek *peek)
{
    const struct copy_age *age = &peek->inner->provenance.age;
    return (struct offer){.status = peek->inner->reply.status,
                          .merit = peek->search->params.merit_of
                                       ? peek->search->params.merit_of(&peek->inner->reply)
                                       : 0,
                          .born_ms = age->requested_ns ? age->born_ms : INT64_MIN};
}

/* Returns NULL if no node has offered a copy, or all that did have broken off since. */
static struct peek *best_peek(struct peer_search *search)
{
    struct peek *best = NULL;
    for (struct peek *peek = search->peeks; peek < search->peeks + search->count; peek++)
        if (peek->state == PEEK_HAS_COPY && peek->inner->state != UPSTREAM_FAILED &&
            (!best || offer_is_better(offer_of(peek), offer_of(best))))
            best = peek;
    return best;
}

static void start_reading(struct peer_search *search)
{
    struct peek *chosen = search->chosen;
    search->state = SEARCH_READING;
    search->heard_ms = loop_now_ms();
    /* The node may have reported a stale copy as one that stands in for an error. */
    chosen->inner->hit_elsewhere = true;
    chosen->inner->detail = "peer-hit";
    /* The node's lifetime says only how long it would serve its copy for this request. A replica
     * keeps the lifetime in its own head, so that summaries list it for as long as the original. */
    chosen->inner->provenance.age.lifetime = UINT32_MAX;
    upstream_copy_state(&search->upstream, chosen->inner);
    timer_start(&search->timer, SILENCE_MS);
    if (search->params.request->makes_replica)
        return;
    proxy_count(COUNT_peer_hits, 1);
    proxy.segment->header->cluster.peer_stats[chosen->route.place].hits++;
}

/* Chooses a reply once every peek that counts has its answer. The owner may then close the search,
 * so this function must come last in each callback. */
static void choose_if_all_answered(struct peer_search *search)
{
    ASSERT(search->state == SEARCH_ASKING);
    struct peek *best = best_peek(search);
    for (uint32_t i = 0; i < search->count; i++)
        if (search->peeks[i].state == PEEK_AWAITING && !(best && search->peeks[i].is_last_resort))
            return;
    search->chosen = best;
    for (uint32_t i = 0; i < search->count; i++)
        if (&search->peeks[i] != search->chosen)
            close_peek(&search->peeks[i]);
    if (search->chosen) {
        start_reading(search);
    } else {
        search->state = SEARCH_FAILED;
        search->upstream.state = UPSTREAM_FAILED;
        search->upstream.next_hop.kind = NEXT_NOBODY;
        fail_with(&search->upstream.failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                  "No other node has a copy");
    }
    search->params.notify(search->params.owner);
}

static void read_answer(struct peek *peek)
{
    enum result_code result;
    timer_stop(&peek->timer);
    if (!peer_query_read_result(&peek->peer_query, peek->inner, &result)) {
        peers_record_failure(peek->route.place, AVOID_CLOSED_MS);
        close_peek(peek);
    } else if (result >= RESULT_FAILED || peek->inner->reply.status >= 500) {
        proxy_count(COUNT_peer_refusals, 1);
        close_peek(peek);
    } else {
        peek->state = PEEK_HAS_COPY;
    }
}

static void on_peek_change(void *owner)
{
    struct peek *peek = owner;
    struct peer_search *search = peek->search;
    /* The node's 102s show that it is alive, and are not for the client. */
    peek->inner->interim.length = 0;
    if (search->state == SEARCH_READING) {
        ASSERT(peek == search->chosen);
        search->heard_ms = loop_now_ms();
        upstream_copy_state(&search->upstream, peek->inner);
        search->params.notify(search->params.owner);
    } else if (peek->inner->state == UPSTREAM_AWAITING) {
        timer_start(&peek->timer, SILENCE_MS);
    } else if (peek->state == PEEK_AWAITING) {
        read_answer(peek);
        choose_if_all_answered(search);
    }
}

static void on_silent_node(struct timer *timer)
{
    struct peek *peek = CONTAINER_OF(timer, struct peek, timer);
    peers_record_failure(peek->route.place, AVOID_SILENT_MS);
    close_peek(peek);
    choose_if_all_answered(peek->search);
}

/* Has the body stalled because its node has gone down? Without Redis the node table is out of date,
 * so the stall alone counts. While the owner has bytes to consume, the delay is not the node's. */
static bool has_lost_chosen_node(struct peer_search *search)
{
    if (loop_now_ms() < search->heard_ms + SILENCE_MS ||
        upstream_peek(search->chosen->inner).length > 0 ||
        search->chosen->inner->state != UPSTREAM_READING)
        return false;
    return !proxy.segment->header->cluster.connected ||
           !peers_view(search->params.request).usable[search->chosen->route.place];
}

static void on_timer(struct timer *timer)
{
    struct peer_search *search = CONTAINER_OF(timer, struct peer_search, timer);
    if (search->state == SEARCH_ASKING) {
        choose_if_all_answered(search);
        return;
    }
    ASSERT(search->state == SEARCH_READING);
    struct upstream_request *inner = search->chosen->inner;
    if (has_lost_chosen_node(search)) {
        proxy_count(COUNT_peer_failures, 1);
        origin_request_abandon(inner);
        fail_with(&inner->failure, 502, ERROR_HTTP_RESPONSE_INCOMPLETE,
                  "The node that was sending the object has gone down");
    }
    if (inner->state == UPSTREAM_READING)
        timer_start(timer, SILENCE_MS / 4);
    else if (search->upstream.state != inner->state)
        on_peek_change(search->chosen);
}

static struct span peek_body(struct upstream_request *upstream)
{
    struct peer_search *search = search_of(upstream);
    ASSERT(search->state == SEARCH_READING);
    struct span data = upstream_peek(search->chosen->inner);
    upstream_copy_state(upstream, search->chosen->inner);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct peer_search *search = search_of(upstream);
    ASSERT(search->state == SEARCH_READING);
    search->heard_ms = loop_now_ms();
    upstream_consume(search->chosen->inner, length);
    upstream_copy_state(upstream, search->chosen->inner);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct peer_search *search = search_of(upstream);
    for (uint32_t i = 0; i < search->count; i++)
        close_peek(&search->peeks[i]);
    timer_stop(&search->timer);
    request_release(search->params.request);
    buffer_free(&upstream->interim);
    free(search);
}

/* Writes the places of the nodes to ask, and returns how many there are. A peer's request asks no
 * node, so that none can loop. */
static uint32_t choose_nodes(const struct request *request, const struct cluster_view *view,
                             uint32_t places[static NODES_MAX])
{
    if (request->client.is_cache || request->directives.only_if_cached || live_settings()->offline)
        return 0;
    if (!request->makes_replica)
        return choose_nodes_to_search(view, proxy.segment->header->cluster.connected, places);
    const struct cluster_request_state *state = cluster_request_state(request);
    places[0] = state ? place_of_node(view, state->replica_source) : OWN_PLACE;
    return places[0] != OWN_PLACE;
}

struct upstream_request *peer_search_open(const struct upstream_params *params)
{
    static const struct source source = {
        .peek = peek_body, .consume = consume, .close = close_upstream};
    struct cluster_view view = peers_view(params->request);
    uint32_t places[NODES_MAX];
    uint32_t count = choose_nodes(params->request, &view, places);
    struct peer_search *search = must_allocate(sizeof *search + count * sizeof *search->peeks);
    *search = (struct peer_search){
        .upstream.source = &source, .params = *params, .timer.fire = on_timer, .count = count};
    request_retain(params->request);
    for (uint32_t i = 0; i < count; i++) {
        struct peek *peek = &search->peeks[i];
        *peek = (struct peek){
            .search = search,
            .is_last_resort = !view.usable[places[i]],
            .route = peer_route_direct(params->request, PEER_ACTION_PEEK, &view, places[i]),
            .timer.fire = on_silent_node};
        struct upstream_params inner = *params;
        inner.notify = on_peek_change;
        inner.owner = peek;
        peek->inner = peer_query_begin(&peek->peer_query, &peek->route, inner);
        timer_start(&peek->timer, SILENCE_MS);
    }
    if (count == 0)
        timer_start(&search->timer, 0);
    return &search->upstream;
}
