#include "server/registry/heads.h"

#include <inttypes.h>

#include "server/config/registries.h"
#include "server/http/date.h"
#include "server/http/framing.h"
#include "server/http/parse.h"
#include "server/http/range.h"
#include "server/http/redirect.h"
#include "server/http/validators.h"

#define OWN_TAG "W/\"cachectl-"
#define OCI_DIGEST_FIELD "Docker-Content-Digest"

struct span head_value_named(const struct head *head, const char *name)
{
    for (const struct field *field = head->fields; field < head->fields + head->field_count;
         field++)
        if (span_matches(field->name, span_from(name)))
            return field->value;
    return (struct span){0};
}

bool head_is_html(const struct head *reply)
{
    struct span type = head_value(reply, FIELD_CONTENT_TYPE);
    return span_skip(&type, SPAN("text/html"));
}

bool head_is_a_page(const struct head *reply, const struct registry_slot *slot)
{
    return head_is_html(reply) && slot->target.path.form != FORM_SIMPLE;
}

/* A signed URL may not allow HEAD, so this spares following it. A login form's would not name
 * the blob. */
static bool redirects_to_blob(const struct head *reply, const struct registry_slot *slot)
{
    struct span location = head_value(reply, FIELD_LOCATION);
    struct buffer hex = {0};
    digest_write_hex(&hex, &slot->target.path.digest);
    bool names_it = hex.length > 0 && location.data &&
                    memmem(location.data, span_find(location, '?'), hex.data, hex.length);
    buffer_free(&hex);
    return names_it && status_is_followed(reply->status);
}

bool head_accepts(const struct head *reply, const struct registry_slot *slot)
{
    return (reply->status == 200 && !head_is_a_page(reply, slot)) ||
           (slot_is_oci(slot) && redirects_to_blob(reply, slot));
}

struct digest head_digest(const struct head *reply, const struct registry_slot *slot)
{
    struct span type = head_value(reply, FIELD_CONTENT_TYPE);
    /* The digest of the oldest manifests leaves their signature out. */
    if (slot->target.path.is_manifest &&
        !(type.data && memmem(type.data, type.length, "prettyjws", strlen("prettyjws")))) {
        struct span digest = head_value_named(reply, OCI_DIGEST_FIELD);
        return digest.data && span_cut(&digest, ':').length > 0 ? digest_from_hex(digest)
                                                                : (struct digest){0};
    }
    return slot->target.registry->kind == KIND_MAVEN
               ? digest_from_hex(head_value_named(reply, "X-Checksum-SHA1"))
               : (struct digest){0};
}

bool head_has_upstream_validator(const struct head *stored)
{
    return stored->present & HAS(LAST_MODIFIED) || head_has_upstream_tag(stored);
}

bool head_has_upstream_tag(const struct head *head)
{
    return head->present & HAS(ETAG) &&
           !span_starts_with(head_value(head, FIELD_ETAG), SPAN(OWN_TAG));
}

bool head_is_personal(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_VARY);
    for (struct span name; member_next(&reader, &name);)
        if (!span_skip(&name, SPAN("Accept")) && !span_matches(name, SPAN("Origin")))
            return true;
    return false;
}

bool head_matches(const struct head *reply, const struct head *other, uint64_t length,
                  const struct registry_slot *slot)
{
    struct digest digests[] = {head_digest(reply, slot), head_digest(other, slot)};
    uint64_t stated;
    bool has_length = head_content_length(reply, &stated) && stated == length;
    if (slot->target.path.class == CLASS_DIGEST)
        return has_length;
    if (digests[0].algorithm && digests[1].algorithm)
        return digests_agree(&digests[0], &digests[1]);
    if (reply->present & other->present & HAS(ETAG))
        return validators_select(reply, other, time(NULL));
    return has_length &&
           span_equals(head_value(reply, FIELD_LAST_MODIFIED),
                       head_value(other, FIELD_LAST_MODIFIED)) &&
           (slot->target.path.class == CLASS_FILE || reply->present & HAS(LAST_MODIFIED));
}

