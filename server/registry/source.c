/* The state machine that answers a request for a stored path when the lookup has not. */
#include "server/registry/source.h"

#include "server/cache/stored.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/registry/access_records.h"
#include "server/registry/figures.h"
#include "server/registry/mirrors.h"
#include "server/registry/passing_on.h"
#include "server/registry/source_answers.h"
#include "server/registry/source_download.h"
#include "shm/base/clock.h"

enum {
    MISMATCH_MS = 60 * 1000 /* how long a download with a wrong digest is remembered */
};

#define TO(state) STATE_BIT(SOURCE_##state)

static const struct state_info states[SOURCE_STATES] = {
    [SOURCE_OPENING] = {.name = "registry:opening",
                        .next = TO(DECIDING) | TO(FALLING_BACK) | TO(BUFFERING) | TO(USE_CACHED) |
                                TO(FAILED)},
    [SOURCE_DECIDING] = {.name = "registry:deciding",
                         .next = TO(ASKING_ANONYMOUSLY) | TO(ASKING_AS_CLIENT) | TO(FALLING_BACK) |
                                 TO(FITTING_COPY) | TO(BUFFERING) | TO(USE_CACHED) | TO(FAILED)},
    [SOURCE_ASKING_ANONYMOUSLY] = {.name = "registry:asking_anonymously",
                                   .next = TO(DECIDING) | TO(FALLING_BACK)},
    [SOURCE_ASKING_AS_CLIENT] = {.name = "registry:asking_as_client",
                                 .next = TO(DECIDING) | TO(FALLING_BACK)},
    [SOURCE_FALLING_BACK] = {.name = "registry:falling_back", .next = TO(DECIDING)},
    [SOURCE_FITTING_COPY] = {.name = "registry:fitting_copy",
                             .next = TO(USE_CACHED) | TO(SENDING_PEER_COPY) | TO(DECIDING) |
                                     TO(BUFFERING) | TO(FAILED)},
    [SOURCE_SENDING_PEER_COPY] = {.name = "registry:sending_peer_copy"},
    [SOURCE_BUFFERING] = {.name = "registry:buffering",
                          .next = TO(DELIVERING) | TO(DECIDING) | TO(FALLING_BACK) | TO(FAILED)},
    [SOURCE_DELIVERING] = {.name = "registry:delivering"},
    [SOURCE_USE_CACHED] = {.name = "registry:use_cached"},
    [SOURCE_FAILED] = {.name = "registry:failed"},
};

const struct machine registry_machine = {.states = states, .state_count = SOURCE_STATES};

static void on_progress(void *owner);

static bool had_wrong_digest_lately(const struct request *request)
{
    return record_read(RECORD_DIGEST_MISMATCH, request->hash).age_ms < MISMATCH_MS;
}

static enum source_state stop_waiting(struct registry_source *source,
                                      enum credential_source credentials)
{
    source->timeout = TIMEOUT_EXPIRED;
    return source_assume_outage(source, credentials);
}

static enum source_state start_probe(struct registry_source *source,
                                     enum credential_source credentials)
{
    struct request *request = source->params.request;
    int64_t timeout_ms = UPSTREAM_TIMEOUT_MS;
    bool is_silent = credentials == CREDENTIALS_NONE
                         ? mirrors_are_all_silent(request)
                         : health_of(request, target_of(source)->server) != HEALTH_UP;
    if (is_silent && source_has_fallback(source)) {
        /* A health check's verdict is reason enough to serve a copy, unless that is private. */
        if (credentials == CREDENTIALS_NONE ||
            source_inputs_in_outage(source).visibility != VISIBILITY_PRIVATE)
            return stop_waiting(source, credentials);
        timeout_ms = SILENT_UPSTREAM_TIMEOUT_MS;
    }
    if (credentials == CREDENTIALS_OF_CLIENT && !source->candidate.held_probe)
        source_choose_copy(source, COPY_TO_CONFIRM_AS_CLIENT);
    probe_close(&source->probe);
    source->probe = probe_start(&(struct probe_params){
        .request = request,
        .credentials = credentials,
        .expected = source->passes_request_on
                        ? NULL
                        : candidate_content(&source->candidate, request, credentials),
        .partial = &source->partial,
        .passes_request_on = source->passes_request_on,
        .checks_denial = credentials == CREDENTIALS_NONE && is_head_of_manifest(request) &&
                         source_inputs_in_outage(source).visibility != VISIBILITY_PRIVATE,
        .may_ask_peers =
            request->makes_replica || (!source->has_tried_peers && request_may_ask_peers(request)),
        .cached_entry = source->params.cached_entry,
        .notify = on_progress,
        .owner = source});
    timer_start(&source->timer, timeout_ms);
    return credentials == CREDENTIALS_NONE ? SOURCE_ASKING_ANONYMOUSLY : SOURCE_ASKING_AS_CLIENT;
}

