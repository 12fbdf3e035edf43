#include "server/registry/image_choice.h"

#include "server/cache/stored.h"

#include "server/registry/availability.h"
#include "server/registry/figures.h"
#include "server/registry/links.h"
#include "server/registry/stored_head.h"
#include "server/registry/synthetic_object.h"
#include "server/registry/tag_history.h"
#include "server/request/scratch.h"

enum {
    /* A manifest scores this for each platform whose layers are all stored. Another node's manifest
     * cannot be read here, so it scores less, and that node's own answer may win. */
    SCORE_OF_WHOLE = 1000,
    SCORE_OF_UNREAD = 1,
    DEPTH_MAX = 2 /* how many lists may lie within each other */
};

/* The state of a walk over the parts of one manifest. */
struct part_count {
    const struct request *request;
    struct body_loader *loader;
    unsigned depth;
    bool is_pending;
    bool is_list, lacks_layer;
    unsigned score;
};

static void count_part(void *context, struct span link, bool is_manifest);

/* Returns the manifest's score. Sets `outer->is_pending` if that is not
 * known yet. */
static unsigned score_of(struct part_count *outer, const struct cached_copy *manifest)
{
    struct part_count count = {
        .request = outer->request, .loader = outer->loader, .depth = outer->depth + 1};
    struct span text;
    enum load_result result = body_load(outer->loader, manifest, &text);
    if (result == LOAD_DONE)
        kind_of(registry_request(outer->request)->target.registry)
            ->visit_parts(text, count_part, &count);
    outer->is_pending |= result == LOAD_PENDING || count.is_pending;
    if (count.is_list)
        return count.score;
    return result == LOAD_DONE && !count.lacks_layer ? SCORE_OF_WHOLE : 0;
}

static void count_part(void *context, struct span link, bool is_manifest)
{
    SCRATCH_BUFFER(text);
    struct part_count *count = context;
    struct link_context links = link_context_of(count->request, SPAN(""));
    struct target target = target_classify(link_target(&links, link, text));
    count->is_list |= is_manifest;
    if (count->is_pending || (is_manifest && count->depth > DEPTH_MAX) ||
        target.path.class != PATH_DIGEST)
        return;
    if (!is_manifest) {
        count->lacks_layer |= !is_available(count->request, &target);
        return;
    }
    struct cached_copy copy = available_copy(count->request, &target);

    if (copy.entry)
        count->score += score_of(count, &copy);
    else if (is_available_elsewhere(&target))
        count->score += SCORE_OF_UNREAD;
    copy_release(&copy);
}

struct search {
    struct part_count count;
    const struct cached_copy *own; /* under the tag's key */
    bool trusts_login;
    bool has_considered_own, has_best;
    bool skips_newer; /* a newer manifest than the best is stored, and is less whole */
    unsigned best_score;
    struct digest best_digest;
    struct cached_copy best; /* none for the tag's own copy, and for another node's manifest */
};

static bool is_accepted(const struct request *request, const struct cached_copy *manifest)
{
    SCRATCH_HEAD(head);
    struct span type = head_value(stored_head(manifest->entry, head), FIELD_CONTENT_TYPE);
    return !type.data || acceptance_of(&request->head, type) != NOT_ACCEPTED;
}

static bool is_own_manifest(const struct search *search, const struct digest *digest)
{
    const struct cached_copy *own = search->own;
    return own->entry && own->owner != OWNER_TAG_HISTORY &&
           (!digest->algorithm || digests_agree(&own->meta.digest, digest));
}

/* Manifests are considered from the newest on. An empty `digest` stands for the tag's own copy. */
static void consider(struct search *search, struct digest digest)
{
    SCRATCH_BUFFER(text);
    const struct request *request = search->count.request;
    struct cached_copy copy = {0};
    unsigned score = SCORE_OF_UNREAD;
    if (is_own_manifest(search, &digest)) {
        search->has_considered_own = true;
        score = score_of(&search->count, search->own);
    } else if (digest.algorithm) {
        struct target target = tag_manifest_target(request, &digest, text);
        copy = available_copy(request, &target);
        bool is_allowed = search->trusts_login || copy.proof.visibility != VISIBILITY_PRIVATE;
        if (copy.entry ? !is_allowed || !is_accepted(request, &copy)
                       : !search->own->entry || !is_available_elsewhere(&target)) {
            copy_release(&copy);
            return;
        }
        score = copy.entry ? score_of(&search->count, &copy) : score;
    } else {
        return;
    }
    if (!search->has_best || score > search->best_score) {
        struct cached_copy worse = search->best;
        search->skips_newer = search->has_best;
        search->has_best = true;
        search->best_score = score;
        search->best_digest = digest;
        search->best = copy;
        copy = worse;
    }
    copy_release(&copy);
}

