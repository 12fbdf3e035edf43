/*
 * A kind trims a whole text at once, which takes too long for the loop, and so is done on a thread.
 * That may not look into the cache. So it works in rounds: the thread takes each link that it does
 * not know for one that is not stored, and the loop then looks those links up. The text is right
 * once none of them has turned out to be stored.
 */
#include "server/registry/trimmed_index.h"

#include <xxhash.h>

#include "server/cache/stored.h"
#include "server/io/memory.h"
#include "server/io/offload.h"
#include "server/registry/availability.h"
#include "server/registry/figures.h"
#include "server/registry/links.h"
#include "server/registry/synthetic_object.h"
#include "server/request/scratch.h"

enum {
    /* A kind asks about a version's second file once it knows of the first, which makes three. */
    ROUNDS_MAX = 4,
    LINKS_LENGTH_MAX = 64 * 1024 * 1024,
    PIECE_SIZE = 64 * 1024,
};

enum trimming_state {
    TRIMMING_LOADING,
    TRIMMING_ON_THREAD, /* the loop must touch neither the texts nor the trimmer */
    TRIMMING_LOOKING_UP,
    TRIMMING_STORING,
};

struct trimming {
    enum trimming_state state;
    struct request *request;
    struct body_loader loader; /* its `notify` is NULL once the owner has gone */
    struct offload_job job;
    struct trimmer trimmer;
    struct span text;
    unsigned rounds;

    struct buffer stored;  /* the hashes of the links that are known to be stored */
    struct buffer unknown; /* the round's other links, each ended by a line break */
    struct span unchecked; /* the rest of `unknown` */
    bool has_found_more;

    struct buffer body;
    struct evp_md_ctx_st *hash; /* in TRIMMING_ON_THREAD */
    struct digest digest;       /* of `body` */
    struct fill *fill;          /* in TRIMMING_STORING */
};

