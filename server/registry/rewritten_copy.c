#include "server/registry/rewritten_copy.h"

#include "server/cache/purge.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/registry/bases.h"
#include "server/registry/copies.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"
#include "shm/base/version.h"

/* The variant of a rewritten copy: all that its bytes depend on. */
struct binding {
    uint64_t body_id, base_id;
    uint64_t settings; /* a hash of the release, the configuration and the section */
    uint64_t is_gzip;
};

static struct binding binding_for(const struct request *request, uint64_t body_id)
{
    const struct registry_request *state = registry_request(request);
    return (struct binding){.body_id = body_id,
                            .base_id = base_id_of(state),
                            .settings = record_subject(SPAN(CACHECTL_VERSION),
                                                       proxy.config->rules_digest ^
                                                           state->target.registry->upstream_hash),
                            .is_gzip = state->accepts_gzip};
}

static struct bytes as_variant(const struct binding *binding)
{
    const void *bytes = binding;
    return (struct bytes){bytes, sizeof *binding};
}

static struct span write_key(struct buffer *out, const struct request *request)
{
    buffer_add(out, buffer_span(&request->key));
    buffer_add(out, SPAN(DERIVED_KEY_SUFFIX));
    return buffer_span(out);
}

uint64_t rewritten_copy_id(const struct request *request, uint64_t body_id)
{
    struct binding binding = binding_for(request, body_id);
    return record_subject(span_of(as_variant(&binding)), 0);
}

static bool is_intact(const struct entry *entry)
{
    enum body_state state = body_of(entry)->state;
    return state == BODY_FILLING ||
           (state == BODY_COMPLETE &&
            tier_of(entry)->find_gap(entry, (struct range){0, stored_length(entry)}).end == 0);
}

struct entry *rewritten_copy_find(const struct request *request, uint64_t body_id)
{
    SCRATCH_BUFFER(text);
    struct binding binding = binding_for(request, body_id);
    struct bytes key = bytes_of(write_key(text, request));
    uint64_t hash = segment_hash(proxy.segment, key);
    struct entry *copy = NULL;
    for (const struct tier *tier = tier_top(); tier && !copy; tier = tier_below(tier)) {
        struct found_entries found;
        store_lookup(tier->store, key, hash, &found);
        for (size_t i = 0; i < found.count && !copy; i++)
            if (bytes_equal(entry_variant(found.entries[i]), as_variant(&binding)) &&
                is_intact(found.entries[i]))
                copy = entry_hold(found.entries[i]);
        store_release_found(tier->store, &found);
    }
    return copy;
}

static void remove_if_useless(void *context, struct entry *entry)
{
    const struct request *const *request = context;
    struct binding binding = {0};
    if (entry->variant_length == sizeof binding)
        memcpy(&binding, entry_variant(entry).data, sizeof binding);
    struct entry *original = copies_find_body(*request, binding.body_id);
    if (!original || !base_is_usual(registry_request(*request)->target.registry, binding.base_id))
        update_remove_entry(entry);
    entry_drop(&original);
}

/* The copy has the original's tags and URLs, so that the same purges remove both. It has neither a
 * lifetime nor a validator, so the disk keeps it only if it is too large for memory. */
bool rewritten_copy_begin(struct writer *writer, const struct request *request,
                          const struct entry *original)
{
    SCRATCH_BUFFER(text);
    SCRATCH_BUFFER(head);
    SCRATCH_BUFFER(urls);
    SCRATCH_HEAD(original_head);
    struct span key = write_key(text, request);
    struct binding binding =
        binding_for(request, registry_meta_read(span_of(entry_head(original))).body_id);
    purge_visit_key(key, remove_if_useless, &request);
    write_status_line(head, 200, SPAN("OK"));
    write_chosen_fields(head, stored_head(original, original_head),
                        HAS(SURROGATE_KEY) | HAS(CACHE_TAG));
    buffer_add(urls, buffer_span(&request->key));
    buffer_add(urls, stored_provenance(original).redirects);
    struct new_object object = {
        .key = bytes_of(key),
        .variant = as_variant(&binding),
        .head = bytes_of(buffer_span(head)),
        .urls = bytes_of(buffer_span(urls)),
        .hash = segment_hash(proxy.segment, bytes_of(key)),
        .scope = SCOPE_REGISTRIES,
        .rule_mark = original->rule_mark,
        .meta = {.requested_ns = clock_ns(), .born_ms = clock_ms(), .status = 200},
        .length = LENGTH_UNKNOWN};
    if (writer_open(writer, tier_top(), &object) != CACHEABLE)
        return false;
    writer->tier->publish(writer->target);
    return writer_is_listed(writer);
}
