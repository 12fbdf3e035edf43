#include "server/registry/source.h"

#include "server/cache/storing.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/fetch.h"
#include "server/registry/access_records.h"
#include "server/registry/candidate.h"
#include "server/registry/freshness.h"
#include "server/registry/incoming_object.h"
#include "server/registry/listing.h"
#include "server/registry/upstream_health.h"

enum {
    SMALL_REPLY_MAX = 4 * 1024 * 1024,
    MISMATCH_MS = 60 * 1000, /* how long a download with a wrong digest is remembered */
};

enum source_state {
    SOURCE_ASKING,
    SOURCE_DOWNLOADING,
    SOURCE_FINISHED, /* with a stored copy, or with a failure */
};

/* A fetch for the same request, with no client waiting for it. */
struct background_job {
    struct probe **reply; /* The job takes this over and stores it. If it is NULL, the job asks. */
    int64_t proved_public_ns;
};

struct registry_source {
    struct upstream_request upstream;
    enum source_state state;
    struct request_params
        params;              /* The core's order, without its `fields`: probes write their own. */
    bool passes_request_on;  /* The request is a HEAD or a range, whose reply cannot be stored. */
    bool has_client_waiting; /* Only a waiting client is given a copy after a time-out. */
    struct timer timer;

    struct candidate candidate;
    bool has_tried_peers;
    enum answer anonymous, client; /* the answers so far, as in struct permission_inputs */
    struct probe *probe;           /* the latest probe; NULL after a time-out */
    int64_t proved_public_ns; /* when the anonymous request for the held reply was sent upstream */
    int64_t client_asked_ns;  /* when the request with the client's credentials was sent */

    struct upstream_request *download;
    uint64_t new_body_id;
    bool has_downloaded_duplicate;
};

static void decide(struct registry_source *own);
static void on_probe(void *owner);
static void on_download(void *owner);

static struct registry_request *state_of(const struct registry_source *own)
{
    return registry_request(own->params.request);
}

static void start_in_background(const struct registry_source *own, struct background_job job)
{
    state_of(own)->background_job = &job;
    fetch_start(&(struct fetch_params){.request = own->params.request});
    state_of(own)->background_job = NULL;
}

static void choose_copy(struct registry_source *own, enum copy_purpose purpose)
{
    if (own->params.may_use_stored)
        candidate_choose_copy(&own->candidate, own->params.request, purpose);
}

/* What is known of the copy that would stand in if the upstream were down. */
static struct permission_inputs facts_in_outage(const struct registry_source *own)
{
    struct cached_copy copy = {0};
    if (own->params.may_use_stored)
        copy = copies_choose(own->params.request, COPY_FOR_OUTAGE);
    struct permission_inputs inputs = permission_inputs_of_copy(own->params.request, &copy);
    inputs.anonymous = ANSWER_OUTAGE;
    inputs.client = inputs.login == LOGIN_ABSENT ? ANSWER_NOT_ASKED : ANSWER_OUTAGE;
    copy_release(&copy);
    return inputs;
}

static bool has_fallback(const struct registry_source *own)
{
    struct permission_inputs inputs = facts_in_outage(own);
    return own->has_client_waiting && permission_decide(&inputs) == ACTION_SERVE_CANDIDATE;
}

/* A login's own copy stands in before a public reply does. */
static void choose_fallback(struct registry_source *own)
{
    if (!own->candidate.held_probe || facts_in_outage(own).login == LOGIN_TRUSTED)
        choose_copy(own, COPY_FOR_OUTAGE);
}

static void take_outage(struct registry_source *own, enum credential_source credentials)
{
    *(credentials == CREDENTIALS_NONE ? &own->anonymous : &own->client) = ANSWER_OUTAGE;
    probe_close(&own->probe);
    choose_fallback(own);
    decide(own);
}

