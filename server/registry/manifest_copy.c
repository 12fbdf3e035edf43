/* Stores a second copy of a manifest, under the key of its digest. */
#include "server/registry/manifest_copy.h"

#include "server/cache/storing.h"

#include "server/http/parse.h"
#include "server/registry/auth/visibility.h"
#include "server/registry/stored_head.h"
#include "server/registry/synthetic_object.h"
#include "server/registry/tag_history.h"
#include "server/request/scratch.h"

/* `urls` holds the manifest's URL by digest, and the redirects are added to it. */
static void store(const struct fetched_manifest *manifest, const struct head *head, struct span key,
                  struct buffer *urls)
{
    struct new_object object;

    SCRATCH_BUFFER(text);
    struct fetched_reply fetched = {
        .request = manifest->request,
        .head = head,
        .provenance = manifest->provenance,
        .length = manifest->body.length,
        .requested = {.boot_ns = manifest->asked_ns, .wall_seconds = time(NULL)}};
    if (storing_describe_object(&fetched, &object, text))
        return;
    buffer_add(urls, manifest->provenance->redirects);
    object.key = bytes_of(key);
    object.hash = segment_hash(proxy.segment, object.key);
    object.urls = bytes_of(buffer_span(urls));
    synthetic_object_store(&object, manifest->body);
}

static void write_head(struct head *head, const struct fetched_manifest *manifest,
                       const struct url *url, const struct target *target,
                       const struct cached_copy *stored)
{
    struct registry_meta meta = registry_meta_read(buffer_span(&manifest->head->text));
    struct buffer names = {0};
    struct buffer text = {0};
    /* The bytes are those of any stored copy, so its grants and its other proofs carry over. */
    meta.body_id = stored->entry ? stored->meta.body_id : meta.body_id;
    if (meta.public_names.length > 0)
        public_names_write_with(&names, stored->meta.public_names, &target->path,
                                manifest->asked_ns);
    meta.public_names = buffer_span(&names);
    meta.digest = *manifest->digest;
    stored_head_write(&text,
                      &(struct stored_head_params){
                          .reply = manifest->head, .url = url, .target = target, .meta = &meta});
    if (parse_reply(head, buffer_span(&text)).reason)
        head->status = 0;
    buffer_free(&names);
    buffer_free(&text);
}

void manifest_store_by_digest(const struct fetched_manifest *manifest)
{
    const struct request *request = manifest->request;
    ASSERT(manifest->digest->algorithm);
    SCRATCH_BUFFER(path);
    struct target target = tag_manifest_target(request, manifest->digest, path);
    struct buffer text = {0};
    struct buffer key = {0};
    struct head head = {0};
    struct url url;
    target_write_url(&text, &target);
    url_parse(buffer_span(&text), &url);
    struct cached_copy stored = {0};
    if (target.path.class == PATH_DIGEST) {
        target_write_key(&key, &target);
        stored = copies_choose_at(request, &target, COPY_CURRENT);
        write_head(&head, manifest, &url, &target, &stored);
    }
    bool adds_proof =
        stored.proof.visibility != VISIBILITY_PUBLIC &&
        registry_meta_read(buffer_span(&manifest->head->text)).public_names.length > 0;
    if (head.status && (adds_proof || !copies_exist_at(&target)))
        store(manifest, &head, buffer_span(&key), &text);
    copy_release(&stored);
    head_free(&head);
    buffer_free(&key);
    buffer_free(&text);
}

void manifest_confirm_by_digest(const struct request *request, const struct digest *digest,
                                int64_t asked_ns)
{
    SCRATCH_BUFFER(path);
    struct target target = tag_manifest_target(request, digest, path);
    if (target.path.class != PATH_DIGEST)
        return;
    struct cached_copy copy = copies_choose_at(request, &target, COPY_CURRENT);
    if (copy.proof.visibility != VISIBILITY_PUBLIC)
        copy_add_proof(&target, &copy, asked_ns);
    copy_release(&copy);
}
