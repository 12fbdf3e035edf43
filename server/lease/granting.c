#include "server/lease/granting.h"

#include "server/http/pairs.h"
#include "server/http/vary.h"
#include "server/io/memory.h"
#include "server/request/context.h"

/* A manager that takes longer is dead or frozen, and the holder polls instead. */
enum {
    PATIENCE_MS = 250
};

static struct stream *manager;
static TAILQ_HEAD(, application) pending = TAILQ_HEAD_INITIALIZER(pending);

static void stop_waiting(struct application *application)
{
    TAILQ_REMOVE(&pending, application, link);
    application->waiting = NULL;
}

static void wake(struct application *application)
{
    task_defer(application->waiting);
    stop_waiting(application);
}

static void on_patience(struct timer *timer)
{
    struct application *first;
    while ((first = TAILQ_FIRST(&pending)) && first->until_ms <= loop_now_ms())
        wake(first);
    if (first)
        timer_start(timer, first->until_ms - loop_now_ms());
}

static struct timer patience = {.fire = on_patience};
static uint64_t posed, answered; /* petitions on this connection */

static void on_manager(void *unused)
{
    struct grant grant;
    for (; manager->input_length >= sizeof grant; stream_consume(manager, sizeof grant)) {
        struct application *first = TAILQ_FIRST(&pending);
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
    answered = posed;
    while (!TAILQ_EMPTY(&pending))
        wake(TAILQ_FIRST(&pending));
}

/* `texts` are those that `struct lease_message` names. */
static bool tell_manager(struct lease_message *message, const struct span texts[static 4])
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
           networks_contain(&proxy.config->access.leases, &request->caller.address);
}

bool granting_begin(struct request *request, struct task *client)
{
    struct lease_request petition;
    if (!is_from_holder(request) || request->method > METHOD_HEAD ||
        !lease_request_read(&request->head, &petition))
        return false;
    struct application *application = request->application = must_allocate(sizeof *application);
    *application = (struct application){petition, {petition.ask}};
    if (!request_is_cacheable(request) ||
        !tell_manager(&(struct lease_message){petition, request->caller.address},
                      (struct span[4]){buffer_span(&request->key)}))
        return false;
    application->number = posed++;
    application->waiting = client;
    application->until_ms = loop_now_ms() + PATIENCE_MS;
    if (TAILQ_EMPTY(&pending))
        timer_start(&patience, PATIENCE_MS);
    TAILQ_INSERT_TAIL(&pending, application, link);
    return true;
}

static struct lease_message confirmation_for(const struct request *request)
{
    const struct application *application = request->application;
    return (struct lease_message){application->petition, .grant = application->grant,
                                  .scope = request->scope};
}

void granting_confirm(const struct reply *reply, struct span head, const struct entry *entry,
                      enum refusal refusal)
{
    static struct head parsed;
    static struct buffer url;
    static struct buffer variant;
    static struct buffer tags;
    const struct request *request = reply->request;
    bool personal = request_has_credentials(request) && (!entry || entry->facts.lifetime == 0);
    if (request->application->grant.term_ms == 0 || personal || reply->outcome.stale ||
        (refusal && refusal != REFUSAL_TOO_LARGE && refusal != REFUSAL_NO_LIFETIME &&
         refusal != REFUSAL_ELSEWHERE))
        return;
    parse_reply(&parsed, head);
    url.length = variant.length = tags.length = 0;
    url_write(&url, &request->url);
    vary_write_variant(&variant, &request->head, &parsed);
    write_chosen_fields(&tags, &parsed, HAS(SURROGATE_KEY) | HAS(CACHE_TAG));
    struct lease_message message = confirmation_for(request);
    message.fingerprint = fingerprint_of(&parsed, entry);
    struct span key = buffer_span(&request->key);
    struct span texts[] = {key, span_equals(key, buffer_span(&url)) ? SPAN("") : buffer_span(&url),
                           buffer_span(&variant), buffer_span(&tags)};
    request->application->confirmed = message.fingerprint && tell_manager(&message, texts);
}

void granting_answer(const struct request *request, struct buffer *head)
{
    struct grant grant = request->application->grant;
    grant.term_ms = request->application->confirmed ? grant.term_ms : 0;
    grant_write(head, &grant);
}

void granting_end(const struct request *request)
{
    struct application *application = request->application;
    struct lease_message message = confirmation_for(request);
    if (application->waiting)
        stop_waiting(application);
    else if (application->grant.term_ms > 0 && !application->confirmed)
        tell_manager(&message, (struct span[4]){buffer_span(&request->key)});
}

struct stream *granting_open_channel(struct reply *reply)
{
    const struct request *request = reply->request;
    if (request->method != METHOD_OPTIONS || !request->upgrades || !is_from_holder(request) ||
        !head_lists(&request->head, FIELD_UPGRADE, SPAN(LEASE_PROTOCOL)))
        return NULL;
    struct span list = head_value(&request->head, FIELD_CACHE_LEASE);
    struct link_hello hello = {pairs_number(list, "holder"), pairs_number(list, "session")};
    int fd = hello.holder ? manager_connect(hello) : -1;
    if (fd < 0)
        return NULL;
    struct buffer *head = reply_scratch();
    write_status_line(head, 101, SPAN("Switching Protocols"));
    buffer_add(head, SPAN("Upgrade: " LEASE_PROTOCOL "\r\n"));
    reply_send_head(reply, (struct reply_head){.rest = head, .status = 101, .opens_tunnel = true});
    return stream_open(fd, task_run, &reply->downstream->task);
}
