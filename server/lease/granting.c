/* Grants leases in a worker. The manager records a lease before the object is looked up, so that a
 * change in between ends the lease. Once the reply's head is known, the worker confirms the lease,
 * or sends the holder a term of 0 and has the manager forget it. */
#include "server/lease/granting.h"

#include "server/cache/storing.h"
#include "server/http/pairs.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/lease/fingerprint.h"
#include "server/lease/manager_link.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

enum {
    /* A manager that takes longer to answer is dead or frozen, and the holder gets no lease. */
    TIMEOUT_MS = 250
};

/* This worker's connection to the manager, or NULL. */
static struct stream *manager;
/* Grants come in the order of their requests, so these counts match the two up. */
static uint64_t requests_sent, requests_answered;
/* The requests in GRANTING_AWAITING, oldest first. */
static TAILQ_HEAD(, granting) pending = TAILQ_HEAD_INITIALIZER(pending);

static void stop_waiting(struct granting *granting)
{
    ASSERT(granting->state == GRANTING_AWAITING);
    TAILQ_REMOVE(&pending, granting, link);
    granting->state = GRANTING_UNCONFIRMED;
}

static void wake(struct granting *granting)
{
    stop_waiting(granting);
    task_defer(granting->client_task);
}

static void on_timeout(struct timer *timer)
{
    struct granting *first;
    while ((first = TAILQ_FIRST(&pending)) && first->deadline_ms <= loop_now_ms())
        wake(first);
    if (first)
        timer_start(timer, first->deadline_ms - loop_now_ms());
}

static struct timer timeout_timer = {.fire = on_timeout};

static void on_manager(void *unused)
{
    struct grant grant;
    for (; manager->input_length >= sizeof grant; stream_consume(manager, sizeof grant)) {
        struct granting *first = TAILQ_FIRST(&pending);
        memcpy(&grant, manager->input, sizeof grant);
        /* A grant is skipped if its request has timed out or ended. */
        if (first && first->number == requests_answered) {
            first->grant = grant;
            wake(first);
        }
        requests_answered++;
    }
    if (!manager->input_ended && !manager->output_error)
        return;
    stream_close(manager, NULL);
    manager = NULL;
    requests_answered = requests_sent;
    while (!TAILQ_EMPTY(&pending))
        wake(TAILQ_FIRST(&pending));
}

/* Sets `message->lengths`, and sends the message. Returns false if the manager cannot be reached or
 * is far behind, or if the texts are too long. */
static bool send_to_manager(struct lease_message *message,
                            const struct span texts[static LEASE_TEXTS])
{
    int fd = manager ? -1 : manager_connect((struct link_hello){0});
    if (fd >= 0)
        manager = stream_open(fd, on_manager, NULL);
    size_t length = 0;
    for (int i = 0; i < LEASE_TEXTS; i++)
        length += message->lengths[i] = (uint32_t)texts[i].length;
    if (!manager || !stream_has_room(manager) || length > LEASE_MESSAGE_TEXT_MAX)
        return false;
    stream_write(manager, message, sizeof *message);
    for (int i = 0; i < LEASE_TEXTS; i++)
        stream_write(manager, texts[i].data, texts[i].length);
    return true;
}

/* If the request opens a channel, sends the 101 and returns the manager's side of the tunnel.
 * Otherwise returns NULL. The manager checks the session. */
static struct stream *open_channel(struct reply *reply)
{
    const struct request *request = reply->request;
    if (request->method != METHOD_OPTIONS || !request->upgrades ||
        !head_lists(&request->head, FIELD_UPGRADE, SPAN(LEASE_PROTOCOL)))
        return NULL;
    struct span list = head_value(&request->head, FIELD_CACHE_LEASE);
    struct link_hello hello = {.holder = pairs_number(list, "holder"),
                               .session = pairs_number(list, "session")};
    /* Without a holder, the manager would take the connection for a worker's own. */
    int fd = hello.holder ? manager_connect(hello) : -1;
    if (fd < 0)
        return NULL;
    SCRATCH_BUFFER(head);
    write_status_line(head, 101, SPAN("Switching Protocols"));
    buffer_add(head, SPAN("Upgrade: " LEASE_PROTOCOL "\r\n"));
    reply_send_head(reply, (struct reply_head){.rest = head, .status = 101, .opens_tunnel = true});
    return stream_open(fd, task_run, &reply->downstream->task);
}

/* Returns NULL unless the request is a holder's GET or HEAD, whose reply must carry a grant. */
static struct granting *granting_of(const struct request *request)
{
    struct lease_feature_state *own_state = lease_feature_state_of(request);
    return own_state && own_state->granting.state != GRANTING_NONE ? &own_state->granting : NULL;
}

/* Reads the request's Cache-Lease, and asks the manager for a grant. Returns true if the request
 * must wait; `client_task` is then run when the wait is over. */
static bool ask_manager(struct request *request, struct task *client_task)
{
    struct lease_request lease_request;
    if (request->method > METHOD_HEAD || !lease_request_read(&request->head, &lease_request))
        return false;
    struct lease_feature_state *own_state =
        feature_state(&lease_feature, request, sizeof *own_state);
    struct granting *granting = &own_state->granting;
    ASSERT(granting->state == GRANTING_NONE);
    *granting = (struct granting){.state = GRANTING_UNCONFIRMED,
                                  .lease_request = lease_request,
                                  .grant = {.ask = lease_request.ask}};
    struct lease_message message = {.lease_request = lease_request,
                                    .address = request->client.address};
    struct span texts[LEASE_TEXTS] = {[LEASE_TEXT_KEY] = buffer_span(&request->key)};
    if (!request_is_cacheable(request) || !send_to_manager(&message, texts))
        return false;
    granting->state = GRANTING_AWAITING;
    granting->number = requests_sent++;
    granting->client_task = client_task;
    granting->deadline_ms = loop_now_ms() + TIMEOUT_MS;
    if (TAILQ_EMPTY(&pending))
        timer_start(&timeout_timer, TIMEOUT_MS);
    TAILQ_INSERT_TAIL(&pending, granting, link);
    return true;
}

