/* Rewrites the head of a registry's reply, and puts a filter on the body of an index. */
#include "server/registry/edit.h"

#include <xxhash.h>

#include "server/http/parse.h"
#include "server/http/validators.h"
#include "server/registry/access_records.h"
#include "server/registry/bases.h"
#include "server/registry/index_filter.h"
#include "server/registry/links.h"
#include "server/registry/listing.h"
#include "server/registry/rewritten_copy.h"
#include "server/request/scratch.h"

/* These fields describe the bytes as the upstream sent them, so a rewritten index leaves
 * them out. */
#define OF_OLD_BYTES (VALIDATORS | HAS(CONTENT_ENCODING) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST))

static bool is_about_old_bytes(const struct field *field)
{
    return field_is_in(field, OF_OLD_BYTES) || span_matches(field->name, SPAN("Accept-Ranges")) ||
           span_matches(field->name, SPAN("Repr-Digest")) ||
           span_skip(&(struct span){field->name.data, field->name.length}, SPAN("X-Checksum-"));
}

static bool must_be_rewritten(const struct reply *reply, const struct head *head)
{
    const struct registry_request *state = registry_request(reply->request);
    bool is_gzip = head_lists(head, FIELD_CONTENT_ENCODING, SPAN("gzip")) ||
                   head_lists(head, FIELD_CONTENT_ENCODING, SPAN("x-gzip"));
    bool is_plain = !(head->present & HAS(CONTENT_ENCODING)) ||
                    head_lists(head, FIELD_CONTENT_ENCODING, SPAN("identity"));
    bool is_readable =
        is_plain || is_gzip || head_lists(head, FIELD_CONTENT_ENCODING, SPAN("zstd"));
    return is_for_stored_path(state) && state->target.path.index->format.has_links &&
           head->status == 200 && is_readable &&
           (state->came_to_gateway_address || reply->provenance.redirects.length > 0 ||
            !(is_plain || (is_gzip && state->accepts_gzip)));
}

/* A rewritten index's ETag follows from the upstream's, so that it is the same at every node and
 * after an eviction. */
static void write_tag(struct buffer *out, const struct head *head,
                      const struct registry_request *state, uint64_t body_id)
{
    struct span validator =
        head_value(head, head->present & HAS(ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED);
    uint64_t seed =
        XXH3_64bits_withSeed(state->base.data, state->base.length, proxy.config->keys_digest);
    /* A date tells neither two variants apart, nor two changes within a second. */
    seed += head->present & HAS(ETAG) ? 0 : body_id;
    struct digest tag = {.length = sizeof(XXH64_canonical_t)};
    XXH64_canonical_t bytes;
    XXH64_canonicalFromHash(&bytes, XXH3_64bits_withSeed(validator.data, validator.length, seed));
    memcpy(tag.bytes, &bytes, sizeof bytes);
    buffer_add_char(out, '"');
    digest_write_hex(out, &tag);
    buffer_add_char(out, '"');
}

static void write_head(const struct reply *reply, struct reply_head *to, const struct head *from,
                       const struct served_index *index)
{
    bool rewrites = index->is_rewritten;
    const struct registry_request *state = registry_request(reply->request);
    SCRATCH_BUFFER(tag);
    buffer_add(tag, SPAN("W/"));
    write_tag(tag, from, state, index->body_id);
    bool is_unchanged =
        rewrites && span_includes(state->if_none_match, span_after(buffer_span(tag), strlen("W/")));
    to->stored = SPAN("");
    to->rest->length = 0;
    to->status = is_unchanged ? 304 : to->status;
    to->length = rewrites && !reply->sends_derived ? LENGTH_UNKNOWN : to->length;
    write_status_line(to->rest, to->status, is_unchanged ? SPAN("Not Modified") : from->reason);
    for (const struct field *field = from->fields; field < from->fields + from->field_count;
         field++)
        if (!rewrites || !is_about_old_bytes(field))
            link_write_field(reply->request, field, to->rest);
    if (rewrites)
        write_field(to->rest, SPAN("ETag"), buffer_span(tag));
    if (rewrites && state->accepts_gzip && !is_unchanged)
        buffer_add(to->rest, SPAN("Content-Encoding: gzip\r\n"));
    if (is_for_stored_path(state) && state->target.path.index->format.has_links)
        buffer_add(to->rest, SPAN("Vary: Accept-Encoding\r\n"));
}

/* Describes the reply as far as its Cachectl-Registry field does. */
static struct served_index served_index_of(struct request *request, struct span head)
{
    struct registry_meta meta = registry_meta_read(head);
    return (struct served_index){
        .request = request,
        .body_id = meta.body_id,
        .login_id = meta.public_names.length > 0 ? 0 : registry_request(request)->login_id};
}

/* A copy exists only for a base and a coding for which must_be_rewritten() holds. */
struct entry *find_rewritten_body(struct request *request, const struct entry *original)
{
    const struct registry_request *state = registry_request(request);
    if (!is_for_stored_path(state) || !state->target.path.index->format.has_links ||
        request->client.is_cache || request->method != METHOD_GET || original->meta.status != 200)
        return NULL;
    struct served_index index = served_index_of(request, span_of(entry_head(original)));
    struct entry *copy =
        listing_needs_index(&index) ? NULL : rewritten_copy_find(request, index.body_id);
    if (copy && body_of(copy)->state != BODY_COMPLETE)
        entry_drop(&copy);
    return copy;
}

void edit_reply(struct reply *reply, struct reply_head *head)
{
    SCRATCH_HEAD(parsed);
    SCRATCH_BUFFER(text);
    const struct request *request = reply->request;
    const struct registry_request *state = registry_request(request);
    if (state && state->peer_need == PEER_IN_OUTAGE)
        write_number_field(head->rest, SPAN(MERIT_FIELD), state->merit);
    if (!state || request->client.is_cache || reply->outcome.error_type)
        return;
    if (!is_for_stored_path(state))
        record_unstored_reply(request, head->status);
    const struct index_type *index = state->target.path.index;
    bool is_read = index->lists_files || index->lists_unreadably;
    /* After a stored head, `rest` has only fields of our own. */
    struct span fields = head->stored.length > 0 ? head->stored : buffer_span(head->rest);
    struct served_index served = is_read || index->format.has_links
                                     ? served_index_of(reply->request, fields)
                                     : (struct served_index){.request = reply->request};
    if (index->lists_unreadably && served.body_id && head->status / 100 == 2)
        listing_skip_index(&state->target, served.body_id);
    if (!index->format.has_links && !listing_needs_index(&served) &&
        !(state->came_to_gateway_address && head_may_have_link(fields)))
        return;
    buffer_add(text, head->stored);
    buffer_add(text, buffer_span(head->rest));
    /* Age may make one field too many. The earlier fields are still read. */
    if (parse_reply(parsed, buffer_span(text)).reason && !reply->sends_derived)
        return;
    served.redirects = reply->provenance.redirects;
    served.has_coding = parsed->present & HAS(CONTENT_ENCODING);
    served.is_html = head_is_html(parsed);
    served.is_rewritten = must_be_rewritten(reply, parsed);
    ASSERT(served.is_rewritten || !reply->sends_derived || head->status != 200);
    write_head(reply, head, parsed, &served);
    if (served.is_rewritten)
        base_count_use(state->target.registry, base_id_of(state));
    if (head->status == 200 && request->method == METHOD_GET && !reply->sends_derived)
        reply->filter = index_filter_new(reply, &served);
}
