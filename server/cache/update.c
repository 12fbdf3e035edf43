#include "server/cache/update.h"

#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/request/context.h"
#include "shm/store/purge.h"

void stored_remove(struct entry *entry)
{
    if (entry->listed && purge_entry(store_of(entry), entry) && entry->meta.on_disk)
        tier->note_change(entry);
}

void stored_offer(struct entry *entry)
{
    if (tier)
        tier->offer(entry);
}

/* One that speaks of this request alone does not condemn what others have stored. */
static bool speaks_of_the_resource(const struct update *update)
{
    int status = update->reply->status;
    bool about_request = status >= 400 && status != 404 && status != 410;
    return status != 304 && !about_request && update->refusal != UNCACHEABLE_AUTHORIZATION &&
           update->refusal != UNCACHEABLE_REQUEST_NO_STORE;
}

/* Parts of the same version are still of use, unless a whole takes their place. */
static bool is_spared(const struct update *update, const struct entry *entry)
{
    static struct head scratch;
    const struct head *reply = update->reply;
    enum uncacheable_reason refusal = update->refusal;
    if (update->adds_variant &&
        !(update->stored && bytes_equal(entry_variant(entry), entry_variant(update->stored))))
        return true;
    bool is_shareable = uncacheable_is_for_space(refusal) || refusal == UNCACHEABLE_PART ||
                        (!refusal && reply->status == 206);
    if (!is_shareable || reply->status / 100 != 2)
        return false;
    const struct head *head = stored_head(entry, &scratch);
    return entry_is_part(entry)
               ? validators_repeat(reply, head)
               : entry->meta.on_disk && validators_prove_same(reply, head, time(NULL));
}

/* Returns true if it has removed any. */
static bool outdate_in(struct store *store, const struct update *update)
{
    struct bytes key = bytes_of(buffer_span(&update->request->key));
    struct found found;
    bool removed = false;
    store_lookup(store, key, segment_hash(store->segment, key), &found);
    for (size_t i = 0; i < found.count; i++) {
        struct entry *entry = found.entries[i];
        if (entry != update->stored && entry->meta.requested_ns < update->requested_ns &&
            stored_suits(entry, update->request) && !is_spared(update, entry)) {
            stored_remove(entry);
            removed = true;
        }
    }
    store_release_found(store, &found);
    return removed;
}

/* A copy on its way between the tiers checks, once it has arrived, that what it was made from is
 * still there. So memory is looked at before the second tier, and again after it. */
void stored_outdate(const struct update *update)
{
    if (!speaks_of_the_resource(update))
        return;
    if (tier)
        tier->note_reply(update->request->hash,
                         update->stored ? update->stored->meta.requested_ns : update->requested_ns);
    outdate_in(&proxy.store, update);
    if (tier && outdate_in(tier->index, update))
        outdate_in(&proxy.store, update);
}

static void renew_one(struct entry *old, struct new_object object)
{
    struct fill fill;
    object.hash = old->rank.hash;
    object.meta.on_disk = old->meta.on_disk;
    if (!fill_begin_renewal(&fill, store_of(old), &object, old))
        return;
    struct entry *renewed = entry_hold(fill.entry);
    if (fill_finish(&fill)) {
        stored_remove(old); /* in case the new head varies in another way */
        if (renewed->meta.on_disk)
            tier->note_change(renewed);
        else
            stored_offer(renewed);
    }
    entry_drop(&renewed);
}

static bool is_twin(const struct entry *a, const struct entry *b)
{
    return a->scope == b->scope && bytes_equal(entry_variant(a), entry_variant(b)) &&
           bytes_equal(entry_head(a), entry_head(b)) && !entry_is_part(a) &&
           body_of(a)->state == BODY_COMPLETE && stored_length(a) == stored_length(b);
}

static void renew_twins(struct store *store, const struct entry *cached_entry,
                        const struct new_object *object)
{
    struct found found;
    store_lookup(store, entry_key(cached_entry),
                 segment_hash(store->segment, entry_key(cached_entry)), &found);
    for (size_t i = 0; i < found.count; i++)
        if (is_twin(found.entries[i], cached_entry))
            renew_one(found.entries[i], *object);
    store_release_found(store, &found);
}

void stored_renew(struct entry *cached_entry, const struct new_object *object)
{
    if (tier) {
        tier->note_reply(object->hash, object->meta.requested_ns);
        renew_twins(cached_entry->meta.on_disk ? &proxy.store : tier->index, cached_entry, object);
    }
    /* The body of one that has left the second tier is about to be freed. */
    if (cached_entry->listed || !cached_entry->meta.on_disk)
        renew_one(cached_entry, *object);
}
