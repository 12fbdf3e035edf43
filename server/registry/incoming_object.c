/* Decides whether the upstream's reply is stored, and under what head. */
#include "server/registry/incoming_object.h"

#include "server/registry/candidate.h"
#include "server/registry/listing.h"
#include "server/registry/stored_head.h"

/* A 404 is stored too, since a client needs the same answer in an outage. But it
 * never takes the place of content, nor crowds out another login's. */
static bool is_to_be_stored(const struct probe *probe)
{
    const struct request *request = probe->params.request;
    const struct path_info *path = &registry_request(request)->target.path;
    enum denial denial = denial_of(probe->upstream, path);
    if (probe->params.passes_request_on || probe->answer > ANSWER_DENIED)
        return false;
    if (probe->answer == ANSWER_NEW_CONTENT)
        return true;
    if (path->class == PATH_DIGEST || copies_have_content(request, OWNER_NONE))
        return false;
    if (probe->params.credentials == CREDENTIALS_NONE)
        return denial == DENIAL_ABSENT;
    return denial == DENIAL_ABSENT && !copies_have_content(request, OWNER_OTHER_LOGIN);
}

struct upstream_request *incoming_object_open(const struct incoming_object_params *params,
                                              uint64_t *body_id)
{
    struct probe *probe = params->probe;
    const struct request *request = probe->params.request;
    const struct registry_request *state = registry_request(request);
    const struct path_info *path = &state->target.path;
    struct buffer names = {0};
    struct buffer head = {0};
    struct digest expected = digest_to_verify(probe);
    bool is_enforced = !kind_of(state->target.registry)->digests_are_advisory;
    struct registry_meta meta = {.digest = is_enforced ? expected : (struct digest){0},
                                 .public_names = peer_meta_of(probe->upstream).public_names};
    if (params->proved_public_ns) {
        public_names_write_with(&names, SPAN(""), path, params->proved_public_ns);
        meta.public_names = buffer_span(&names);
    }
    bool is_private = meta.public_names.length == 0;
    if (is_to_be_stored(probe)) {
        meta.body_id = registry_meta_new_body_id();
        meta.varies_by_login = is_private && reply_varies_by_login(&probe->upstream->reply);
        listing_bind_to_body(state, &meta);
        stored_head_write(
            &head, &(struct stored_head_params){.reply = &probe->upstream->reply,
                                                .url = &request->url,
                                                .target = &state->target,
                                                .meta = &meta,
                                                .is_only_relayed = params->is_only_relayed,
                                                .varies_by_accept = path->index->varies_by_accept ||
                                                                    state->has_narrow_accept});
    }
    struct upstream_request *upstream =
        download_open(&(struct download_params){.probe = probe,
                                                .stored_head = buffer_span(&head),
                                                .expected = expected,
                                                .start = params->start,
                                                .notify = params->notify,
                                                .owner = params->owner});
    upstream->keeps_other_variants =
        (is_private && path->class != PATH_DIGEST) || state->has_narrow_accept;
    *body_id = meta.body_id;
    buffer_free(&names);
    buffer_free(&head);
    return upstream;
}
