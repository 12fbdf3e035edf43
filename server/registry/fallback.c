#include "server/registry/fallback.h"

#include "server/io/memory.h"
#include "server/registry/access_records.h"
#include "server/registry/availability.h"
#include "server/registry/image_choice.h"
#include "server/registry/listing.h"
#include "server/request/scratch.h"

static void on_loaded(void *owner);

static void end_fitting(struct fallback *fallback)
{
    trimming_close(&fallback->trimming);
    index_set_end_review(&fallback->review);
    buffer_free(&fallback->review.missing_url);
    body_loader_close(&fallback->loader);
}

/* While the new set is not whole, the old one stands in. But a list whose digest is known, from the
 * signed index that has just been served, is chosen by that. Returns false while the loader is
 * busy. */
static bool fit_to_set(struct fallback *fallback)
{
    SCRATCH_BUFFER(folder);
    const struct request *request = fallback->params.request;
    const struct registry_request *state = registry_request(request);
    struct cached_copy *copy = &fallback->params.copy;
    if (copy->proof.visibility == VISIBILITY_PRIVATE)
        return true;
    struct cached_copy old = copies_choose(request, COPY_SUPERSEDED);
    bool has_old = old.entry && old.proof.visibility != VISIBILITY_PRIVATE;
    enum digest_match match = listing_match_in_outage(state, &copy->meta);
    bool uses_old = has_old && match != DIGEST_MATCHES &&
                    listing_match_in_outage(state, &old.meta) == DIGEST_MATCHES;
    struct set_review *review = &fallback->review;
    enum set_state set_state = SET_WHOLE;
    if (match == DIGEST_MATCHES || uses_old) {
        fallback->merit = SET_MERIT_MAX;
    } else if ((has_old || has_peers()) && index_set_find_folder(request, folder)) {
        review->folder = buffer_span(folder);
        set_state = index_set_review(review);
        if (set_state != SET_PENDING && !index_set_rate(review, set_state, &fallback->merit))
            set_state = SET_PENDING;
        uses_old = has_old && set_state != SET_WHOLE && set_state != SET_PENDING;
        fallback->merit = match == DIGEST_DIFFERS ? 0 : fallback->merit;
    }
    copy_release(uses_old ? copy : &old);
    *copy = uses_old ? old : *copy;
    return set_state != SET_PENDING;
}

/* Returns false while the loader is busy. */
static bool fit_copy(struct fallback *fallback)
{
    const struct request *request = fallback->params.request;
    const struct target *target = &registry_request(request)->target;
    struct cached_copy *copy = &fallback->params.copy;
    if (target->path.class != PATH_INDEX || (copy->entry && copy->entry->meta.status != 200))
        return true;
    if (path_is_tag(&target->path))
        return image_choose(request, &fallback->loader, copy, fallback->params.trusts_login,
                            &fallback->merit);
    if (copy->entry && target->path.index->trim) {
        if (!fallback->trimming)
            fallback->trimming = trimming_new(fallback->params.request, on_loaded, fallback);
        enum load_result result = trim_index(fallback->trimming, copy);
        fallback->merit = result == LOAD_DONE;
        return result != LOAD_PENDING;
    }
    return !copy->entry || !kind_of(target->registry)->set || fit_to_set(fallback);
}

static enum fallback_state own_result(const struct fallback *fallback)
{
    registry_request(fallback->params.request)->merit = fallback->merit;
    return fallback->params.copy.entry ? FALLBACK_COPY : FALLBACK_NONE;
}

static bool is_peer_reply_better(const struct fallback *fallback)
{
    const struct registry_request *state = registry_request(fallback->params.request);
    const struct upstream_request *peer = fallback->peer_request;
    const struct entry *own = fallback->params.copy.entry;
    if (!peer->has_reply)
        return false;
    struct registry_meta meta = registry_meta_read(buffer_span(&peer->reply.text));
    bool is_content = peer->reply.status < 400;
    struct public_proof proof = visibility_of(&meta, &state->package);
    bool is_overruled = is_overruled_by_denial(fallback->params.request, &proof);
    /* An anonymous 404 says nothing of what a login would get. */
    if (proof.visibility == VISIBILITY_PRIVATE || is_overruled || (!is_content && state->login_id))
        return false;
    if (!own || !is_content)
        return !own;
    uint64_t merit = merit_of_reply(&peer->reply);
    return merit != fallback->merit && own->meta.status != 404
               ? merit > fallback->merit
               : peer->provenance.age.born_ms > own->meta.born_ms;
}

static void on_peer_reply(void *owner)
{
    struct fallback *fallback = owner;
    if (fallback->state != FALLBACK_ASKING_PEERS ||
        fallback->peer_request->state == UPSTREAM_AWAITING)
        return;
    fallback->state = is_peer_reply_better(fallback) ? FALLBACK_PEER_REPLY : own_result(fallback);
    fallback->params.notify(fallback->params.owner);
}

static enum fallback_state step_fitting(struct fallback *fallback)
{
    struct request *request = fallback->params.request;
    const struct target *target = &registry_request(request)->target;
    const struct cached_copy *copy = &fallback->params.copy;
    if (!fit_copy(fallback))
        return FALLBACK_FITTING;
    end_fitting(fallback);
    /* A file is the same everywhere, and no node has another's private copy. */
    bool may_be_bettered = !copy->entry || (target->path.class == PATH_INDEX &&
                                            copy->proof.visibility != VISIBILITY_PRIVATE);
    if (!fallback->params.may_ask_peers || !may_be_bettered)
        return own_result(fallback);
    fallback->peer_request =
        authorized_request_open(&(struct authorized_params){.request = request,
                                                            .server = target->server,
                                                            .method = AUTHORIZED_AS_CLIENT_SENT,
                                                            .peer_use = PEERS_ONLY,
                                                            .notify = on_peer_reply,
                                                            .owner = fallback});
    return FALLBACK_ASKING_PEERS;
}

static void on_loaded(void *owner)
{
    struct fallback *fallback = owner;
    ASSERT(fallback->state == FALLBACK_FITTING);
    fallback->state = step_fitting(fallback);
    if (fallback->state > FALLBACK_ASKING_PEERS)
        fallback->params.notify(fallback->params.owner);
}

struct fallback *fallback_start(const struct fallback_params *params)
{
    struct fallback *fallback = must_allocate(sizeof *fallback);
    *fallback =
        (struct fallback){.params = *params,
                          .loader = {.notify = on_loaded, .owner = fallback},
                          .review = {.request = params->request, .loader = &fallback->loader}};
    fallback->state = step_fitting(fallback);
    return fallback;
}

void fallback_close(struct fallback **fallback)
{
    if (!*fallback)
        return;
    if ((*fallback)->peer_request)
        upstream_close((*fallback)->peer_request);
    end_fitting(*fallback);
    copy_release(&(*fallback)->params.copy);
    free(*fallback);
    *fallback = NULL;
}
