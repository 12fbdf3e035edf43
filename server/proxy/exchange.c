#include "server/proxy/exchange.h"

#include "server/access/access.h"
#include "server/access/login.h"
#include "server/cache/lookup.h"
#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/log/record.h"
#include "server/log/transfers.h"
#include "server/proxy/deliver.h"
#include "server/proxy/local.h"
#include "server/proxy/page.h"
#include "server/proxy/tunnel.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "shm/base/clock.h"

enum {
    /* A request waits for others' fetches once for its URL, and once more if the reply varies, or
     * if that fetch has stopped or lost its worker. */
    WAITS_MAX = 2,
    /* After an unreadable copy, a request is looked up again at most this many times. Then it
     * bypasses the cache. */
    RESTARTS_MAX = 2,
    /* How long the reply to an unsafe request waits for a tier to record the invalidation. */
    INVALIDATION_TIMEOUT_MS = 3000,
};

enum exchange_state {
    EXCHANGE_AUTHORIZING, /* the password and the access rules are checked */
    EXCHANGE_ADMITTING,   /* the features may delay or refuse the request */
    EXCHANGE_DISPATCHING, /* the method and the target decide who answers */
    EXCHANGE_LOOKING_UP,
    EXCHANGE_WAITING, /* for another request's fetch */
    EXCHANGE_PURGING,
    EXCHANGE_FETCHING,  /* until the reply's head has come */
    EXCHANGE_PREPARING, /* the body is checked to be readable, before a head is sent */
    EXCHANGE_DELIVERING,
    /* The reply is written, and the origin is still taking the request's body. */
    EXCHANGE_UPLOADING,
    EXCHANGE_TUNNELLING,
    EXCHANGE_DONE,   /* all is written, though perhaps not yet flushed */
    EXCHANGE_BROKEN, /* the client must be shown that the reply is not whole */
    EXCHANGE_STATES,
};

#define TO(state) STATE_BIT(EXCHANGE_##state)

static const struct state_info states[EXCHANGE_STATES] = {
    [EXCHANGE_AUTHORIZING] = {.name = "authorizing", .next = TO(ADMITTING) | TO(DONE)},
    [EXCHANGE_ADMITTING] = {.name = "admitting",
                            .next = TO(DISPATCHING) | TO(TUNNELLING) | TO(DONE)},
    [EXCHANGE_DISPATCHING] = {.name = "dispatching",
                              .next = TO(LOOKING_UP) | TO(FETCHING) | TO(PURGING) | TO(DONE)},
    [EXCHANGE_LOOKING_UP] = {.name = "looking_up",
                             .next = TO(PREPARING) | TO(WAITING) | TO(FETCHING)},
    [EXCHANGE_WAITING] = {.name = "waiting", .next = TO(LOOKING_UP)},
    [EXCHANGE_PURGING] = {.name = "purging", .next = TO(DONE)},
    [EXCHANGE_FETCHING] = {.name = "fetching", .next = TO(PREPARING) | TO(TUNNELLING) | TO(DONE)},
    [EXCHANGE_PREPARING] = {.name = "preparing",
                            .next = TO(DELIVERING) | TO(LOOKING_UP) | TO(FETCHING) | TO(DONE)},
    [EXCHANGE_DELIVERING] = {.name = "delivering", .next = TO(DONE) | TO(UPLOADING) | TO(BROKEN)},
    [EXCHANGE_UPLOADING] = {.name = "uploading", .next = TO(DONE) | TO(BROKEN)},
    [EXCHANGE_TUNNELLING] = {.name = "tunnelling", .next = TO(DONE) | TO(BROKEN)},
    [EXCHANGE_DONE] = {.name = "done"},
    [EXCHANGE_BROKEN] = {.name = "broken"},
};

const struct machine exchange_machine = {.states = states, .state_count = EXCHANGE_STATES};

struct exchange {
    enum exchange_state state;
    struct request *request;
    struct reply reply;
    int64_t began_ns;
    struct transfer transfer; /* shows the exchange in the console */

    struct login login;
    unsigned features_passed; /* how many of `features_in_use` have admitted the request */
    struct local_purge purge;

