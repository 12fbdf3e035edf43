/* Carries out orders for replicas, a few at a time. */
#include "server/cluster/replica_order.h"

#include "server/cache/purge.h"
#include "server/cluster/peer_query.h"
#include "server/cluster/registry_object.h"
#include "server/cluster/replica_fetch.h"
#include "server/cluster/replica_queue.h"
#include "server/io/memory.h"
#include "server/proxy/background_fetch.h"

enum {
    ORDERS_RUNNING_MAX = 16,
    ARRIVAL_POLL_MS = 100,
    /* A round asks each usable node once. The rounds outlast the time that a node is avoided. */
    ROUNDS_MAX = 4,
    ROUND_GAP_MS = AVOID_SILENT_MS / 2,
};

/* What an order has learnt of one node. */
enum answer {
    ANSWER_NONE,
    ANSWER_LATER, /* the node has failed or is busy, and is asked again in the next round */
    ANSWER_NEVER,
    ANSWER_KEEPS,
};

struct replica_order {
    struct replica_job job;
    struct buffer key, variant, url, fields;
    struct in6_addr client;
    int64_t requested_ns;
    bool repeats_head;
    unsigned rounds;
    uint32_t missing;           /* how many more nodes must keep the object */
    uint8_t answers[NODES_MAX]; /* an enum answer for each place */

    /* What the latest look at the store has found. */
    enum completeness completeness;
    int64_t born_ms;

    /* The request to one node; `upstream` is NULL between such requests. */
    struct upstream_request *upstream;
    struct peer_route route;
    struct peer_query peer_query;
    struct timer silence;
};

static void start(struct replica_job *job);
static void ask_next_node(struct replica_order *order);

static struct replica_queue orders = {.start = start, .running_max = ORDERS_RUNNING_MAX};

static void end(struct replica_order *order)
{
    ASSERT(!order->upstream);
    replica_job_end(&order->job);
    buffer_free(&order->key);
    buffer_free(&order->variant);
    buffer_free(&order->url);
    buffer_free(&order->fields);
    free(order);
}

/* Returns false, having done nothing, after the last round. */
static bool await_next_round(struct replica_order *order)
{
    if (++order->rounds == ROUNDS_MAX)
        return false;
    for (uint32_t place = 0; place < NODES_MAX; place++)
        if (order->answers[place] == ANSWER_LATER)
            order->answers[place] = ANSWER_NONE;
    replica_job_postpone(&order->job, ROUND_GAP_MS);
    return true;
}

static void take_answer(struct replica_order *order, enum answer answer)
{
    timer_stop(&order->silence);
    upstream_discard(order->upstream);
    upstream_close(order->upstream);
    order->upstream = NULL;
    order->answers[order->route.place] = (uint8_t)answer;
    order->missing -= answer == ANSWER_KEEPS;
    ask_next_node(order);
}

static void on_reply(void *owner)
{
    struct replica_order *order = owner;
    struct upstream_request *upstream = order->upstream;
    enum result_code result;
    upstream->interim.length = 0;
    if (upstream->state == UPSTREAM_AWAITING) {
        timer_start(&order->silence, SILENCE_MS);
    } else if (!upstream->has_reply) {
        peers_record_failure(order->route.place, AVOID_CLOSED_MS);
        take_answer(order, ANSWER_LATER);
    } else if (!peer_query_read_result(&order->peer_query, upstream, &result) ||
               result == RESULT_REFUSED) {
        /* An older node, which does not know the action, refuses it without a result. */
        take_answer(order, ANSWER_NEVER);
    } else {
        take_answer(order, result < RESULT_FAILED ? ANSWER_KEEPS : ANSWER_LATER);
    }
}

static void on_silence(struct timer *timer)
{
    struct replica_order *order = CONTAINER_OF(timer, struct replica_order, silence);
    peers_record_failure(order->route.place, AVOID_SILENT_MS);
    take_answer(order, ANSWER_LATER);
}

/* Returns false if the rules now refuse the URL. */
static bool ask(struct replica_order *order, const struct cluster_view *view, uint32_t place)
{
    struct request *request = background_request(SCOPE_REGISTRIES, "HEAD", buffer_span(&order->url),
                                                 buffer_span(&order->fields));
    if (!request)
        return false;
    /* The other node may reach only those addresses that our own client may. */
    request->client.address = order->client;
    if (!order->repeats_head) {
        /* The method is set only now, since a background request must be one that is cached. */
        request->method = METHOD_OPTIONS;
        request->head.method = SPAN("OPTIONS");
        request->oldest_allowed.born_ms = order->born_ms;
    }
    order->route = peer_route_direct(
        request, order->repeats_head ? PEER_ACTION_TAKE : PEER_ACTION_COPY, view, place);
    order->upstream = peer_query_begin(
        &order->peer_query, &order->route,
        (struct upstream_params){.request = request, .notify = on_reply, .owner = order});
    request_release(request);
    timer_start(&order->silence, SILENCE_MS);
    return true;
}

