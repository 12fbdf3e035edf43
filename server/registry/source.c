/* The state machine that answers a request for a stored path when the lookup has not. */
#include "server/registry/source.h"

#include "server/cache/stored.h"
#include "server/cache/storing.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/fetch.h"
#include "server/registry/access_records.h"
#include "server/registry/availability.h"
#include "server/registry/candidate.h"
#include "server/registry/fallback.h"
#include "server/registry/freshness.h"
#include "server/registry/incoming_object.h"
#include "server/registry/index_set.h"
#include "server/registry/listing.h"
#include "server/registry/mirrors.h"
#include "server/registry/set_completion.h"
#include "server/registry/superseded.h"
#include "server/registry/tag_history.h"
#include "server/request/scratch.h"

enum {
    SMALL_REPLY_MAX = 4 * 1024 * 1024,
    SMALL_FILE_MAX = 16 * 1024 * 1024,
    WHOLE_FETCH_GAP_MS = 60 * 1000, /* several ranges of a file start only one fetch of the whole */
    NEAR_START_MAX =
        1024 * 1024,         /* a range that begins here comes soon in a download of the whole */
    MISMATCH_MS = 60 * 1000, /* how long a download with a wrong digest is remembered */
};

enum source_state {
    SOURCE_OPENING,
    SOURCE_DECIDING,           /* permission_decide() chooses the next step */
    SOURCE_ASKING_ANONYMOUSLY, /* a probe without credentials is under way */
    SOURCE_ASKING_AS_CLIENT,   /* a probe with the client's credentials is under way */
    SOURCE_FALLING_BACK,       /* the upstream has failed, so a stored copy may have to stand in */
    SOURCE_STANDING_IN,        /* fallback.h finds what to send in the upstream's place */
    SOURCE_RELAYING,  /* the owner has the head of another node's stored copy, and reads its body */
    SOURCE_BUFFERING, /* a download is open, but its head is still held back */
    SOURCE_DELIVERING, /* the owner has the download's head, and reads its body */
    SOURCE_USE_CACHED, /* the client is to get the candidate's stored copy */
    SOURCE_FAILED,     /* there is neither a reply nor a copy for the client */
    SOURCE_STATES,
};

#define TO(state) STATE_BIT(SOURCE_##state)

static const struct state_info states[SOURCE_STATES] = {
    [SOURCE_OPENING] = {.name = "registry:opening",
                        .next = TO(DECIDING) | TO(FALLING_BACK) | TO(BUFFERING) | TO(USE_CACHED) |
                                TO(FAILED)},
    [SOURCE_DECIDING] = {.name = "registry:deciding",
                         .next = TO(ASKING_ANONYMOUSLY) | TO(ASKING_AS_CLIENT) | TO(FALLING_BACK) |
                                 TO(STANDING_IN) | TO(BUFFERING) | TO(USE_CACHED) | TO(FAILED)},
    [SOURCE_ASKING_ANONYMOUSLY] = {.name = "registry:asking_anonymously",
                                   .next = TO(DECIDING) | TO(FALLING_BACK)},
    [SOURCE_ASKING_AS_CLIENT] = {.name = "registry:asking_as_client",
                                 .next = TO(DECIDING) | TO(FALLING_BACK)},
    [SOURCE_FALLING_BACK] = {.name = "registry:falling_back", .next = TO(DECIDING)},
    [SOURCE_STANDING_IN] = {.name = "registry:standing_in",
                            .next = TO(USE_CACHED) | TO(RELAYING) | TO(DECIDING) | TO(BUFFERING) |
                                    TO(FAILED)},
    [SOURCE_RELAYING] = {.name = "registry:relaying"},
    [SOURCE_BUFFERING] = {.name = "registry:buffering",
                          .next = TO(DELIVERING) | TO(DECIDING) | TO(FALLING_BACK) | TO(FAILED)},
    [SOURCE_DELIVERING] = {.name = "registry:delivering"},
    [SOURCE_USE_CACHED] = {.name = "registry:use_cached"},
    [SOURCE_FAILED] = {.name = "registry:failed"},
};

const struct machine registry_machine = {.states = states, .state_count = SOURCE_STATES};