static void ask(struct registry_source *own, enum credential_source credentials)
{
    struct request *request = own->params.request;
    int64_t timeout_ms = UPSTREAM_TIMEOUT_MS;
    if (upstream_is_silent(state_of(own)->target.registry) && has_fallback(own)) {
        timeout_ms = SILENT_UPSTREAM_TIMEOUT_MS;
        if (credentials == CREDENTIALS_NONE ||
            facts_in_outage(own).visibility != VISIBILITY_PRIVATE) {
            take_outage(own, credentials);
            return;
        }
    }
    if (credentials == CREDENTIALS_OF_CLIENT && !own->candidate.held_probe)
        choose_copy(own, COPY_TO_CONFIRM_AS_CLIENT);
    probe_close(&own->probe);
    own->probe = probe_start(&(struct probe_params){
        .request = request,
        .credentials = credentials,
        .expected = own->passes_request_on
                        ? NULL
                        : candidate_content(&own->candidate, request, credentials),
        .passes_request_on = own->passes_request_on,
        .may_ask_peers = !own->has_tried_peers && !name_is_denied(request),
        .cached_entry = own->params.cached_entry,
        .notify = on_probe,
        .owner = own});
    timer_start(&own->timer, timeout_ms);
}

static void finish_with_copy(struct registry_source *own)
{
    const struct upstream_request *last = own->probe ? own->probe->upstream : NULL;
    enum answer answer = own->client ? own->client : own->anonymous;
    struct stored_choice choice = {.entry = own->candidate.copy.entry};
    ASSERT(choice.entry && own->params.may_use_stored);
    if (answer <= ANSWER_SAME_CONTENT) {
        choice.origin_status = own->has_downloaded_duplicate   ? 200
                               : answer == ANSWER_SAME_CONTENT ? 304
                                                               : 0;
        state_of(own)->confirmed_body_id = own->candidate.copy.meta.body_id;
    } else if (!live_settings()->offline) {
        /* Offline, a stale copy counts as a hit, as it does for any other URL. */
        choice.covers_error = true;
        choice.origin_status = last && last->has_reply ? last->reply.status : 0;
    }
    own->upstream.next_hop = last ? last->next_hop : own->upstream.next_hop;
    own->upstream.stored_choice = choice;
    own->upstream.state = UPSTREAM_USE_CACHED;
    own->state = SOURCE_FINISHED;
}

static void finish_with_failure(struct registry_source *own, const struct failure *failure)
{
    own->upstream.failure = *failure;
    own->upstream.state = UPSTREAM_FAILED;
    own->state = SOURCE_FINISHED;
}

static bool may_download_duplicate(const struct registry_source *own)
{
    const struct request *request = own->params.request;
    return own->client == ANSWER_NEW_CONTENT && own->params.may_use_stored &&
           !own->passes_request_on &&
           (copies_have_content(request, OWNER_NONE) ||
            copies_have_content(request, OWNER_THIS_LOGIN) ||
            copies_have_content(request, OWNER_OTHER_LOGIN));
}

static void abandon_download(struct registry_source *own)
{
    upstream_close(own->download);
    own->download = NULL;
    own->state = SOURCE_ASKING;
}

/* Without an ETag, only the bytes can show that a download equals a stored copy. That copy is then
 * used, so that many logins do not fill the cache with one content, and its grants stay good. */
static bool share_duplicate(struct registry_source *own)
{
    const struct request *request = own->params.request;
    struct cached_copy copy =
        copies_find_duplicate(request, download_digest(own->download), &own->download->reply);
    if (!copy.entry)
        return false;
    abandon_download(own);
    own->candidate.copy = copy;
    own->client = ANSWER_SAME_CONTENT;
    own->has_downloaded_duplicate = true;
    record_client_success(request, copy.meta.body_id, own->client_asked_ns, false);
    decide(own);
    return true;
}

static void follow_download(struct registry_source *own)
{
    const struct upstream_request *download = own->download;
    bool had_reply = own->upstream.has_reply;
    if (download->state == UPSTREAM_FAILED && !download->has_reply &&
        !download_has_wrong_digest(download)) {
        abandon_download(own);
        take_outage(own, own->client ? CREDENTIALS_OF_CLIENT : CREDENTIALS_NONE);
        return;
    }
    if (download->has_reply && !had_reply && may_download_duplicate(own) && share_duplicate(own))
        return;
    upstream_mirror(&own->upstream, own->download);
    if (own->upstream.has_reply && !had_reply && own->new_body_id && own->client_asked_ns)
        record_client_success(own->params.request, own->new_body_id, own->client_asked_ns,
                              own->client == ANSWER_NEW_CONTENT);
}

