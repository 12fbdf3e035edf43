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
    /* Only one reader makes the copy, or each would evict other objects for its own. Nobody waits
     * for this lock. */
    struct cache_lock lock;
};

static void promotion_free(struct promotion **promotion)
{
    waiting_wake(cache_lock_release(&(*promotion)->lock));
    free(*promotion);
    *promotion = NULL;
}

struct promotion *promotion_begin(const struct entry *entry)
{
    ASSERT(tier_above(tier_of(entry)) == tier_top());
    /* A purge goes through the lower tier first, and then records its time in memory. A purge that
     * has not yet removed `entry` records a time later than now, so `checked_ns` lets only later
     * purges void the copy. */
    int64_t now_ns = clock_ns();
    struct new_object object = new_object_like(entry);
    object.hash = segment_hash(proxy.segment, object.key);
    tier_assign(&object, tier_top());
    object.length = stored_length(entry);
    object.began_ns = object.checked_ns = now_ns;
    struct cache_lock lock;
    if (object.length == 0 || !tier_top()->accepts_length(object.length) || !entry->listed ||
        cache_lock_try(proxy.segment, proxy.store.slot_index, object.hash, &lock) !=
            CACHE_LOCK_ACQUIRED)
        return NULL;
    struct promotion *promotion =
        must_have(aligned_alloc(alignof(struct promotion), sizeof *promotion));
    promotion->lock = lock;
    if (!fill_is_admitted(&proxy.store, &object) ||
        !fill_begin(&promotion->fill, &proxy.store, &object))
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
    /* The original may have been purged while the copy was being listed. */
    struct entry *copy = store_retain(&proxy.store, fill->entry);
    if (fill_finish(fill) && (!entry->listed || entry->purged_hosts != copy->purged_hosts))
        update_remove_entry(copy);
    entry_drop(&copy);
    promotion_free(promotion);
}