/* A second fetch for the same request, which no client waits for. */
struct background_job {
    /* The job takes over this probe and stores its reply. If NULL, the job asks the upstream. */
    struct probe **reply;
    int64_t proved_public_ns;
};

/* How long the upstream is waited for; see source_has_fallback(). */
enum source_timeout {
    TIMEOUT_SHORT,   /* only briefly, if a stored copy could stand in */
    TIMEOUT_EXPIRED, /* that brief wait is over */
    TIMEOUT_FULL,    /* no copy could stand in after all, so the upstream is asked again */
};

struct registry_source {
    struct upstream_request upstream;
    enum source_state state;
    struct upstream_params params; /* `fields` is empty, since probes write their own */
    bool passes_request_on;        /* the request is a HEAD or a range, whose reply is not stored */
    bool has_client_waiting;       /* only a waiting client is given a copy after a timeout */
    struct timer timer; /* a probe's timeout, or the notification of a result reached at opening */

    struct candidate candidate;
    bool has_tried_peers;
    enum answer anonymous, client; /* the answers so far, as in struct permission_inputs */
    struct probe *probe;      /* the latest probe; NULL once it has timed out or been taken over */
    int64_t proved_public_ns; /* when the anonymous request for the held reply was sent upstream */
    int64_t client_asked_ns;  /* when the request with the client's credentials was sent */

    struct fallback *fallback;
    enum source_timeout timeout;

    struct upstream_request *download; /* or in SOURCE_RELAYING, the request to the other node */
    int64_t download_asked_ns;
    bool stores_public_index; /* other than a tag, so that it may supersede a copy */
    uint64_t new_body_id;     /* of the object that the download stores; 0 if it stores none */
    bool has_downloaded_duplicate;
};

static void on_progress(void *owner);

static const struct target *target_of(const struct registry_source *source)
{
    return &registry_request(source->params.request)->target;
}

static bool is_head_of_manifest(const struct request *request)
{
    return request->method == METHOD_HEAD &&
           registry_request(request)->target.path.rule->is_manifest;
}

static bool had_wrong_digest_lately(const struct request *request)
{
    return record_read(RECORD_DIGEST_MISMATCH, request->hash).age_ms < MISMATCH_MS;
}

/* fetch_start() opens a second source before it returns, and that source reads `job`. */
static void start_in_background(const struct registry_source *source, struct background_job job)
{
    struct registry_request *state = registry_request(source->params.request);
    ASSERT(!state->background_job);
    state->background_job = &job;
    fetch_start(&(struct fetch_params){.request = source->params.request});
    state->background_job = NULL;
}

/* A peer's copy may be older than a denial, and a peer is never sent a credential. */
static bool may_ask_peers(const struct request *request)
{
    return !name_is_denied(request) && registry_request(request)->query_role != QUERY_IS_CREDENTIAL;
}

static void choose_copy(struct registry_source *source, enum copy_purpose purpose)
{
    if (source->params.may_use_stored && !source->params.request->must_refetch)
        candidate_choose_copy(&source->candidate, source->params.request, purpose);
}

/* Returns the inputs that permission_decide() would get if the upstream were down. */
static struct permission_inputs inputs_in_outage(const struct registry_source *source)
{
    struct cached_copy copy = {0};
    if (source->params.may_use_stored)
        copy = copies_choose(source->params.request, COPY_FOR_OUTAGE);
    struct permission_inputs inputs = permission_inputs_of_copy(source->params.request, &copy);
    inputs.anonymous = ANSWER_OUTAGE;
    inputs.client = inputs.login == LOGIN_ABSENT ? ANSWER_NOT_ASKED : ANSWER_OUTAGE;
    copy_release(&copy);
    return inputs;
}

static bool may_fall_back_on_peers(const struct registry_source *source)
{
    const struct request *request = source->params.request;
    return has_peers() && source->has_client_waiting && source->params.may_use_stored &&
           !request->client.is_cache && !request->directives.only_if_cached &&
           may_ask_peers(request);
}

/* Is a client waiting that could be given a stored copy if the upstream were down? Whether another
 * node has one is worth finding out only once the upstream is known to be silent. If the hope turns
 * out to be vain, the upstream is asked again, and gets its full time. */
