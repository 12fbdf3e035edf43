#include "server/registry/synthetic_object.h"

#include "server/cache/tier.h"
#include "server/cache/update.h"

/* Returns the pinned entry, or NULL. */
static struct entry *fill_object(struct new_object object, struct span body, bool is_listed)
{
    struct fill fill;
    object.length = body.length;
    tier_assign(&object, tier_top());
    if (!fill_begin(&fill, &proxy.store, &object))
        return NULL;
    struct entry *entry = entry_hold(fill.entry);
    if (fill_append(&fill, bytes_of(body)) < body.length) {
        fill_abandon(&fill);
        entry_drop(&entry);
        return NULL;
    }
    fill.published = !is_listed; /* fill_finish() then makes no attempt to list the entry */
    fill_finish(&fill);
    return entry;
}

void synthetic_object_store(const struct new_object *object, struct span body)
{
    struct entry *entry = fill_object(*object, body, true);
    if (entry && entry->listed)
        update_offer_to_lower_tier(entry);
    entry_drop(&entry);
}

struct cached_copy synthetic_copy(const struct cached_copy *original, struct span head, int status,
                                  struct span body)
{
    struct new_object object = new_object_like(original->entry);
    object.head = bytes_of(head);
    object.meta.status = (uint16_t)status;
    struct cached_copy copy = *original;
    copy.entry = fill_object(object, body, false);
    if (!copy.entry)
        return (struct cached_copy){0};
    copy.meta = registry_meta_read(span_of(entry_head(copy.entry)));
    return copy;
}