    struct waiter waiter;
    uint64_t awaited_fetch; /* the fetch_identity() that was last waited for, or 0 */
    unsigned waits, restarts;

    struct fetch *fetch; /* the fetch that the exchange leads, or NULL */
    bool is_uploading;   /* some of the request's body has yet to go to that fetch */
    struct timer invalidation_timer;

    struct delivery delivery;
    enum tunnel_kind tunnel_kind;
};

static struct free_list free_exchanges;

static struct task *task_of(const struct exchange *exchange)
{
    return &exchange->reply.downstream->task;
}

static void move_to(struct exchange *exchange, enum exchange_state next)
{
    machine_move(&exchange_machine, exchange->request, exchange->state, next);
    exchange->state = next;
}

static enum exchange_state start_fetch(struct exchange *exchange, const struct lookup *lookup,
                                       struct cache_lock lock)
{
    ASSERT(!exchange->fetch);
    exchange->fetch = fetch_start(&(struct fetch_params){
        .request = exchange->request, .lookup = lookup, .lock = lock, .leader = task_of(exchange)});
    exchange->is_uploading = !framing_is_empty(exchange->request->framing);
    return EXCHANGE_FETCHING;
}

static void leave_fetch(struct exchange *exchange)
{
    if (exchange->fetch)
        fetch_leave(exchange->fetch, !exchange->is_uploading);
    exchange->fetch = NULL;
    exchange->is_uploading = false;
}

/* Sends an error page or, if a head has already gone out, breaks the reply off. */
static enum exchange_state fail(struct exchange *exchange, const struct failure *failure)
{
    bool has_sent_head = exchange->reply.status != 0;
    if (!has_sent_head)
        page_send_failure(&exchange->reply, failure);
    leave_fetch(exchange);
    return has_sent_head ? EXCHANGE_BROKEN : EXCHANGE_DONE;
}

/* Answers from `entry` alone. A fetch that the exchange has led is no longer needed. */
static enum exchange_state serve_stored(struct exchange *exchange, struct entry *entry)
{
    delivery_open_stored(&exchange->delivery, &exchange->reply, entry);
    leave_fetch(exchange);
    return EXCHANGE_PREPARING;
}

static enum exchange_state serve_hit(struct exchange *exchange, const struct lookup *lookup)
{
    struct request *request = exchange->request;
    struct outcome *outcome = &exchange->reply.outcome;
    outcome->collapsed = exchange->waits > 0 || body_of(lookup->entry)->state == BODY_FILLING;
    /* After a wait, `handling` keeps the reason for the miss that led to the wait. */
    if (exchange->waits == 0)
        outcome->handling = outcome->collapsed ? FORWARD_URI_MISS : HANDLED_HIT;
    enum exchange_state next = serve_stored(exchange, lookup->entry);
    /* A stale hit is revalidated in the background, unless another request is doing that. */
    struct cache_lock lock;
    if (lookup->needs_refresh && !request->directives.no_store &&
        !request->directives.only_if_cached &&
        cache_lock_try(proxy.segment, proxy.store.slot_index, lookup->cache_lock_key, &lock) ==
            CACHE_LOCK_ACQUIRED)
        fetch_start(&(struct fetch_params){.request = request, .lookup = lookup, .lock = lock});
    return next;
}

static enum exchange_state step_authorizing(struct exchange *exchange)
{
    struct request *request = exchange->request;
    struct failure failure;
    enum login_result verdict = access_needs_login(request)
                                    ? login_check(&exchange->login, request, task_of(exchange))
                                    : LOGIN_ACCEPTED;
    if (verdict == LOGIN_PENDING)
        return EXCHANGE_AUTHORIZING;
    login_cancel(&exchange->login);
    if (verdict == LOGIN_REFUSED)
        fail_with(&failure, 407, ERROR_HTTP_REQUEST_DENIED,
                  "This proxy needs a user name and password");
    else if (verdict == LOGIN_OVERLOADED)
        fail_with(&failure, 503, ERROR_PROXY_INTERNAL_ERROR,
                  "Too many passwords are waiting to be checked");
    else if (access_admits_request(request, &failure))
        return EXCHANGE_ADMITTING;
    return fail(exchange, &failure);
}

