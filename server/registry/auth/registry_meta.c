/* Reads and writes the field that registry_meta.h describes. */
#include "server/registry/auth/registry_meta.h"

#include <inttypes.h>
#include <openssl/rand.h>

static struct span find_field(struct span head)
{
    while (head.length > 0) {
        span_cut(&head, '\n');
        if (span_starts_with(head, SPAN(REGISTRY_META_FIELD ":"))) {
            head = span_after(head, strlen(REGISTRY_META_FIELD ":"));
            return span_cut(&head, '\r');
        }
    }
    return SPAN("");
}

/* Each hit reads the field, so its pairs are gone through only once. */
struct registry_meta registry_meta_read(struct span head)
{
    struct registry_meta meta = {.public_names = SPAN(""), .history = SPAN("")};
    for (struct span list = find_field(head); list.length > 0;) {
        struct span value = span_trim(span_cut(&list, ','));
        struct span name = span_cut(&value, '=');
        if (span_equals(name, SPAN("version")))
            meta.body_id = span_cut_number(&value, ',');
        else if (span_equals(name, SPAN("digest")))
            meta.digest = digest_from_numbered(value);
        else if (span_equals(name, SPAN("public")))
            meta.public_names = value;
        else if (span_equals(name, SPAN("history")))
            meta.history = value;
        else if (span_equals(name, SPAN("personal")))
            meta.varies_by_login = span_equals(value, SPAN("1"));
    }
    return meta;
}

void registry_meta_write(struct buffer *out, const struct registry_meta *meta)
{
    buffer_printf(out, REGISTRY_META_FIELD ": version=%" PRIu64 ", digest=", meta->body_id);
    digest_write_numbered(out, &meta->digest);
    buffer_add(out, SPAN(", public="));
    buffer_add(out, meta->public_names);
    if (meta->history.length > 0)
        buffer_printf(out, ", history=%.*s", SPAN_ARGS(meta->history));
    buffer_add_text(out, meta->varies_by_login ? ", personal=1\r\n" : "\r\n");
}

uint64_t registry_meta_new_body_id(void)
{
    uint64_t body_id = 0;
    void *bytes = &body_id;
    RAND_bytes(bytes, sizeof body_id);
    return body_id >> 1 | 1;
}

struct span upstream_etag(const struct head *reply)
{
    struct span etag = head_value_named(reply, UPSTREAM_ETAG_FIELD);
    etag = etag.data ? etag : head_value(reply, FIELD_ETAG);
    return etag.data && !span_starts_with(etag, SPAN(MADE_UP_ETAG_PREFIX)) ? etag : SPAN("");
}
