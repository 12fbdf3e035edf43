#include "server/registry/set_completion.h"

#include "server/io/memory.h"
#include "server/proxy/background_fetch.h"
#include "server/registry/index_set.h"
#include "server/registry/listing.h"
#include "server/registry/superseded.h"
#include "shm/base/clock.h"

enum {
    /* The client that has brought the new index gets this long to ask for its own lists, so that
     * they are not fetched twice. */
    CLIENT_FIRST_MS = 2000,
    RETRY_MS = 200, /* while another request is fetching a member */
    GIVE_UP_MS = 30 * 60 * 1000,
    FETCHES_MAX = 256,
};

struct completion {
    LIST_ENTRY(completion) link;
    struct request *request;
    struct buffer folder;
    struct body_loader loader;
    struct set_review review;
    struct timer timer;
    int64_t began_ms;
    struct buffer last_url; /* of the latest fetch */
    unsigned fetches;
};

static LIST_HEAD(, completion) completions;

static void finish(struct completion *completion)
{
    LIST_REMOVE(completion, link);
    timer_stop(&completion->timer);
    index_set_end_review(&completion->review);
    body_loader_close(&completion->loader);
    request_release(completion->request);
    buffer_free(&completion->folder);
    buffer_free(&completion->review.missing_url);
    buffer_free(&completion->last_url);
    free(completion);
}

static void on_fetched(void *context, const struct fetch *fetch)
{
    struct completion *completion = context;
    timer_start(&completion->timer, 0);
}

/* Returns false if the member may not be fetched. */
static bool fetch_member(struct completion *completion)
{
    struct span url = buffer_span(&completion->review.missing_url);
    struct request *request = background_request(SCOPE_REGISTRIES, "GET", url, SPAN(""));
    if (!request || !is_for_stored_path(registry_request(request))) {
        if (request)
            request_release(request);
        return false;
    }
    request->client.address = completion->request->client.address;
    registry_request(request)->is_for_set_completion = true;
    if (completion->review.missing_digest.algorithm)
        listing_add_target(&registry_request(request)->target, &completion->review.missing_digest);
    struct cache_lock lock = {0};
    struct lookup lookup = lookup_request(request);
    bool is_arriving = lookup.entry && body_of(lookup.entry)->state == BODY_FILLING;
    /* A top file that is fresh must be confirmed all the same. */
    request->oldest_allowed.requested_ns = clock_ns();
    lookup.handling = FORWARD_STALE;
    FOR_EACH_HOOK (feature, looked_up)
        feature->looked_up(request, &lookup);
    if (is_arriving || cache_lock_try(proxy.segment, proxy.store.slot_index, lookup.cache_lock_key,
                                      &lock) == CACHE_LOCK_BUSY) {
        timer_start(&completion->timer, RETRY_MS);
    } else {
        completion->fetches++;
        completion->last_url.length = 0;
        buffer_add(&completion->last_url, url);
        fetch_start(&(struct fetch_params){.request = request,
                                           .lock = lock,
                                           .always_finishes = true,
                                           .done = on_fetched,
                                           .context = completion});
    }
    entry_drop(&lookup.entry);
    request_release(request);
    return true;
}

static void advance(void *owner)
{
    struct completion *completion = owner;
    int64_t elapsed_ms = loop_now_ms() - completion->began_ms;
    enum set_state state = index_set_review(&completion->review);
    if (state == SET_PENDING)
        return;
    index_set_end_review(&completion->review);
    body_loader_close(&completion->loader);
    /* The request's own file may be one that no signed index lists. */
    if (state == SET_WHOLE)
        superseded_remove(completion->request, NULL);
    if (state == SET_LACKS_LIST && elapsed_ms < CLIENT_FIRST_MS) {
        timer_start(&completion->timer, CLIENT_FIRST_MS - elapsed_ms);
        return;
    }
    /* A member that is still missing after its fetch cannot be had at present. */
    bool has_failed = span_equals(buffer_span(&completion->review.missing_url),
                                  buffer_span(&completion->last_url));
    if (state == SET_WHOLE || has_failed || completion->fetches == FETCHES_MAX ||
        elapsed_ms > GIVE_UP_MS || !fetch_member(completion))
        finish(completion);
}

static void on_timer(struct timer *timer)
{
    advance(CONTAINER_OF(timer, struct completion, timer));
}

void index_set_start_completion(struct request *request, struct span folder)
{
    struct completion *completion;
    LIST_FOREACH (completion, &completions, link) {
        if (!span_equals(buffer_span(&completion->folder), folder))
            continue;
        /* A client may have brought the last member itself. */
        if (timer_is_running(&completion->timer))
            timer_start(&completion->timer, 0);
        return;
    }
    completion = must_allocate(sizeof *completion);
    *completion = (struct completion){.request = request_retain(request),
                                      .loader = {.notify = advance, .owner = completion},
                                      .timer.fire = on_timer,
                                      .began_ms = loop_now_ms()};
    buffer_add(&completion->folder, folder);
    completion->review = (struct set_review){.request = request,
                                             .folder = buffer_span(&completion->folder),
                                             .loader = &completion->loader};
    LIST_INSERT_HEAD(&completions, completion, link);
    timer_start(&completion->timer, 0);
}
