#include "server/registry/owners.h"

#include <inttypes.h>

#include "server/http/vary.h"
#include "server/registry/auth/registry_meta.h"

/* An owner's line has this prefix, followed by an id. */
#define OWNER_LINE_START VARY_LOGIN_NAME ":"

enum {
    OWNER_LINE_LENGTH = sizeof OWNER_LINE_START "0123456789abcdef\n" - 1,
    /* A login's id is odd or 0, so these are free. They are stored, and must not change. */
    SUPERSEDED_ID = 2,
    TAG_HISTORY_ID = 4,
};

void owner_write_line(struct buffer *out, const struct request *request, enum copy_owner owner)
{
    ASSERT(owner != OWNER_NONE && owner != OWNER_OTHER_LOGIN);
    uint64_t id = owner == OWNER_SUPERSEDED    ? SUPERSEDED_ID
                  : owner == OWNER_TAG_HISTORY ? TAG_HISTORY_ID
                                               : registry_request(request)->login_id;
    buffer_printf(out, OWNER_LINE_START "%016" PRIx64 "\n", id);
}

struct span variant_without_owner(const struct entry *entry)
{
    struct span variant = span_of(entry_variant(entry));
    size_t start = variant.length - size_at_most(variant.length, OWNER_LINE_LENGTH);
    bool is_whole_line = start == 0 || variant.data[start - 1] == '\n';
    return is_whole_line && span_starts_with(span_after(variant, start), SPAN(OWNER_LINE_START))
               ? span_first(variant, start)
               : variant;
}

enum copy_owner owner_of(const struct request *request, const struct entry *entry)
{
    struct span line =
        span_after(span_of(entry_variant(entry)), variant_without_owner(entry).length);
    uint64_t id = 0;
    if (!span_skip(&line, SPAN(OWNER_LINE_START)))
        return OWNER_NONE;
    for (size_t i = 0; i < line.length && hex_digit_value(line.data[i]) >= 0; i++)
        id = id << 4 | (uint64_t)hex_digit_value(line.data[i]);
    if (id == SUPERSEDED_ID || id == TAG_HISTORY_ID)
        return id == SUPERSEDED_ID ? OWNER_SUPERSEDED : OWNER_TAG_HISTORY;
    return id == registry_request(request)->login_id ? OWNER_THIS_LOGIN : OWNER_OTHER_LOGIN;
}

void owner_assign(const struct request *request, struct new_object *object)
{
    /* The object points into this buffer when the hook returns, so scratch will not do. The fetch
     * stores the object before it returns to the loop, and so before the hook can run again. */
    static struct buffer variant;
    const struct registry_request *state = registry_request(request);
    if (state->target.path.class == PATH_DIGEST ||
        registry_meta_read(span_of(object->head)).public_names.length > 0)
        return;
    variant.length = 0;
    buffer_add(&variant, span_of(object->variant));
    owner_write_line(&variant, request, OWNER_THIS_LOGIN);
    object->variant = bytes_of(buffer_span(&variant));
}
