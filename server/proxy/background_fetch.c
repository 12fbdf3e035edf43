#include "server/proxy/background_fetch.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include "server/access/access.h"
#include "server/cache/lookup.h"
#include "server/http/vary.h"
#include "server/io/memory.h"
#include "server/io/watch.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "server/request/scratch.h"
#include "server/request/virtual_listener.h"

/* The start of a message on the channel. The feature's state, the URL and the variant follow. */
struct message {
    uint32_t scope, feature_index, state_length, url_length;
    uint16_t id;
    bool only_on_miss, must_refetch;
    struct copy_age oldest_allowed;
};

int background_fetch_channel[2];
static struct watch *watch;

struct request *background_request(uint32_t scope, const char *method, struct span url,
                                   struct span fields)
{
    const struct listener *listener = virtual_listener_for(scope, url);
    if (!listener)
        return NULL;
    struct request *request = request_new(&(struct client_info){
        .address = in6addr_loopback, .listener = listener, .is_proxy_itself = true});
    struct buffer text = {0};
    struct failure failure;
    buffer_printf(&text, "%s %.*s HTTP/1.1\r\nHost:\r\n", method, SPAN_ARGS(url));
    buffer_add(&text, fields);
    request->in_background = true;
    request->method = method_named(span_from(method));
    bool is_allowed = !parse_request(&request->head, buffer_span(&text)).reason &&
                      request_route(request, &failure) && !request->bypasses_cache &&
                      !request->targets_proxy && access_admits_request(request, &failure);
    buffer_free(&text);
    if (is_allowed)
        return request;
    request_release(request);
    return NULL;
}

/* False if the object is stored or being fetched. Otherwise `lock` is acquired, if there is
 * room. */
static bool is_still_needed(struct request *request, struct lookup *lookup, struct cache_lock *lock)
{
    if (lookup->handling == HANDLED_HIT)
        return false;
    FOR_EACH_HOOK (feature, looked_up)
        feature->looked_up(request, lookup);
    return cache_lock_try(proxy.segment, proxy.store.slot_index, lookup->cache_lock_key, lock) !=
           CACHE_LOCK_BUSY;
}

bool background_fetch_start(const struct background_fetch *params, fetch_done *done, void *context)
{
    SCRATCH_BUFFER(fields);
    if (!vary_write_fields(fields, params->variant))
        return false;
    struct request *request =
        background_request(params->scope, "GET", params->url, buffer_span(fields));
    if (!request)
        return false;
    request->must_refetch = params->must_refetch;
    if (params->feature_state_bytes.length > 0) {
        ASSERT(params->feature_index < FEATURES_MAX);
        request->feature_states[params->feature_index] =
            memcpy(must_allocate(params->feature_state_bytes.length),
                   params->feature_state_bytes.data, params->feature_state_bytes.length);
        request->oldest_allowed = params->oldest_allowed;
    }
    struct cache_lock lock = {0};
    struct lookup lookup = lookup_request(request);
    bool needed = !params->only_on_miss || is_still_needed(request, &lookup, &lock);
    /* A background fetch asks for the whole object, so only a fully stored one is revalidated. */
    if (lookup.entry && !params->only_checks &&
        (body_of(lookup.entry)->state != BODY_COMPLETE || entry_is_part(lookup.entry)))
        entry_drop(&lookup.entry);
    lookup.gap = (struct range){0};
    if (needed)
        fetch_start(&(struct fetch_params){.request = request,
                                           .lookup = &lookup,
                                           .lock = lock,
                                           .always_finishes = !params->only_checks,
                                           .done = done,
                                           .context = context});
    entry_drop(&lookup.entry);
    request_release(request);
    return needed;
}

/* An outcome is one word in the segment: the id, the status, and the uncacheable reason. */
static _Atomic uint64_t *outcome_of(const struct segment *segment, uint16_t id)
{
    return &segment->header->background_fetch_outcomes[id % BACKGROUND_FETCH_OUTCOMES];
}

static void record_outcome(uint16_t id, int status, enum uncacheable_reason uncacheable_reason)
{
    *outcome_of(proxy.segment, id) =
        (uint64_t)id << 32 | (uint64_t)status << 16 | uncacheable_reason;
}

