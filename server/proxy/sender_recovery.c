#include "server/proxy/sender_recovery.h"

#include "server/cache/lookup.h"
#include "server/cache/promotion.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/proxy/refetch.h"
#include "server/proxy/takeover.h"
#include "shm/base/array.h"

/* Is the sender still reading the first entry of the client's own fetch? */
static bool reads_own_fetch(const struct sender *sender)
{
    return sender->fetch && sender->former_count == 0;
}

/* Bytes that are not in memory may be lost, and cannot be hashed afterwards. */
static bool needs_running_digest(const struct entry *entry)
{
    return !tier_of(entry)->bodies_are_in_memory && !entry_is_derived(entry) &&
           !stored_has_strong_validator(entry);
}

/* A Range request keeps no download going if it could fetch just its own bytes, since the download
 * may be of other bytes, as after a seek in a video. If the client does need them, it starts a
 * takeover. */
static bool follows_downloads(const struct request *request, const struct entry *entry)
{
    return !(request->head.present & HAS(RANGE) && tier_of(entry)->is_sparse &&
             stored_length(entry) != LENGTH_UNKNOWN && stored_has_strong_validator(entry));
}

static void open_reader(struct sender *sender, struct entry *entry)
{
    sender->entry = entry_hold(entry);
    sender->tier = tier_of(entry);
    sender->reader = sender->tier->reader_open(entry, sender->task);
    sender->reader->is_woken_by_writer = reads_own_fetch(sender);
    if (follows_downloads(sender->request, entry))
        follower_join(&sender->follower, entry);
}

void sender_open_entry(struct sender *sender, struct entry *entry)
{
    open_reader(sender, entry);
    if (needs_running_digest(entry))
        sender->sent_digest = sent_digest_new();
}

/* Continues reading from `next`, which has the same body. Returns false if too many entries have
 * been read. */
static bool switch_entry(struct sender *sender, struct entry *next)
{
    struct entry *last = sender->entry;
    bool stays_pinned = sender->former_count == 0 || sender->tier->bodies_are_in_memory;
    if (next == last)
        return true;
    if (stays_pinned && sender->former_count == FORMER_ENTRIES_MAX)
        return false;
    if (!needs_running_digest(next)) {
        sent_digest_free(sender->sent_digest);
        sender->sent_digest = NULL;
    } else if (!sender->sent_digest) {
        sender->sent_digest = sent_digest_of_stored(last);
    }
    promotion_abandon(&sender->promotion);
    follower_leave(&sender->follower);
    sender->tier->reader_close(sender->reader);
    if (stays_pinned)
        ARRAY_APPEND(sender->former, sender->former_count) = last;
    else
        entry_drop(&last);
    open_reader(sender, next);
    return true;
}

bool sender_switch_to_lower_tier(struct sender *sender)
{
    if (sender->refetch || !tier_below(sender->tier))
        return false;
    struct entry *rest = reads_own_fetch(sender) ? entry_hold(sender->fetch->writer.entry)
                                                 : lookup_continuation(sender->entry);
    bool has_moved = rest && rest != sender->entry && switch_entry(sender, rest);
    entry_drop(&rest);
    return has_moved;
}

/* If what a refetch has stored cannot be read either, a second refetch only relays. There is no
 * third at the same offset, and no second where the bytes were proved by comparing. */
static enum step start_refetch(struct sender *sender, uint64_t end)
{
    struct refetch *last = sender->refetch;
    const struct fetch *fetch = sender->fetch;
    bool last_was_in_vain = last && last->from == sender->offset;
    if (last && (sender->sent_digest || (last_was_in_vain && !last->may_store)))
        return STEP_BROKEN;
    refetch_free(last);
    sender->refetch = refetch_start(&(struct refetch_params){
        .request = sender->request,
        .entry = sender->entry,
        .sent = sender->sent_digest,
        .wanted = {sender->offset, end},
        .may_store = !last_was_in_vain,
        .is_private = fetch && fetch->state == FETCH_REVALIDATED && fetch->uncacheable_reason,
        .notify = task_run,
        .owner = sender->task});
    return STEP_PAUSED;
}

/* A takeover is tried once for an offset, and not after the client has turned to a refetch. */
enum step sender_recover_missing(struct sender *sender, uint64_t end)
{
    /* No origin has the bytes of a derived object. */
    if (entry_is_derived(sender->entry)) {
        update_remove_entry(sender->entry);
        return STEP_BROKEN;
    }
    if (needs_running_digest(sender->entry))
        update_remove_entry(sender->entry); /* its gap can never be filled */
    else if (sender->tier->bodies_are_in_memory && !sender->sent_digest)
        sender->sent_digest = sent_digest_of_stored(sender->entry);
    if (sender->refetch || sender->offset < sender->next_takeover_at)
        return start_refetch(sender, end);
    sender->next_takeover_at = sender->offset + 1;
    fetch_detach_requester(&sender->started_fetch);
    sender->takeover =
        takeover_new(&(struct takeover_params){.request = sender->request,
                                               .broken = sender->entry,
                                               .sent = sender->sent_digest,
                                               .offset = sender->offset,
                                               .requester_handle = &sender->started_fetch,
                                               .task = sender->task});
    return STEP_AGAIN;
}

enum step sender_advance_takeover(struct sender *sender, uint64_t end)
{
    enum takeover_state state = takeover_advance(sender->takeover);
    if (state == TAKEOVER_SEARCHING || state == TAKEOVER_COMPARING)
        return STEP_PAUSED;
    bool goes_on = state == TAKEOVER_READY && switch_entry(sender, sender->takeover->successor);
    takeover_free(sender->takeover);
    sender->takeover = NULL;
    if (state == TAKEOVER_DIFFERS)
        return STEP_BROKEN;
    return goes_on ? STEP_AGAIN : start_refetch(sender, end);
}
