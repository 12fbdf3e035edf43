#include "server/registry/source_answers.h"

#include "server/registry/access_records.h"
#include "server/registry/listing.h"
#include "server/registry/manifest_copy.h"
#include "server/registry/tag_history.h"

enum {
    SMALL_REPLY_MAX = 4 * 1024 * 1024
};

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

void source_take_anonymous_answer(struct registry_source *source)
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
        if (probe->answer == ANSWER_SAME_CONTENT && digest.algorithm)
            manifest_confirm_by_digest(request, &digest, probe->asked_ns);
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
    if (candidate->held_probe && is_worth_keeping && !probe_brings_gap(candidate->held_probe))
        source_start_in_background(
            source, (struct background_job){.reply = &candidate->held_probe,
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

void source_take_client_answer(struct registry_source *source)
{
    const struct request *request = source->params.request;
    const struct probe *probe = source->probe;
    const struct cached_copy *copy = &source->candidate.copy;
    ASSERT(probe->params.credentials == CREDENTIALS_OF_CLIENT);
    bool has_anonymous_answer =
        source->anonymous == ANSWER_SAME_CONTENT || source->anonymous == ANSWER_DENIED;
    /* A manifest is the same for all who may read it, even if no digest or ETag shows that. */
    bool gets_public_content =
        source->anonymous == ANSWER_SAME_CONTENT &&
        (probe->answer == ANSWER_SAME_CONTENT || target_of(source)->path.rule->is_manifest) &&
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