static enum exchange_state step_admitting(struct exchange *exchange)
{
    struct failure failure;
    for (const struct feature *feature; (feature = features_in_use[exchange->features_passed]);
         exchange->features_passed++) {
        switch (feature->admit ? feature->admit(&exchange->reply, &failure) : ADMISSION_GRANTED) {
        case ADMISSION_GRANTED:
            break;
        case ADMISSION_PENDING:
            return EXCHANGE_ADMITTING;
        case ADMISSION_REFUSED:
            return fail(exchange, &failure);
        case ADMISSION_TUNNEL:
            exchange->tunnel_kind = TUNNEL_TO_HELPER;
            return EXCHANGE_TUNNELLING;
        }
    }
    transfer_begin(&exchange->transfer);
    return EXCHANGE_DISPATCHING;
}

static enum exchange_state step_dispatching(struct exchange *exchange)
{
    const struct request *request = exchange->request;
    /* Only the origin can evaluate these two conditions (RFC 9111 section 4.3.2). */
    bool is_for_origin = request->head.present & (HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE));
    if (request_is_cacheable(request) && !is_for_origin)
        return EXCHANGE_LOOKING_UP;
    if (request->method == METHOD_PURGE) {
        local_purge_begin(&exchange->purge, &exchange->reply);
        return EXCHANGE_PURGING;
    }
    if (access_inspects(request)) {
        tunnel_open_inspected(&exchange->reply);
        return EXCHANGE_DONE;
    }
    if (local_answer(&exchange->reply))
        return EXCHANGE_DONE;
    exchange->reply.outcome.handling = request->method == METHOD_CONNECT ? HANDLED_TUNNEL
                                       : request->method > METHOD_HEAD   ? FORWARD_METHOD
                                                                         : FORWARD_BYPASS;
    return start_fetch(exchange, NULL, (struct cache_lock){0});
}

/* Tells fetches apart, so that a request does not wait twice for one that is of no use to it. */
static uint64_t fetch_identity(const struct lookup *lookup)
{
    return lookup->cache_lock_key + lookup->gap.start;
}

/* Could the reply to another request's fetch answer this request? */
static bool may_share_fetch(const struct exchange *exchange, const struct lookup *lookup)
{
    const struct directives *asked = &exchange->request->directives;
    bool has_waited_in_vain =
        exchange->waits == WAITS_MAX ||
        (exchange->waits > 0 && exchange->awaited_fetch == fetch_identity(lookup));
    return !asked->no_cache && asked->max_age != 0 && !asked->only_if_cached &&
           !(lookup->entry && stored_is_always_revalidated(lookup->entry)) && !has_waited_in_vain &&
           !uncacheable_may_recur(storing_hit_for_miss(exchange->request));
}

/* Collapses concurrent misses. The request that acquires the cache lock fetches, and the others
 * wait for the lock and then look up again. */
static enum exchange_state handle_miss(struct exchange *exchange, const struct lookup *lookup)
{
    const struct request *request = exchange->request;
    struct cache_lock lock = {0};
    exchange->reply.outcome.handling = lookup->handling;
    if (!may_share_fetch(exchange, lookup))
        return start_fetch(exchange, lookup, lock);
    enum cache_lock_result result =
        cache_lock_try(proxy.segment, proxy.store.slot_index, lookup->cache_lock_key, &lock);
    if (result == CACHE_LOCK_BUSY) {
        exchange->awaited_fetch = fetch_identity(lookup);
        exchange->waits++;
        wait_for_cache_lock(&exchange->waiter, task_of(exchange), lock);
        return EXCHANGE_WAITING;
    }
    /* Nobody is made to wait for a reply that will bring no body to store. */
    bool may_answer_others = request->method == METHOD_GET && !request->directives.no_store &&
                             (lookup->entry || !(request->head.present & CACHE_CONDITIONS));
    if (result != CACHE_LOCK_ACQUIRED || !may_answer_others) {
        waiting_wake(cache_lock_release(&lock));
        return start_fetch(exchange, lookup, lock);
    }
    /* The lock's last holder may have stored the object between our lookup and our taking the
     * lock. */
    struct lookup latest = lookup_for_fetch(exchange->request);
    if (latest.handling == HANDLED_HIT)
        waiting_wake(cache_lock_release(&lock));
    enum exchange_state next = latest.handling == HANDLED_HIT
                                   ? serve_hit(exchange, &latest)
                                   : start_fetch(exchange, &latest, lock);
    entry_drop(&latest.entry);
    return next;
}

