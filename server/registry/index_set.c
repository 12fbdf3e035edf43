#include "server/registry/index_set.h"

#include "server/io/memory.h"
#include "server/registry/availability.h"
#include "server/registry/superseded.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

/* A folder's lists are no longer kept up once no client has asked for any of them for this long. */
#define IN_USE_MS (INT64_C(7) * 24 * 3600 * 1000)

static const struct set_type *type_of(const struct request *request)
{
    return kind_of(registry_request(request)->target.registry)->set;
}

/* Returns the classified target of `path`, which is relative to `folder` and then `root`. The
 * target points into `text`. */
static struct target target_in(const struct request *request, struct span folder, const char *root,
                               struct span path, struct buffer *text)
{
    SCRATCH_BUFFER(link);
    struct link_context links = link_context_of(request, SPAN(""));
    buffer_printf(link, "%s%.*s", root, SPAN_ARGS(path));
    if (path_has_dot_dot(path) || url_parse(folder, &links.base))
        return (struct target){.path = path_ordinary()};
    return target_classify(link_target(&links, buffer_span(link), text));
}

/* Returns a copy with content that is not private, or none. */
static struct cached_copy public_copy(const struct request *request, const struct target *target,
                                      enum copy_purpose purpose)
{
    struct cached_copy copy = {0};
    if (path_is_stored(&target->path))
        copy = copies_choose_at(request, target, purpose);
    if (copy.entry &&
        (copy.entry->meta.status != 200 || copy.proof.visibility == VISIBILITY_PRIVATE))
        copy_release(&copy);
    return copy;
}

static bool has_copy(const struct request *request, const struct target *target,
                     enum copy_purpose purpose)
{
    struct cached_copy copy = public_copy(request, target, purpose);
    bool is_found = copy.entry != NULL;
    copy_release(&copy);
    return is_found;
}

bool index_set_find_folder(const struct request *request, struct buffer *folder)
{
    SCRATCH_BUFFER(text);
    const struct target *own = &registry_request(request)->target;
    if (!type_of(request) || own->path.class != PATH_INDEX || span_contains(own->rest, '?'))
        return false;
    target_write_url(folder, own);
    for (size_t least = folder->length - own->rest.length; folder->length > least;
         folder->length--) {
        for (const char *const *name = type_of(request)->signed_indexes;
             folder->data[folder->length - 1] == '/' && *name; name++) {
            struct target target =
                target_in(request, buffer_span(folder), "./", span_from(*name), text);
            if (has_copy(request, &target, COPY_CURRENT) ||
                has_copy(request, &target, COPY_SUPERSEDED))
                return true;
        }
    }
    return false;
}

/* A list's folder is the same whether the list is asked for by name or by digest. */
static uint64_t subject_of_folder(const struct target *target)
{
    struct span folder = target->rest;
    const char *by_hash = memmem(folder.data, folder.length, "/by-hash/", strlen("/by-hash/"));
    folder.length = by_hash ? (size_t)(by_hash - folder.data) + 1 : span_find(folder, '?');
    while (folder.length > 0 && folder.data[folder.length - 1] != '/')
        folder.length--;
    return record_subject(folder, target->registry->upstream_hash);
}

void index_set_record_use(const struct request *request)
{
    const struct target *target = &registry_request(request)->target;
    if (type_of(request) && target->path.class != PATH_FILE)
        record_write(RECORD_FOLDER_USED, subject_of_folder(target), NULL);
}

/* The records of use are lost at a restart, so every folder counts as in use for a while after one.
 */
static bool is_in_use(const struct target *target)
{
    return record_read(RECORD_FOLDER_USED, subject_of_folder(target)).age_ms < IN_USE_MS ||
           (clock_ns() - records_began_ns()) / 1000000 < IN_USE_MS;
}

/* Returns the name of the top folder's file with this number, or NULL after the last. */
static const char *top_file(const struct set_type *type, size_t number)
{
    size_t count = 0;
    while (type->signed_indexes[count])
        count++;
    return number < count ? type->signed_indexes[number] : type->signatures[number - count];
}

bool index_set_has_list(const struct request *request)
{
    SCRATCH_BUFFER(folder);
    SCRATCH_BUFFER(url);
    const char *name;
    if (!index_set_find_folder(request, folder))
        return false;
    target_write_url(url, &registry_request(request)->target);
    for (size_t i = 0; (name = top_file(type_of(request), i)); i++)
        if (span_equals(span_after(buffer_span(url), folder->length), span_from(name)))
            return false;
    return true;
}

