#include "server/registry/synthetic_object.h"

#include <stdalign.h>

#include "server/cache/tier.h"
#include "server/cache/update.h"
#include "server/io/memory.h"

/* Returns NULL if there is no room. */
static struct fill *begin(struct new_object object, uint64_t length)
{
    struct fill *fill = must_have(aligned_alloc(alignof(struct fill), sizeof *fill));
    object.length = length;
    tier_assign(&object, tier_top());
    if (fill_begin(fill, &proxy.store, &object))
        return fill;
    free(fill);
    return NULL;
}

/* Returns the pinned entry. */
static struct entry *finish(struct fill **fill)
{
    struct entry *entry = entry_hold((*fill)->entry);
    fill_finish(*fill);
    free(*fill);
    *fill = NULL;
    return entry;
}

static bool append_whole(struct fill **fill, struct span body)
{
    if (*fill && fill_append(*fill, bytes_of(body)) < body.length)
        synthetic_copy_abandon(fill);
    return *fill != NULL;
}

void synthetic_object_store(const struct new_object *object, struct span body)
{
    struct fill *fill = begin(*object, body.length);
    struct entry *entry = append_whole(&fill, body) ? finish(&fill) : NULL;
    if (entry && entry->listed)
        update_offer_to_lower_tier(entry);
    entry_drop(&entry);
}

struct fill *synthetic_copy_begin(const struct cached_copy *original, struct span head, int status,
                                  uint64_t length)
{
    struct new_object object = new_object_like(original->entry);
    object.head = bytes_of(head);
    object.meta.status = (uint16_t)status;
    return begin(object, length);
}

struct cached_copy synthetic_copy_finish(struct fill **fill, const struct cached_copy *original)
{
    struct cached_copy copy = *original;
    (*fill)->published = true; /* fill_finish() then makes no attempt to list the entry */
    copy.entry = finish(fill);
    copy.meta = registry_meta_read(span_of(entry_head(copy.entry)));
    return copy;
}

void synthetic_copy_abandon(struct fill **fill)
{
    if (*fill)
        fill_abandon(*fill);
    free(*fill);
    *fill = NULL;
}

struct cached_copy synthetic_copy(const struct cached_copy *original, struct span head, int status,
                                  struct span body)
{
    struct fill *fill = synthetic_copy_begin(original, head, status, body.length);
    return append_whole(&fill, body) ? synthetic_copy_finish(&fill, original)
                                     : (struct cached_copy){0};
}