/* Has the region a node that may yet agree, though it cannot be asked now? */
static bool has_undecided_node(const struct replica_order *order, const struct cluster_view *view)
{
    for (uint32_t place = OWN_PLACE + 1; place < view->table->places; place++)
        if (order->answers[place] <= ANSWER_LATER && is_in_own_region(view, place))
            return true;
    return false;
}

static void ask_next_node(struct replica_order *order)
{
    bool needs_tls = span_starts_with(buffer_span(&order->url), SPAN("https:"));
    struct cluster_view view = peers_view_of_key(buffer_span(&order->key), needs_tls);
    struct choices keepers = choose_keepers(&view);
    for (uint32_t i = 0; i < keepers.count && order->missing > 0; i++) {
        uint32_t place = keepers.places[i];
        if (place != OWN_PLACE && order->answers[place] == ANSWER_NONE) {
            if (!ask(order, &view, place))
                end(order);
            return;
        }
    }
    if (order->missing > 0 && has_undecided_node(order, &view)) {
        if (await_next_round(order))
            return;
        proxy_count(COUNT_replicas_failed, 1);
    }
    end(order);
}

static void look_at_entry(void *context, struct entry *entry)
{
    struct replica_order *order = context;
    if (entry->scope != SCOPE_REGISTRIES || entry->meta.requested_ns < order->requested_ns ||
        !span_equals(span_of(entry_variant(entry)), buffer_span(&order->variant)))
        return;
    enum completeness completeness = registry_object_completeness(entry);
    if (completeness > order->completeness) {
        order->completeness = completeness;
        order->born_ms = entry->meta.born_ms;
    }
}

/* An order waits for the whole object. A node that read the object while it arrived would keep the
 * download going after its clients had left, and might copy a file that then fails its digest. */
static void start(struct replica_job *job)
{
    struct replica_order *order = CONTAINER_OF(job, struct replica_order, job);
    order->completeness = order->repeats_head ? OBJECT_COMPLETE : OBJECT_INCOMPLETE;
    purge_visit_key(buffer_span(&order->key), look_at_entry, order);
    if (live_settings()->offline) {
        end(order);
        return;
    }
    switch (order->completeness) {
    case OBJECT_COMPLETE:
        ask_next_node(order);
        return;
    case OBJECT_ARRIVING:
        replica_job_postpone(job, ARRIVAL_POLL_MS);
        return;
    case OBJECT_INCOMPLETE:
        /* Some objects, such as those of a refresh, are listed only when they have come whole. */
        if (!await_next_round(order))
            end(order);
        return;
    }
}

void replica_order_add(const struct replica_order_params *params)
{
    if (orders.jobs == REPLICA_JOBS_MAX) {
        proxy_count(COUNT_replicas_failed, 1);
        return;
    }
    struct replica_order *order = must_allocate(sizeof *order);
    *order = (struct replica_order){.client = params->request->client.address,
                                    .requested_ns = params->requested_ns,
                                    .repeats_head = params->repeats_head,
                                    .missing = (uint32_t)proxy.config->cluster.copies - 1,
                                    .silence.fire = on_silence};
    for (uint32_t place = 0; params->holders && place < NODES_MAX && order->missing > 0; place++) {
        order->answers[place] = params->holders[place] ? ANSWER_KEEPS : ANSWER_NONE;
        order->missing -= params->holders[place];
    }
    buffer_add(&order->key, params->key);
    buffer_add(&order->variant, params->variant);
    url_write(&order->url, &params->request->url);
    replica_write_variant_fields(&order->fields, params->request);
    /* The field goes out as 0, which has the other node answer the OPTIONS itself, at once. */
    if (!order->repeats_head)
        buffer_add(&order->fields, SPAN("Max-Forwards: 1\r\n"));
    replica_queue_add(&orders, &order->job);
}

bool replica_orders_are_backed_up(void)
{
    return orders.jobs >= REPLICA_JOBS_MAX / 2;
}
