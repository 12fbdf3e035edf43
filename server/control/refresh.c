/* A refresh has the workers fetch the stored variants of a URL again, and waits for those fetches.
 * If the origin has failed in any of them, that is all, so an outage costs no copy. Otherwise the
 * copies from before the refresh are purged here, and only then are other machines told, so that
 * the cluster's other holders can take the new version from this node. */
#include "server/control/refresh.h"

#include "server/cache/purge.h"
#include "server/config/listeners.h"
#include "server/config/rules.h"
#include "server/control/purge.h"
#include "server/http/vary.h"
#include "server/instance/state.h"
#include "server/io/memory.h"
#include "server/proxy/background_fetch.h"
#include "server/request/context.h"
#include "shm/base/array.h"
#include "shm/base/clock.h"

enum {
    BODY_TIMEOUT_MS = 60 * 1000
};

#define NOT_PURGED ", so the URL was not purged"

/* The fetch of one variant. */
struct variant_fetch {
    uint64_t hash; /* of the scope and the variant */
    uint16_t id;
    bool is_over;
    int status; /* BACKGROUND_FETCH_UNANSWERED until the fetch is over */
    enum uncacheable_reason reason;
};

struct refreshing {
    int64_t began_ns, until_ms;
    size_t fetch_count;
    struct variant_fetch fetches[BACKGROUND_FETCH_OUTCOMES];
    const struct variant_fetch *reported; /* the fetch that the answer tells of */
    struct purge purge;
};

/* What a fetch has come to, from the least telling to the most. The refresh goes by the highest. */
enum fetch_result {
    RESULT_NOT_STARTED,
    RESULT_NOT_STORED, /* the origin has answered, and its reply outdates the old copies */
    RESULT_STORED,
    RESULT_CUT,
    RESULT_ERROR,
    RESULT_UNANSWERED,
};

static enum fetch_result result_of(const struct variant_fetch *fetch)
{
    if (fetch->status == BACKGROUND_FETCH_NOT_STARTED)
        return RESULT_NOT_STARTED;
    if (fetch->status == BACKGROUND_FETCH_UNANSWERED)
        return RESULT_UNANSWERED;
    if (fetch->status >= 500 || fetch->status == 408 || fetch->status == 429)
        return RESULT_ERROR;
    if (fetch->reason == UNCACHEABLE_CUT)
        return RESULT_CUT;
    return fetch->reason ? RESULT_NOT_STORED : RESULT_STORED;
}

/* Never returns 0, which tells a worker that nobody wants the outcome of the fetch. */
static uint16_t new_fetch_id(void)
{
    static uint16_t last;
    return last = last == UINT16_MAX ? 1 : last + 1;
}

/* Asks a worker to fetch one variant, unless that has been done for its copy in another tier. A
 * variant for which there is no room in `fetches` is only purged. */
static void send_fetch(struct job *job, uint32_t scope, struct span variant)
{
    struct refreshing *refreshing = job->state;
    struct variant_fetch fetch = {.hash = XXH3_64bits_withSeed(variant.data, variant.length, scope),
                                  .status = BACKGROUND_FETCH_UNANSWERED};
    for (size_t i = 0; i < refreshing->fetch_count; i++)
        if (refreshing->fetches[i].hash == fetch.hash)
            return;
    if (refreshing->fetch_count == BACKGROUND_FETCH_OUTCOMES)
        return;
    fetch.id = new_fetch_id();
    if (background_fetch_send(&(struct background_fetch){.scope = scope,
                                                         .url = buffer_span(&job->text),
                                                         .variant = variant,
                                                         .must_refetch = true},
                              fetch.id))
        ARRAY_APPEND(refreshing->fetches, refreshing->fetch_count) = fetch;
}

/* A variant that depends on a credential cannot be fetched again, since only a hash of the
 * credential is stored. */
static void refetch(void *job, struct entry *entry)
{
    struct span variant = span_of(entry_variant(entry));
    if (!vary_has_secret(variant))
        send_fetch(job, entry->scope, variant);
}