static void set_missing(struct set_review *review, const struct target *target,
                        struct digest digest)
{
    review->missing_url.length = 0;
    target_write_url(&review->missing_url, target);
    review->missing_digest = digest;
}

/* Returns when a top file other than number `except` last changed, or INT64_MIN. The proof of a
 * superseded copy dates from that change. */
static int64_t last_change_ns(const struct set_review *review, size_t except)
{
    SCRATCH_BUFFER(text);
    int64_t latest_ns = INT64_MIN;
    const char *name;
    for (size_t i = 0; (name = top_file(type_of(review->request), i)); i++) {
        struct target target =
            target_in(review->request, review->folder, "./", span_from(name), text);
        struct cached_copy old = public_copy(review->request, &target, COPY_SUPERSEDED);
        if (i != except && old.entry && old.proof.proved_ns > latest_ns)
            latest_ns = old.proof.proved_ns;
        copy_release(&old);
    }
    return latest_ns;
}

static bool lacks_top_file(struct set_review *review)
{
    SCRATCH_BUFFER(text);
    const char *name;
    for (size_t i = 0; (name = top_file(type_of(review->request), i)); i++) {
        struct target target =
            target_in(review->request, review->folder, "./", span_from(name), text);
        struct cached_copy copy = public_copy(review->request, &target, COPY_CURRENT);
        bool is_missing =
            copy.entry ? !copy_is_whole(&copy) || copy.proof.proved_ns < last_change_ns(review, i)
                       : has_copy(review->request, &target, COPY_SUPERSEDED);
        copy_release(&copy);
        if (is_missing) {
            set_missing(review, &target, (struct digest){0});
            return true;
        }
    }
    return false;
}

enum index_pass {
    PASS_OLD_INDEX, /* notes the lists that were stored under a path with their digest */
    PASS_NEW_INDEX, /* looks for a list that is missing */
    PASS_COUNT_OLD, /* these two count the lists that are stored */
    PASS_COUNT_NEW,
    PASS_CLEAN_UP, /* removes the lists' superseded copies */
};

struct signed_index_reader {
    struct index_reader reader;
    struct set_review *review;
    enum index_pass pass;
    struct buffer stored_stems; /* what PASS_OLD_INDEX has noted, as write_stem() writes it */
    bool lacks_list;
    uint64_t stored_lists;
    int64_t born_ms; /* of the youngest signed index that has been read, or INT64_MIN */

    /* The reader stops when its time is up, and goes on from here. */
    unsigned passes_done; /* a bit for each */
    size_t index_number;  /* within the type's `signed_indexes` */
    struct span unread;   /* of that index; `data` is NULL until it has been loaded */
    int64_t changed_ns;   /* last_change_ns() as of the start */
    enum set_state result;
};

/* Writes what stays the same of a list from one version to the next, between line breaks. That is
 * its path, without a digest at the start of the file's name, and the digest's algorithm. */
static void write_stem(struct buffer *out, const struct listed_file *list)
{
    struct span name = list->name;
    while (span_contains(name, '/'))
        span_cut(&name, '/');
    struct span folder = span_first(list->name, list->name.length - name.length);
    struct span rest = name;
    name = digest_from_hex(span_cut(&rest, '-')).algorithm ? rest : name;
    buffer_printf(out, "\n%.*s%.*s %u\n", SPAN_ARGS(folder), SPAN_ARGS(name),
                  list->digest.algorithm);
}

static struct digest digest_of(const struct cached_copy *copy)
{
    return copy->meta.digest.algorithm
               ? copy->meta.digest
               : record_read(RECORD_COMPUTED_DIGEST, copy->meta.body_id).digest;
}

/* Is a copy stored under the list's name that is not known to have another digest? */
static bool has_by_name(const struct request *request, const struct target *target,
                        const struct digest *digest)
{
    bool is_found = false;
    for (enum copy_purpose purpose = COPY_CURRENT; purpose <= COPY_SUPERSEDED; purpose++) {
        struct cached_copy copy = public_copy(request, target, purpose);
        struct digest known = digest_of(&copy);
        is_found |= copy.entry && copy_is_whole(&copy) &&
                    (!known.algorithm || digests_agree(&known, digest));
        copy_release(&copy);
    }
    return is_found;
}