static enum source_state use_cached(struct registry_source *source)
{
    const struct upstream_request *last = source->probe ? source->probe->upstream : NULL;
    const struct cached_copy *copy = &source->candidate.copy;
    struct registry_request *state = registry_request(source->params.request);
    enum answer answer = source->client ? source->client : source->anonymous;
    struct stored_choice choice = {.entry = copy->entry};
    ASSERT(choice.entry && source->params.may_use_stored);
    /* A private copy needs the upstream's confirmation, or else an outage and a login. */
    ASSERT(copy->proof.visibility != VISIBILITY_PRIVATE || answer == ANSWER_SAME_CONTENT ||
           (answer == ANSWER_OUTAGE && state->login_id));
    if (answer <= ANSWER_SAME_CONTENT) {
        choice.origin_status = source->has_downloaded_duplicate ? 200
                               : answer == ANSWER_SAME_CONTENT  ? 304
                                                                : 0;
        state->confirmed_body_id = copy->meta.body_id;
    } else if (!live_settings()->offline) {
        /* Offline, a stale copy counts as a hit instead, as it does for any other URL. */
        choice.is_for_error = true;
        choice.origin_status = last && last->has_reply ? last->reply.status : 0;
    }
    source->upstream.next_hop = last ? last->next_hop : source->upstream.next_hop;
    source->upstream.stored_choice = choice;
    source->upstream.state = UPSTREAM_USE_CACHED;
    return SOURCE_USE_CACHED;
}

/* Gives the client whatever the last probe got in place of content. */
static enum source_state pass_error_on(struct registry_source *source)
{
    const struct probe *probe = source->probe;
    const struct upstream_request *last = probe ? probe->upstream : NULL;
    if (last && last->has_reply)
        return source_start_download(source, &source->probe, source->client ? 0 : probe->asked_ns);
    if (last) {
        source->upstream.next_hop = last->next_hop;
        source->upstream.failure = last->failure;
    } else {
        health_describe_silence(&source->upstream.failure);
    }
    /* A node that searches the cluster needs to know only that we have no copy for it, so it is not
     * given the upstream's error. */
    if (registry_request(source->params.request)->peer_need != PEER_NEEDS_FRESH)
        fail_with(&source->upstream.failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                  "Nothing usable is stored");
    source->upstream.state = UPSTREAM_FAILED;
    return SOURCE_FAILED;
}

static enum source_state step_opening(struct registry_source *source)
{
    const struct request *request = source->params.request;
    const struct background_job *job = registry_request(request)->background_job;
    switch (registry_request(request)->peer_need) {
    case PEER_IN_OUTAGE:
        return source_assume_outage(source, CREDENTIALS_NONE);
    case PEER_MAKES_REPLICA:
        source_choose_copy(source, COPY_CURRENT);
        if (source->candidate.copy.proof.visibility == VISIBILITY_PUBLIC &&
            !stored_forced_revalidation(source->candidate.copy.entry, request))
            return use_cached(source);
        return pass_error_on(source);
    case PEER_NEEDS_FRESH:
        break;
    }
    if (job && job->reply) {
        source->anonymous = ANSWER_NEW_CONTENT;
        return source_start_download(source, job->reply, job->proved_public_ns);
    }
    source_choose_copy(source, COPY_TO_CONFIRM_ANONYMOUSLY);
    return SOURCE_DECIDING;
}

