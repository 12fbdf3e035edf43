#include "server/proxy/fetch.h"

#include "server/cache/invalidate.h"
#include "server/cache/stored.h"
#include "server/cache/waiting.h"
#include "server/io/memory.h"
#include "server/proxy/fetch_leaderless.h"
#include "server/proxy/fetch_request.h"
#include "server/proxy/fetch_storing.h"
#include "server/request/context.h"

#define TO(state) STATE_BIT(FETCH_##state)

static const struct state_info states[FETCH_STATES] = {
    [FETCH_AWAITING] = {.name = "fetch:awaiting",
                        .next = TO(PASSING) | TO(VALIDATING) | TO(FILLING_GAP) |
                                TO(CHECKING_STORABLE) | TO(RELAYING) | TO(SWITCHED) |
                                TO(USE_CACHED) | TO(FAILED)},
    [FETCH_PASSING] = {.name = "fetch:passing", .next = TO(CHECKING_STORABLE) | TO(RELAYING)},
    [FETCH_VALIDATING] = {.name = "fetch:validating",
                          .next = TO(REVALIDATED) | TO(AWAITING) | TO(RELAYING)},
    [FETCH_FILLING_GAP] = {.name = "fetch:filling_gap", .next = TO(STORING) | TO(AWAITING)},
    [FETCH_CHECKING_STORABLE] = {.name = "fetch:checking_storable",
                                 .next = TO(STORING) | TO(RELAYING) | TO(AWAITING)},
    [FETCH_STORING] = {.name = "fetch:storing", .next = TO(STORE_ENDED)},
    [FETCH_STORE_ENDED] = {.name = "fetch:store_ended"},
    [FETCH_REVALIDATED] = {.name = "fetch:revalidated"},
    [FETCH_RELAYING] = {.name = "fetch:relaying"},
    [FETCH_SWITCHED] = {.name = "fetch:switched"},
    [FETCH_USE_CACHED] = {.name = "fetch:use_cached"},
    [FETCH_FAILED] = {.name = "fetch:failed"},
};

const struct machine fetch_machine = {.states = states, .state_count = FETCH_STATES};

static size_t fetches_under_way;
static struct free_list free_fetches;

size_t fetch_count(void)
{
    return fetches_under_way;
}

/* Does the reply answer the Range that the cache has added? The client may have asked for no range,
 * and must then get no part or error that ours has provoked. Some servers label a part 200. */
static bool answers_our_range(const struct fetch *fetch)
{
    const struct upstream_request *upstream = fetch->upstream;
    int status = upstream->reply.status;
    uint64_t length = fetch->gap.end - fetch->gap.start;
    if (status == 200)
        return reply_hints_at_range(&upstream->reply) ||
               (upstream->framing.length == length && length != stored_total(fetch->cached_entry));
    return status == 206 || status == 304 || status == 400 || status == 405 || status == 406 ||
           status == 412 || status == 416 || status == 501;
}

/* Might the reply be an error about the fields that the cache has added? A range breaks a signature
 * that covers the client's own fields, and some servers refuse the very ETags that they give
 * out. */
static bool may_reject_added_fields(const struct fetch *fetch)
{
    int status = fetch->reply->status;
    switch (fetch->kind) {
    case FETCH_KIND_PLAIN:
        return false;
    case FETCH_KIND_CONDITIONAL:
        return status == 400 || status == 412 || status == 501;
    case FETCH_KIND_GAP:
        return status >= 400 && status <= 500 && status != 401 && status != 404 && status != 407 &&
               status != 410 && status != 429;
    }
    UNREACHABLE();
}