static bool has_fallback(const struct registry_source *source)
{
    struct permission_inputs inputs = inputs_in_outage(source);
    return source->has_client_waiting && source->timeout != TIMEOUT_FULL &&
           (permission_decide(&inputs) == ACTION_SERVE_CANDIDATE ||
            (may_fall_back_on_peers(source) && mirrors_are_all_silent(source->params.request)));
}

/* Takes an outage as the upstream's answer to `credentials`, without waiting for a probe. */
static enum source_state assume_outage(struct registry_source *source,
                                       enum credential_source credentials)
{
    *(credentials == CREDENTIALS_NONE ? &source->anonymous : &source->client) = ANSWER_OUTAGE;
    probe_close(&source->probe);
    return SOURCE_FALLING_BACK;
}

static enum source_state stop_waiting(struct registry_source *source,
                                      enum credential_source credentials)
{
    source->timeout = TIMEOUT_EXPIRED;
    return assume_outage(source, credentials);
}

static enum source_state start_probe(struct registry_source *source,
                                     enum credential_source credentials)
{
    struct request *request = source->params.request;
    int64_t timeout_ms = UPSTREAM_TIMEOUT_MS;
    bool is_silent = credentials == CREDENTIALS_NONE
                         ? mirrors_are_all_silent(request)
                         : health_of(request, target_of(source)->server) != HEALTH_UP;
    if (is_silent && has_fallback(source)) {
        /* A health check's verdict is reason enough to serve a copy, unless that is private. */
        if (credentials == CREDENTIALS_NONE ||
            inputs_in_outage(source).visibility != VISIBILITY_PRIVATE)
            return stop_waiting(source, credentials);
        timeout_ms = SILENT_UPSTREAM_TIMEOUT_MS;
    }
    if (credentials == CREDENTIALS_OF_CLIENT && !source->candidate.held_probe)
        choose_copy(source, COPY_TO_CONFIRM_AS_CLIENT);
    probe_close(&source->probe);
    source->probe = probe_start(&(struct probe_params){
        .request = request,
        .credentials = credentials,
        .expected = source->passes_request_on
                        ? NULL
                        : candidate_content(&source->candidate, request, credentials),
        .passes_request_on = source->passes_request_on,
        .checks_denial = credentials == CREDENTIALS_NONE && is_head_of_manifest(request) &&
                         inputs_in_outage(source).visibility != VISIBILITY_PRIVATE,
        .may_ask_peers = !source->has_tried_peers && may_ask_peers(request),
        .cached_entry = source->params.cached_entry,
        .notify = on_progress,
        .owner = source});
    timer_start(&source->timer, timeout_ms);
    return credentials == CREDENTIALS_NONE ? SOURCE_ASKING_ANONYMOUSLY : SOURCE_ASKING_AS_CLIENT;
}

/* Might the content that the login has just been offered turn out to equal a stored copy? */
static bool may_download_duplicate(const struct registry_source *source)
{
    const struct request *request = source->params.request;
    return source->client == ANSWER_NEW_CONTENT && source->params.may_use_stored &&
           !source->passes_request_on &&
           (copies_have_content(request, OWNER_NONE) ||
            copies_have_content(request, OWNER_THIS_LOGIN) ||
            copies_have_content(request, OWNER_OTHER_LOGIN));
}

/* A tag's digest, and whether a member of a set has changed, show only at the end of the body. */
static bool needs_whole_index(const struct registry_source *source)
{
    const struct target *target = target_of(source);
    return source->params.may_use_stored &&
           (path_is_tag(&target->path) ||
            (kind_of(target->registry)->set &&
             copies_have_content(source->params.request, OWNER_NONE)));
}

/* A range that has been passed on stores nothing. A small file costs little, so the next client is
 * spared the trip. A large one is left until somebody wants the whole. */
static void fetch_small_file_whole(const struct registry_source *source,
                                   const struct upstream_request *upstream)
{
    const struct request *request = source->params.request;
    struct lookup lookup = lookup_request(request);
    if (source->params.may_use_stored && upstream->reply.status == 206 &&
        upstream->next_hop.kind != NEXT_PEER && lookup.handling == FORWARD_URI_MISS &&
        content_of_reply(upstream, target_of(source)).length <= SMALL_FILE_MAX &&
        !storing_hit_for_miss(request) &&
        record_read(RECORD_WHOLE_FETCH_STARTED, request->hash).age_ms > WHOLE_FETCH_GAP_MS) {
        record_write(RECORD_WHOLE_FETCH_STARTED, request->hash, NULL);
        start_in_background(source, (struct background_job){0});
    }
    entry_drop(&lookup.entry);
}