bool head_of_whole(const struct head *part, struct head *whole)
{
    struct range range;
    uint64_t total;
    if (part->status != 206 || !range_of_reply(part, &range, &total))
        return false;
    struct buffer text = {0};
    write_status_line(&text, 200, SPAN("OK"));
    write_chosen_fields(&text, part, ~(HAS(CONTENT_RANGE) | HAS(CONTENT_LENGTH)));
    write_number_field(&text, SPAN("Content-Length"), total);
    bool is_sound = !parse_reply(whole, buffer_span(&text)).reason;
    buffer_free(&text);
    return is_sound;
}

/* These speak of the one who asked, or are written anew. */
static bool is_left_out(const struct field *field, const struct registry_slot *slot)
{
    static const char *const starts[] = {LABEL_FIELD, "RateLimit-", "X-RateLimit-",
                                         "Docker-RateLimit-"};
    bool is_digest = slot->target.path.class == CLASS_DIGEST;
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++)
        if (span_skip(&(struct span){field->name.data, field->name.length}, span_from(starts[i])))
            return true;
    return field->hop_by_hop ||
           (is_digest &&
            (field->id == FIELD_ETAG || span_matches(field->name, SPAN(OCI_DIGEST_FIELD)))) ||
           field_is_in(field, HAS(CACHE_CONTROL) | HAS(CDN_CACHE_CONTROL) | HAS(EXPIRES) |
                                  HAS(PRAGMA) | HAS(AGE) | HAS(DATE) | HAS(VARY) | HAS(SET_COOKIE) |
                                  HAS(SURROGATE_KEY));
}

static void write_validators(struct buffer *out, const struct head *reply,
                             const struct label *label, const struct registry_slot *slot)
{
    const struct path_facts *path = &slot->target.path;
    struct buffer name = {0};
    buffer_printf(
        &name, "sha%zu:", path->digest.algorithm == ALGORITHM_SHA1 ? 1 : 8 * path->digest.length);
    digest_write_hex(&name, &path->digest);
    if (path->class == CLASS_DIGEST)
        buffer_printf(out, "ETag: \"%s\"\r\n", buffer_text(&name));
    if (path->class == CLASS_DIGEST && slot_is_oci(slot))
        write_field(out, SPAN(OCI_DIGEST_FIELD), buffer_span(&name));
    /* Without any, the disk would not take it. */
    if (reply->status != 304 && !(reply->present & VALIDATORS) &&
        (path->class == CLASS_INDEX || reply->status != 200))
        buffer_printf(out, "ETag: " OWN_TAG "%" PRIu64 "\"\r\n", label->version);
    buffer_free(&name);
}

void head_write_labelled(struct buffer *out, const struct head *reply, const struct label *label,
                         const struct registry_slot *slot, bool is_public)
{
    static const char *const lifetimes[] = {[CLASS_INDEX] = "max-age=0",
                                            [CLASS_FILE] = "max-age=86400",
                                            [CLASS_DIGEST] = "max-age=31536000, immutable"};
    const struct path_facts *path = &slot->target.path;
    bool is_body = reply->status == 200 || reply->status == 304;
    write_status_line(out, reply->status, reply->reason);
    for (const struct field *field = reply->fields; field < reply->fields + reply->field_count;
         field++)
        if (!is_left_out(field, slot))
            write_field(out, field->name, field->value);
    write_date_field(out, SPAN("Date"), time(NULL));
    buffer_printf(out, "Cache-Control: %s, %s\r\nSurrogate-Key: " REGISTRY_TAG "%s\r\n",
                  is_public ? "public" : "private", lifetimes[is_body ? path->class : CLASS_INDEX],
                  slot->target.registry->name);
    if (path->form == FORM_SIMPLE || path->form == FORM_PACKUMENT || slot->takes_few_manifests)
        buffer_add(out, SPAN("Vary: Accept\r\n"));
    if (label->is_for_one_login)
        buffer_add(out, SPAN("Vary: Authorization\r\n"));
    write_validators(out, reply, label, slot);
    label_write(out, label, slot, is_public);
}