/* Decides what a reply whose head has come means for the cache. */
static enum fetch_state classify_reply(struct fetch *fetch)
{
    fetch->reply = &fetch->upstream->reply;
    fetch->age = fetch->upstream->provenance.age;
    int status = fetch->reply->status;
    if (!request_is_cacheable(fetch->request))
        return FETCH_PASSING;
    if (fetch->upstream->storage == STORAGE_FORBIDDEN) {
        fetch->uncacheable_reason = status < 400 ? UNCACHEABLE_STATUS : UNCACHEABLE_ERROR;
        fetch->may_have_older_copies = false;
        return FETCH_RELAYING;
    }
    /* A HEAD goes out with the client's own conditions, so a 304 to it is not about our entry. */
    if (!fetch_gets_body(fetch))
        return fetch->cached_entry && status != 304 ? FETCH_VALIDATING : FETCH_RELAYING;
    if (fetch->kind == FETCH_KIND_GAP && answers_our_range(fetch))
        return FETCH_FILLING_GAP;
    if (may_reject_added_fields(fetch)) {
        /* The cached entry stays stored, since the error may be this client's alone. */
        fetch->skips_sparse_tier = true;
        return fetch_retry(fetch, NULL, (struct range){0});
    }
    return fetch->kind == FETCH_KIND_CONDITIONAL && status == 304 ? FETCH_VALIDATING
                                                                  : FETCH_CHECKING_STORABLE;
}

static enum fetch_state step_awaiting(struct fetch *fetch)
{
    const struct upstream_request *upstream = fetch->upstream;
    ASSERT(!fetch->reply && fetch->writer.state == WRITER_IDLE);
    if (upstream->state == UPSTREAM_SWITCHED) {
        fetch->reply = &upstream->reply;
        return FETCH_SWITCHED;
    }
    if (upstream->state == UPSTREAM_USE_CACHED) {
        ASSERT(upstream->stored_choice.entry);
        proxy_count(COUNT_revalidated, upstream->stored_choice.origin_status == 304);
        return FETCH_USE_CACHED;
    }
    if (upstream->has_reply)
        return classify_reply(fetch);
    if (upstream->state != UPSTREAM_FAILED)
        return FETCH_AWAITING;
    /* The origin may have carried out an unsafe request, though its reply was lost. */
    if (!request_is_safe(fetch->request) && upstream->sent)
        invalidate_after(&fetch->purge, fetch->request, NULL);
    return FETCH_FAILED;
}

/* Does the work of the present state, and returns the next. The same state means "wait". */
static enum fetch_state step(struct fetch *fetch)
{
    switch (fetch->state) {
    case FETCH_AWAITING:
        return step_awaiting(fetch);
    case FETCH_PASSING:
        return fetch_step_passing(fetch);
    case FETCH_VALIDATING:
        return fetch_step_validating(fetch);
    case FETCH_FILLING_GAP:
        return fetch_step_filling_gap(fetch);
    case FETCH_CHECKING_STORABLE:
        return fetch_step_checking_storable(fetch);
    case FETCH_STORING:
        return fetch_step_storing(fetch);
    case FETCH_STORE_ENDED:
    case FETCH_REVALIDATED:
    case FETCH_RELAYING:
    case FETCH_SWITCHED:
    case FETCH_USE_CACHED:
    case FETCH_FAILED:
        return fetch->state; /* what is left to do is the leader's */
    case FETCH_STATES:
        break;
    }
    UNREACHABLE();
}

/* Runs once the reply's head has been acted on. Whatever can be shared is listed by now, and the
 * older copies are removed here, so the requests that have waited will find the right one. */
static void remove_older_copies_and_unlock(struct fetch *fetch)
{
    bool is_new_reply = (fetch->state == FETCH_STORING || fetch->state == FETCH_STORE_ENDED ||
                         fetch->state == FETCH_RELAYING) &&
                        fetch->reply != &fetch->merged;
    if (is_new_reply && fetch->may_have_older_copies &&
        (fetch_gets_body(fetch) || fetch->cached_entry))
        fetch_remove_older_copies(fetch);
    fetch->had_waiters = cache_lock_is_awaited(fetch->lock);
    waiting_wake(cache_lock_release(&fetch->lock));
}

