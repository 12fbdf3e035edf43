/* PyPI's JSON (PEP 691), npm's packuments, and Cargo's config.json and lines of versions. */
#include "server/registry/index/reader.h"

enum key {
    KEY_OTHER,
    KEY_LINK,
    KEY_TARBALL,
    KEY_DIST,
    KEY_INTEGRITY,
    KEY_SHASUM,
    KEY_HASHES,
    KEY_METADATA,
    KEY_HASH,
    KEY_NAME,
    KEY_VERSION,
    KEY_CKSUM,
};

enum {
    KEY_LENGTH_MAX = 18
};

static enum key key_named(enum index_form form, struct span name)
{
    static const struct {
        const char *name;
        enum index_form form;
        enum key key;
    } keys[] = {
        {"url", FORM_SIMPLE, KEY_LINK},
        {"hashes", FORM_SIMPLE, KEY_HASHES},
        {"digests", FORM_SIMPLE, KEY_HASHES},
        {"core-metadata", FORM_SIMPLE, KEY_METADATA},
        {"dist-info-metadata", FORM_SIMPLE, KEY_METADATA},
        {"md5", FORM_SIMPLE, KEY_HASH},
        {"sha1", FORM_SIMPLE, KEY_HASH},
        {"sha256", FORM_SIMPLE, KEY_HASH},
        {"sha512", FORM_SIMPLE, KEY_HASH},
        {"dist", FORM_PACKUMENT, KEY_DIST},
        {"tarball", FORM_PACKUMENT, KEY_TARBALL},
        {"integrity", FORM_PACKUMENT, KEY_INTEGRITY},
        {"shasum", FORM_PACKUMENT, KEY_SHASUM},
        {"dl", FORM_CARGO_CONFIG, KEY_LINK},
        {"api", FORM_CARGO_CONFIG, KEY_LINK},
        {"name", FORM_CRATE, KEY_NAME},
        {"vers", FORM_CRATE, KEY_VERSION},
        {"cksum", FORM_CRATE, KEY_CKSUM},
    };
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
        if (keys[i].form == form && span_equals(name, span_from(keys[i].name)))
            return keys[i].key;
    return KEY_OTHER;
}

static enum key parent_of(const struct json_state *json)
{
    return json->depth < JSON_DEPTH_MAX ? json->parents[json->depth] : KEY_OTHER;
}

/* Does the value that begins here mean something, where it stands? */
static bool is_wanted(const struct json_state *json)
{
    enum key parent = parent_of(json);
    switch (json->key) {
    case KEY_LINK:
        return true;
    case KEY_TARBALL:
    case KEY_INTEGRITY:
    case KEY_SHASUM:
        return parent == KEY_DIST;
    case KEY_HASH:
        return parent == KEY_HASHES || parent == KEY_METADATA;
    default:
        return json->key >= KEY_NAME && json->depth == 1;
    }
}

/* Writes a string's contents with the escapes undone. False if it has one that no link needs. */
static bool unescape(struct span raw, struct buffer *out)
{
    out->length = 0;
    while (span_contains(raw, '\\')) {
        buffer_add(out, span_cut(&raw, '\\'));
        bool is_code = raw.length >= 5 && span_starts_with(raw, SPAN("u00"));
        int code = is_code ? 16 * hex_digit_value(raw.data[3]) + hex_digit_value(raw.data[4]) : '/';
        if (is_code ? code <= '"' || code > '~' || code == '\\' : !span_starts_with(raw, SPAN("/")))
            return false;
        buffer_add_char(out, (char)code);
        raw = span_after(raw, is_code ? 5 : 1);
    }
    buffer_add(out, raw);
    return true;
}

/* Returns true if it has written what takes the value's place. */
static bool take_value(struct index_reader *reader, struct span value, struct buffer *out)
{
    struct json_state *json = &reader->json;
    if (json->key == KEY_LINK || json->key == KEY_TARBALL || json->key == KEY_NAME) {
        reader->name.length = 0;
        buffer_add(&reader->name, value);
        json->name_depth = json->depth;
        return json->key != KEY_NAME && reader->rewrite(reader, value, out);
    }
    if (json->key == KEY_VERSION) {
        json->version.length = 0;
        buffer_add(&json->version, value);
        return false;
    }
    struct digest digest =
        json->key == KEY_INTEGRITY ? digest_from_integrity(value) : digest_from_hex(value);
    bool is_of_metadata = parent_of(json) == KEY_METADATA;
    struct digest *best = is_of_metadata ? &reader->metadata : &reader->digest;
    if (digest.length > best->length) {
        *best = digest;
        *(is_of_metadata ? &json->metadata_depth : &json->digest_depth) =
            json->depth - (json->key == KEY_HASH);
    }
    return false;
}

static void end_string(struct index_reader *reader, struct buffer *out)
{
    static struct buffer value;
    struct json_state *json = &reader->json;
    struct span raw = buffer_span(&reader->held);
    if (!json->is_holding || reader->has_overflowed || !unescape(raw, &value) ||
        !take_value(reader, buffer_span(&value), out))
        index_pass_on(reader, raw, out);
    json->key = json->has_key || reader->has_overflowed || raw.length > KEY_LENGTH_MAX
                    ? KEY_OTHER
                    : key_named(reader->form, raw);
    json->in_string = json->has_key = reader->has_overflowed = false;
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

static void end_object(struct index_reader *reader)
{
    struct json_state *json = &reader->json;
    if (json->name_depth == json->depth && reader->name.length > 0) {
        if (json->digest_depth != json->depth)
            reader->digest = (struct digest){0};
        if (reader->form == FORM_CRATE)
            buffer_printf(&reader->name, "-%.*s", SPAN_ARGS(buffer_span(&json->version)));
        index_end_file(reader);
    }
    if (json->digest_depth >= json->depth)
        reader->digest = (struct digest){0};
    if (json->metadata_depth >= json->depth)
        reader->metadata = (struct digest){0};
    json->depth -= json->depth > 0;
}

static size_t scan_structure(struct index_reader *reader, struct span text, struct buffer *out)
{
    struct json_state *json = &reader->json;
    size_t length = 0;
    while (length < text.length && !json->in_string) {
        char c = text.data[length++];
        if (c == '{' && ++json->depth < JSON_DEPTH_MAX)
            json->parents[json->depth] = (unsigned char)(json->has_key ? json->key : KEY_OTHER);
        else if (c == '}')
            end_object(reader);
        json->in_string = c == '"';
        json->has_key = c == ':' || (json->has_key && c != '{' && c != '[' && c != ',' && c != '}');
    }
    json->is_holding = json->has_key && is_wanted(json);
    index_pass_on(reader, span_first(text, length), out);
    return length;
}

void index_scan_json(struct index_reader *reader, struct span text, struct buffer *out)
{
    while (text.length > 0)
        text = span_after(
            text, (reader->json.in_string ? scan_string : scan_structure)(reader, text, out));
}