static enum exchange_state step_looking_up(struct exchange *exchange)
{
    ASSERT(!exchange->fetch && exchange->waits <= WAITS_MAX);
    struct lookup lookup = lookup_for_fetch(exchange->request);
    enum exchange_state next = lookup.handling == HANDLED_HIT ? serve_hit(exchange, &lookup)
                                                              : handle_miss(exchange, &lookup);
    entry_drop(&lookup.entry);
    return next;
}

static enum exchange_state step_waiting(struct exchange *exchange)
{
    ASSERT(!exchange->fetch);
    if (exchange->waiter.task)
        return EXCHANGE_WAITING;
    if (waiter_lost_holder(&exchange->waiter))
        exchange->awaited_fetch = 0;
    exchange->request->waited_ms = loop_now_ms() - exchange->began_ns / 1000000;
    return EXCHANGE_LOOKING_UP;
}

static enum exchange_state step_purging(struct exchange *exchange)
{
    ASSERT(exchange->request->method == METHOD_PURGE);
    return local_purge_answer(&exchange->purge) ? EXCHANGE_DONE : EXCHANGE_PURGING;
}

/* Passes 1xx replies to the client, and sends the request's body as fast as the upstream accepts
 * it. Both can go on in any state that has a fetch. Returns false if that body is malformed or cut
 * short. */
static bool relay_interim_and_upload(struct exchange *exchange, struct failure *failure)
{
    struct downstream *client = exchange->reply.downstream;
    struct upstream_request *upstream = exchange->fetch->upstream;
    exchange->reply.outcome.next_hop = upstream->next_hop;
    if (upstream->continued || upstream->interim.length > 0)
        client->protocol->send_interim(client, buffer_span(&upstream->interim),
                                       upstream->continued);
    upstream->interim.length = 0;
    if (!exchange->is_uploading)
        return true;
    bool had_room = upstream_has_room(upstream);
    for (struct span data; client->input != INPUT_DONE &&
                           (data = client->protocol->read(client)).length > 0 &&
                           upstream_has_room(upstream);) {
        upstream_send(upstream, data);
        exchange->reply.uploaded_bytes += data.length;
        client->protocol->consume(client, data.length);
    }
    if (client->input == INPUT_MALFORMED)
        return fail_with(failure, 400, ERROR_HTTP_REQUEST_ERROR,
                         "The request's body is malformed: %s", client->input_fault);
    if (client->input == INPUT_CUT && (!upstream->has_reply || upstream->still_sending))
        return fail_with(failure, 400, ERROR_HTTP_REQUEST_ERROR,
                         "The request's body was cut short");
    exchange->is_uploading = client->input != INPUT_DONE || !had_room;
    if (!exchange->is_uploading)
        upstream_send_end(upstream, client->trailers);
    return true;
}

static void on_invalidation_timer(struct timer *timer)
{
    task_defer(task_of(CONTAINER_OF(timer, struct exchange, invalidation_timer)));
}

/* The reply to an unsafe request is held back until its invalidation would outlast a crash. At a
 * site, it also waits until the downstream caches that hold leases have heard. Returns true while
 * the reply must wait, and then sets a timer to look again. */
static bool poll_pending_invalidation(struct exchange *exchange)
{
    struct purge *purge = &exchange->fetch->purge;
    purge->position = exchange->request->site ? purge->position : 0;
    if ((!purge->position && !purge->commit) ||
        purge_state(purge, INVALIDATION_TIMEOUT_MS) != PURGE_PENDING)
        return false;
    exchange->invalidation_timer.fire = on_invalidation_timer;
    timer_start(&exchange->invalidation_timer, 1);
    return true;
}

