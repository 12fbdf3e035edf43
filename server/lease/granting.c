#include "server/lease/granting.h"

#include "server/cache/storing.h"
#include "server/http/pairs.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/lease/fingerprint.h"
#include "server/lease/manager_link.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

/* A manager that takes longer is dead or frozen, and the holder polls instead. */
enum {
    TIMEOUT_MS = 250
};

static struct stream *manager;
static TAILQ_HEAD(, granting) pending = TAILQ_HEAD_INITIALIZER(pending);

static void stop_waiting(struct granting *granting)
{
    TAILQ_REMOVE(&pending, granting, link);
    granting->waiting = NULL;
}

static void wake(struct granting *granting)
{
    task_defer(granting->waiting);
    stop_waiting(granting);
}

static void on_timeout(struct timer *timer)
{
    struct granting *first;
    while ((first = TAILQ_FIRST(&pending)) && first->until_ms <= loop_now_ms())
        wake(first);
    if (first)
        timer_start(timer, first->until_ms - loop_now_ms());
}

static struct timer timeout_timer = {.fire = on_timeout};
static uint64_t sent, answered; /* requests on this connection */

static void on_manager(void *unused)
{
    struct grant grant;
    for (; manager->input_length >= sizeof grant; stream_consume(manager, sizeof grant)) {
        struct granting *first = TAILQ_FIRST(&pending);
        memcpy(&grant, manager->input, sizeof grant);
        if (first && first->number == answered) {
            first->grant = grant;
            wake(first);
        }
        answered++;
    }
    if (!manager->input_ended && !manager->output_error)
        return;
    stream_close(manager, NULL);
    manager = NULL;
    answered = sent;
    while (!TAILQ_EMPTY(&pending))
        wake(TAILQ_FIRST(&pending));
}

/* `texts` are those that `struct lease_message` names. */
static bool send_to_manager(struct lease_message *message, const struct span texts[static 4])
{
    int fd = manager ? -1 : manager_connect((struct link_hello){0});
    if (fd >= 0)
        manager = stream_open(fd, on_manager, NULL);
    size_t length = 0;
    for (int i = 0; i < 4; i++)
        length += message->lengths[i] = (uint32_t)texts[i].length;
    if (!manager || !stream_has_room(manager) || length > LEASE_MESSAGE_TEXT_MAX)
        return false;
    stream_write(manager, message, sizeof *message);
    for (int i = 0; i < 4; i++)
        stream_write(manager, texts[i].data, texts[i].length);
    return true;
}

static bool is_from_holder(const struct request *request)
{
    return request->head.present & HAS(CACHE_LEASE) && request->site &&
           request->site->config->leases && proxy.segment->header->leases.granting &&
           networks_contain(&proxy.config->access.leases, &request->client.address);
}

static struct stream *open_channel(struct reply *reply)
{
    const struct request *request = reply->request;
    if (request->method != METHOD_OPTIONS || !request->upgrades ||
        !head_lists(&request->head, FIELD_UPGRADE, SPAN(LEASE_PROTOCOL)))
        return NULL;
    struct span list = head_value(&request->head, FIELD_CACHE_LEASE);
    struct link_hello hello = {pairs_number(list, "holder"), pairs_number(list, "session")};
    int fd = hello.holder ? manager_connect(hello) : -1;
    if (fd < 0)
        return NULL;
    SCRATCH_BUFFER(head);
    write_status_line(head, 101, SPAN("Switching Protocols"));
    buffer_add(head, SPAN("Upgrade: " LEASE_PROTOCOL "\r\n"));
    reply_send_head(reply, (struct reply_head){.rest = head, .status = 101, .opens_tunnel = true});
    return stream_open(fd, task_run, &reply->downstream->task);
}

/* NULL unless the request asks us for a lease. */
static struct granting *granting_of(const struct request *request)
{
    struct lease_feature_state *own_state = lease_feature_state_of(request);
    return own_state && own_state->granting.is_asked ? &own_state->granting : NULL;
}

