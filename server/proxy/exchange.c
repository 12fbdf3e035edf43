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
    WAITS_MAX = 2, /* once for the URL, and once more when it turns out to vary */
    WRITE_TIMEOUT_MS = 3000,
    RESTARTS_MAX =
        2, /* with stored copies that could not be read, before the origin alone is asked */
};

enum exchange_state {
    EXCHANGE_LOGGING_IN,
    EXCHANGE_ADMITTING, /* it waits for a feature */
    EXCHANGE_WAITING,   /* for another request's fetch */
    EXCHANGE_PURGING,
    EXCHANGE_FETCHING,
    EXCHANGE_PREPARING, /* to deliver, which may yet turn out not to be possible */
    EXCHANGE_DELIVERING,
    EXCHANGE_TUNNELLING,
    EXCHANGE_UPLOADING, /* the reply is written, and the origin is still taking the request */
    EXCHANGE_SENT,      /* all is written, though perhaps not yet flushed */
    EXCHANGE_BROKEN,    /* the same, but the client must see that it is not whole */
};

struct exchange {
    enum exchange_state state;
    struct request *request;
    struct reply reply;
    int64_t began_ns;
    struct transfer transfer;

    struct login login;
    unsigned features_passed;
    struct local_purge purge;
    struct timer purge_timer; /* runs while a write waits for its purge */
    struct waiter waiter;
    uint64_t awaited_id;
    unsigned waits, restarts;
    struct fetch *fetch;
    bool is_uploading;
    struct delivery delivery;
    bool is_local_tunnel;
};

static struct free_list free_list;

static struct task *task_of(const struct exchange *exchange)
{
    return &exchange->reply.downstream->task;
}

static void leave_fetch(struct exchange *exchange)
{
    if (exchange->fetch)
        fetch_leave(exchange->fetch, !exchange->is_uploading);
    exchange->fetch = NULL;
    exchange->is_uploading = false;
}

static void fail(struct exchange *exchange, const struct failure *failure)
{
    exchange->state = exchange->reply.status ? EXCHANGE_BROKEN : EXCHANGE_SENT;
    if (!exchange->reply.status)
        page_send_failure(&exchange->reply, failure);
    leave_fetch(exchange);
}

static void prepare(struct exchange *exchange, struct entry *entry, struct fetch *fetch)
{
    sender_open(&exchange->delivery.sender, exchange->request, task_of(exchange), entry, fetch);
    exchange->state = EXCHANGE_PREPARING;
}

static void serve_stored(struct exchange *exchange, struct entry *entry)
{
    exchange->reply.outcome.from_tier = entry->meta.on_disk;
    prepare(exchange, entry, NULL);
    sender_record_hit(&exchange->delivery.sender);
}

static void refresh_in_background(struct request *request, const struct lookup *lookup)
{
    struct cache_lock lock;
    if (!request->asked.no_store && !request->asked.only_if_cached &&
        cache_lock_try(proxy.segment, proxy.store.slot_index, lookup->fetch_id, &lock) ==
            CACHE_LOCK_ACQUIRED)
        fetch_start(&(struct fetch_params){request, lookup, lock, NULL});
}

static void serve_hit(struct exchange *exchange, const struct lookup *lookup)
{
    struct outcome *outcome = &exchange->reply.outcome;
    outcome->collapsed = exchange->waits > 0 || body_of(lookup->entry)->state == BODY_FILLING;
    if (exchange->waits == 0)
        outcome->handling = outcome->collapsed ? FORWARD_URI_MISS : HANDLED_HIT;
    serve_stored(exchange, lookup->entry);
    if (lookup->needs_refresh)
        refresh_in_background(exchange->request, lookup);
}

static void start_fetch(struct exchange *exchange, const struct lookup *lookup,
                        struct cache_lock lock)
{
    exchange->fetch =
        fetch_start(&(struct fetch_params){exchange->request, lookup, lock, task_of(exchange)});
    exchange->state = EXCHANGE_FETCHING;
    exchange->is_uploading = !framing_is_empty(exchange->request->framing);
}