static bool has_met_outage(const struct registry_source *source)
{
    return (source->client ? source->client : source->anonymous) >= ANSWER_REDIRECT_FAILED;
}

/* Hands the candidate's copy to a fallback, if the client may have that copy. */
static enum source_state start_fallback(struct registry_source *source, bool may_have_copy)
{
    if (!may_have_copy)
        candidate_close(&source->candidate);
    source->fallback = fallback_start(&(struct fallback_params){
        .request = source->params.request,
        .copy = source->candidate.copy,
        .trusts_login = source->client == ANSWER_OUTAGE && source->params.may_use_stored,
        .may_ask_peers = source_may_fall_back_on_peers(source),
        .notify = on_progress,
        .owner = source});
    source->candidate.copy = (struct cached_copy){0};
    return SOURCE_FITTING_COPY;
}

static enum source_state step_fitting_copy(struct registry_source *source)
{
    struct fallback *fallback = source->fallback;
    enum fallback_state result = fallback->state;
    if (result == FALLBACK_FITTING || result == FALLBACK_ASKING_PEERS)
        return SOURCE_FITTING_COPY;
    if (result == FALLBACK_COPY) {
        source->candidate.copy = fallback->params.copy;
        fallback->params.copy = (struct cached_copy){0};
    } else if (result == FALLBACK_PEER_REPLY) {
        source->download = fallback->peer_request;
        fallback->peer_request = NULL;
        authorized_request_hand_over(source->download, on_progress, source);
    }
    fallback_close(&source->fallback);
    if (result != FALLBACK_NONE)
        return result == FALLBACK_COPY ? use_cached(source) : SOURCE_SENDING_PEER_COPY;
    if (source->timeout != TIMEOUT_EXPIRED) {
        /* An index that is still fresh may have offered this file. Its next use finds the outage.
         */
        if (target_of(source)->path.class != PATH_INDEX)
            figures_of(target_of(source)->registry)->unconfirmed_ns = clock_ns();
        return pass_error_on(source);
    }
    source->timeout = TIMEOUT_FULL;
    source->anonymous = source->client = ANSWER_NOT_ASKED;
    probe_close(&source->probe);
    source_choose_copy(source, COPY_TO_CONFIRM_ANONYMOUSLY);
    return SOURCE_DECIDING;
}

static enum source_state step_deciding(struct registry_source *source)
{
    struct request *request = source->params.request;
    struct candidate *candidate = &source->candidate;
    ASSERT(!source->download && source->upstream.state == UPSTREAM_AWAITING);
    ASSERT(!source->probe || source->probe->answer != ANSWER_NOT_ASKED);
    struct permission_inputs inputs = candidate_permission_inputs(candidate, request);
    inputs.anonymous = source->anonymous;
    inputs.client = source->client;
    /* After a wrong digest the anonymous probe is skipped, since the login's own index may list
     * another file under the same URL. */
    inputs.skips_anonymous_probe = (source->passes_request_on && !is_head_of_manifest(request)) ||
                                   name_is_known_private(request) ||
                                   had_wrong_digest_lately(request);
    timer_stop(&source->timer);
    /* A HEAD that is passed on confirms no stored copy, so a client with credentials must get the
     * reply to a HEAD with those credentials. */
    inputs.may_differ_by_login |= source->passes_request_on && source->anonymous;
    enum action action = permission_decide(&inputs);
    bool stands_in =
        action == ACTION_REFUSE || (action == ACTION_SERVE_CANDIDATE && !candidate->held_probe);
    if (stands_in && has_met_outage(source) && source->has_client_waiting)
        return start_fallback(source, action == ACTION_SERVE_CANDIDATE);
    switch (action) {
    case ACTION_ASK_ANONYMOUSLY:
        /* A replica comes from its peer or not at all. This node may lack the listing with which a
         * download from the upstream would be verified. */
        if (request->makes_replica && source->has_tried_peers) {
            probe_close(&source->probe);
            return pass_error_on(source);
        }
        return start_probe(source, CREDENTIALS_NONE);
    case ACTION_ASK_AS_CLIENT:
        return start_probe(source, CREDENTIALS_OF_CLIENT);
    case ACTION_SERVE_CANDIDATE:
        return candidate->held_probe
                   ? source_start_download(source, &candidate->held_probe, source->proved_public_ns)
                   : use_cached(source);
    case ACTION_FETCH:
        return source_start_download(source, &source->probe, 0);
    case ACTION_REFUSE:
        return pass_error_on(source);
    }
    UNREACHABLE();
}

