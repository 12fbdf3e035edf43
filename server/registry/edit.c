#include "server/registry/edit.h"

#include <inttypes.h>
#include <xxhash.h>

#include "server/http/parse.h"
#include "server/http/validators.h"
#include "server/registry/index_filter.h"
#include "server/registry/label.h"
#include "server/registry/links.h"
#include "server/registry/listing.h"

/* An index's digests count for an hour, so it is read again well before that. */
enum {
    READ_AGAIN_MS = 30 * 60 * 1000
};

/* These are about the bytes as the upstream sent them. */
#define OF_OLD_BYTES (VALIDATORS | HAS(CONTENT_ENCODING) | HAS(CONTENT_MD5) | HAS(CONTENT_DIGEST))

static bool is_about_old_bytes(const struct field *field)
{
    return field_is_in(field, OF_OLD_BYTES) || span_matches(field->name, SPAN("Accept-Ranges")) ||
           span_matches(field->name, SPAN("Repr-Digest")) ||
           span_skip(&(struct span){field->name.data, field->name.length}, SPAN("X-Checksum-"));
}

static bool must_be_rewritten(const struct registry_slot *slot, const struct head *head)
{
    bool is_gzip = head_lists(head, FIELD_CONTENT_ENCODING, SPAN("gzip")) ||
                   head_lists(head, FIELD_CONTENT_ENCODING, SPAN("x-gzip"));
    bool is_plain = !(head->present & HAS(CONTENT_ENCODING)) ||
                    head_lists(head, FIELD_CONTENT_ENCODING, SPAN("identity"));
    bool is_readable =
        is_plain || is_gzip || head_lists(head, FIELD_CONTENT_ENCODING, SPAN("zstd"));
    return slot_is_stored(slot) && form_has_links(slot->target.path.form) && head->status == 200 &&
           is_readable && (slot->front || !(is_plain || (is_gzip && slot->takes_gzip)));
}

/* It follows from the upstream's own, so that it is the same at every node and after an eviction.
 */
static void write_tag(struct buffer *out, const struct head *head, const struct registry_slot *slot,
                      uint64_t version)
{
    struct span own =
        head_value(head, head->present & HAS(ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED);
    uint64_t seed =
        XXH3_64bits_withSeed(slot->base.data, slot->base.length, proxy.config->keys_digest);
    /* A date tells neither two forms apart, nor two changes within a second. */
    seed += head->present & HAS(ETAG) ? 0 : version;
    buffer_printf(out, "\"%016" PRIx64 "\"", XXH3_64bits_withSeed(own.data, own.length, seed));
}

static bool client_has(const struct registry_slot *slot, struct span tag)
{
    struct span tags = slot->if_none_match;
    return tags.data && memmem(tags.data, tags.length, tag.data, tag.length);
}

static void write_head(const struct reply *reply, struct reply_head *to, const struct head *from,
                       bool rewrites, uint64_t version)
{
    const struct registry_slot *slot = registry_slot(reply->request);
    struct buffer tag = {0};
    write_tag(&tag, from, slot, version);
    bool is_unchanged = rewrites && client_has(slot, buffer_span(&tag));
    to->stored = SPAN("");
    to->rest->length = 0;
    to->status = is_unchanged ? 304 : to->status;
    to->length = rewrites ? LENGTH_UNKNOWN : to->length;
    write_status_line(to->rest, to->status, is_unchanged ? SPAN("Not Modified") : from->reason);
    for (const struct field *field = from->fields; field < from->fields + from->field_count;
         field++)
        if (!rewrites || !is_about_old_bytes(field))
            link_write_field(reply->request, field, to->rest);
    if (rewrites)
        buffer_printf(to->rest, "ETag: W/%s\r\n", buffer_text(&tag));
    if (slot_is_stored(slot) && form_has_links(slot->target.path.form) && !slot->front)
        buffer_add(to->rest, SPAN("Vary: Accept-Encoding\r\n"));
    buffer_free(&tag);
}

/* An apt Release is small, and says anew at each use which Packages go with it. */
static bool has_digests_to_learn(const struct registry_slot *slot, uint64_t version)
{
    const struct path_facts *path = &slot->target.path;
    if (!slot_is_stored(slot) || path->form <= FORM_UNREAD || path->form == FORM_CARGO_CONFIG)
        return false;
    struct note read = note_read(NOTE_READ, version);
    return path->form == FORM_RELEASE || read.age_ms > READ_AGAIN_MS ||
           read.at_ns < unread_list_ns(&slot->target);
}

static void note_unread_list(const struct target *target, uint64_t version)
{
    if (note_read(NOTE_READ, version).age_ms == INT64_MAX)
        note_write(NOTE_UNREAD, subject_of_server(target), NULL);
    note_write(NOTE_READ, version, NULL);
}

void edit_reply(struct reply *reply, struct reply_head *head)
{
    static struct head parsed;
    static struct buffer text;
    const struct request *request = reply->request;
    const struct registry_slot *slot = registry_slot(request);
    if (!slot || request->caller.by_peer || reply->outcome.error_type || head->opens_tunnel ||
        !(slot->front || slot->target.path.form))
        return;
    text.length = 0;
    buffer_add(&text, head->stored);
    buffer_add(&text, buffer_span(head->rest));
    if (parse_reply(&parsed, buffer_span(&text)).reason)
        return;
    uint64_t version = label_read(buffer_span(&text)).version;
    if (slot->target.path.form == FORM_UNREAD && version && head->status / 100 == 2)
        note_unread_list(&slot->target, version);
    bool rewrites = must_be_rewritten(slot, &parsed);
    write_head(reply, head, &parsed, rewrites, version);
    version = has_digests_to_learn(slot, version) ? version : 0;
    if (head->status == 200 && request->method == METHOD_GET && (rewrites || version))
        reply->filter = index_filter_new(request, &parsed, rewrites, version);
}
