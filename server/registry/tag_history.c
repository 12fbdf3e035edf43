#include "server/registry/tag_history.h"

#include "server/cache/storing.h"

#include "server/http/parse.h"
#include "server/registry/availability.h"
#include "server/registry/stored_head.h"
#include "server/registry/synthetic_object.h"
#include "server/request/scratch.h"

enum {
    HISTORY_MAX = 24,
    /* A digest whose manifest is not stored is kept only this near the front, where a client may
     * still come for the manifest. */
    AWAITED_MAX = 2,
    /* A record holds only the start of a digest, so a whole SHA-256 takes several. */
    BYTES_PER_RECORD = 8,
    SHA256_BYTES = 32,
};

struct target tag_manifest_target(const struct request *request, const struct digest *digest,
                                  struct buffer *text)
{
    struct target target = registry_request(request)->target;
    struct span query = span_after(target.rest, span_find(target.rest, '?'));
    text->length = 0;
    buffer_add(text, span_first(target.rest, target.rest.length - query.length));
    while (text->data[text->length - 1] != '/')
        text->length--;
    digest_write_named(text, digest);
    buffer_add(text, query); /* which may be a login */
    target.rest = buffer_span(text);
    return target_classify(target);
}

static void write_history(struct buffer *out, const struct request *request,
                          const struct digest *newest, struct span earlier)
{
    SCRATCH_BUFFER(text);
    digest_write_hex(out, newest);
    for (size_t count = 1; earlier.length > 0 && count < HISTORY_MAX;) {
        struct span hex = span_cut(&earlier, '.');
        struct digest digest = digest_from_hex(hex);
        if (!digest.algorithm || digests_agree(&digest, newest))
            continue;
        struct target target = tag_manifest_target(request, &digest, text);
        if (count >= AWAITED_MAX && !is_available(request, &target))
            continue;
        buffer_printf(out, ".%.*s", SPAN_ARGS(hex));
        count++;
    }
}

static void store_history(const struct request *request, struct span history, int64_t asked_ns)
{
    SCRATCH_BUFFER(names);
    SCRATCH_BUFFER(text);
    SCRATCH_BUFFER(variant);
    SCRATCH_HEAD(head);
    const struct registry_request *state = registry_request(request);
    struct new_object object;
    public_names_write_with(names, SPAN(""), &state->target.path, asked_ns);
    struct registry_meta meta = {.body_id = registry_meta_new_body_id(),
                                 .public_names = buffer_span(names),
                                 .history = history};
    parse_reply(head, SPAN("HTTP/1.1 200 OK\r\n"));
    stored_head_write(text,
                      &(struct stored_head_params){.reply = head,
                                                   .url = &request->url,
                                                   .target = &state->target,
                                                   .meta = &meta,
                                                   .varies_by_accept = state->has_narrow_accept});
    parse_reply(head, buffer_span(text));
    text->length = 0;
    struct fetched_reply fetched = {.request = request,
                                    .head = head,
                                    .provenance = &(struct provenance){.redirects = SPAN("")},
                                    .requested = {.boot_ns = asked_ns, .wall_seconds = time(NULL)}};
    if (storing_describe_object(&fetched, &object, text))
        return;
    buffer_add(variant, span_of(object.variant));
    owner_write_line(variant, request, OWNER_TAG_HISTORY);
    object.variant = bytes_of(buffer_span(variant));
    /* The store hooks let the cluster make replicas. A HEAD stores no manifest, so they run here.
     * For a GET, they run when the manifest is stored. */
    if (request->method == METHOD_HEAD) {
        FOR_EACH_HOOK (feature, store)
            feature->store(request, VALID_BY_LIFETIME, &object);
    }
    synthetic_object_store(&object, SPAN("\n"));
}

void tag_history_add(const struct request *request, const struct digest *digest, int64_t asked_ns)
{
    SCRATCH_BUFFER(earlier);
    SCRATCH_BUFFER(history);
    if (!digest->algorithm)
        return;
    struct cached_copy old = copies_choose(request, COPY_TAG_HISTORY);
    struct cached_copy own = copies_choose(request, COPY_TO_CONFIRM_ANONYMOUSLY);
    const struct cached_copy *known = old.entry ? &old : &own;
    if (old.entry)
        buffer_add(earlier, old.meta.history);
    else
        digest_write_hex(earlier, &own.meta.digest);
    struct span rest = buffer_span(earlier);
    struct digest last = digest_from_hex(span_cut(&rest, '.'));
    bool manifest_copy_suffices =
        !old.entry && request->method == METHOD_GET && (!own.entry || digests_agree(&last, digest));
    if (!manifest_copy_suffices && (request->must_refetch || !digests_agree(&last, digest) ||
                                    known->proof.visibility != VISIBILITY_PUBLIC)) {
        write_history(history, request, digest, buffer_span(earlier));
        store_history(request, buffer_span(history), asked_ns);
    }
    copy_release(&old);
    copy_release(&own);
}

static uint64_t subject_of_part(const struct request *request, size_t offset)
{
    return record_subject(buffer_span(&request->key),
                          registry_request(request)->login_id + 2 * offset);
}

void tag_record_for_login(const struct request *request, const struct digest *digest)
{
    for (size_t at = 0; digest->algorithm == ALGORITHM_SHA256 && at < SHA256_BYTES;
         at += BYTES_PER_RECORD) {
        struct digest part = {.algorithm = digest->algorithm};
        memcpy(part.bytes, digest->bytes + at, BYTES_PER_RECORD);
        record_write(RECORD_TAG_OF_LOGIN, subject_of_part(request, at), &part);
    }
}

void tag_forget_for_login(const struct request *request)
{
    record_erase(RECORD_TAG_OF_LOGIN, subject_of_part(request, 0));
}

struct digest tag_digest_for_login(const struct request *request)
{
    struct digest digest = {.algorithm = ALGORITHM_SHA256, .length = SHA256_BYTES};
    for (size_t at = 0; at < SHA256_BYTES; at += BYTES_PER_RECORD) {
        struct record part = record_read(RECORD_TAG_OF_LOGIN, subject_of_part(request, at));
        if (part.age_ms >= registry_request(request)->target.registry->config->trust_login)
            return (struct digest){0};
        memcpy(digest.bytes + at, part.digest.bytes, BYTES_PER_RECORD);
    }
    return digest;
}