/* Serves both SOURCE_ASKING_ANONYMOUSLY and SOURCE_ASKING_AS_CLIENT. */
static enum source_state step_asking(struct registry_source *source)
{
    struct probe *probe = source->probe;
    ASSERT(probe && !source->download && source->client == ANSWER_NOT_ASKED);
    if (probe->answer == ANSWER_NOT_ASKED)
        return source->state;
    if (is_storable_after_all(source))
        source->passes_request_on = probe->params.passes_request_on = false;
    /* No other content can have the digest of a verified copy. What has come is something else,
     * such as a login page, and counts as a denial. */
    if (probe->answer == ANSWER_NEW_CONTENT && target_of(source)->path.class == PATH_DIGEST &&
        source->candidate.copy.entry && !source->passes_request_on)
        probe->answer = ANSWER_DENIED;
    bool has_failed = probe->answer == ANSWER_OUTAGE || probe->answer == ANSWER_REDIRECT_FAILED;
    if (source->state == SOURCE_ASKING_ANONYMOUSLY)
        source_take_anonymous_answer(source);
    else
        source_take_client_answer(source);
    return has_failed ? SOURCE_FALLING_BACK : SOURCE_DECIDING;
}

static enum source_state step_falling_back(struct registry_source *source)
{
    enum answer answer = source->client ? source->client : source->anonymous;
    ASSERT(!source->download && (answer == ANSWER_OUTAGE || answer == ANSWER_REDIRECT_FAILED));
    /* A held anonymous reply stays the candidate, unless the login is trusted with a copy. */
    if (!source->candidate.held_probe || source_inputs_in_outage(source).login == LOGIN_TRUSTED)
        source_choose_copy(source, COPY_FOR_OUTAGE);
    return SOURCE_DECIDING;
}

static void follow_download(struct registry_source *source)
{
    upstream_copy_state(&source->upstream, source->download);
    if (source->state == SOURCE_SENDING_PEER_COPY)
        source->upstream.storage = STORAGE_FORBIDDEN;
}

/* Does the work of the present state, and returns the next. The same state means "wait". */
static enum source_state step(struct registry_source *source)
{
    switch (source->state) {
    case SOURCE_DECIDING:
        return step_deciding(source);
    case SOURCE_ASKING_ANONYMOUSLY:
    case SOURCE_ASKING_AS_CLIENT:
        return step_asking(source);
    case SOURCE_FALLING_BACK:
        return step_falling_back(source);
    case SOURCE_FITTING_COPY:
        return step_fitting_copy(source);
    case SOURCE_BUFFERING:
        return source_step_buffering(source);
    case SOURCE_SENDING_PEER_COPY:
    case SOURCE_DELIVERING:
        ASSERT(source->download && source->download->has_reply);
        follow_download(source);
        return source->state;
    case SOURCE_USE_CACHED:
        ASSERT(source->upstream.state == UPSTREAM_USE_CACHED && !source->download);
        return SOURCE_USE_CACHED;
    case SOURCE_FAILED:
        ASSERT(source->upstream.state == UPSTREAM_FAILED && !source->upstream.has_reply);
        return SOURCE_FAILED;
    case SOURCE_OPENING: /* registry_source_open() runs this step */
    case SOURCE_STATES:
        break;
    }
    UNREACHABLE();
}