static void await_purge(struct job *job)
{
    const struct refreshing *refreshing = job->state;
    if (!purge_has_succeeded(job, &refreshing->purge))
        return;
    if (refreshing->reported->reason)
        job_fail(job, "the old copies are purged, but the new one was not stored: %s",
                 uncacheable_explanation(refreshing->reported->reason));
    else
        job->answer = json_pack("{si}", "status", refreshing->reported->status);
}

/* Reads the outcomes that have come. Returns true once there are all. */
static bool collect_outcomes(struct refreshing *refreshing)
{
    bool are_all_over = true;
    for (size_t i = 0; i < refreshing->fetch_count; i++) {
        struct variant_fetch *fetch = &refreshing->fetches[i];
        struct variant_fetch over = {.hash = fetch->hash, .id = fetch->id, .is_over = true};
        if (!fetch->is_over &&
            background_fetch_outcome(&master.segment, fetch->id, &over.status, &over.reason))
            *fetch = over;
        are_all_over &= fetch->is_over;
    }
    return are_all_over;
}

/* Waits for the fetches or their timeout. If the origin has answered, other machines are then told
 * of a refresh if a new copy was stored, and of a plain purge if none was. */
static void await_fetches(struct job *job)
{
    struct refreshing *refreshing = job->state;
    if (!collect_outcomes(refreshing) && clock_ms() < refreshing->until_ms)
        return;
    const struct variant_fetch *reported = refreshing->fetches;
    for (size_t i = 1; i < refreshing->fetch_count; i++)
        if (result_of(&refreshing->fetches[i]) > result_of(reported))
            reported = &refreshing->fetches[i];
    struct span url = buffer_span(&job->text);
    switch (result_of(reported)) {
    case RESULT_NOT_STARTED:
        job_fail(job, "the URL is blocked here, or bypasses the cache, so it was not fetched; "
                      "\"cachectl purge\" removes its copies");
        return;
    case RESULT_UNANSWERED:
        job_fail(job, "the origin did not answer" NOT_PURGED);
        return;
    case RESULT_ERROR:
        job_fail(job, "the origin answered %d" NOT_PURGED, reported->status);
        return;
    case RESULT_CUT:
        job_fail(job, "the origin did not finish its reply" NOT_PURGED);
        return;
    case RESULT_NOT_STORED:
        purge_url_until(&refreshing->purge, url, refreshing->began_ns);
        purge_publish_url(&refreshing->purge, url);
        break;
    case RESULT_STORED:
        purge_url_until(&refreshing->purge, url, refreshing->began_ns);
        purge_publish(&refreshing->purge,
                      &(struct purge_event){.kind = PURGE_OF_REFRESH, .text = bytes_of(url)});
        break;
    }
    refreshing->reported = reported;
    job->step = await_purge;
}

void command_refresh(struct job *job)
{
    const struct server_config *server = &master.config->server;
    if (!job_read_url(job, job->words[1]))
        return;
    struct buffer key = {0};
    buffer_add(&key, buffer_span(&job->text));
    rules_apply(master.config, &key);
    struct refreshing *refreshing = job->state = must_allocate(sizeof *refreshing);
    refreshing->began_ns = clock_ns();
    refreshing->until_ms =
        clock_ms() + server->connect_timeout + server->origin_timeout + BODY_TIMEOUT_MS;
    purge_visit_key(buffer_span(&key), refetch, job);
    /* If no stored variant could be sent for, fetch the URL as a plain request would. */
    if (refreshing->fetch_count == 0) {
        struct url url;
        url_parse(buffer_span(&job->text), &url);
        send_fetch(job, config_likely_scope(master.config, &url), SPAN(""));
    }
    buffer_free(&key);
    job->step = await_fetches;
    job->is_waiting = true;
    if (refreshing->fetch_count == 0)
        job_fail(job, "the workers have too many fetches waiting" NOT_PURGED);
}
