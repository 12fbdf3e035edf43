/* Holds a candidate, and describes it for probes and for permission_decide(). */
#include "server/registry/candidate.h"

#include "server/cache/stored.h"
#include "server/registry/access_records.h"
#include "server/registry/freshness.h"
#include "server/registry/listing.h"

static void release_content(struct candidate *candidate)
{
    copy_release(&candidate->copy);
    probe_close(&candidate->held_probe);
}

void candidate_choose_copy(struct candidate *candidate, const struct request *request,
                           enum copy_purpose purpose)
{
    release_content(candidate);
    candidate->copy = copies_choose(request, purpose);
}

struct registry_meta peer_meta_of(const struct upstream_request *upstream)
{
    return upstream->next_hop.kind == NEXT_PEER
               ? registry_meta_read(buffer_span(&upstream->reply.text))
               : (struct registry_meta){0};
}

enum visibility visibility_of_reply(const struct probe *probe)
{
    const struct target *target = &registry_request(probe->params.request)->package;
    struct registry_meta meta = peer_meta_of(probe->upstream);
    if (probe->upstream->next_hop.kind != NEXT_PEER)
        return VISIBILITY_PUBLIC;
    struct public_proof proof = visibility_of(&meta, target);
    return is_overruled_by_denial(probe->params.request, &proof) ? VISIBILITY_PRIVATE
                                                                 : proof.visibility;
}

struct digest digest_to_verify(const struct probe *probe)
{
    const struct request *request = probe->params.request;
    const struct registry_request *state = registry_request(request);
    const struct target *target = &state->target;
    const struct head *reply = &probe->upstream->reply;
    bool has_body = probe->method != PROBE_AS_CLIENT_SENT || request->method == METHOD_GET;
    /* An index lists the digest of a file, and not of a coding that the server has put on it. */
    bool is_coded = target->path.class != PATH_DIGEST && reply->present & HAS(CONTENT_ENCODING);
    bool brings_gap = probe_brings_gap(probe);
    if ((reply->status != 200 && !brings_gap) || !has_body || is_coded)
        return (struct digest){0};
    struct digest listed = listing_expected_digest(state);
    if (listed.algorithm)
        return listed;
    /* The index that listed a partial file may not have been read since the server started. */
    return brings_gap && probe->params.partial->meta.digest.algorithm
               ? probe->params.partial->meta.digest
               : content_of_reply(probe->upstream, target).digest;
}

void candidate_hold_reply(struct candidate *candidate, struct probe *probe)
{
    ASSERT(probe->answer == ANSWER_NEW_CONTENT && probe->params.credentials == CREDENTIALS_NONE);
    release_content(candidate);
    candidate->held_probe = probe;
    candidate->held_visibility = visibility_of_reply(probe);
}

void candidate_close(struct candidate *candidate)
{
    release_content(candidate);
    head_free(&candidate->copy_head);
}

/* A mistake about a private copy would leak it, so a client that has not had the copy before needs
 * stronger evidence than one that has. */
static enum evidence evidence_for(const struct cached_copy *copy, const struct path_info *path,
                                  enum credential_source credentials)
{
    enum visibility visibility = copy->proof.visibility;
    bool is_own = credentials == CREDENTIALS_OF_CLIENT &&
                  (copy->owner == OWNER_THIS_LOGIN || copy->is_granted);
    if (path->class == PATH_DIGEST)
        return EVIDENCE_DIGEST;
    if (path->class == PATH_FILE)
        return is_own || visibility != VISIBILITY_PRIVATE ? EVIDENCE_DATE : EVIDENCE_ETAG;
    if (copy->meta.varies_by_login && !is_own)
        return EVIDENCE_DIGEST;
    /* An index has one date for all logins, whatever each of them is shown. */
    return credentials == CREDENTIALS_NONE && visibility == VISIBILITY_PUBLIC ? EVIDENCE_DATE
                                                                              : EVIDENCE_ETAG;
}

const struct content_info *candidate_content(struct candidate *candidate,
                                             const struct request *request,
                                             enum credential_source credentials)
{
    const struct registry_request *state = registry_request(request);
    const struct path_info *path = &state->target.path;
    const struct cached_copy *copy = &candidate->copy;
    if (candidate->held_probe) {
        candidate->content = content_of_reply(candidate->held_probe->upstream, &state->target);
        candidate->content.evidence = path->class == PATH_FILE ? EVIDENCE_DATE : EVIDENCE_ETAG;
        candidate->content.is_public = candidate->held_visibility == VISIBILITY_PUBLIC;
        /* The body will be refused if it turns out to have any other digest. */
        candidate->content.has_listed_digest =
            !kind_of(state->target.registry)->digests_are_advisory &&
            digest_to_verify(candidate->held_probe).algorithm != ALGORITHM_NONE;
        return &candidate->content;
    }
    if (!copy->entry)
        return NULL;
    enum digest_match match = listing_match(state, &copy->meta);
    candidate->content = (struct content_info){
        .evidence = match == DIGEST_DIFFERS ? EVIDENCE_NONE : evidence_for(copy, path, credentials),
        .head = stored_head(copy->entry, &candidate->copy_head),
        .length = stored_length(copy->entry),
        .redirects = stored_provenance(copy->entry).redirects,
        .digest = copy->meta.digest,
        .has_listed_digest = match == DIGEST_MATCHES,
        .is_public = copy->proof.visibility == VISIBILITY_PUBLIC};
    return &candidate->content;
}

struct permission_inputs candidate_permission_inputs(const struct candidate *candidate,
                                                     const struct request *request)
{
    struct permission_inputs inputs = permission_inputs_of_copy(request, &candidate->copy);
    if (candidate->held_probe) {
        ASSERT(!candidate->copy.entry);
        inputs.visibility = candidate->held_visibility;
        /* The body has yet to be verified, and a redirect may have led to a login page. */
        inputs.may_differ_by_login |= candidate->held_probe->upstream->was_redirected;
    }
    return inputs;
}