/* Could the reply to another request answer this one? */
static bool may_share_fetch(const struct exchange *exchange, const struct lookup *lookup)
{
    const struct directives *asked = &exchange->request->asked;
    bool always_revalidated =
        lookup->entry && lookup->entry->meta.lifetime == 0 &&
        !(lookup->entry->meta.has_lease_tag && entry_lease_tag(lookup->entry).until_ms);
    bool waited_in_vain = exchange->waits == WAITS_MAX ||
                          (exchange->waits > 0 && exchange->awaited_id == lookup->fetch_id);
    bool unshareable = uncacheable_is_lasting(storing_recall(exchange->request));
    return !asked->no_cache && asked->max_age != 0 && !asked->only_if_cached &&
           !always_revalidated && !waited_in_vain && !unshareable;
}

/* Would the reply to this one answer others? */
static bool may_lead_fetch(const struct request *request, const struct lookup *lookup)
{
    return request->method == METHOD_GET && !request->asked.no_store &&
           (lookup->entry || !(request->head.present & CACHE_CONDITIONS));
}

static void lead_fetch(struct exchange *exchange, struct cache_lock lock)
{
    /* The last claimant may have stored it between our lookup and our claim. */
    struct lookup lookup = lookup_request(exchange->request);
    if (lookup.handling == HANDLED_HIT) {
        waiting_wake(cache_lock_release(&lock));
        serve_hit(exchange, &lookup);
    } else {
        start_fetch(exchange, &lookup, lock);
    }
    entry_drop(&lookup.entry);
}

static void handle_miss(struct exchange *exchange, const struct lookup *lookup)
{
    struct cache_lock lock = {0};
    enum cache_lock_result claim = CACHE_LOCK_TABLE_FULL;
    exchange->reply.outcome.handling = lookup->handling;
    if (may_share_fetch(exchange, lookup))
        claim = cache_lock_try(proxy.segment, proxy.store.slot_index, lookup->fetch_id, &lock);
    if (claim == CACHE_LOCK_BUSY) {
        exchange->state = EXCHANGE_WAITING;
        exchange->awaited_id = lookup->fetch_id;
        exchange->waits++;
        wait_for_cache_lock(&exchange->waiter, task_of(exchange), lock);
    } else if (claim == CACHE_LOCK_ACQUIRED && may_lead_fetch(exchange->request, lookup)) {
        lead_fetch(exchange, lock);
    } else {
        waiting_wake(cache_lock_release(&lock));
        start_fetch(exchange, lookup, lock);
    }
}

static void consult_cache(struct exchange *exchange)
{
    struct lookup lookup = lookup_request(exchange->request);
    FOR_EACH_HOOK (feature, looked_up)
        feature->looked_up(exchange->request, &lookup);
    if (lookup.handling == HANDLED_HIT)
        serve_hit(exchange, &lookup);
    else
        handle_miss(exchange, &lookup);
    entry_drop(&lookup.entry);
}

static void dispatch(struct exchange *exchange)
{
    const struct request *request = exchange->request;
    /* Only the origin can judge these two (RFC 9111 section 4.3.2). */
    bool for_origin = request->head.present & (HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE));
    if (request_is_cacheable(request) && !for_origin) {
        consult_cache(exchange);
    } else if (request->method == METHOD_PURGE) {
        local_purge_begin(&exchange->purge, &exchange->reply);
        exchange->state = EXCHANGE_PURGING;
    } else if (access_inspects(request)) {
        tunnel_open_inspected(&exchange->reply);
        exchange->state = EXCHANGE_SENT;
    } else if (local_answer(&exchange->reply)) {
        exchange->state = EXCHANGE_SENT;
    } else {
        exchange->reply.outcome.handling = request->method == METHOD_CONNECT ? HANDLED_TUNNEL
                                           : request->method > METHOD_HEAD   ? FORWARD_METHOD
                                                                             : FORWARD_BYPASS;
        start_fetch(exchange, NULL, (struct cache_lock){0});
    }
}