/* Answers the client with the reply of `*probe`, which is stored as public if `proved_public_ns` is
 * not 0. */
static void download(struct registry_source *own, struct probe **probe, int64_t proved_public_ns)
{
    bool is_new_index =
        state_of(own)->target.path.class == PATH_INDEX && (*probe)->answer == ANSWER_NEW_CONTENT;
    enum download_start start = START_AT_ONCE;
    if (is_new_index && !own->passes_request_on && has_fallback(own))
        start = START_BUFFERED_BRIEFLY;
    else if (may_download_duplicate(own))
        start = START_BUFFERED;
    own->download =
        incoming_object_open(&(struct incoming_object_params){.probe = *probe,
                                                              .proved_public_ns = proved_public_ns,
                                                              .start = start,
                                                              .notify = on_download,
                                                              .owner = own},
                             &own->new_body_id);
    probe_close(probe);
    /* The other probe's call would only hold up its connection. */
    probe_close(&own->probe);
    candidate_close(&own->candidate);
    own->state = SOURCE_DOWNLOADING;
    follow_download(own);
}

static void pass_refusal_on(struct registry_source *own)
{
    struct failure failure;
    if (!own->probe) {
        fail_with(&failure, 504, ERROR_HTTP_RESPONSE_TIMEOUT, "The upstream is silent");
        finish_with_failure(own, &failure);
    } else if (!own->probe->upstream->has_reply) {
        own->upstream.next_hop = own->probe->upstream->next_hop;
        finish_with_failure(own, &own->probe->upstream->failure);
    } else {
        download(own, &own->probe, own->client ? 0 : own->probe->asked_ns);
    }
}

static void decide(struct registry_source *own)
{
    struct request *request = own->params.request;
    struct permission_inputs inputs = candidate_permission_inputs(&own->candidate, request);
    inputs.anonymous = own->anonymous;
    inputs.client = own->client;
    /* After a wrong digest, a login tries for itself: its own index may list other bytes. */
    inputs.skips_anonymous_probe =
        own->passes_request_on || name_is_known_private(request) ||
        record_read(RECORD_DIGEST_MISMATCH, request->hash).age_ms < MISMATCH_MS;
    timer_stop(&own->timer);
    switch (permission_decide(&inputs)) {
    case ACTION_ASK_ANONYMOUSLY:
        ask(own, CREDENTIALS_NONE);
        break;
    case ACTION_ASK_AS_CLIENT:
        ask(own, CREDENTIALS_OF_CLIENT);
        break;
    case ACTION_SERVE_CANDIDATE:
        if (own->candidate.held_probe)
            download(own, &own->candidate.held_probe, own->proved_public_ns);
        else
            finish_with_copy(own);
        break;
    case ACTION_FETCH:
        download(own, &own->probe, 0);
        break;
    case ACTION_REFUSE:
        pass_refusal_on(own);
        break;
    }
}

/* New content that is offered anonymously becomes the candidate, so that it is stored as public
 * even for a client with a login. A peer's reply without proof is a candidate that has yet to be
 * confirmed.
 */
static void take_public_content(struct registry_source *own)
{
    struct probe *probe = own->probe;
    bool is_peers = probe->upstream->next_hop.kind == NEXT_PEER;
    bool has_proof = visibility_of_reply(probe) == VISIBILITY_PUBLIC;
    own->has_tried_peers = true;
    if (own->passes_request_on) {
        own->anonymous = has_proof ? ANSWER_NEW_CONTENT : ANSWER_NOT_ASKED;
        return;
    }
    /* The reply is about to be the candidate, so the answer is of the same content as that. */
    own->anonymous = has_proof ? ANSWER_SAME_CONTENT : ANSWER_NOT_ASKED;
    own->probe = NULL;
    own->proved_public_ns = is_peers ? 0 : probe->asked_ns;
    candidate_hold_reply(&own->candidate, probe);
}

