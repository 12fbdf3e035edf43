#include "server/cache/promotion.h"

#include <stdalign.h>

#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/clock.h"

struct fill *promotion_begin(const struct entry *entry)
{
    /* A purge takes the second tier first, so one that is not over by now will leave its mark in
     * memory later. */
    int64_t now_ns = clock_ns();
    struct draft draft = draft_like(entry);
    draft.hash = segment_hash(proxy.segment, draft.key);
    draft.facts.on_disk = false;
    draft.length = stored_length(entry);
    draft.began_ns = draft.checked_ns = now_ns;
    if (draft.length == 0 || draft.length > live_settings()->max_object || !entry->listed ||
        !fill_is_admitted(&proxy.store, &draft))
        return NULL;
    struct fill *fill = must_have(aligned_alloc(alignof(struct fill), sizeof *fill));
    if (fill_begin(fill, &proxy.store, &draft))
        return fill;
    free(fill);
    return NULL;
}

void promotion_abandon(struct fill **promotion)
{
    if (*promotion)
        fill_abandon(*promotion);
    free(*promotion);
    *promotion = NULL;
}

void promotion_add(struct fill **promotion, const struct entry *entry, uint64_t offset,
                   struct span data)
{
    struct fill *fill = *promotion;
    if (offset != fill->body->filled || fill_append(fill, bytes_of(data)) < data.length ||
        !entry->listed) {
        promotion_abandon(promotion);
        return;
    }
    if (fill->body->filled < fill->body->length)
        return;
    struct entry *copy = store_retain(&proxy.store, fill->entry);
    if (fill_finish(fill) && (!entry->listed || entry->purged_hosts != copy->purged_hosts))
        stored_remove(copy);
    entry_drop(&copy);
    free(fill);
    *promotion = NULL;
}