/* Is a list that is stored by its name of another version than `digest`, or stored only as a
 * superseded copy, or on another node, where its version is unknown? A copy whose digest is not
 * known is taken to be the listed one only if it has been confirmed since the signed index changed.
 */
static bool is_out_of_step(const struct set_review *review, const struct target *target,
                           const struct digest *digest)
{
    struct cached_copy copy = public_copy(review->request, target, COPY_CURRENT);
    if (!copy.entry)
        return has_copy(review->request, target, COPY_SUPERSEDED) || is_available_elsewhere(target);
    struct digest known = digest_of(&copy);
    bool differs =
        known.algorithm == digest->algorithm
            ? !digests_agree(&known, digest)
            : !known.algorithm && copy.proof.proved_ns < last_change_ns(review, SIZE_MAX);
    differs |= !copy_is_whole(&copy);
    copy_release(&copy);
    return differs;
}

static void on_list(struct index_reader *reader, const struct listed_file *list)
{
    SCRATCH_BUFFER(name_text);
    SCRATCH_BUFFER(digest_text);
    SCRATCH_BUFFER(text);
    struct signed_index_reader *own = CONTAINER_OF(reader, struct signed_index_reader, reader);
    struct set_review *review = own->review;
    const struct request *request = review->request;
    const struct set_type *type = type_of(request);
    struct target by_name = target_in(request, review->folder, type->root, list->name, name_text);
    struct target by_digest = by_name;
    if (!list->digest.algorithm || !by_name.registry || own->lacks_list)
        return;
    if (type->write_path_by_digest) {
        type->write_path_by_digest(text, list);
        by_digest = target_in(request, review->folder, type->root, buffer_span(text), digest_text);
    }
    text->length = 0;
    write_stem(text, list);
    bool has_name = by_name.path.class == PATH_INDEX;
    bool has_digest = by_digest.path.class == PATH_DIGEST;
    if (own->pass == PASS_OLD_INDEX && has_digest && is_available(request, &by_digest))
        buffer_add(&own->stored_stems, buffer_span(text));
    if (own->pass == PASS_COUNT_OLD || own->pass == PASS_COUNT_NEW)
        own->stored_lists +=
            (has_digest && is_available(request, &by_digest)) ||
            (has_name && (has_by_name(request, &by_name, &list->digest) ||
                          (own->pass == PASS_COUNT_OLD && is_available_elsewhere(&by_name))));
    if (own->pass == PASS_CLEAN_UP && has_name)
        superseded_remove(request, &by_name);
    if (own->pass != PASS_NEW_INDEX || !is_in_use(&by_name))
        return;
    bool lacks_by_digest = has_digest &&
                           span_includes(buffer_span(&own->stored_stems), buffer_span(text)) &&
                           !is_available(request, &by_digest);
    own->lacks_list =
        lacks_by_digest || (has_name && is_out_of_step(review, &by_name, &list->digest));
    if (own->lacks_list)
        set_missing(review, lacks_by_digest ? &by_digest : &by_name, list->digest);
}

static struct signed_index_reader *new_reader(struct set_review *review)
{
    struct signed_index_reader *own = must_allocate(sizeof *own);
    *own = (struct signed_index_reader){.review = review,
                                        .born_ms = INT64_MIN,
                                        .changed_ns = last_change_ns(review, SIZE_MAX),
                                        .result = SET_PENDING};
    return own;
}

static void free_reader(struct signed_index_reader **own)
{
    if (*own) {
        index_close(&(*own)->reader);
        buffer_free(&(*own)->stored_stems);
    }
    free(*own);
    *own = NULL;
}

void index_set_end_review(struct set_review *review)
{
    free_reader(&review->reviewing);
    free_reader(&review->rating);
}

/* Loads the version of a signed index that suits the pass, and prepares to read it. */
static enum load_result load_signed_index(struct signed_index_reader *own, const char *name)
{
    SCRATCH_BUFFER(text);
    struct set_review *review = own->review;
    bool is_old = own->pass == PASS_OLD_INDEX || own->pass == PASS_COUNT_OLD;
    struct target target = target_in(review->request, review->folder, "./", span_from(name), text);
    struct cached_copy copy =
        public_copy(review->request, &target, is_old ? COPY_SUPERSEDED : COPY_CURRENT);
    if (copy.entry && copy.entry->meta.born_ms > own->born_ms)
        own->born_ms = copy.entry->meta.born_ms;
    struct span body;
    enum load_result result = copy.entry ? body_load(review->loader, &copy, &body) : LOAD_FAILED;
    /* A new index that cannot be read must not cost the old one. */
    if (copy.entry && result == LOAD_FAILED && own->pass == PASS_NEW_INDEX) {
        own->lacks_list = true;
        set_missing(review, &target, (struct digest){0});
    }
    copy_release(&copy);
    if (result == LOAD_DONE) {
        own->unread = body;
        own->reader = (struct index_reader){
            .format = &type_of(review->request)->signed_index_format, .on_file = on_list};
    }
    return result;
}