/* Makes the reply of `*probe` the client's answer, and closes that probe. The reply is stored as
 * public if `proved_public_ns` is not 0. */
static enum source_state start_download(struct registry_source *source, struct probe **probe,
                                        int64_t proved_public_ns)
{
    ASSERT(*probe && !source->download);
    /* Only a reply to an anonymous probe may ever be stored as public. */
    ASSERT(!proved_public_ns || (*probe)->params.credentials == CREDENTIALS_NONE);
    bool is_new_index =
        target_of(source)->path.class == PATH_INDEX && (*probe)->answer == ANSWER_NEW_CONTENT;
    enum download_start start = START_AT_ONCE;
    if (is_new_index && !source->passes_request_on && has_fallback(source))
        start = START_BUFFERED_BRIEFLY;
    else if (may_download_duplicate(source) ||
             (is_new_index && !source->passes_request_on && needs_whole_index(source)))
        start = START_BUFFERED;
    source->download_asked_ns = (*probe)->asked_ns;
    source->stores_public_index =
        is_new_index && !source->passes_request_on && source->params.may_use_stored &&
        (*probe)->params.credentials == CREDENTIALS_NONE && !path_is_tag(&target_of(source)->path);
    if (source->passes_request_on)
        fetch_small_file_whole(source, (*probe)->upstream);
    source->download = incoming_object_open(
        &(struct incoming_object_params){.probe = *probe,
                                         .proved_public_ns = proved_public_ns,
                                         .start = start,
                                         .is_only_relayed = !source->params.may_use_stored,
                                         .notify = on_progress,
                                         .owner = source},
        &source->new_body_id);
    probe_close(probe);
    /* Any other probe would only keep its connection busy. */
    probe_close(&source->probe);
    candidate_close(&source->candidate);
    return SOURCE_BUFFERING;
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
        return start_download(source, &source->probe, source->client ? 0 : probe->asked_ns);
    if (last) {
        source->upstream.next_hop = last->next_hop;
        source->upstream.failure = last->failure;
    } else {
        health_describe_silence(&source->upstream.failure);
    }
    /* The other node takes a timeout for an answer, and any other error as a reason to look
     * further. */
    if (registry_request(source->params.request)->peer_need == PEER_IN_OUTAGE)
        fail_with(&source->upstream.failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                  "Nothing usable is stored");
    source->upstream.state = UPSTREAM_FAILED;
    return SOURCE_FAILED;
}

static enum source_state step_opening(struct registry_source *source, bool fills_gap)
{
    const struct request *request = source->params.request;
    const struct background_job *job = registry_request(request)->background_job;
    /* A download that did not match its digest must not be completed by a range, since the client
     * may hold its damaged start. */
    if (!source->params.may_use_stored && fills_gap && had_wrong_digest_lately(request)) {
        fail_with(&source->upstream.failure, 502, ERROR_HTTP_RESPONSE_INCOMPLETE,
                  "The file did not match its digest");
        source->upstream.state = UPSTREAM_FAILED;
        return SOURCE_FAILED;
    }
    switch (registry_request(request)->peer_need) {
    case PEER_IN_OUTAGE:
        return assume_outage(source, CREDENTIALS_NONE);
    case PEER_MAKES_REPLICA:
        choose_copy(source, COPY_CURRENT);
        if (source->candidate.copy.proof.visibility == VISIBILITY_PUBLIC &&
            !stored_forced_revalidation(source->candidate.copy.entry, request))
            return use_cached(source);
        break;
    case PEER_NEEDS_FRESH:
        break;
    }
    if (job && job->reply) {
        source->anonymous = ANSWER_NEW_CONTENT;
        return start_download(source, job->reply, job->proved_public_ns);
    }
    choose_copy(source, COPY_TO_CONFIRM_ANONYMOUSLY);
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
        .may_ask_peers = may_fall_back_on_peers(source),
        .notify = on_progress,
        .owner = source});
    source->candidate.copy = (struct cached_copy){0};
    return SOURCE_STANDING_IN;
}

