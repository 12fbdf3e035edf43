/* Stores a second copy of a manifest, under the key of its digest. */
#include "server/registry/manifest_copy.h"

#include "server/cache/purge.h"
#include "server/cache/storing.h"

#include "server/http/parse.h"
#include "server/registry/auth/visibility.h"
#include "server/registry/stored_head.h"
#include "server/registry/synthetic_object.h"
#include "server/registry/tag_history.h"
#include "server/request/scratch.h"

static void look_for_copy(void *is_stored, struct entry *entry)
{
    *(bool *)is_stored |= entry->scope == SCOPE_REGISTRIES;
}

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
                       const struct url *url, const struct target *target)
{
    struct registry_meta meta = registry_meta_read(buffer_span(&manifest->head->text));
    struct buffer names = {0};
    struct buffer text = {0};
    if (meta.public_names.length > 0)
        public_names_write_with(&names, SPAN(""), &target->path, manifest->asked_ns);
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
    bool is_stored = false;
    if (target.path.class == PATH_DIGEST) {
        target_write_key(&key, &target);
        purge_visit_key(buffer_span(&key), look_for_copy, &is_stored);
        write_head(&head, manifest, &url, &target);
    }
    if (head.status && !is_stored)
        store(manifest, &head, buffer_span(&key), &text);
    head_free(&head);
    buffer_free(&key);
    buffer_free(&text);
}