/* Reads each stored signed index of the set that suits the pass, unless that has been done. Returns
 * false while the loader is busy. */
static bool read_signed_indexes(struct signed_index_reader *own, enum index_pass pass)
{
    enum {
        PIECE_SIZE = 2048
    };
    SCRATCH_BUFFER(unused);
    const char *const *names = type_of(own->review->request)->signed_indexes;
    if (own->passes_done & 1U << pass)
        return true;
    own->pass = pass;
    for (; names[own->index_number]; own->index_number++) {
        enum load_result result =
            own->unread.data ? LOAD_DONE : load_signed_index(own, names[own->index_number]);
        if (result == LOAD_PENDING)
            return false;
        if (result == LOAD_FAILED)
            continue;
        while (own->unread.length > 0) {
            if (!body_loader_has_time(own->review->loader))
                return false;
            struct span piece = span_at_most(own->unread, PIECE_SIZE);
            index_read(&own->reader, piece, unused);
            own->unread = span_after(own->unread, piece.length);
        }
        index_end(&own->reader, unused);
        index_close(&own->reader);
        own->unread = (struct span){0};
    }
    own->index_number = 0;
    own->passes_done |= 1U << pass;
    return true;
}

static enum set_state go_on_reviewing(struct signed_index_reader *own)
{
    SCRATCH_BUFFER(text);
    struct set_review *review = own->review;
    if (lacks_top_file(review))
        return SET_LACKS_TOP_FILE;
    if (!read_signed_indexes(own, PASS_OLD_INDEX) || !read_signed_indexes(own, PASS_NEW_INDEX))
        return SET_PENDING;
    if (own->lacks_list)
        return SET_LACKS_LIST;
    if (!read_signed_indexes(own, PASS_CLEAN_UP))
        return SET_PENDING;
    const char *name;
    for (size_t i = 0; (name = top_file(type_of(review->request), i)); i++) {
        struct target target =
            target_in(review->request, review->folder, "./", span_from(name), text);
        if (path_is_stored(&target.path))
            superseded_remove(review->request, &target);
    }
    return SET_WHOLE;
}

enum set_state index_set_review(struct set_review *review)
{
    if (review->reviewing && review->reviewing->result != SET_PENDING)
        return review->reviewing->result;
    /* If the set has changed during a pause, what was found before must not cost the old set. */
    if (review->reviewing && review->reviewing->changed_ns != last_change_ns(review, SIZE_MAX))
        free_reader(&review->reviewing);
    if (!review->reviewing)
        review->reviewing = new_reader(review);
    return review->reviewing->result = go_on_reviewing(review->reviewing);
}

/* A set with more of its lists is better, unless it has been out of use for long. The rest of the
 * merit is the time at which the signed index was last confirmed. */
bool index_set_rate(struct set_review *review, enum set_state state, uint64_t *merit)
{
    enum {
        TIME_BITS = 44 /* milliseconds since 1970 */
    };
    if (!review->rating)
        review->rating = new_reader(review);
    struct signed_index_reader *own = review->rating;
    if (state != SET_WHOLE && !read_signed_indexes(own, PASS_COUNT_OLD))
        return false;
    if ((own->born_ms == INT64_MIN || own->pass == PASS_COUNT_NEW) &&
        !read_signed_indexes(own, PASS_COUNT_NEW))
        return false;
    *merit = 0;
    if (own->born_ms == INT64_MIN)
        return true;
    bool is_recent = clock_ms() - own->born_ms < IN_USE_MS;
    uint64_t lists =
        is_recent ? own->stored_lists + (own->stored_lists > 0) : own->stored_lists > 0;
    *merit = size_at_most(UINT16_MAX, lists);
    *merit = *merit << TIME_BITS | (uint64_t)(own->born_ms + epoch_shift_ms());
    return true;
}