static int compare_hashes(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

static bool is_known_stored(struct trimmer *trimmer, struct span link)
{
    struct trimming *trimming = CONTAINER_OF(trimmer, struct trimming, trimmer);
    uint64_t hash = XXH3_64bits(link.data, link.length);
    if (trimming->stored.length > 0 &&
        bsearch(&hash, trimming->stored.data, trimming->stored.length / sizeof hash, sizeof hash,
                compare_hashes))
        return true;
    if (trimming->unknown.length <= LINKS_LENGTH_MAX && !span_contains(link, '\n')) {
        buffer_add(&trimming->unknown, link);
        buffer_add_char(&trimming->unknown, '\n');
    }
    return false;
}

/* Runs on a thread. */
static void trim_text(struct offload_job *job)
{
    struct trimming *trimming = CONTAINER_OF(job, struct trimming, job);
    struct trimmer *trimmer = &trimming->trimmer;
    if (trimming->stored.length > 0)
        qsort(trimming->stored.data, trimming->stored.length / sizeof(uint64_t), sizeof(uint64_t),
              compare_hashes);
    trimming->body.length = trimming->unknown.length = trimmer->kept = trimmer->withheld = 0;
    registry_request(trimming->request)
        ->target.path.index->trim(trimmer, trimming->text, &trimming->body);
    hash_add(trimming->hash, buffer_span(&trimming->body));
}

static void on_trimmed(struct offload_job *job)
{
    struct trimming *trimming = CONTAINER_OF(job, struct trimming, job);
    trimming->digest = hash_end(trimming->hash);
    trimming->state = TRIMMING_LOOKING_UP;
    trimming->unchecked = buffer_span(&trimming->unknown);
    trimming->has_found_more = false;
    if (trimming->loader.notify)
        trimming->loader.notify(trimming->loader.owner);
    else
        trimming_close(&trimming);
}

static enum load_result start_round(struct trimming *trimming)
{
    static struct offload threads = {.threads_wanted = 4};
    trimming->hash = hash_begin(ALGORITHM_SHA1);
    if (!offload_start(&threads, &trimming->job)) {
        hash_end(trimming->hash);
        return LOAD_FAILED;
    }
    trimming->state = TRIMMING_ON_THREAD;
    trimming->rounds++;
    return LOAD_PENDING;
}

/* Returns false if the time is up. */
static bool look_up_links(struct trimming *trimming, const struct cached_copy *copy)
{
    SCRATCH_BUFFER(text);
    const struct request *request = trimming->request;
    /* Without links, a client asks for the files beside the URL that it has asked for itself. */
    bool has_links = registry_request(request)->target.path.index->format.has_links;
    struct link_context links =
        link_context_of(request, has_links ? stored_provenance(copy->entry).redirects : SPAN(""));
    while (trimming->unchecked.length > 0) {
        if (!body_loader_has_time(&trimming->loader))
            return false;
        struct span link = span_cut(&trimming->unchecked, '\n');
        struct target target = target_classify(link_target(&links, link, text));
        if (target.path.class <= PATH_INDEX || !is_available(request, &target))
            continue;
        uint64_t hash = XXH3_64bits(link.data, link.length);
        const void *bytes = &hash;
        buffer_add(&trimming->stored, (struct span){bytes, sizeof hash});
        trimming->has_found_more = true;
    }
    return true;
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
                       const struct cached_copy *copy, struct digest digest)
{
    SCRATCH_HEAD(head);
    const char *sha1_field = kind_of(registry_request(request)->target.registry)->sha1_field;
    struct registry_meta meta = {.public_names = copy->meta.public_names};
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

static enum load_result store_body(struct trimming *trimming, struct cached_copy *copy)
{
    struct fill *fill = trimming->fill;
    while (fill->body->filled < trimming->body.length) {
        if (!body_loader_has_time(&trimming->loader))
            return LOAD_PENDING;
        struct span rest =
            span_after(buffer_span(&trimming->body), size_in_memory(fill->body->filled));
        struct span piece = span_at_most(rest, PIECE_SIZE);
        if (fill_append(fill, bytes_of(piece)) < piece.length)
            return LOAD_DONE;
    }
    struct cached_copy trimmed = synthetic_copy_finish(&trimming->fill, copy);
    figures_count_trimming(trimming->request, "only the versions that are stored");
    copy_release(copy);
    *copy = trimmed;
    return LOAD_DONE;
}

static enum load_result end_round(struct trimming *trimming, struct cached_copy *copy)
{
    SCRATCH_BUFFER(head);
    if (trimming->unknown.length > LINKS_LENGTH_MAX)
        return LOAD_FAILED;
    if (!look_up_links(trimming, copy))
        return LOAD_PENDING;
    if (trimming->has_found_more && trimming->rounds < ROUNDS_MAX)
        return start_round(trimming);
    if (trimming->trimmer.kept == 0 || trimming->trimmer.withheld == 0)
        return LOAD_DONE;
    write_head(head, trimming->request, copy, trimming->digest);
    trimming->fill = synthetic_copy_begin(copy, buffer_span(head), 200, trimming->body.length);
    trimming->state = TRIMMING_STORING;
    return trimming->fill ? store_body(trimming, copy) : LOAD_DONE;
}

enum load_result trim_index(struct trimming *trimming, struct cached_copy *copy)
{
    enum load_result result;
    switch (trimming->state) {
    case TRIMMING_LOADING:
        result =
            load_config_text(trimming->request, &trimming->loader, &trimming->trimmer.config_text);
        result = result == LOAD_DONE ? body_load(&trimming->loader, copy, &trimming->text) : result;
        return result == LOAD_DONE ? start_round(trimming) : result;
    case TRIMMING_ON_THREAD:
        return LOAD_PENDING;
    case TRIMMING_LOOKING_UP:
        return end_round(trimming, copy);
    case TRIMMING_STORING:
        return store_body(trimming, copy);
    }
    UNREACHABLE();
}

struct trimming *trimming_new(struct request *request, void (*notify)(void *owner), void *owner)
{
    struct trimming *trimming = must_allocate(sizeof *trimming);
    *trimming =
        (struct trimming){.request = request_retain(request),
                          .loader = {.notify = notify, .owner = owner},
                          .job = {.work = trim_text, .done = on_trimmed},
                          .trimmer = {.is_stored = is_known_stored,
                                      .package = registry_request(request)->target.path.package}};
    return trimming;
}

void trimming_close(struct trimming **closed)
{
    struct trimming *trimming = *closed;
    *closed = NULL;
    if (!trimming)
        return;
    if (trimming->state == TRIMMING_ON_THREAD) {
        trimming->loader.notify = NULL;
        return;
    }
    synthetic_copy_abandon(&trimming->fill);
    body_loader_close(&trimming->loader);
    buffer_free(&trimming->stored);
    buffer_free(&trimming->unknown);
    buffer_free(&trimming->body);
    request_release(trimming->request);
    free(trimming);
}