/* May the fetch's cached entry be sent because the origin has failed? See RFC 5861 section 4, and
 * RFC 9111 section 4.2.4 for an origin that cannot be reached. */
static bool may_serve_cached_on_error(const struct fetch *fetch)
{
    const struct entry *entry = fetch->cached_entry;
    if (!entry || fetch->gap.end > 0)
        return false;
    int status = fetch->state == FETCH_FAILED ? 0 : fetch->upstream->reply.status;
    /* Without our inspection, this client would have rejected the bad certificate itself. So the
     * failure counts as a 502, and not as an outage, in which a stale copy gets extra grace. */
    if (fetch->state == FETCH_FAILED && request_came_by_tunnel(fetch->request) &&
        fetch->upstream->failure.type == ERROR_TLS_CERTIFICATE_ERROR)
        status = 502;
    /* An entry that was evicted during the fetch will still do, but not one that was purged. */
    return stored_may_serve_on_error(entry, fetch->request, status) &&
           (entry->listed ||
            purge_latest_ns(&proxy.store, fetch->request->hash) < fetch->requested.boot_ns);
}

/* Answers with the fetch's reply, whose body comes from the cache or is relayed. */
static enum exchange_state serve_fetched(struct exchange *exchange)
{
    struct fetch *fetch = exchange->fetch;
    struct outcome *outcome = &exchange->reply.outcome;
    int status = fetch->upstream->reply.status;
    if (status != fetch->reply->status &&
        !(status == 206 && fetch->request->head.present & HAS(RANGE)))
        outcome->forward_status = status;
    outcome->stored = writer_is_listed(&fetch->writer);
    outcome->detail = fetch->upstream->detail;
    outcome->hit_elsewhere = fetch->upstream->hit_elsewhere;
    sender_open(&exchange->delivery.sender, exchange->request, task_of(exchange),
                fetch_entry(fetch), fetch);
    /* A use of an entry in a lower tier is counted as a hit there, which may promote the entry. */
    if (fetch->state == FETCH_REVALIDATED && tier_of(fetch->cached_entry) != tier_top())
        sender_record_hit(&exchange->delivery.sender);
    return EXCHANGE_PREPARING;
}

static enum exchange_state step_fetching(struct exchange *exchange)
{
    struct fetch *fetch = exchange->fetch;
    struct outcome *outcome = &exchange->reply.outcome;
    struct failure failure;
    ASSERT(fetch && exchange->reply.status == 0);
    if (!relay_interim_and_upload(exchange, &failure))
        return fail(exchange, &failure);
    if (fetch->state == FETCH_AWAITING || poll_pending_invalidation(exchange))
        return EXCHANGE_FETCHING;
    struct upstream_request *upstream = fetch->upstream;
    if (fetch->state == FETCH_USE_CACHED) {
        struct stored_choice choice = upstream->stored_choice;
        outcome->handling =
            choice.origin_status || choice.is_for_error ? FORWARD_STALE : HANDLED_HIT;
        outcome->forward_status = choice.origin_status;
        outcome->served_on_error = choice.is_for_error;
        return serve_stored(exchange, choice.entry);
    }
    if (may_serve_cached_on_error(fetch)) {
        outcome->forward_status = upstream->has_reply ? upstream->reply.status : 0;
        outcome->served_on_error = true;
        return serve_stored(exchange, fetch->cached_entry);
    }
    if (upstream->state == UPSTREAM_FAILED) {
        failure = upstream->failure;
        if (fetch->cached_entry && fetch->cached_entry->meta.never_stale)
            failure.status = 504; /* RFC 9111 section 5.2.2.2 */
        return fail(exchange, &failure);
    }
    if (fetch->state != FETCH_SWITCHED)
        return serve_fetched(exchange);
    exchange->reply.tunnel = tunnel_open(&exchange->reply, upstream);
    exchange->tunnel_kind = TUNNEL_TO_SERVER;
    leave_fetch(exchange);
    return EXCHANGE_TUNNELLING;
}

