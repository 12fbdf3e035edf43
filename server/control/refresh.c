/* A refresh purges a URL here, has the workers fetch its stored variants again, and waits for the
 * first of those fetches. Only then are other machines told, so that the cluster's other holders
 * can take the new version from this node. */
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
#include "shm/base/clock.h"

enum {
    BODY_TIMEOUT_MS = 60 * 1000
};

struct refreshing {
    uint16_t fetch_id; /* identifies the fetch that is waited for; 0 until one has been sent */
    int64_t until_ms;
    int status; /* the outcome of that fetch; BACKGROUND_FETCH_UNANSWERED until it is known */
    enum uncacheable_reason reason;
    struct purge purge;
    bool purged;
    /* A hash of the scope and variant that were last sent for. It saves a second fetch when both
     * tiers hold the same variant. */
    uint64_t last_sent;
};

/* Never returns 0, which tells a worker that nobody wants the outcome of the fetch. */
static uint16_t new_fetch_id(void)
{
    static uint16_t last;
    return last = last == UINT16_MAX ? 1 : last + 1;
}

/* Asks a worker to fetch one variant. The first call purges the URL beforehand, so that the purge
 * cannot remove a new copy. */
static void send_fetch(struct job *job, uint32_t scope, struct span variant)
{
    struct refreshing *refreshing = job->state;
    uint64_t hash = XXH3_64bits_withSeed(variant.data, variant.length, scope);
    uint16_t fetch_id = refreshing->fetch_id ? 0 : new_fetch_id();
    if (!refreshing->purged)
        purge_url(&refreshing->purge, buffer_span(&job->text));
    refreshing->purged = true;
    if (hash != refreshing->last_sent &&
        background_fetch_send(&(struct background_fetch){.scope = scope,
                                                         .url = buffer_span(&job->text),
                                                         .variant = variant},
                              fetch_id) &&
        fetch_id)
        refreshing->fetch_id = fetch_id;
    refreshing->last_sent = hash;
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
    if (refreshing->reason)
        job_fail(job, "the old copies are purged, but the new one was not stored: %s",
                 uncacheable_explanation(refreshing->reason));
    else if (refreshing->status == BACKGROUND_FETCH_NOT_STARTED)
        job_fail(job,
                 "the old copies are purged, but the URL is blocked here, or bypasses the cache");
    else if (refreshing->status == BACKGROUND_FETCH_UNANSWERED)
        job_fail(job, "the old copies are purged, but the origin did not answer");
    else
        job->answer = json_pack("{si}", "status", refreshing->status);
}

/* Waits for the fetch or its timeout. Other machines are then told of a refresh if the new copy was
 * stored, and of a plain purge if it was not. */
static void await_fetch(struct job *job)
{
    struct refreshing *refreshing = job->state;
    int status;
    enum uncacheable_reason reason;
    if (refreshing->fetch_id &&
        background_fetch_outcome(&master.segment, refreshing->fetch_id, &status, &reason)) {
        refreshing->status = status;
        refreshing->reason = reason;
    } else if (refreshing->fetch_id && clock_ms() < refreshing->until_ms) {
        return;
    }
    struct span url = buffer_span(&job->text);
    if (refreshing->status > BACKGROUND_FETCH_NOT_STARTED && !refreshing->reason)
        purge_publish(&refreshing->purge,
                      &(struct purge_event){.kind = PURGE_OF_REFRESH, .text = bytes_of(url)});
    else
        purge_publish_url(&refreshing->purge, url);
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
    refreshing->until_ms =
        clock_ms() + server->connect_timeout + server->origin_timeout + BODY_TIMEOUT_MS;
    purge_visit_key(buffer_span(&key), refetch, job);
    /* If no stored variant could be sent for, fetch the URL as a plain request would. */
    if (!refreshing->fetch_id) {
        struct url url;
        url_parse(buffer_span(&job->text), &url);
        send_fetch(job, config_likely_scope(master.config, &url), SPAN(""));
    }
    buffer_free(&key);
    job->step = await_fetch;
    job->is_waiting = true;
}