enum admission granting_admit(struct reply *reply, struct failure *failure)
{
    struct request *request = reply->request;
    const struct granting *granting = granting_of(request);
    if (granting)
        return granting->state == GRANTING_AWAITING ? ADMISSION_PENDING : ADMISSION_GRANTED;
    bool is_from_holder = request->head.present & HAS(CACHE_LEASE) && request->site &&
                          request->site->config->leases && proxy.segment->header->leases.granting &&
                          networks_contain(&proxy.config->access.leases, &request->client.address);
    if (!is_from_holder)
        return ADMISSION_GRANTED;
    if (ask_manager(request, &reply->downstream->task))
        return ADMISSION_PENDING;
    reply->tunnel = open_channel(reply);
    return reply->tunnel ? ADMISSION_TUNNEL : ADMISSION_GRANTED;
}

/* A grantor wants a copy of its own, to check against the origin. If the object is too large to
 * store, a lease still needs the full head, since a 304 may leave out the tags. */
void granting_amend_params(struct upstream_params *params)
{
    const struct granting *granting = granting_of(params->request);
    if (!granting || params->cached_entry)
        return;
    ASSERT(granting->state != GRANTING_AWAITING);
    enum uncacheable_reason uncacheable_reason = storing_hit_for_miss(params->request);
    bool needs_head = uncacheable_reason == UNCACHEABLE_TOO_LARGE && granting->grant.term_ms > 0 &&
                      !request_has_credentials(params->request);
    if (needs_head || !uncacheable_may_recur(uncacheable_reason))
        params->omit |= CACHE_CONDITIONS;
}

/* Returns a confirmation without a fingerprint, which as it is would cancel the grant. */
static struct lease_message confirmation_for(const struct request *request,
                                             const struct granting *granting)
{
    ASSERT(granting->state == GRANTING_UNCONFIRMED && granting->grant.term_ms > 0);
    return (struct lease_message){.lease_request = granting->lease_request,
                                  .grant = granting->grant,
                                  .scope = request->scope};
}

/* Tells the manager which version the reply carries. Returns false if the reply may not have a
 * lease, or if the manager could not be told. */
static bool confirm(const struct reply *reply, const struct granting *granting)
{
    const struct request *request = reply->request;
    const struct entry *entry = reply->entry;
    enum uncacheable_reason uncacheable_reason = reply->uncacheable_reason;
    bool is_private = request_has_credentials(request) && (!entry || entry->meta.lifetime == 0);
    if (is_private || reply->outcome.stale ||
        (uncacheable_reason && uncacheable_reason != UNCACHEABLE_NO_LIFETIME &&
         !uncacheable_is_for_space(uncacheable_reason)))
        return false;
    SCRATCH_HEAD(parsed);
    SCRATCH_BUFFER(url);
    SCRATCH_BUFFER(variant);
    SCRATCH_BUFFER(tags);
    parse_reply(parsed, reply->content_head);
    url_write(url, &request->url);
    vary_write_variant(variant, &request->head, parsed);
    /* The manager cannot ask the origin for a variant that records a secret, so it would miss a
     * change. The holder polls such a copy instead. */
    if (proxy.config->leases.check && vary_has_secret(buffer_span(variant)))
        return false;
    write_chosen_fields(tags, parsed, HAS(SURROGATE_KEY) | HAS(CACHE_TAG));
    struct lease_message message = confirmation_for(request, granting);
    message.fingerprint = fingerprint_of(parsed, entry);
    struct span key = buffer_span(&request->key);
    struct span texts[LEASE_TEXTS] = {
        [LEASE_TEXT_KEY] = key,
        [LEASE_TEXT_URL] = span_equals(key, buffer_span(url)) ? SPAN("") : buffer_span(url),
        [LEASE_TEXT_VARIANT] = buffer_span(variant),
        [LEASE_TEXT_TAGS] = buffer_span(tags),
    };
    return message.fingerprint && send_to_manager(&message, texts);
}

void granting_edit_reply(struct reply *reply, struct reply_head *head)
{
    struct granting *granting = granting_of(reply->request);
    if (!granting)
        return;
    struct grant grant = granting->grant;
    if (grant.term_ms > 0 && reply->content_head.length > 0 && confirm(reply, granting))
        granting->state = GRANTING_CONFIRMED;
    else
        grant.term_ms = 0;
    grant_write(head->rest, &grant);
}

void granting_end(const struct reply *reply)
{
    const struct request *request = reply->request;
    struct granting *granting = granting_of(request);
    if (!granting)
        return;
    if (granting->state == GRANTING_AWAITING) {
        stop_waiting(granting);
    } else if (granting->state == GRANTING_UNCONFIRMED && granting->grant.term_ms > 0) {
        struct lease_message message = confirmation_for(request, granting);
        struct span texts[LEASE_TEXTS] = {[LEASE_TEXT_KEY] = buffer_span(&request->key)};
        send_to_manager(&message, texts);
    }
}