static void ask_features(struct exchange *exchange)
{
    struct failure failure;
    enum admission admission = ADMISSION_GRANTED;
    for (const struct feature *feature; admission == ADMISSION_GRANTED &&
                                        (feature = features_in_use[exchange->features_passed]);) {
        admission = feature->admit ? feature->admit(&exchange->reply, &failure) : ADMISSION_GRANTED;
        exchange->features_passed += admission == ADMISSION_GRANTED;
    }
    exchange->is_local_tunnel = admission == ADMISSION_TUNNEL;
    exchange->state = exchange->is_local_tunnel ? EXCHANGE_TUNNELLING : EXCHANGE_ADMITTING;
    if (admission == ADMISSION_REFUSED)
        fail(exchange, &failure);
    if (admission != ADMISSION_GRANTED)
        return;
    transfer_begin(&exchange->transfer);
    dispatch(exchange);
}

static void admit(struct exchange *exchange)
{
    struct request *request = exchange->request;
    struct failure failure;
    enum login_verdict verdict = access_needs_login(request)
                                     ? login_check(&exchange->login, request, task_of(exchange))
                                     : LOGIN_ACCEPTED;
    if (verdict == LOGIN_PENDING)
        return;
    login_cancel(&exchange->login);
    if (verdict == LOGIN_REFUSED)
        fail_with(&failure, 407, "http_request_denied",
                  "This proxy needs a user name and password");
    else if (verdict == LOGIN_SWAMPED)
        fail_with(&failure, 503, "proxy_internal_error",
                  "Too many passwords are waiting to be checked");
    if (verdict != LOGIN_ACCEPTED || !access_admits_request(request, &failure))
        fail(exchange, &failure);
    else
        ask_features(exchange);
}

struct exchange *exchange_begin(struct downstream *downstream, struct request *request,
                                const struct failure *refusal)
{
    struct exchange *exchange = free_list_take(&free_list, sizeof *exchange);
    struct failure failure;
    *exchange = (struct exchange){.request = request,
                                  .reply = {downstream, request},
                                  .began_ns = clock_ns(),
                                  .transfer = {request, &exchange->reply}};
    proxy_count(COUNT_requests, 1);
    downstream->is_suspect |= refusal || !request_route(request, &failure);
    if (!downstream->is_suspect && access_admits_client(request, &failure))
        admit(exchange);
    else
        fail(exchange, refusal ? refusal : &failure);
    return exchange;
}

/* 0 if it cannot be reached. In a tunnel, a client would have heard of a false certificate. */
static int status_of_origin(const struct fetch *fetch)
{
    if (fetch->state != FETCH_FAILED)
        return fetch->upstream->reply.status;
    return request_came_by_tunnel(fetch->request) &&
                   strcmp(fetch->upstream->failure.type, "tls_certificate_error") == 0
               ? 502
               : 0;
}

/* RFC 5861 section 4, and RFC 9111 section 4.2.4 for an origin that cannot be reached. */
static bool known_covers_error(const struct fetch *fetch)
{
    const struct entry *cached_entry = fetch->cached_entry;
    return cached_entry && fetch->gap.end == 0 &&
           stored_covers_error(cached_entry, fetch->request, status_of_origin(fetch)) &&
           (cached_entry->listed ||
            purge_latest_ns(&proxy.store, fetch->request->hash) < fetch->requested.boot_ns);
}

static void report_failed_fetch(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    struct failure failure = fetch->upstream->failure;
    if (fetch->cached_entry && fetch->cached_entry->meta.never_stale)
        failure.status = 504; /* RFC 9111 section 5.2.2.2 */
    fail(exchange, &failure);
}

/* Nothing has been sent, so the request starts again. */
static void start_over(struct exchange *exchange)
{
    sender_close(&exchange->delivery.sender);
    leave_fetch(exchange);
    exchange->reply.outcome = (struct outcome){.handling = FORWARD_URI_MISS};
    if (++exchange->restarts > RESTARTS_MAX) {
        exchange->request->bypasses = true;
        start_fetch(exchange, NULL, (struct cache_lock){0});
    } else {
        consult_cache(exchange);
    }
}

static void serve_chosen(struct exchange *exchange, struct stored_choice choice)
{
    struct outcome *outcome = &exchange->reply.outcome;
    outcome->handling = choice.origin_status || choice.covers_error ? FORWARD_STALE : HANDLED_HIT;
    outcome->forward_status = choice.origin_status;
    outcome->covered_error = choice.covers_error;
    serve_stored(exchange, choice.entry);
    leave_fetch(exchange);
}

