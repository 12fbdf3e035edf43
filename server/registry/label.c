#include "server/registry/label.h"

#include <inttypes.h>
#include <openssl/rand.h>

#include "server/http/pairs.h"

enum {
    NAME_BYTES = 12, /* too many to find a repository of one's own that has another's */
    NAMES_MAX = 48,
};

struct label label_read(struct span head)
{
    static const char start[] = "\n" LABEL_FIELD ":";
    const char *found = memmem(head.data, head.length, start, strlen(start));
    struct span rest =
        found ? span_after(head, (size_t)(found - head.data) + strlen(start)) : SPAN("");
    struct span list = span_cut(&rest, '\r');
    return (struct label){pairs_number(list, "version"),
                          digest_from_numbered(pairs_value(list, "digest")),
                          pairs_value(list, "public")};
}

/* Good until the next call. */
static struct span name_of(const struct registry_slot *slot)
{
    static struct buffer name;
    if (slot->target.path.repository.length == 0)
        return SPAN("all");
    struct evp_md_ctx_st *hash = hash_begin(ALGORITHM_SHA256);
    hash_add(hash, slot->target.path.repository);
    struct digest digest = hash_end(hash);
    digest.length = NAME_BYTES;
    name.length = 0;
    digest_write_hex(&name, &digest);
    return buffer_span(&name);
}

bool label_is_public(const struct label *label, const struct registry_slot *slot)
{
    struct span own = name_of(slot);
    for (struct span rest = label->public; rest.length > 0;)
        if (span_equals(span_cut(&rest, '.'), own))
            return true;
    return false;
}

void label_write(struct buffer *out, const struct label *label, const struct registry_slot *slot,
                 bool is_public)
{
    struct span own = name_of(slot);
    buffer_printf(out, LABEL_FIELD ": version=%" PRIu64 ", digest=", label->version);
    digest_write_numbered(out, &label->digest);
    buffer_add(out, SPAN(", public="));
    buffer_add(out, is_public ? own : SPAN(""));
    struct span rest = label->public;
    for (size_t count = 1; rest.length > 0 && count < NAMES_MAX; count++) {
        struct span name = span_cut(&rest, '.');
        if (name.length > 0 && !span_equals(name, own))
            buffer_printf(out, ".%.*s", SPAN_ARGS(name));
    }
    buffer_add(out, SPAN("\r\n"));
}

uint64_t label_new_version(void)
{
    uint64_t version = 0;
    void *bytes = &version;
    RAND_bytes(bytes, sizeof version);
    return version >> 1 | 1;
}