static enum source_state step_standing_in(struct registry_source *source)
{
    struct fallback *fallback = source->fallback;
    enum fallback_state result = fallback->state;
    if (result == FALLBACK_FITTING || result == FALLBACK_ASKING_PEERS)
        return SOURCE_STANDING_IN;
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
        return result == FALLBACK_COPY ? use_cached(source) : SOURCE_RELAYING;
    if (source->timeout != TIMEOUT_EXPIRED)
        return pass_error_on(source);
    source->timeout = TIMEOUT_FULL;
    source->anonymous = source->client = ANSWER_NOT_ASKED;
    probe_close(&source->probe);
    choose_copy(source, COPY_TO_CONFIRM_ANONYMOUSLY);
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
    /* After a wrong digest, a login asks for itself, since its own index may list other bytes. */
    inputs.skips_anonymous_probe = (source->passes_request_on && !is_head_of_manifest(request)) ||
                                   name_is_known_private(request) ||
                                   had_wrong_digest_lately(request);
    timer_stop(&source->timer);
    /* A HEAD that is passed on confirms no copy, so each client gets the answer to its own. */
    inputs.may_differ_by_login |= source->passes_request_on && source->anonymous;
    enum action action = permission_decide(&inputs);
    bool stands_in =
        action == ACTION_REFUSE || (action == ACTION_SERVE_CANDIDATE && !candidate->held_probe);
    if (stands_in && has_met_outage(source) && source->has_client_waiting)
        return start_fallback(source, action == ACTION_SERVE_CANDIDATE);
    switch (action) {
    case ACTION_ASK_ANONYMOUSLY:
        return start_probe(source, CREDENTIALS_NONE);
    case ACTION_ASK_AS_CLIENT:
        return start_probe(source, CREDENTIALS_OF_CLIENT);
    case ACTION_SERVE_CANDIDATE:
        return candidate->held_probe
                   ? start_download(source, &candidate->held_probe, source->proved_public_ns)
                   : use_cached(source);
    case ACTION_FETCH:
        return start_download(source, &source->probe, 0);
    case ACTION_REFUSE:
        return pass_error_on(source);
    }
    UNREACHABLE();
}

/* New content that is offered anonymously becomes the candidate, so that it is stored as public
 * even for a client with a login. A peer's reply that lacks proof becomes the candidate too, but
 * counts as no answer, so the upstream is asked next. */
static void take_public_content(struct registry_source *source)
{
    struct probe *probe = source->probe;
    bool is_from_peer = probe->upstream->next_hop.kind == NEXT_PEER;
    bool has_proof = visibility_of_reply(probe) == VISIBILITY_PUBLIC;
    source->has_tried_peers = true;
    if (source->passes_request_on) {
        source->anonymous = has_proof ? ANSWER_NEW_CONTENT : ANSWER_NOT_ASKED;
        return;
    }
    /* An answer is about the candidate, and the new content is now the candidate. */
    source->anonymous = has_proof ? ANSWER_SAME_CONTENT : ANSWER_NOT_ASKED;
    source->probe = NULL;
    source->proved_public_ns = is_from_peer ? 0 : probe->asked_ns;
    candidate_hold_reply(&source->candidate, probe);
}

static void take_anonymous_answer(struct registry_source *source)
{
    const struct request *request = source->params.request;
    const struct probe *probe = source->probe;
    struct candidate *candidate = &source->candidate;
    ASSERT(probe->params.credentials == CREDENTIALS_NONE && source->anonymous == ANSWER_NOT_ASKED);
    source->anonymous = probe->answer;
    if (probe->answer <= ANSWER_NEW_CONTENT && probe->upstream->next_hop.kind != NEXT_PEER &&
        !source->passes_request_on)
        record_anonymous_success(request);
    if (probe->answer <= ANSWER_NEW_CONTENT && path_is_tag(&target_of(source)->path) &&
        visibility_of_reply(probe) == VISIBILITY_PUBLIC) {
        struct digest digest = probe->answer == ANSWER_SAME_CONTENT
                                   ? candidate->content.digest
                                   : content_of_reply(probe->upstream, target_of(source)).digest;
        tag_history_add(request, &digest, probe->asked_ns);
    }
    if (probe->answer == ANSWER_NEW_CONTENT) {
        take_public_content(source);
    } else if (probe->answer == ANSWER_SAME_CONTENT && candidate->held_probe) {
        candidate->held_visibility = VISIBILITY_PUBLIC;
        source->proved_public_ns = probe->asked_ns;
    } else if (probe->answer == ANSWER_SAME_CONTENT) {
        listing_bind_to_body(registry_request(request), &candidate->copy.meta);
        copy_make_public(request, &candidate->copy, probe->asked_ns);
    } else if (probe->answer == ANSWER_DENIED) {
        candidate_close(candidate);
        record_anonymous_denial(probe);
    }
}

