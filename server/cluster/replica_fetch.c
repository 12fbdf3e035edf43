/* Fetches the replicas that other nodes have ordered, a few at a time. */
#include "server/cluster/replica_fetch.h"

#include "server/cache/stored.h"
#include "server/cluster/peers.h"
#include "server/cluster/registry_object.h"
#include "server/cluster/replica_queue.h"
#include "server/io/memory.h"
#include "server/proxy/background_fetch.h"

enum {
    FETCHES_RUNNING_MAX = 8,
    ATTEMPTS_MAX = 3,
    RETRY_MS = 3000,
    /* An age changes by the time that a request between nodes takes, so one copy seems to have
     * been born at slightly different times on two nodes. */
    BIRTH_SLACK_MS = 2000,
};

struct replica_fetch {
    struct replica_job job;
    struct request *request;
    int64_t born_ms; /* of the ordering node's copy */
    unsigned attempts;
};

static void start(struct replica_job *job);

static struct replica_queue fetches = {.start = start, .running_max = FETCHES_RUNNING_MAX};

static void end(struct replica_fetch *replica)
{
    replica_job_end(&replica->job);
    request_release(replica->request);
    free(replica);
}

static void on_done(void *context, const struct fetch *fetch)
{
    struct replica_fetch *replica = context;
    enum uncacheable_reason reason = fetch->uncacheable_reason;
    bool has_come = fetch->state == FETCH_STORE_ENDED && !reason;
    bool is_stored = has_come && fetch->writer.entry->listed;
    /* A client's fetch of the same object may have replaced the replica, and then have been removed
     * as older than this fetch. The next attempt begins by looking at what is left. */
    bool is_worth_retrying = (has_come && !is_stored) || fetch->state == FETCH_FAILED ||
                             reason == UNCACHEABLE_CUT || reason == UNCACHEABLE_OVERTAKEN;
    if (is_worth_retrying && replica->attempts < ATTEMPTS_MAX) {
        replica_job_postpone(&replica->job, RETRY_MS);
        return;
    }
    proxy_count(is_stored ? COUNT_replicas_stored : COUNT_replicas_failed, 1);
    end(replica);
}

/* Is our own copy as good as the one that is offered? A stale one, such as any index, may be an
 * earlier version however close in age, so it gets no slack. */
static bool has_equal_copy(const struct replica_fetch *replica, const struct lookup *lookup)
{
    const struct entry *entry = lookup->entry;
    int64_t slack_ms = lookup->handling == HANDLED_HIT ? BIRTH_SLACK_MS : 0;
    return entry && entry->meta.born_ms >= replica->born_ms - slack_ms &&
           registry_object_completeness(entry) != OBJECT_INCOMPLETE &&
           registry_object_is_public(span_of(entry_head(entry))) &&
           stored_forced_revalidation(entry, replica->request) != REVALIDATION_REQUIRED;
}

static void start(struct replica_job *job)
{
    struct replica_fetch *replica = CONTAINER_OF(job, struct replica_fetch, job);
    struct request *request = replica->request;
    request->must_refetch = false;
    struct lookup lookup = lookup_request(request);
    bool is_needed = !has_equal_copy(replica, &lookup);
    entry_drop(&lookup.entry);
    if (!is_needed) {
        end(replica);
        return;
    }
    /* The whole object is asked for, and our own copy stays until that has come. */
    request->must_refetch = true;
    replica->attempts++;
    fetch_start(&(struct fetch_params){
        .request = request, .always_finishes = true, .done = on_done, .context = replica});
}

void replica_write_variant_fields(struct buffer *out, const struct request *request)
{
    const struct head *head = &request->head;
    for (const struct field *field = head->fields; field < head->fields + head->field_count;
         field++)
        if (span_matches(field->name, SPAN("Accept")))
            write_field(out, field->name, field->value);
}

/* Returns NULL unless our own configuration lets a registry store the ordered URL. */
static struct request *new_replica_request(const struct request *order)
{
    struct buffer url = {0};
    struct buffer fields = {0};
    url_write(&url, &order->url);
    replica_write_variant_fields(&fields, order);
    struct request *request =
        background_request(SCOPE_REGISTRIES, "GET", buffer_span(&url), buffer_span(&fields));
    buffer_free(&url);
    buffer_free(&fields);
    if (!request || request->scope == SCOPE_REGISTRIES)
        return request;
    request_release(request);
    return NULL;
}

bool replica_fetch_accept(const struct request *order, struct failure *failure)
{
    const struct peer_request *peer = peer_request_of(order);
    struct cluster_view view = peers_view(order);
    /* The core answers such a request itself. Any other would go on to the origin. */
    uint64_t forwards_left;
    if (order->method != METHOD_OPTIONS || !request_forwards_left(order, &forwards_left) ||
        forwards_left > 0)
        return fail_with(failure, 400, ERROR_HTTP_REQUEST_ERROR,
                         "A replica is ordered by OPTIONS with Max-Forwards: 0");
    if (fetches.jobs == REPLICA_JOBS_MAX)
        return fail_with(failure, 503, ERROR_CONNECTION_LIMIT_REACHED,
                         "Too many replicas are waiting to be fetched");
    /* The sender may have seen our record in Redis before we have seen its own. */
    if (place_of_node(&view, peer->token.from) == OWN_PLACE)
        return fail_with(failure, 503, ERROR_CONNECTION_LIMIT_REACHED,
                         "This node has yet to hear of the sender");
    struct request *request = live_settings()->offline ? NULL : new_replica_request(order);
    if (!request)
        return fail_with(failure, 403, ERROR_HTTP_REQUEST_DENIED,
                         "This node keeps no replica of that URL");
    struct cluster_request_state *state = feature_state(&cluster_feature, request, sizeof *state);
    memcpy(state->replica_source, peer->token.from, sizeof state->replica_source);
    request->makes_replica = true;
    struct replica_fetch *replica = must_allocate(sizeof *replica);
    *replica = (struct replica_fetch){
        .request = request, .born_ms = peer->arrived_ns / 1000000 - peer->token.max_age_ms};
    replica_queue_add(&fetches, &replica->job);
    return true;
}
