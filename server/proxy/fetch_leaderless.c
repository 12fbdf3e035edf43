#include "server/proxy/fetch_leaderless.h"

#include "server/cache/followers.h"
#include "server/cache/stored.h"
#include "server/config/rules.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

enum {
    /* Under `finish = auto`, a download goes on if at most this much, or at most a tenth of the
     * body, remains. */
    SMALL_REST = 16 * 1024 * 1024,
    /* This much is fetched in any case, while requests that have waited for the cache lock find the
     * new entry. */
    WAITER_GRACE_BYTES = 4 * 1024 * 1024,
};

/* A feature may have given the request a rule of its own. What may cross the uplink is still for
 * the operator's rule to say. */
static enum finish finish_setting(const struct fetch *fetch)
{
    SCRATCH_BUFFER(url);
    if (fetch->always_finishes)
        return FINISH_ALWAYS;
    url_write(url, &fetch->request->url);
    enum finish finish = rules_apply_configured(proxy.config, url)->finish;
    /* "no" is about clients that leave. It would end every revalidation in the background. */
    return finish == FINISH_NEVER && fetch->never_had_leader ? FINISH_AUTO : finish;
}

bool little_remains(uint64_t fetched, uint64_t length)
{
    return length - fetched <= SMALL_REST || length - fetched <= length / 10;
}

/* Is the rest of the body worth its bytes, though nobody is reading? If the length is unknown, only
 * fetching more can show that little remained. */
static bool is_worth_finishing(const struct fetch *fetch)
{
    const struct writer *writer = &fetch->writer;
    const struct framing *framing = &fetch->upstream->framing;
    switch (fetch->finish) {
    case FINISH_ALWAYS:
        return true;
    case FINISH_NEVER:
        return false;
    case FINISH_AUTO:
        break;
    }
    if (!framing_has_length(*framing))
        return fetch->unread_bytes <= SMALL_REST;
    return little_remains(writer->at - writer->start, framing->length);
}

static bool goes_on_storing(struct fetch *fetch)
{
    const struct writer *writer = &fetch->writer;
    uint64_t last = fetch->counted_to ? fetch->counted_to : writer->at;
    fetch->counted_to = writer->at;
    fetch->request->fetched.is_abandoned = false;
    if (fetch->request->must_refetch || fetch->requester_handle ||
        body_has_followers(writer->entry))
        return true;
    if (!fetch->knows_finish)
        fetch->finish = finish_setting(fetch);
    fetch->knows_finish = true;
    fetch->unread_bytes += writer->at - last;
    fetch->request->fetched.is_abandoned =
        !fetch->never_had_leader && !fetch->always_finishes && fetch->finish != FINISH_NEVER;
    return writer_is_listed(writer) &&
           ((fetch->had_waiters && fetch->unread_bytes < WAITER_GRACE_BYTES) ||
            is_worth_finishing(fetch));
}

bool leaderless_goes_on(struct fetch *fetch)
{
    const struct request *request = fetch->request;
    ASSERT(!fetch->leader);
    /* Others may be waiting for the cache lock, and the reply to an unsafe request says what to
     * invalidate. A gRPC server, though, counts on hearing that its client has cancelled. */
    if (fetch->state == FETCH_AWAITING)
        return fetch->lock.cell || fetch->never_had_leader ||
               (!request_is_safe(request) && !head_is_grpc(&request->head));
    return fetch->state == FETCH_STORING && goes_on_storing(fetch);
}

static struct transfer_progress progress_of(const struct transfer *transfer)
{
    const struct fetch *fetch = CONTAINER_OF(transfer, const struct fetch, transfer);
    const struct writer *writer = &fetch->writer;
    if (!writer->entry)
        return (struct transfer_progress){.total = LENGTH_UNKNOWN, .source = FROM_WAITING};
    return (struct transfer_progress){.bytes = writer->at,
                                      .total = stored_length(writer->entry),
                                      .source =
                                          fetch->upstream->hit_elsewhere ? FROM_PEER : FROM_ORIGIN};
}

void leaderless_list_as_transfer(struct fetch *fetch)
{
    fetch->transfer = (struct transfer){.request = fetch->request,
                                        .progress_without_client = progress_of,
                                        .moved = fetch->writer.at};
    transfer_begin(&fetch->transfer);
}