/* The login has been offered content that could not be shown to equal the public content. A small
 * anonymous reply is then stored too, since other clients will need it in an outage. A stored
 * public index also lets a later 401 or 403 show that its package has been made private. */
static void keep_anonymous_reply(struct registry_source *source)
{
    struct candidate *candidate = &source->candidate;
    const struct target *target = target_of(source);
    uint64_t length = candidate->content.length;
    bool is_small = length <= SMALL_REPLY_MAX;
    /* A "file" of another length than the login's may be a message that says to log in. */
    bool is_worth_keeping =
        target->path.class == PATH_INDEX
            ? is_small || length == LENGTH_UNKNOWN
            : is_small && length == content_of_reply(source->probe->upstream, target).length;
    if (candidate->held_probe && is_worth_keeping)
        start_in_background(source,
                            (struct background_job){.reply = &candidate->held_probe,
                                                    .proved_public_ns = source->proved_public_ns});
}

/* A private tag that a login has only resolved has no copy, so its digest is kept for an outage. */
static void record_tag_of_login(const struct registry_source *source)
{
    const struct request *request = source->params.request;
    struct digest digest = content_of_reply(source->probe->upstream, target_of(source)).digest;
    tag_forget_for_login(request);
    if (source->passes_request_on && source->anonymous != ANSWER_NEW_CONTENT)
        tag_record_for_login(request, &digest);
}

static void take_client_answer(struct registry_source *source)
{
    const struct request *request = source->params.request;
    const struct probe *probe = source->probe;
    const struct cached_copy *copy = &source->candidate.copy;
    ASSERT(probe->params.credentials == CREDENTIALS_OF_CLIENT);
    bool has_anonymous_answer =
        source->anonymous == ANSWER_SAME_CONTENT || source->anonymous == ANSWER_DENIED;
    bool gets_public_content =
        source->anonymous == ANSWER_SAME_CONTENT && probe->answer == ANSWER_SAME_CONTENT &&
        (source->candidate.held_probe || copy->proof.visibility == VISIBILITY_PUBLIC);
    source->client = probe->answer;
    if (probe->answer == ANSWER_OUTAGE)
        return;
    source->client_asked_ns = probe->asked_ns;
    if (probe->answer > ANSWER_NEW_CONTENT)
        record_client_denial(
            probe, candidate_permission_inputs(&source->candidate, request).login == LOGIN_TRUSTED);
    else if (has_anonymous_answer && !gets_public_content)
        record_name_private(request);
    if (probe->answer == ANSWER_SAME_CONTENT && copy->entry)
        record_client_success(request, copy->meta.body_id, probe->asked_ns, false);
    if (probe->answer <= ANSWER_NEW_CONTENT && path_is_tag(&target_of(source)->path))
        record_tag_of_login(source);
    if (probe->answer == ANSWER_NEW_CONTENT)
        keep_anonymous_reply(source);
}

/* Serves both SOURCE_ASKING_ANONYMOUSLY and SOURCE_ASKING_AS_CLIENT. */
static enum source_state step_asking(struct registry_source *source)
{
    struct probe *probe = source->probe;
    ASSERT(probe && !source->download && source->client == ANSWER_NOT_ASKED);
    if (probe->answer == ANSWER_NOT_ASKED)
        return source->state;
    /* No other content can have the digest of a verified copy, so none may replace that copy. */
    if (probe->answer == ANSWER_NEW_CONTENT && target_of(source)->path.class == PATH_DIGEST &&
        source->candidate.copy.entry && !source->passes_request_on)
        probe->answer = ANSWER_DENIED;
    bool has_failed = probe->answer == ANSWER_OUTAGE || probe->answer == ANSWER_REDIRECT_FAILED;
    if (source->state == SOURCE_ASKING_ANONYMOUSLY)
        take_anonymous_answer(source);
    else
        take_client_answer(source);
    return has_failed ? SOURCE_FALLING_BACK : SOURCE_DECIDING;
}

