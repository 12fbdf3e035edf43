/* Reads and writes the field that registry_meta.h describes. */
#include "server/registry/auth/registry_meta.h"

#include <inttypes.h>
#include <openssl/rand.h>

#include "server/http/pairs.h"

struct registry_meta registry_meta_read(struct span head)
{
    static const char start[] = "\n" REGISTRY_META_FIELD ":";
    const char *found = memmem(head.data, head.length, start, strlen(start));
    struct span rest =
        found ? span_after(head, (size_t)(found - head.data) + strlen(start)) : SPAN("");
    struct span list = span_cut(&rest, '\r');
    return (struct registry_meta){.body_id = pairs_number(list, "version"),
                                  .digest = digest_from_numbered(pairs_value(list, "digest")),
                                  .public_names = pairs_value(list, "public"),
                                  .history = pairs_value(list, "history"),
                                  .varies_by_login = pairs_number(list, "personal") == 1};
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