static void take_anonymous_answer(struct registry_source *own)
{
    const struct probe *probe = own->probe;
    struct candidate *candidate = &own->candidate;
    own->anonymous = probe->answer;
    if (probe->answer <= ANSWER_NEW_CONTENT && probe->upstream->next_hop.kind != NEXT_PEER &&
        !own->passes_request_on)
        record_anonymous_success(own->params.request);
    if (probe->answer == ANSWER_NEW_CONTENT) {
        take_public_content(own);
    } else if (probe->answer == ANSWER_SAME_CONTENT && candidate->held_probe) {
        candidate->held_visibility = VISIBILITY_PUBLIC;
        own->proved_public_ns = probe->asked_ns;
    } else if (probe->answer == ANSWER_SAME_CONTENT) {
        listing_bind_to_body(state_of(own), &candidate->copy.meta);
        copy_make_public(own->params.request, &candidate->copy, probe->asked_ns);
    } else if (probe->answer == ANSWER_NO_CONTENT) {
        candidate_close(candidate);
        record_anonymous_denial(probe);
    }
}

/* The login has been offered content that could not be shown to be the public one. If the anonymous
 * reply is small, it is stored too, since other clients will need it in an outage. The later
 * refusal of a public index also shows that its package has been made private. */
static void keep_anonymous_reply(struct registry_source *own)
{
    struct candidate *candidate = &own->candidate;
    const struct target *target = &state_of(own)->target;
    uint64_t length = candidate->content.length;
    bool is_small = length <= SMALL_REPLY_MAX;
    /* A "file" of another length than the login's may be a message that says to log in. */
    bool is_worth_keeping =
        target->path.class == PATH_INDEX
            ? is_small || length == LENGTH_UNKNOWN
            : is_small && length == content_of_reply(own->probe->upstream, target).length;
    if (candidate->held_probe && is_worth_keeping)
        start_in_background(own,
                            (struct background_job){.reply = &candidate->held_probe,
                                                    .proved_public_ns = own->proved_public_ns});
}

static void take_client_answer(struct registry_source *own)
{
    const struct request *request = own->params.request;
    const struct probe *probe = own->probe;
    const struct cached_copy *copy = &own->candidate.copy;
    bool has_anonymous_answer =
        own->anonymous == ANSWER_SAME_CONTENT || own->anonymous == ANSWER_NO_CONTENT;
    bool gets_public_content =
        own->anonymous == ANSWER_SAME_CONTENT && probe->answer == ANSWER_SAME_CONTENT &&
        (own->candidate.held_probe || copy->proof.visibility == VISIBILITY_PUBLIC);
    own->client = probe->answer;
    if (probe->answer == ANSWER_OUTAGE)
        return;
    own->client_asked_ns = probe->asked_ns;
    if (probe->answer > ANSWER_NEW_CONTENT)
        record_client_denial(probe, candidate_permission_inputs(&own->candidate, request).login ==
                                        LOGIN_TRUSTED);
    else if (has_anonymous_answer && !gets_public_content)
        record_name_private(request);
    if (probe->answer == ANSWER_SAME_CONTENT && copy->entry)
        record_client_success(request, copy->meta.body_id, probe->asked_ns, false);
    if (probe->answer == ANSWER_NEW_CONTENT)
        keep_anonymous_reply(own);
}

/* The owner may close the source, so this comes last in each callback. */
static void notify_owner(struct registry_source *own)
{
    if (own->upstream.state != UPSTREAM_AWAITING)
        own->params.notify(own->params.owner);
}

static void on_probe(void *owner)
{
    struct registry_source *own = owner;
    struct probe *probe = own->probe;
    enum answer *answer = &probe->answer;
    /* No other content can have the digest of a verified copy, so none may replace that copy. */
    if (*answer == ANSWER_NEW_CONTENT && state_of(own)->target.path.class == PATH_DIGEST &&
        own->candidate.copy.entry && !own->passes_request_on)
        *answer = ANSWER_NO_CONTENT;
    bool has_failed = *answer == ANSWER_OUTAGE || *answer == ANSWER_REDIRECT_FAILED;
    if (probe->params.credentials == CREDENTIALS_NONE)
        take_anonymous_answer(own);
    else
        take_client_answer(own);
    if (has_failed)
        choose_fallback(own);
    decide(own);
    notify_owner(own);
}