static enum source_state step_falling_back(struct registry_source *source)
{
    enum answer answer = source->client ? source->client : source->anonymous;
    ASSERT(!source->download && (answer == ANSWER_OUTAGE || answer == ANSWER_REDIRECT_FAILED));
    /* A held anonymous reply stays the candidate, unless the login is trusted with a copy. */
    if (!source->candidate.held_probe || inputs_in_outage(source).login == LOGIN_TRUSTED)
        choose_copy(source, COPY_FOR_OUTAGE);
    return SOURCE_DECIDING;
}

static void abandon_download(struct registry_source *source)
{
    upstream_close(source->download);
    source->download = NULL;
}

/* Without an ETag, only the bytes can show that a download equals a stored copy. That copy is then
 * used, so that many logins do not fill the cache with one content, and its grants stay good.
 * Returns false if there is no such copy. */
static bool replace_download_by_duplicate(struct registry_source *source)
{
    const struct request *request = source->params.request;
    struct cached_copy copy =
        copies_find_duplicate(request, download_digest(source->download), &source->download->reply);
    if (!copy.entry)
        return false;
    abandon_download(source);
    source->candidate.copy = copy;
    source->client = ANSWER_SAME_CONTENT;
    source->has_downloaded_duplicate = true;
    record_client_success(request, copy.meta.body_id, source->client_asked_ns, false);
    return true;
}

/* The owner has seen nothing of the download yet, so a stored copy can still take its place. A
 * download that was opened with START_AT_ONCE does not wait in this state. */
static enum source_state step_buffering(struct registry_source *source)
{
    struct upstream_request *download = source->download;
    ASSERT(download && !source->upstream.has_reply);
    ASSERT(!source->probe && !source->candidate.held_probe && !source->candidate.copy.entry);
    if (download->state == UPSTREAM_FAILED && !download->has_reply &&
        !download_has_wrong_digest(download)) {
        abandon_download(source);
        return assume_outage(source, source->client ? CREDENTIALS_OF_CLIENT : CREDENTIALS_NONE);
    }
    if (download->has_reply && may_download_duplicate(source) &&
        replace_download_by_duplicate(source))
        return SOURCE_DECIDING;
    upstream_copy_state(&source->upstream, download);
    if (!download->has_reply)
        return download->state == UPSTREAM_FAILED ? SOURCE_FAILED : SOURCE_BUFFERING;
    if (source->new_body_id && source->client_asked_ns)
        record_client_success(source->params.request, source->new_body_id, source->client_asked_ns,
                              source->client == ANSWER_NEW_CONTENT);
    if (source->stores_public_index && source->new_body_id &&
        (kind_of(target_of(source)->registry)->set || !download_digest(download)->algorithm))
        superseded_keep(source->params.request, download_digest(download),
                        source->download_asked_ns);
    return SOURCE_DELIVERING;
}

static void follow_download(struct registry_source *source)
{
    upstream_copy_state(&source->upstream, source->download);
    if (source->state == SOURCE_RELAYING)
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
    case SOURCE_STANDING_IN:
        return step_standing_in(source);
    case SOURCE_BUFFERING:
        return step_buffering(source);
    case SOURCE_RELAYING:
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
    if (is_asking && has_fallback(source)) {

        /* The upstream may only be slow, so a background fetch asks it again. */
        if (!source->passes_request_on)
            start_in_background(source, (struct background_job){0});
        advance_to(source, stop_waiting(source, source->probe->params.credentials));
    }
    notify_owner(source);
}