static void take_fetched(struct exchange *exchange)
{
    struct fetch *fetch = exchange->fetch;
    struct outcome *outcome = &exchange->reply.outcome;
    if (fetch->state == FETCH_USE_CACHED) {
        serve_chosen(exchange, fetch->upstream->stored_choice);
    } else if (known_covers_error(fetch)) {
        outcome->forward_status = fetch->upstream->has_reply ? fetch->upstream->reply.status : 0;
        outcome->covered_error = true;
        serve_stored(exchange, fetch->cached_entry);
        leave_fetch(exchange);
    } else if (fetch->upstream->state == UPSTREAM_FAILED) {
        report_failed_fetch(exchange);
    } else if (fetch->state == FETCH_SWITCHED) {
        exchange->reply.tunnel = tunnel_open(&exchange->reply, fetch->upstream);
        exchange->state = EXCHANGE_TUNNELLING;
        leave_fetch(exchange);
    } else {
        int status = fetch->upstream->reply.status;
        if (status != fetch->reply->status &&
            !(status == 206 && fetch->request->head.present & HAS(RANGE)))
            outcome->forward_status = status;
        outcome->stored = fetch->writer.listed;
        outcome->detail = fetch->upstream->detail;
        outcome->hit_elsewhere = fetch->upstream->hit_elsewhere;
        prepare(exchange, fetch_entry(fetch), fetch);
        if (fetch->state == FETCH_RENEWED && fetch->cached_entry->meta.on_disk)
            sender_record_hit(&exchange->delivery.sender);
    }
}

static void on_purge_timer(struct timer *timer)
{
    task_defer(task_of(CONTAINER_OF(timer, struct exchange, purge_timer)));
}

/* The reply to a write is held back until its purge would outlast a crash, and at a site, until
 * the caches downstream that count on hearing of it have done so. */
static bool is_held_back(struct exchange *exchange)
{
    struct purge *purge = &exchange->fetch->purge;
    purge->position = exchange->request->site ? purge->position : 0;
    if ((!purge->position && !purge->commit) ||
        purge_state(purge, WRITE_TIMEOUT_MS) != PURGE_PENDING)
        return false;
    exchange->purge_timer.fire = on_purge_timer;
    timer_start(&exchange->purge_timer, 1);
    return true;
}

/* Passes the request's body on, no faster than the source takes it. False if it is malformed or cut
 * short. */
static bool upload(struct exchange *exchange, struct failure *failure)
{
    struct downstream *client = exchange->reply.downstream;
    struct upstream_request *upstream = exchange->fetch->upstream;
    bool could_send = upstream_has_room(upstream);
    for (struct span data; client->input != INPUT_DONE &&
                           (data = client->protocol->read(client)).length > 0 &&
                           upstream_has_room(upstream);) {
        upstream_send(upstream, data);
        exchange->reply.uploaded_bytes += data.length;
        client->protocol->consume(client, data.length);
    }
    if (client->input == INPUT_MALFORMED)
        return fail_with(failure, 400, "http_request_error", "The request's body is malformed: %s",
                         client->input_fault);
    if (client->input == INPUT_CUT && (!upstream->has_reply || upstream->still_sending))
        return fail_with(failure, 400, "http_request_error", "The request's body was cut short");
    exchange->is_uploading = client->input != INPUT_DONE || !could_send;
    if (!exchange->is_uploading)
        upstream_send_end(upstream, client->trailers);
    return true;
}

static void advance_fetch(struct exchange *exchange)
{
    struct upstream_request *upstream = exchange->fetch->upstream;
    struct downstream *client = exchange->reply.downstream;
    struct failure failure;
    exchange->reply.outcome.next_hop = upstream->next_hop;
    if (upstream->continued || upstream->interim.length > 0)
        client->protocol->send_interim(client, buffer_span(&upstream->interim),
                                       upstream->continued);
    upstream->interim.length = 0;
    if (exchange->is_uploading && !upload(exchange, &failure))
        fail(exchange, &failure);
    else if (exchange->state == EXCHANGE_FETCHING && exchange->fetch->state != FETCH_AWAITING &&
             !is_held_back(exchange))
        take_fetched(exchange);
}

