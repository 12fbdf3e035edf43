/* Computes the fingerprint of a reply. */
#include "server/lease/fingerprint.h"

#include <xxhash.h>

#include "server/cache/tier.h"

uint64_t fingerprint_of(const struct head *head, const struct entry *entry)
{
    /* A 206 or a 304 describes the same version as a 200 does. */
    uint64_t status = head->status == 206 || head->status == 304 ? 200 : (uint64_t)head->status;
    struct span validator =
        head_value(head, head->present & HAS(ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED);
    if (validator.length > 0)
        return XXH3_64bits_withSeed(validator.data, validator.length, status) | 1;
    if (!entry || entry_is_part(entry) || !tier_of(entry)->bodies_are_in_memory ||
        body_of(entry)->state != BODY_COMPLETE)
        return 0;
    return (uint64_t)body_of(entry)->checksum << 32 | status;
}
