#include "server/cache/promotion.h"

#include <stdalign.h>

#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/cache/waiting.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

struct promotion {
    struct fill fill;
    /* Nobody waits for this claim. Without it, each of many readers would evict for its own copy.
     */
    struct ticket ticket;
};

static void promotion_free(struct promotion **promotion)
{
    waiting_wake(claim_release(&(*promotion)->ticket));
    free(*promotion);
    *promotion = NULL;
}

struct promotion *promotion_begin(const struct entry *entry)
{
    /* A purge takes the second tier first, so one that is not over by now will leave its mark in
     * memory later. */
    int64_t now_ns = clock_ns();
    struct draft draft = draft_like(entry);
    draft.hash = segment_hash(proxy.segment, draft.key);
    draft.facts.on_disk = false;
    draft.length = stored_length(entry);
    draft.began_ns = draft.checked_ns = now_ns;
    struct ticket ticket;
    if (draft.length == 0 || draft.length > live_settings()->max_object || !entry->listed ||
        claim_try(proxy.segment, proxy.store.slot_index, draft.hash, &ticket) != CLAIM_WON)
        return NULL;
    struct promotion *promotion =
        must_have(aligned_alloc(alignof(struct promotion), sizeof *promotion));
    promotion->ticket = ticket;
    if (!fill_is_admitted(&proxy.store, &draft) ||
        !fill_begin(&promotion->fill, &proxy.store, &draft))
        promotion_free(&promotion);
    return promotion;
}

void promotion_abandon(struct promotion **promotion)
{
    if (!*promotion)
        return;
    fill_abandon(&(*promotion)->fill);
    promotion_free(promotion);
}

void promotion_add(struct promotion **promotion, const struct entry *entry, uint64_t offset,
                   struct span data)
{
    struct fill *fill = &(*promotion)->fill;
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
    promotion_free(promotion);
}
