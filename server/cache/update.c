#include "server/cache/update.h"

#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/store/purge.h"

void update_remove_entry(struct entry *entry)
{
    const struct tier *tier = tier_of(entry);
    if (entry->listed && purge_entry(tier->store, entry))
        tier->record_change(entry);
}

void update_remove_body(struct entry *entry)
{
    struct found_entries found;
    store_lookup(store_of(entry), entry_key(entry), entry->rank.hash, &found);
    for (size_t i = 0; i < found.count; i++)
        if (found.entries[i]->body == entry->body)
            update_remove_entry(found.entries[i]);
    store_release_found(store_of(entry), &found);
}

void update_offer_to_lower_tier(struct entry *entry)
{
    const struct tier *lower = tier_below(tier_of(entry));
    if (lower)
        lower->offer(entry);
}

/* Does the reply say that the resource has changed or gone? An error about this one request, or a
 * reply to one user's credentials, says nothing about what others have stored. */
static bool speaks_of_the_resource(const struct update *update)
{
    int status = update->reply->status;
    bool is_about_request = status >= 400 && status != 404 && status != 410;
    return status != 304 && !is_about_request &&
           update->uncacheable_reason != UNCACHEABLE_AUTHORIZATION &&
           update->uncacheable_reason != UNCACHEABLE_REQUEST_NO_STORE;
}

/* Is an older entry still of use? That is so for bytes of the same version as the reply, unless the
 * reply is being stored whole and takes their place. */
static bool survives_update(const struct update *update, const struct entry *entry)
{
    const struct head *reply = update->reply;
    enum uncacheable_reason uncacheable_reason = update->uncacheable_reason;
    if (update->keeps_other_variants &&
        !(update->stored && bytes_equal(entry_variant(entry), entry_variant(update->stored))))
        return true;
    bool is_shareable_but_not_stored_whole = uncacheable_is_for_space(uncacheable_reason) ||
                                             uncacheable_reason == UNCACHEABLE_PART ||
                                             (!uncacheable_reason && reply->status == 206);
    if (!is_shareable_but_not_stored_whole || reply->status / 100 != 2)
        return false;
    SCRATCH_HEAD(head);
    stored_head(entry, head);
    return entry_is_part(entry)
               ? validators_match_stored(reply, head)
               : tier_of(entry)->is_sparse && validators_prove_same(reply, head, time(NULL));
}

/* Returns true if an entry of `tier` has been removed. */
static bool remove_outdated_in(const struct tier *tier, const struct update *update)
{
    const struct request *request = update->request;
    struct found_entries found;
    bool has_removed = false;
    store_lookup(tier->store, bytes_of(buffer_span(&request->key)), request->hash, &found);
    for (size_t i = 0; i < found.count; i++) {
        struct entry *entry = found.entries[i];
        if (entry != update->stored && entry->meta.requested_ns < update->requested_ns &&
            stored_matches_variant(entry, request) && !survives_update(update, entry)) {
            update_remove_entry(entry);
            has_removed = true;
        }
    }
    store_release_found(tier->store, &found);
    return has_removed;
}

void update_remove_outdated(const struct update *update)
{
    if (!speaks_of_the_resource(update))
        return;
    int64_t requested_ns =
        update->stored ? update->stored->meta.requested_ns : update->requested_ns;
    FOR_EACH_TIER (tier)
        tier->reject_older_copies(update->request->hash, requested_ns);
    /* An object that is being copied between tiers checks on arrival that its original is still
     * there. One that arrived above just before its original went is found by a second search. */
    FOR_EACH_TIER (tier)
        if (remove_outdated_in(tier, update) && tier_above(tier))
            remove_outdated_in(tier_above(tier), update);
}

/* Replaces `old` with an entry that has the head of `object`, and shares the old body. */
static void replace_entry_head(struct entry *old, struct new_object object)
{
    const struct tier *tier = tier_of(old);
    struct fill fill;
    object.hash = old->rank.hash;
    tier_assign(&object, tier);
    if (!fill_begin_renewal(&fill, tier->store, &object, old))
        return;
    struct entry *renewed = entry_hold(fill.entry);
    if (fill_finish(&fill)) {
        update_remove_entry(old); /* which is still listed if the new head varies by other fields */
        tier->record_change(renewed);
        update_offer_to_lower_tier(renewed);
    }
    entry_drop(&renewed);
}

/* Renews the entries of `tier` that are copies of `original`, which is in another tier. */
static void renew_copies(const struct tier *tier, const struct entry *original,
                         const struct new_object *object)
{
    struct found_entries found;
    store_lookup(tier->store, entry_key(original), original->rank.hash, &found);
    for (size_t i = 0; i < found.count; i++) {
        struct entry *entry = found.entries[i];
        if (entry->scope == original->scope &&
            bytes_equal(entry_variant(entry), entry_variant(original)) &&
            bytes_equal(entry_head(entry), entry_head(original)) && !entry_is_part(entry) &&
            body_of(entry)->state == BODY_COMPLETE &&
            stored_length(entry) == stored_length(original))
            replace_entry_head(entry, *object);
    }
    store_release_found(tier->store, &found);
}

void update_renew_entry(struct entry *cached_entry, const struct new_object *object)
{
    const struct tier *own_tier = tier_of(cached_entry);
    FOR_EACH_TIER (tier)
        tier->reject_older_copies(object->hash, object->meta.requested_ns);
    FOR_EACH_TIER (tier)
        if (tier != own_tier)
            renew_copies(tier, cached_entry, object);
    /* A pin keeps a body in memory alive for a new entry. A body in a lower tier is freed once its
     * entry has been evicted. */
    if (cached_entry->listed || own_tier->bodies_are_in_memory)
        replace_entry_head(cached_entry, *object);
}