static enum exchange_state step_preparing(struct exchange *exchange)
{
    struct failure failure;
    ASSERT(exchange->reply.status == 0);
    if (exchange->fetch && !relay_interim_and_upload(exchange, &failure))
        return fail(exchange, &failure);
    enum flow flow = sender_prepare(&exchange->delivery.sender);
    if (flow == FLOW_PAUSED)
        return EXCHANGE_PREPARING;
    if (flow == FLOW_DONE) {
        delivery_begin(&exchange->delivery, &exchange->reply);
        return EXCHANGE_DELIVERING;
    }
    /* The stored body cannot be read. Nothing has been sent, so the request can start again. */
    int shortage = sender_shortage(&exchange->delivery.sender);
    delivery_close(&exchange->delivery);
    leave_fetch(exchange);
    exchange->reply.outcome = (struct outcome){.handling = FORWARD_URI_MISS};
    if (shortage) {
        fail_for_lack_of_descriptors(&failure, strerror(shortage));
        return fail(exchange, &failure);
    }
    exchange->waits = 0;
    if (++exchange->restarts <= RESTARTS_MAX)
        return EXCHANGE_LOOKING_UP;
    exchange->request->bypasses_cache = true;
    return start_fetch(exchange, NULL, (struct cache_lock){0});
}

/* The reply has ended with `flow`. The exchange ends too, unless the origin has answered early and
 * is still taking the request's body. */
static enum exchange_state end_reply(struct exchange *exchange, enum flow flow)
{
    struct downstream *client = exchange->reply.downstream;
    const struct fetch *fetch = exchange->fetch;
    ASSERT(flow != FLOW_PAUSED);
    if (fetch) {
        exchange->reply.outcome.uncacheable_reason = fetch->uncacheable_reason;
        client->ended_without_close_notify = fetch->upstream->ended_without_close_notify;
        if (flow == FLOW_DONE && fetch->upstream->still_sending && client->input != INPUT_HELD &&
            !client->ends_by_closing)
            return EXCHANGE_UPLOADING;
        leave_fetch(exchange);
    }
    return flow == FLOW_DONE ? EXCHANGE_DONE : EXCHANGE_BROKEN;
}

static enum exchange_state step_delivering(struct exchange *exchange)
{
    struct failure failure;
    ASSERT(exchange->reply.status != 0);
    if (exchange->fetch && !relay_interim_and_upload(exchange, &failure))
        return fail(exchange, &failure);
    enum flow flow = delivery_pump(&exchange->delivery, &exchange->reply);
    return flow == FLOW_PAUSED ? EXCHANGE_DELIVERING : end_reply(exchange, flow);
}

static enum exchange_state step_uploading(struct exchange *exchange)
{
    struct failure failure;
    ASSERT(exchange->fetch && exchange->reply.status != 0);
    return relay_interim_and_upload(exchange, &failure) ? end_reply(exchange, FLOW_DONE)
                                                        : fail(exchange, &failure);
}

static enum exchange_state step_tunnelling(struct exchange *exchange)
{
    ASSERT(exchange->reply.tunnel && !exchange->fetch);
    enum flow flow = tunnel_pump(&exchange->reply, exchange->tunnel_kind);
    return flow == FLOW_PAUSED ? EXCHANGE_TUNNELLING : end_reply(exchange, flow);
}

/* Does the work of the present state, and returns the next. The same state means "wait". */
static enum exchange_state step(struct exchange *exchange)
{
    switch (exchange->state) {
    case EXCHANGE_AUTHORIZING:
        return step_authorizing(exchange);
    case EXCHANGE_ADMITTING:
        return step_admitting(exchange);
    case EXCHANGE_DISPATCHING:
        return step_dispatching(exchange);
    case EXCHANGE_LOOKING_UP:
        return step_looking_up(exchange);
    case EXCHANGE_WAITING:
        return step_waiting(exchange);
    case EXCHANGE_PURGING:
        return step_purging(exchange);
    case EXCHANGE_FETCHING:
        return step_fetching(exchange);
    case EXCHANGE_PREPARING:
        return step_preparing(exchange);
    case EXCHANGE_DELIVERING:
        return step_delivering(exchange);
    case EXCHANGE_UPLOADING:
        return step_uploading(exchange);
    case EXCHANGE_TUNNELLING:
        return step_tunnelling(exchange);
    case EXCHANGE_DONE:
    case EXCHANGE_BROKEN:
        ASSERT(!exchange->fetch && exchange->reply.status != 0);
        return exchange->state;
    case EXCHANGE_STATES:
        break;
    }
    UNREACHABLE();
}