static struct span peek(struct upstream_request *upstream)
{
    struct registry_source *source = CONTAINER_OF(upstream, struct registry_source, upstream);
    ASSERT(source->state == SOURCE_DELIVERING || source->state == SOURCE_RELAYING);
    struct span data = upstream_peek(source->download);
    follow_download(source);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct registry_source *source = CONTAINER_OF(upstream, struct registry_source, upstream);
    ASSERT(source->state == SOURCE_DELIVERING || source->state == SOURCE_RELAYING);
    upstream_consume(source->download, length);
    follow_download(source);
}

/* Once the upstream has given or confirmed a public index, its superseded copy is no longer needed,
 * unless the other members of its set still are. */
static void settle_superseded(const struct registry_source *source)
{
    SCRATCH_BUFFER(folder);
    struct request *request = source->params.request;
    bool has_current = source->state == SOURCE_USE_CACHED
                           ? source->anonymous == ANSWER_SAME_CONTENT
                           : source->stores_public_index && source->upstream.state == UPSTREAM_DONE;
    if (!has_current || target_of(source)->path.class != PATH_INDEX ||
        registry_request(request)->is_for_set_completion ||
        !copies_have_content(request, OWNER_SUPERSEDED))
        return;
    if (set_find_folder(request, folder))
        set_complete(request, buffer_span(folder));
    else
        superseded_remove(request, NULL);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct registry_source *source = CONTAINER_OF(upstream, struct registry_source, upstream);
    settle_superseded(source);
    timer_stop(&source->timer);
    fallback_close(&source->fallback);
    probe_close(&source->probe);
    candidate_close(&source->candidate);
    if (source->download)
        upstream_close(source->download);
    entry_drop(&source->params.cached_entry);
    buffer_free(&upstream->interim);
    request_release(source->params.request);
    free(source);
}

/* Would the client's range be long in coming if the file were fetched from its start? */
static bool is_far_range(const struct request *request)
{
    struct ranges ranges;
    if (registry_request(request)->target.path.class == PATH_INDEX ||
        ranges_of_request(&request->head, INT64_MAX, &ranges) != RANGE_PARTS ||
        ranges.items[ranges.count - 1].start <= NEAR_START_MAX)
        return false;
    struct cached_copy copy = copies_choose(request, COPY_TO_CONFIRM_AS_CLIENT);
    bool is_stored = copy.entry && body_of(copy.entry)->state == BODY_COMPLETE;
    copy_release(&copy);
    return !is_stored;
}

/* An object is fetched whole, since only a whole can be verified. But a HEAD is passed on, and so
 * is a range if the object is too large to store, or if that part of it is far off. */
static bool is_only_passed_on(const struct upstream_params *params)
{
    const struct request *request = params->request;
    if (request->method == METHOD_HEAD && !params->as_get)
        return true;
    if (!params->may_use_stored)
        return request->bypasses_cache;
    if (params_fills_gap(params))
        return request->head.present & HAS(RANGE);
    return request->head.present & (HAS(RANGE) | CACHE_CONDITIONS) &&
           (storing_hit_for_miss(request) == UNCACHEABLE_TOO_LARGE ||
            (!params->as_get && is_far_range(request)));
}

struct upstream_request *registry_source_open(struct upstream_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    struct request *request = params->request;
    ASSERT(is_for_stored_path(registry_request(request)) && request->method <= METHOD_HEAD);
    const struct background_job *job = registry_request(request)->background_job;
    bool fills_gap = params_fills_gap(params);
    struct registry_source *source = must_allocate(sizeof *source);
    *source = (struct registry_source){.upstream.source = &operations,
                                       .state = SOURCE_OPENING,
                                       .params = *params,
                                       .passes_request_on = !job && is_only_passed_on(params),
                                       .has_client_waiting = !request->in_background && !job,
                                       .timer.fire = on_timer};
    source->params.fields = SPAN("");
    source->params.cached_entry = fills_gap ? NULL : entry_hold(params->cached_entry);
    request_retain(request);
    params->omit = source->passes_request_on ? 0 : CACHE_CONDITIONS | RANGE_FIELDS;
    machine_enter(&registry_machine, request, source->state);
    advance_to(source, step_opening(source, fills_gap));
    /* The owner may be notified only from the loop, even of a result that is there already. */
    if (source->upstream.state != UPSTREAM_AWAITING)
        timer_start(&source->timer, 0);
    return &source->upstream;
}
