#include "server/registry/trimmed_index.h"

#include "server/cache/stored.h"
#include "server/io/memory.h"

#include "server/registry/availability.h"
#include "server/registry/figures.h"
#include "server/registry/links.h"
#include "server/registry/synthetic_object.h"
#include "server/request/scratch.h"

struct index_trimmer {
    struct trimmer trimmer;
    struct link_context links;
};

static bool is_stored(struct trimmer *trimmer, struct span link)
{
    SCRATCH_BUFFER(text);
    const struct link_context *links = &CONTAINER_OF(trimmer, struct index_trimmer, trimmer)->links;
    struct target target = target_classify(link_target(links, link, text));
    return target.path.class > PATH_INDEX && is_available(links->request, &target);
}

/* Loads the other index that trimming needs, from the nearest folder above the request's path that
 * has one. An index type that needs none gets an empty text. */
static enum load_result load_config_text(const struct request *request, struct body_loader *loader,
                                         struct span *text)
{
    SCRATCH_BUFFER(path);
    struct target target = registry_request(request)->target;
    const char *config_path = target.path.index->config_path;
    struct cached_copy copy = {0};
    *text = SPAN("");
    if (!config_path)
        return LOAD_DONE;
    for (struct span folder = target.rest; !copy.entry && folder.length-- > 0;) {
        if (folder.data[folder.length] != '/')
            continue;
        path->length = 0;
        buffer_printf(path, "%.*s%s", SPAN_ARGS(folder), config_path);
        target.rest = buffer_span(path);
        target = target_classify(target);
        copy = available_copy(request, &target);
    }
    enum load_result result = copy.entry ? body_load(loader, &copy, text) : LOAD_FAILED;
    copy_release(&copy);
    return result;
}

/* The trimmed index has validators of its own, so that no client keeps it once the outage is over,
 * and none keeps the whole index in its place. */
static void write_head(struct buffer *out, const struct request *request,
                       const struct cached_copy *copy, struct span body)
{
    SCRATCH_HEAD(head);
    const char *sha1_field = kind_of(registry_request(request)->target.registry)->sha1_field;
    struct registry_meta meta = {.public_names = copy->meta.public_names};
    struct evp_md_ctx_st *hash = hash_begin(ALGORITHM_SHA1);
    hash_add(hash, body);
    struct digest digest = hash_end(hash);
    stored_head(copy->entry, head);
    write_status_line(out, head->status, head->reason);
    write_chosen_fields(out, head,
                        HAS(CONTENT_TYPE) | HAS(CACHE_CONTROL) | HAS(DATE) | HAS(VARY) | HAS(VIA));
    buffer_add(out, SPAN("ETag: " MADE_UP_ETAG_PREFIX));
    digest_write_hex(out, &digest);
    buffer_add(out, SPAN("\"\r\n"));
    if (sha1_field) {
        buffer_printf(out, "%s: ", sha1_field);
        digest_write_hex(out, &digest);
        buffer_add(out, SPAN("\r\n"));
    }
    /* The trimmed body gets its own id, so that recording its digests does not mark the whole index
     * as read. */
    memcpy(&meta.body_id, digest.bytes, sizeof meta.body_id);
    meta.body_id = meta.body_id >> 1 | 1;
    registry_meta_write(out, &meta);
}

enum load_result trim_index(const struct request *request, struct body_loader *loader,
                            struct cached_copy *copy)
{
    SCRATCH_BUFFER(head);
    const struct path_info *path = &registry_request(request)->target.path;
    /* Without links, a client asks for the files beside the URL that it has asked for itself. */
    struct span redirects =
        path->index->format.has_links ? stored_provenance(copy->entry).redirects : SPAN("");
    struct index_trimmer own = {.trimmer = {.is_stored = is_stored, .package = path->package},
                                .links = link_context_of(request, redirects)};
    struct span text;
    enum load_result result = load_config_text(request, loader, &own.trimmer.config_text);
    result = result == LOAD_DONE ? body_load(loader, copy, &text) : result;
    if (result != LOAD_DONE)
        return result;
    struct buffer body = {0};
    struct cached_copy trimmed = {0};
    path->index->trim(&own.trimmer, text, &body);
    if (own.trimmer.kept > 0 && own.trimmer.withheld > 0) {
        write_head(head, request, copy, buffer_span(&body));
        trimmed = synthetic_copy(copy, buffer_span(head), 200, buffer_span(&body));
    }
    if (trimmed.entry) {
        figures_count_trimming(request, "only the versions that are stored");
        copy_release(copy);
        *copy = trimmed;
    }
    buffer_free(&body);
    return LOAD_DONE;
}