static void on_download(void *owner)
{
    follow_download(owner);
    notify_owner(owner);
}

static void on_timer(struct timer *timer)
{
    struct registry_source *own = CONTAINER_OF(timer, struct registry_source, timer);
    if (own->state == SOURCE_ASKING && has_fallback(own)) {
        enum credential_source credentials = own->probe->params.credentials;
        upstream_mark_silent(state_of(own)->target.registry);
        /* The upstream may only be slow, so it is asked again. */
        if (!own->passes_request_on)
            start_in_background(own, (struct background_job){0});
        take_outage(own, credentials);
    }
    notify_owner(own);
}

static struct span peek(struct upstream_request *upstream)
{
    struct upstream_request *download =
        CONTAINER_OF(upstream, struct registry_source, upstream)->download;
    struct span data = upstream_peek(download);
    upstream_mirror(upstream, download);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct upstream_request *download =
        CONTAINER_OF(upstream, struct registry_source, upstream)->download;
    upstream_consume(download, length);
    upstream_mirror(upstream, download);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct registry_source *own = CONTAINER_OF(upstream, struct registry_source, upstream);
    timer_stop(&own->timer);
    probe_close(&own->probe);
    candidate_close(&own->candidate);
    if (own->download)
        upstream_close(own->download);
    entry_drop(&own->params.cached_entry);
    buffer_free(&upstream->interim);
    request_release(own->params.request);
    free(own);
}

/* An object is fetched whole, since only a whole can be verified. But a range is passed on if the
 * object is too large to store, or if that part of it has yet to come. */
static bool is_only_passed_on(const struct request_params *params)
{
    const struct request *request = params->request;
    if (request->method == METHOD_HEAD && !params->as_get)
        return true;
    if (!params->may_use_stored)
        return request->bypasses;
    if (params_fills_gap(params))
        return request->head.present & HAS(RANGE);
    return request->head.present & (HAS(RANGE) | CACHE_CONDITIONS) &&
           storing_hit_for_miss(request) == UNCACHEABLE_TOO_LARGE;
}

struct upstream_request *registry_source_open(struct request_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    struct request *request = params->request;
    const struct background_job *job = registry_request(request)->background_job;
    struct registry_source *own = must_allocate(sizeof *own);
    *own = (struct registry_source){.upstream.source = &operations,
                                    .params = *params,
                                    .passes_request_on = !job && is_only_passed_on(params),
                                    .has_client_waiting = !request->in_background && !job,
                                    .timer.fire = on_timer};
    own->params.fields = SPAN("");
    own->params.cached_entry = params_fills_gap(params) ? NULL : entry_hold(params->cached_entry);
    request_retain(request);
    params->omit = own->passes_request_on ? 0 : CACHE_CONDITIONS | RANGE_FIELDS;
    /* A download that did not match its digest must not be completed by a range, since the client
     * may hold its damaged start. */
    if (!params->may_use_stored && params_fills_gap(params) &&
        record_read(RECORD_DIGEST_MISMATCH, request->hash).age_ms < MISMATCH_MS) {
        struct failure failure;
        fail_with(&failure, 502, ERROR_HTTP_RESPONSE_INCOMPLETE,
                  "The file did not match its digest");
        finish_with_failure(own, &failure);
    } else if (job && job->reply) {
        own->anonymous = ANSWER_NEW_CONTENT;
        download(own, job->reply, job->proved_public_ns);
    } else {
        choose_copy(own, COPY_TO_CONFIRM_ANONYMOUSLY);
        decide(own);
    }
    if (own->upstream.state != UPSTREAM_AWAITING)
        timer_start(&own->timer, 0);
    return &own->upstream;
}