/* Takes steps until one has to wait, or the exchange is in a later state than `last`. */
static void run_through(struct exchange *exchange, enum exchange_state last)
{
    machine_last_request = exchange->request;
    for (enum exchange_state next;
         exchange->state <= last && (next = step(exchange)) != exchange->state;)
        move_to(exchange, next);
}

enum flow exchange_advance(struct exchange *exchange)
{
    run_through(exchange, EXCHANGE_BROKEN);
    return exchange->state == EXCHANGE_DONE     ? FLOW_DONE
           : exchange->state == EXCHANGE_BROKEN ? FLOW_BROKEN
                                                : FLOW_PAUSED;
}

struct exchange *exchange_begin(struct downstream *downstream, struct request *request,
                                const struct failure *parse_failure)
{
    struct exchange *exchange = free_list_take(&free_exchanges, sizeof *exchange);
    struct failure failure;
    *exchange = (struct exchange){.state = EXCHANGE_AUTHORIZING,
                                  .request = request,
                                  .reply = {.downstream = downstream, .request = request},
                                  .began_ns = clock_ns(),
                                  .transfer = {.request = request, .reply = &exchange->reply}};
    machine_enter(&exchange_machine, request, exchange->state);
    proxy_count(COUNT_requests, 1);
    bool is_routed = !parse_failure && request_route(request, &failure);
    lookup_prefetch(request);
    downstream->request_was_rejected |= !is_routed;
    if (!is_routed || !access_admits_client(request, &failure))
        move_to(exchange, fail(exchange, parse_failure ? parse_failure : &failure));
    /* The request is acted on at once, since a connection that has failed is never advanced, and a
     * PURGE or a DELETE that came whole must take effect all the same. */
    run_through(exchange, EXCHANGE_LOOKING_UP);
    return exchange;
}

bool exchange_is_tunnel(const struct exchange *exchange)
{
    return exchange->state == EXCHANGE_TUNNELLING;
}

bool exchange_has_begun_body(const struct exchange *exchange)
{
    return exchange->reply.body_bytes > 0;
}

bool exchange_awaits_upload(const struct exchange *exchange)
{
    return exchange->is_uploading && upstream_has_room(exchange->fetch->upstream);
}

void exchange_time_out(struct exchange *exchange)
{
    struct failure failure;
    fail_with(&failure, 408, ERROR_HTTP_REQUEST_ERROR, "The request's body came too slowly");
    move_to(exchange, fail(exchange, &failure));
}

bool exchange_holds_evicted(const struct exchange *exchange)
{
    const struct entry *entry = exchange->delivery.sender.entry;
    return entry && tier_of(entry)->bodies_are_in_memory && entry->state == ENTRY_RETIRED;
}

void exchange_end(struct exchange *exchange)
{
    record_exchange(&exchange->reply, exchange->began_ns);
    transfer_end(&exchange->transfer);
    FOR_EACH_HOOK (feature, end)
        feature->end(&exchange->reply);
    login_cancel(&exchange->login);
    timer_stop(&exchange->purge.timer);
    timer_stop(&exchange->invalidation_timer);
    waiter_stop(&exchange->waiter);
    delivery_close(&exchange->delivery);
    reply_close(&exchange->reply);
    leave_fetch(exchange);
    if (exchange->reply.tunnel && exchange->state == EXCHANGE_DONE)
        stream_close(exchange->reply.tunnel, NULL);
    else if (exchange->reply.tunnel)
        stream_reset(exchange->reply.tunnel, NULL);
    request_release(exchange->request);
    if (!free_list_keep(&free_exchanges, exchange))
        free(exchange);
}
