#include "server/cache/successor.h"

#include <time.h>

#include "server/cache/stored.h"
#include "server/http/validators.h"
#include "server/request/scratch.h"

/* A range that begins far ahead of a download counts as a gap, so the range from offset 0 is tried
 * too. */
static bool has_or_will_get(const struct entry *entry, uint64_t offset)
{
    uint64_t length = stored_length(entry);
    if (body_of(entry)->state == BODY_ABANDONED || entry_is_part(entry) || offset > length)
        return false;
    return length == LENGTH_UNKNOWN || offset == length ||
           !stored_has_gap(entry, (struct range){offset, offset + 1}) ||
           !stored_has_gap(entry, (struct range){0, offset + 1});
}

static bool may_be_same_version(const struct entry *broken, const struct entry *later)
{
    SCRATCH_HEAD(broken_head);
    SCRATCH_HEAD(later_head);
    struct provenance provenance = stored_provenance(later);
    if (later->scope != broken->scope || later->meta.status != broken->meta.status ||
        !bytes_equal(entry_variant(later), entry_variant(broken)) ||
        provenance.zones & ~stored_provenance(broken).zones ||
        !stored_has_same_final_url(broken, &provenance) ||
        (stored_length(broken) != LENGTH_UNKNOWN && stored_length(later) != stored_length(broken)))
        return false;
    stored_head(broken, broken_head);
    stored_head(later, later_head);
    return stored_has_strong_validator(broken)
               ? validators_prove_same(later_head, broken_head, time(NULL))
               : validators_select(later_head, broken_head, time(NULL));
}

struct entry *successor_find(struct entry *broken, uint64_t offset)
{
    struct entry *successor = NULL;
    if (entry_is_part(broken))
        return NULL;
    FOR_EACH_TIER (tier) {
        struct found_entries found;
        store_lookup(tier->store, entry_key(broken), broken->rank.hash, &found);
        for (size_t i = 0; i < found.count && !successor; i++) {
            struct entry *entry = found.entries[i];
            if (has_or_will_get(entry, offset) &&
                (entries_share_body(entry, broken) || may_be_same_version(broken, entry)))
                successor = entry_hold(entry);
        }
        store_release_found(tier->store, &found);
    }
    return successor || !has_or_will_get(broken, offset) ? successor : entry_hold(broken);
}