/* Moves to `next`, and runs the machine from there until it has to wait. */
static void advance_to(struct registry_source *source, enum source_state next)
{
    for (; next != source->state; next = step(source)) {
        machine_move(&registry_machine, source->params.request, source->state, next);
        source->state = next;
    }
}

/* The owner may close the source, so this function must come last in each callback. */
static void notify_owner(struct registry_source *source)
{
    if (source->upstream.state != UPSTREAM_AWAITING)
        source->params.notify(source->params.owner);
}

/* Runs when the probe has its answer, or the download has news. */
static void on_progress(void *owner)
{
    struct registry_source *source = owner;
    machine_last_request = source->params.request;
    advance_to(source, step(source));
    notify_owner(source);
}

/* A probe's timeout counts only if there is a copy to serve. Otherwise the probe goes on. */
static void on_timer(struct timer *timer)
{
    struct registry_source *source = CONTAINER_OF(timer, struct registry_source, timer);
    bool is_asking =
        source->state == SOURCE_ASKING_ANONYMOUSLY || source->state == SOURCE_ASKING_AS_CLIENT;
    if (is_asking && source_has_fallback(source)) {
        /* The upstream may only be slow, so a background fetch asks it again. */
        if (!source->passes_request_on)
            source_start_in_background(source, (struct background_job){0});
        advance_to(source, stop_waiting(source, source->probe->params.credentials));
    }
    notify_owner(source);
}

static struct span peek(struct upstream_request *upstream)
{
    struct registry_source *source = CONTAINER_OF(upstream, struct registry_source, upstream);
    ASSERT(source->state == SOURCE_DELIVERING || source->state == SOURCE_SENDING_PEER_COPY);
    struct span data = upstream_peek(source->download);
    follow_download(source);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct registry_source *source = CONTAINER_OF(upstream, struct registry_source, upstream);
    ASSERT(source->state == SOURCE_DELIVERING || source->state == SOURCE_SENDING_PEER_COPY);
    upstream_consume(source->download, length);
    follow_download(source);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct registry_source *source = CONTAINER_OF(upstream, struct registry_source, upstream);
    source_settle_superseded(source);
    timer_stop(&source->timer);
    fallback_close(&source->fallback);
    probe_close(&source->probe);
    candidate_close(&source->candidate);
    if (source->download)
        upstream_close(source->download);
    partial_file_close(&source->partial);
    entry_drop(&source->params.cached_entry);
    buffer_free(&upstream->interim);
    request_release(source->params.request);
    free(source);
}

struct upstream_request *registry_source_open(struct upstream_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    struct request *request = params->request;
    ASSERT(is_for_stored_path(registry_request(request)) && request->method <= METHOD_HEAD);
    const struct background_job *job = registry_request(request)->background_job;
    bool fills_gap = params_fills_gap(params);
    struct partial_file partial = partial_file_open(params);
    struct registry_source *source = must_allocate(sizeof *source);
    *source = (struct registry_source){.upstream.source = &operations,
                                       .state = SOURCE_OPENING,
                                       .params = *params,
                                       .partial = partial,
                                       .passes_request_on =
                                           !job && !partial.entry && is_only_passed_on(params),
                                       .has_client_waiting = !request->in_background && !job,
                                       .timer.fire = on_timer,
                                       .on_progress = on_progress};
    source->params.fields = SPAN("");
    source->params.cached_entry = fills_gap ? NULL : entry_hold(params->cached_entry);
    request_retain(request);
    params->omit = source->passes_request_on ? 0 : CACHE_CONDITIONS | RANGE_FIELDS;
    machine_enter(&registry_machine, request, source->state);
    advance_to(source, step_opening(source));
    /* The owner may be notified only from the loop, even of a result that is there already. */
    if (source->upstream.state != UPSTREAM_AWAITING)
        timer_start(&source->timer, 0);
    return &source->upstream;
}