/* Returns true if the request must wait for the manager. */
static bool ask_manager(struct request *request, struct task *client)
{
    struct lease_request lease_request;
    if (request->method > METHOD_HEAD || !lease_request_read(&request->head, &lease_request))
        return false;
    struct lease_feature_state *own_state =
        feature_state(&lease_feature, request, sizeof *own_state);
    struct granting *granting = &own_state->granting;
    *granting = (struct granting){
        .is_asked = true, .lease_request = lease_request, .grant = {lease_request.ask}};
    if (!request_is_cacheable(request) ||
        !send_to_manager(&(struct lease_message){lease_request, request->client.address},
                         (struct span[4]){buffer_span(&request->key)}))
        return false;
    granting->number = sent++;
    granting->waiting = client;
    granting->until_ms = loop_now_ms() + TIMEOUT_MS;
    if (TAILQ_EMPTY(&pending))
        timer_start(&timeout_timer, TIMEOUT_MS);
    TAILQ_INSERT_TAIL(&pending, granting, link);
    return true;
}

enum admission granting_admit(struct reply *reply, struct failure *failure)
{
    struct request *request = reply->request;
    if (granting_of(request))
        return granting_of(request)->waiting ? ADMISSION_PENDING : ADMISSION_GRANTED;
    if (!is_from_holder(request))
        return ADMISSION_GRANTED;
    if (ask_manager(request, &reply->downstream->task))
        return ADMISSION_PENDING;
    reply->tunnel = open_channel(reply);
    return reply->tunnel ? ADMISSION_TUNNEL : ADMISSION_GRANTED;
}

/* A grantor wants a copy of its own, to check against the origin. Of an object that is too large,
 * it needs the full head to give a lease, since a 304 may leave out the tags. */
void granting_amend_params(struct request_params *params)
{
    const struct granting *granting = granting_of(params->request);
    if (!granting || params->cached_entry)
        return;
    enum uncacheable_reason uncacheable_reason = storing_hit_for_miss(params->request);
    bool needs_head = uncacheable_reason == UNCACHEABLE_TOO_LARGE && granting->grant.term_ms > 0 &&
                      !request_has_credentials(params->request);
    if (needs_head || !uncacheable_is_lasting(uncacheable_reason))
        params->omit |= CACHE_CONDITIONS;
}

static struct lease_message confirmation_for(const struct request *request)
{
    const struct granting *granting = granting_of(request);
    return (struct lease_message){granting->lease_request, .grant = granting->grant,
                                  .scope = request->scope};
}

static void confirm(const struct reply *reply, struct granting *granting)
{
    static struct head parsed;
    static struct buffer url;
    static struct buffer variant;
    static struct buffer tags;
    const struct request *request = reply->request;
    const struct entry *entry = reply->entry;
    enum uncacheable_reason uncacheable_reason = reply->uncacheable_reason;
    bool personal = request_has_credentials(request) && (!entry || entry->meta.lifetime == 0);
    if (granting->grant.term_ms == 0 || personal || reply->outcome.stale ||
        (uncacheable_reason && uncacheable_reason != UNCACHEABLE_NO_LIFETIME &&
         !uncacheable_is_for_space(uncacheable_reason)))
        return;
    parse_reply(&parsed, reply->content_head);
    url.length = variant.length = tags.length = 0;
    url_write(&url, &request->url);
    vary_write_variant(&variant, &request->head, &parsed);
    /* The manager cannot ask the origin for a variant that records a secret, so it would miss a
     * change. The holder polls such a copy instead. */
    if (proxy.config->leases.check && vary_has_secret(buffer_span(&variant)))
        return;
    write_chosen_fields(&tags, &parsed, HAS(SURROGATE_KEY) | HAS(CACHE_TAG));
    struct lease_message message = confirmation_for(request);
    message.fingerprint = fingerprint_of(&parsed, entry);
    struct span key = buffer_span(&request->key);
    struct span texts[] = {key, span_equals(key, buffer_span(&url)) ? SPAN("") : buffer_span(&url),
                           buffer_span(&variant), buffer_span(&tags)};
    granting->is_confirmed = message.fingerprint && send_to_manager(&message, texts);
}

void granting_edit_reply(struct reply *reply, struct reply_head *head)
{
    struct granting *granting = granting_of(reply->request);
    if (!granting)
        return;
    if (reply->content_head.length > 0)
        confirm(reply, granting);
    struct grant grant = granting->grant;
    grant.term_ms = granting->is_confirmed ? grant.term_ms : 0;
    grant_write(head->rest, &grant);
}

void granting_end(const struct reply *reply)
{
    const struct request *request = reply->request;
    struct granting *granting = granting_of(request);
    if (!granting)
        return;
    struct lease_message message = confirmation_for(request);
    if (granting->waiting)
        stop_waiting(granting);
    else if (granting->grant.term_ms > 0 && !granting->is_confirmed)
        send_to_manager(&message, (struct span[4]){buffer_span(&request->key)});
}