static void advance_preparation(struct exchange *exchange)
{
    while (exchange->state == EXCHANGE_PREPARING) {
        enum flow flow = sender_prepare(&exchange->delivery.sender);
        if (flow == FLOW_PAUSED)
            return;
        if (flow == FLOW_BROKEN) {
            start_over(exchange);
        } else {
            delivery_begin(&exchange->delivery, &exchange->reply);
            exchange->state = EXCHANGE_DELIVERING;
        }
    }
}

static void follow(struct exchange *exchange, enum flow flow)
{
    if (flow == FLOW_PAUSED)
        return;
    exchange->state = flow == FLOW_DONE ? EXCHANGE_SENT : EXCHANGE_BROKEN;
    if (!exchange->fetch)
        return;
    exchange->reply.outcome.refusal = exchange->fetch->refusal;
    exchange->reply.downstream->ended_without_close_notify =
        exchange->fetch->upstream->ended_without_close_notify;
    if (flow == FLOW_DONE && exchange->fetch->upstream->still_sending &&
        exchange->reply.downstream->input != INPUT_HELD &&
        !exchange->reply.downstream->ends_by_closing)
        exchange->state = EXCHANGE_UPLOADING;
    else
        leave_fetch(exchange);
}

enum flow exchange_advance(struct exchange *exchange)
{
    if (exchange->state == EXCHANGE_LOGGING_IN)
        admit(exchange);
    else if (exchange->state == EXCHANGE_ADMITTING)
        ask_features(exchange);
    if (exchange->state == EXCHANGE_WAITING && !exchange->waiter.task) {
        exchange->request->waited_ms = loop_now_ms() - exchange->began_ns / 1000000;
        consult_cache(exchange);
    }
    if (exchange->state == EXCHANGE_PURGING && local_purge_answer(&exchange->purge))
        exchange->state = EXCHANGE_SENT;
    if (exchange->fetch)
        advance_fetch(exchange);
    advance_preparation(exchange);
    if (exchange->state == EXCHANGE_DELIVERING)
        follow(exchange, delivery_pump(&exchange->delivery, &exchange->reply));
    else if (exchange->state == EXCHANGE_UPLOADING)
        follow(exchange, FLOW_DONE);
    else if (exchange->state == EXCHANGE_TUNNELLING)
        follow(exchange,
               tunnel_pump(&exchange->reply, exchange->reply.tunnel, exchange->is_local_tunnel));
    return exchange->state < EXCHANGE_SENT    ? FLOW_PAUSED
           : exchange->state == EXCHANGE_SENT ? FLOW_DONE
                                              : FLOW_BROKEN;
}

bool exchange_is_tunnel(const struct exchange *exchange)
{
    return exchange->state == EXCHANGE_TUNNELLING;
}

bool exchange_has_sent_body(const struct exchange *exchange)
{
    return exchange->reply.body_bytes > 0;
}

bool exchange_awaits_upload(const struct exchange *exchange)
{
    return exchange->is_uploading && upstream_has_room(exchange->fetch->upstream);
}

bool exchange_holds_evicted(const struct exchange *exchange)
{
    const struct entry *entry = exchange->delivery.sender.entry;
    return entry && !entry->meta.on_disk && entry->state == ENTRY_RETIRED;
}

void exchange_time_out(struct exchange *exchange)
{
    struct failure failure;
    fail_with(&failure, 408, "http_request_error", "The request's body came too slowly");
    fail(exchange, &failure);
}

void exchange_end(struct exchange *exchange)
{
    record_exchange(&exchange->reply, exchange->began_ns);
    transfer_end(&exchange->transfer);
    FOR_EACH_HOOK (feature, end)
        feature->end(&exchange->reply);
    login_cancel(&exchange->login);
    timer_stop(&exchange->purge.timer);
    timer_stop(&exchange->purge_timer);
    waiter_stop(&exchange->waiter);
    delivery_close(&exchange->delivery);
    reply_close(&exchange->reply);
    leave_fetch(exchange);
    if (exchange->reply.tunnel && exchange->state == EXCHANGE_SENT)
        stream_close(exchange->reply.tunnel, NULL);
    else if (exchange->reply.tunnel)
        stream_reset(exchange->reply.tunnel, NULL);
    request_release(exchange->request);
    if (!free_list_keep(&free_list, exchange))
        free(exchange);
}