static void fetch_free(struct fetch *fetch)
{
    ASSERT(!fetch->leader && fetches_under_way > 0);
    if (fetch->requester_handle)
        *fetch->requester_handle = NULL;
    if (fetch->done)
        fetch->done(fetch->context, fetch);
    transfer_end(&fetch->transfer);
    waiting_wake(cache_lock_release(&fetch->lock));
    if (fetch->state == FETCH_STORING)
        fetch_stop_storing(fetch);
    writer_close(&fetch->writer);
    entry_drop(&fetch->cached_entry);
    upstream_close(fetch->upstream);
    head_free(&fetch->merged);
    request_release(fetch->request);
    fetches_under_way--;
    if (!free_list_keep(&free_fetches, fetch))
        free(fetch);
}

/* Runs the machine each time that the upstream request or the writer has news. */
static void fetch_advance(void *owner)
{
    struct fetch *fetch = owner;
    bool was_awaiting = fetch->state == FETCH_AWAITING;
    machine_last_request = fetch->request;
    fetch->reply_was_streamed = !was_awaiting;
    for (enum fetch_state next; (next = step(fetch)) != fetch->state;) {
        machine_move(&fetch_machine, fetch->request, fetch->state, next);
        fetch->state = next;
        if (next == FETCH_AWAITING)
            break; /* a new upstream request has been opened, and will notify */
    }
    ASSERT((fetch->state == FETCH_STORING) == (fetch->writer.state == WRITER_STORING));
    if (was_awaiting && fetch->state != FETCH_AWAITING)
        remove_older_copies_and_unlock(fetch);
    if (fetch->leader)
        task_run(fetch->leader);
    else if (!leaderless_goes_on(fetch))
        fetch_free(fetch);
}

struct fetch *fetch_start(const struct fetch_params *params)
{
    const struct lookup *lookup = params->lookup ? params->lookup : &(struct lookup){0};
    ASSERT(lookup->entry || lookup->gap.end == 0);
    /* Even after a plain miss, an older copy may be on its way into a lower tier. */
    bool may_have_copies = lookup->handling != FORWARD_URI_MISS || tier_below(tier_top());
    struct fetch *fetch = free_list_take(&free_fetches, sizeof *fetch);
    *fetch = (struct fetch){
        .state = FETCH_AWAITING,
        .request = request_retain(params->request),
        .leader = params->leader,
        .never_had_leader = !params->leader,
        .always_finishes = params->always_finishes,
        .requester_handle = params->requester_handle,
        .lock = params->lock,
        .cached_entry = entry_hold(lookup->entry),
        .gap = lookup->gap,
        .may_have_older_copies = request_is_cacheable(params->request) && may_have_copies &&
                                 !params->request->must_refetch,
        .writer = {.notify = fetch_advance, .owner = fetch},
        .done = params->done,
        .context = params->context,
    };
    fetches_under_way++;
    if (fetch->requester_handle)
        *fetch->requester_handle = fetch;
    machine_enter(&fetch_machine, fetch->request, fetch->state);
    if (fetch->never_had_leader)
        leaderless_list_as_transfer(fetch);
    fetch_open_upstream(fetch);
    return fetch;
}

void fetch_leave(struct fetch *fetch, bool sent_all)
{
    ASSERT(fetch->leader);
    /* A server that streams its reply to an unsafe request may make the change only at the end, as
     * S3 does when it copies. What others have fetched meanwhile is then out of date. */
    if (!request_is_safe(fetch->request) && fetch->state == FETCH_RELAYING &&
        fetch->reply_was_streamed && !framing_has_length(fetch->upstream->framing))
        invalidate_after(&fetch->purge, fetch->request, fetch->reply);
    fetch->leader = NULL;
    if (sent_all && leaderless_goes_on(fetch))
        leaderless_list_as_transfer(fetch);
    else
        fetch_free(fetch);
}

void fetch_detach_requester(struct fetch **requester_handle)
{
    if (*requester_handle)
        (*requester_handle)->requester_handle = NULL;
    *requester_handle = NULL;
}