/* The manifest's own head says that it never changes, which must not be said of the tag. */
static struct cached_copy answer_with_manifest(const struct request *request,
                                               struct body_loader *loader,
                                               const struct cached_copy *manifest,
                                               const struct cached_copy *own)
{
    SCRATCH_HEAD(head);
    SCRATCH_BUFFER(text);

    const struct registry_request *state = registry_request(request);
    struct registry_meta meta = manifest->meta;
    struct span body;
    if (body_load(loader, manifest, &body) != LOAD_DONE)
        return (struct cached_copy){0};
    bool is_public = own->entry && own->proof.visibility != VISIBILITY_PRIVATE &&
                     manifest->proof.visibility != VISIBILITY_PRIVATE;
    meta.public_names = is_public ? own->meta.public_names : SPAN("");
    stored_head_write(text,
                      &(struct stored_head_params){.reply = stored_head(manifest->entry, head),
                                                   .url = &request->url,
                                                   .target = &state->target,
                                                   .meta = &meta});
    return synthetic_copy(is_public ? own : manifest, buffer_span(text), 200, body);
}

/* The request for the manifest by its digest finds the node that has it. */
static struct cached_copy answer_with_redirect(const struct request *request,
                                               const struct digest *digest,
                                               const struct cached_copy *own)
{
    SCRATCH_BUFFER(path);
    SCRATCH_BUFFER(head);
    struct target target = tag_manifest_target(request, digest, path);
    buffer_add(head,
               SPAN("HTTP/1.1 307 Temporary Redirect\r\nCache-Control: max-age=0\r\nLocation: "));
    target_write_url(head, &target);
    buffer_add(head, SPAN("\r\n"));
    registry_meta_write(head, &(struct registry_meta){.body_id = own->meta.body_id,
                                                      .public_names = own->meta.public_names});
    return synthetic_copy(own, buffer_span(head), 307, SPAN(""));
}

bool image_choose(const struct request *request, struct body_loader *loader,
                  struct cached_copy *copy, bool trusts_login, uint64_t *merit)
{
    struct search search = {
        .count = {.request = request, .loader = loader}, .own = copy, .trusts_login = trusts_login};
    struct digest for_login = trusts_login ? tag_digest_for_login(request) : (struct digest){0};
    struct cached_copy history = copies_choose(request, COPY_TAG_HISTORY);
    if (for_login.algorithm)
        consider(&search, for_login);
    /* The public history says nothing about what a login's private tag points to. */
    bool uses_history = copy->entry && copy->proof.visibility != VISIBILITY_PRIVATE &&
                        history.proof.visibility != VISIBILITY_PRIVATE;
    for (struct span rest = history.meta.history; uses_history && rest.length > 0;)
        consider(&search, digest_from_hex(span_cut(&rest, '.')));
    if (!search.has_considered_own)
        consider(&search, (struct digest){0});
    bool is_pending = search.count.is_pending;
    if (!is_pending && !(search.has_best && is_own_manifest(&search, &search.best_digest))) {
        struct cached_copy answer = {0};
        if (search.has_best)
            answer = search.best.entry ? answer_with_manifest(request, loader, &search.best, copy)
                                       : answer_with_redirect(request, &search.best_digest, copy);
        copy_release(copy);
        *copy = answer;
    }
    if (!is_pending && copy->entry && search.skips_newer)
        figures_count_trimming(request, "an older image, whose layers are stored");
    copy_release(&search.best);
    copy_release(&history);
    /* Of two images that are whole for as many platforms, one that the tag still points to is
     * better. */
    unsigned platforms = search.best_score / SCORE_OF_WHOLE;
    *merit = platforms > 0 ? 2 * platforms + !search.skips_newer : search.best_score > 0;
    return !is_pending;
}
