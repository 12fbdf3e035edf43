#include "server/proxy/background_fetch.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include "server/access/access.h"
#include "server/cache/lookup.h"
#include "server/cache/waiting.h"
#include "server/cluster/peers.h"
#include "server/http/vary.h"
#include "server/io/memory.h"
#include "server/io/watch.h"
#include "server/request/context.h"
#include "server/request/virtual_listener.h"

/* Followed by the URL and the variant. */
struct slip {
    uint32_t scope, url_length;
    uint16_t ticket;
    struct node source;
    struct vintage bounds;
};

int chore_channel[2];
static struct watch *watch;

struct request *chore_request(uint32_t scope, const char *method, struct span url,
                              struct span fields)
{
    const struct listener *listener = stand_in_for(scope, url);
    if (!listener)
        return NULL;
    struct request *request = request_new(&(struct caller){in6addr_loopback, listener});
    struct buffer text = {0};
    struct failure failure;
    buffer_printf(&text, "%s %.*s HTTP/1.1\r\nHost:\r\n", method, SPAN_ARGS(url));
    buffer_add(&text, fields);
    bool sound = request_understand(request, buffer_span(&text), &failure) && !request->bypasses &&
                 !request->is_for_us && access_admits_request(request, &failure);
    buffer_free(&text);
    if (sound)
        return request;
    request_release(request);
    return NULL;
}

static bool is_still_needed(struct request *request, const struct lookup *lookup,
                            struct ticket *ticket)
{
    return lookup->handling != HANDLED_HIT &&
           claim_try(proxy.segment, proxy.store.slot_index,
                     lookup->fetch_id + peers_assign_part(request), ticket) != CLAIM_TAKEN;
}

bool chore_start(const struct chore *chore, fetch_done *done, void *context)
{
    static struct buffer fields;
    fields.length = 0;
    vary_write_fields(&fields, chore->variant);
    struct request *request = chore_request(chore->scope, "GET", chore->url, buffer_span(&fields));
    if (!request)
        return false;
    if (chore->source) {
        request->source = must_allocate(sizeof *request->source);
        *request->source = *chore->source;
        request->bounds = chore->bounds;
    }
    struct ticket ticket = {0};
    struct lookup lookup = lookup_request(request);
    bool needed =
        !(chore->source || chore->unless_stored) || is_still_needed(request, &lookup, &ticket);
    if (lookup.entry &&
        (body_of(lookup.entry)->state != BODY_COMPLETE || entry_is_part(lookup.entry)))
        entry_drop(&lookup.entry);
    lookup.gap = (struct range){0};
    if (needed)
        fetch_start(
            &(struct fetch_order){request, &lookup, ticket, .done = done, .context = context});
    entry_drop(&lookup.entry);
    request_release(request);
    return needed;
}

static _Atomic uint64_t *outcome_of(const struct segment *segment, uint16_t ticket)
{
    return &segment->header->chore_outcomes[ticket % CHORE_OUTCOMES];
}

static void record_outcome(uint16_t ticket, int status, enum refusal refusal)
{
    *outcome_of(proxy.segment, ticket) = (uint64_t)ticket << 32 | (uint64_t)status << 16 | refusal;
}

bool chore_outcome(const struct segment *segment, uint16_t ticket, int *status,
                   enum refusal *refusal)
{
    uint64_t outcome = *outcome_of(segment, ticket);
    *status = (uint16_t)(outcome >> 16);
    *refusal = (uint8_t)outcome % REFUSALS;
    return outcome >> 32 == ticket;
}

static void on_done(void *context, const struct fetch *fetch)
{
    uint16_t *ticket = context;
    record_outcome(*ticket, fetch->reply ? fetch->reply->status : CHORE_UNANSWERED, fetch->refusal);
    free(ticket);
}

static void start_sent_chore(const struct slip *slip, struct span text)
{
    struct chore chore = {slip->scope, span_first(text, slip->url_length),
                          span_after(text, slip->url_length),
                          slip->source.name[0] ? &slip->source : NULL, .bounds = slip->bounds};
    uint16_t *ticket = slip->ticket ? must_allocate(sizeof *ticket) : NULL;
    if (ticket)
        *ticket = slip->ticket;
    if (chore_start(&chore, ticket ? on_done : NULL, ticket) || !ticket)
        return;
    record_outcome(*ticket, CHORE_FORBIDDEN, REFUSAL_NONE);
    free(ticket);
}

static void on_channel(void *context, int events)
{
    static char text[2 * HEAD_SIZE_MAX];
    struct slip slip;
    struct iovec parts[] = {{&slip, sizeof slip}, {text, sizeof text}};
    ssize_t length = readv(chore_channel[1], parts, 2) - (ssize_t)sizeof slip;
    if (length >= 0 && slip.url_length <= length)
        start_sent_chore(&slip, (struct span){text, (size_t)length});
}

bool chores_open(void)
{
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, chore_channel) ==
           0;
}

void chores_listen(void)
{
    watch = watch_start(chore_channel[1], POLLIN, on_channel, NULL);
}

void chores_stop(void)
{
    if (watch)
        watch_stop(watch);
    watch = NULL;
}

bool chore_send(const struct chore *chore, uint16_t ticket)
{
    struct slip slip;
    memset(&slip, 0, sizeof slip);
    slip.scope = chore->scope;
    slip.url_length = (uint32_t)chore->url.length;
    slip.ticket = ticket;
    slip.bounds = chore->bounds;
    if (chore->source)
        slip.source = *chore->source;
    struct buffer message = {0};
    const void *bytes = &slip;
    buffer_add(&message, (struct span){bytes, sizeof slip});
    buffer_add(&message, chore->url);
    buffer_add(&message, chore->variant);
    bool sent = send(chore_channel[0], message.data, message.length, MSG_NOSIGNAL) > 0;
    buffer_free(&message);
    return sent;
}