bool background_fetch_outcome(const struct segment *segment, uint16_t id, int *status,
                              enum uncacheable_reason *uncacheable_reason)
{
    uint64_t outcome = *outcome_of(segment, id);
    *status = (uint16_t)(outcome >> 16);
    *uncacheable_reason = (uint8_t)outcome % UNCACHEABLE_REASONS;
    return outcome >> 32 == id;
}

/* A source may pass on a reply that is neither an error nor the object, such as a redirect that has
 * led nowhere. That counts as no answer. */
static int status_of(const struct fetch *fetch)
{
    bool is_answered = fetch->reply && (fetch->reply->status >= 400 ||
                                        fetch->upstream->storage != STORAGE_FORBIDDEN);
    return is_answered ? fetch->reply->status : BACKGROUND_FETCH_UNANSWERED;
}

static void on_done(void *context, const struct fetch *fetch)
{
    uint16_t *id = context;
    /* The copy that a refresh replaces counts as purged, like those that it removes afterwards. */
    if (fetch->request->must_refetch && fetch->cached_entry && fetch->writer.entry)
        proxy_count(COUNT_purged, !fetch->cached_entry->listed);
    record_outcome(*id, status_of(fetch), fetch->uncacheable_reason);
    free(id);
}

static void start_sent_fetch(const struct message *message_head, struct span text)
{
    struct span rest = span_after(text, message_head->state_length);
    struct background_fetch params = {.scope = message_head->scope,
                                      .url = span_first(rest, message_head->url_length),
                                      .variant = span_after(rest, message_head->url_length),
                                      .only_on_miss = message_head->only_on_miss,
                                      .must_refetch = message_head->must_refetch,
                                      .oldest_allowed = message_head->oldest_allowed,
                                      .feature_index = message_head->feature_index,
                                      .feature_state_bytes =
                                          span_first(text, message_head->state_length)};
    uint16_t *id = message_head->id ? must_allocate(sizeof *id) : NULL;
    if (id)
        *id = message_head->id;
    if (background_fetch_start(&params, id ? on_done : NULL, id) || !id)
        return;
    record_outcome(*id, BACKGROUND_FETCH_NOT_STARTED, CACHEABLE);
    free(id);
}

static void on_channel(void *context, int events)
{
    static char text[2 * HEAD_SIZE_MAX];
    struct message message_head;
    struct iovec parts[] = {{&message_head, sizeof message_head}, {text, sizeof text}};
    ssize_t length = readv(background_fetch_channel[1], parts, 2) - (ssize_t)sizeof message_head;
    if (length >= 0 && (int64_t)message_head.state_length + message_head.url_length <= length)
        start_sent_fetch(&message_head, (struct span){text, (size_t)length});
}

bool background_fetches_open(void)
{
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0,
                      background_fetch_channel) == 0;
}

void background_fetches_listen(void)
{
    watch = watch_start(background_fetch_channel[1], POLLIN, on_channel, NULL);
}

void background_fetches_stop(void)
{
    if (watch)
        watch_stop(watch);
    watch = NULL;
}

bool background_fetch_send(const struct background_fetch *params, uint16_t id)
{
    struct message message_head;
    memset(&message_head, 0, sizeof message_head); /* the padding is sent too */
    message_head.scope = params->scope;
    message_head.url_length = (uint32_t)params->url.length;
    message_head.id = id;
    message_head.oldest_allowed = params->oldest_allowed;
    message_head.only_on_miss = params->only_on_miss;
    message_head.must_refetch = params->must_refetch;
    message_head.feature_index = params->feature_index;
    message_head.state_length = (uint32_t)params->feature_state_bytes.length;
    struct buffer message = {0};
    const void *bytes = &message_head;
    buffer_add(&message, (struct span){bytes, sizeof message_head});
    buffer_add(&message, params->feature_state_bytes);
    buffer_add(&message, params->url);
    buffer_add(&message, params->variant);
    bool sent = send(background_fetch_channel[0], message.data, message.length, MSG_NOSIGNAL) > 0;
    buffer_free(&message);
    return sent;
}
