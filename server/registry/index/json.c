/* Scans JSON for the members that a format names. The text may hold several values, one after
 * another. */
#include "server/registry/index/syntax.h"

#include "server/registry/index/json_walk.h"
#include "server/request/scratch.h"

/* Returns the format's own spelling of a key, or NULL if the format has no use for that key. */
static const char *format_key(const struct index_format *format, struct span key)
{
    for (const struct json_member *member = format->json_members; key.length && member->key;
         member++) {
        if (key.data[0] == member->key[0] && span_equals(key, span_from(member->key)))
            return member->key;
        if (member->parent && key.data[0] == member->parent[0] &&
            span_equals(key, span_from(member->parent)))
            return member->parent;
    }
    return NULL;
}

/* Returns the member whose value begins at this point, or NULL if the format has no use for the
 * value. */
static const struct json_member *member_here(const struct index_reader *reader)
{
    const struct json_state *json = &reader->json;
    if (!json->is_after_colon || !json->key)
        return NULL;
    const char *parent = json->depth == 1               ? ""
                         : json->depth < JSON_DEPTH_MAX ? json->parents[json->depth]
                                                        : NULL;
    for (const struct json_member *member = reader->format->json_members; member->key; member++)
        if (strcmp(member->key, json->key) == 0 &&
            (!member->parent || (parent && strcmp(member->parent, parent) == 0)))
            return member;
    return NULL;
}

/* Of several digests, the longest is kept. */
static void take_digest(struct digest found, size_t depth, struct digest *kept, size_t *kept_depth)
{
    if (found.length <= kept->length)
        return;
    *kept = found;
    *kept_depth = depth;
}

/* Records the value in its member's role. Returns true if a replacement for the value has been
 * written to `out`. */
static bool take_value(struct index_reader *reader, struct span value, struct buffer *out)
{
    struct json_state *json = &reader->json;
    switch (json->member->role) {
    case JSON_LINK:
    case JSON_NAME:
        reader->name.length = 0;
        buffer_add(&reader->name, value);
        json->name_depth = json->depth;
        return json->member->role == JSON_LINK && reader->rewrite(reader, value, out);
    case JSON_VERSION:
        reader->version.length = 0;
        buffer_add(&reader->version, value);
        break;
    case JSON_HEX_DIGEST:
        take_digest(digest_from_hex(value), json->depth, &reader->digest, &json->digest_depth);
        break;
    case JSON_INTEGRITY:
        take_digest(digest_from_integrity(value), json->depth, &reader->digest,
                    &json->digest_depth);
        break;
    case JSON_NESTED_DIGEST:
        take_digest(digest_from_hex(value), json->depth - 1, &reader->digest, &json->digest_depth);
        break;
    case JSON_COMPANION_DIGEST:
        take_digest(digest_from_hex(value), json->depth - 1, &reader->companion_digest,
                    &json->companion_depth);
        break;
    }
    return false;
}

static void end_string(struct index_reader *reader, struct buffer *out)
{
    SCRATCH_BUFFER(value);
    struct json_state *json = &reader->json;
    struct span raw = buffer_span(&reader->held);
    ASSERT(json->in_string);
    if (!json->member || reader->has_overflowed || !json_unescape(raw, value) ||
        !take_value(reader, buffer_span(value), out))
        index_pass_on(reader, raw, out);
    bool may_be_key = !json->is_after_colon && !reader->has_overflowed;
    json->key = may_be_key ? format_key(reader->format, raw) : NULL;
    json->in_string = json->is_after_colon = reader->has_overflowed = false;
    reader->held.length = 0;
    index_pass_on(reader, SPAN("\""), out);
}

static size_t scan_string(struct index_reader *reader, struct span text, struct buffer *out)
{
    struct json_state *json = &reader->json;
    size_t length = 0;
    for (; length < text.length && (text.data[length] != '"' || json->is_escaped); length++)
        json->is_escaped = !json->is_escaped && text.data[length] == '\\';
    index_hold(reader, span_first(text, length), out);
    if (length < text.length)
        end_string(reader, out);
    return length + (length < text.length);
}

/* An object that has given a name describes a file, with the digests of its own depth. */
static void end_object(struct index_reader *reader)
{
    struct json_state *json = &reader->json;
    if (json->name_depth == json->depth && reader->name.length > 0) {
        if (json->digest_depth != json->depth)
            reader->digest = (struct digest){0};
        index_end_file(reader);
    }
    if (json->digest_depth >= json->depth)
        reader->digest = (struct digest){0};
    if (json->companion_depth >= json->depth)
        reader->companion_digest = (struct digest){0};
    json->depth -= json->depth > 0;
}

static size_t scan_structure(struct index_reader *reader, struct span text, struct buffer *out)
{
    struct json_state *json = &reader->json;
    size_t length = 0;
    while (length < text.length && !json->in_string) {
        char c = text.data[length++];
        if (c == '{' && ++json->depth < JSON_DEPTH_MAX)
            json->parents[json->depth] = json->is_after_colon ? json->key : NULL;
        else if (c == '}')
            end_object(reader);
        json->in_string = c == '"';
        json->is_after_colon =
            c == ':' || (json->is_after_colon && c != '{' && c != '[' && c != ',' && c != '}');
    }
    json->member = member_here(reader);
    index_pass_on(reader, span_first(text, length), out);
    return length;
}

void index_scan_json(struct index_reader *reader, struct span text, struct buffer *out)
{
    while (text.length > 0)
        text = span_after(
            text, (reader->json.in_string ? scan_string : scan_structure)(reader, text, out));
}
