#include "server/registry/source_download.h"

#include "server/registry/access_records.h"
#include "server/registry/availability.h"
#include "server/registry/incoming_object.h"
#include "server/registry/index_set.h"
#include "server/registry/passing_on.h"
#include "server/registry/set_completion.h"
#include "server/registry/superseded.h"
#include "server/request/scratch.h"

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

/* A tag's digest, and whether an index has changed, show only at the end of the body. */
static bool needs_whole_index(const struct registry_source *source)
{
    const struct target *target = target_of(source);
    return source->params.may_use_stored &&
           (path_is_tag(&target->path) || copies_have_content(source->params.request, OWNER_NONE));
}

enum source_state source_start_download(struct registry_source *source, struct probe **probe,
                                        int64_t proved_public_ns)
{
    ASSERT(*probe && !source->download);
    /* Only a reply to an anonymous probe may ever be stored as public. */
    ASSERT(!proved_public_ns || (*probe)->params.credentials == CREDENTIALS_NONE);
    bool is_new_index =
        target_of(source)->path.class == PATH_INDEX && (*probe)->answer == ANSWER_NEW_CONTENT;
    enum download_start start = START_AT_ONCE;
    if (is_new_index && !source->passes_request_on && source_has_fallback(source))
        start = START_BUFFERED_BRIEFLY;
    else if ((may_download_duplicate(source) && !probe_brings_gap(*probe)) ||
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
                                         .notify = source->on_progress,
                                         .owner = source},
        &source->new_body_id);
    probe_close(probe);
    /* Any other probe would only keep its connection busy. */
    probe_close(&source->probe);
    candidate_close(&source->candidate);
    return SOURCE_BUFFERING;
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
    /* Another download of this login may be about to replace its copy, and keeps its grant. */
    record_client_success(request, copy.meta.body_id, source->client_asked_ns,
                          copy.owner == OWNER_THIS_LOGIN);
    return true;
}

/* An index without validators is downloaded at each use. If the bytes are those of the public copy,
 * they confirm that copy, and the grants for it stay good. Returns false if they are not. */
static bool confirm_public_duplicate(struct registry_source *source)
{
    const struct request *request = source->params.request;
    if (request->must_refetch || source->download->next_hop.kind == NEXT_PEER)
        return false;
    struct cached_copy copy =
        copies_find_duplicate(request, download_digest(source->download), &source->download->reply);
    if (!copy.entry || copy.owner != OWNER_NONE ||
        source->download->reply.present & HAS(LAST_MODIFIED) || source->download->was_redirected) {
        copy_release(&copy);
        return false;
    }
    abandon_download(source);
    copy_make_public(request, &copy, source->download_asked_ns);
    source->candidate.copy = copy;
    source->has_downloaded_duplicate = true;
    if (source->client_asked_ns)
        record_client_success(request, copy.meta.body_id, source->client_asked_ns, false);
    return true;
}

enum source_state source_step_buffering(struct registry_source *source)
{
    struct upstream_request *download = source->download;
    ASSERT(download && !source->upstream.has_reply);
    ASSERT(!source->probe && !source->candidate.held_probe && !source->candidate.copy.entry);
    if (download->state == UPSTREAM_FAILED && !download->has_reply &&
        !download_has_wrong_digest(download)) {
        abandon_download(source);
        return source_assume_outage(source,
                                    source->client ? CREDENTIALS_OF_CLIENT : CREDENTIALS_NONE);
    }
    if (download->has_reply && source->stores_public_index && confirm_public_duplicate(source))
        return SOURCE_DECIDING;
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

void source_settle_superseded(const struct registry_source *source)
{
    SCRATCH_BUFFER(folder);
    struct request *request = source->params.request;
    bool has_current = source->state == SOURCE_USE_CACHED
                           ? source->anonymous == ANSWER_SAME_CONTENT
                           : source->state == SOURCE_DELIVERING && source->stores_public_index &&
                                 source->upstream.state == UPSTREAM_DONE;
    if (!has_current || target_of(source)->path.class != PATH_INDEX ||
        registry_request(request)->is_for_set_completion)
        return;
    /* In a cluster, even a first copy may be the successor of another node's. */
    if (!copies_have_content(request, OWNER_SUPERSEDED) &&
        !(has_peers() && source->state == SOURCE_DELIVERING))
        return;
    if (index_set_find_folder(request, folder))
        index_set_start_completion(request, buffer_span(folder));
    else
        superseded_remove(request, NULL);
}
